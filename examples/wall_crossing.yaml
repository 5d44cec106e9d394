# Two blocks start at random on one side of a wall and are stacked crosswise on the other.
version: 1
rig: lab
pickup_area: {center: [0.58, -0.22], size: [0.16, 0.16]}
blocks:
  - {id: 1}
  - {id: 2}
obstacles:
  - {center: [0.60, 0.0, 0.06], size: [0.24, 0.04, 0.12], yaw_deg: 0}
schedule:
  - {block: 1, at: [0.58, 0.22, 0.02], yaw_deg: 0}
  - {block: 2, on_block: 1, yaw_deg: 90}
