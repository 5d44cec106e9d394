# The smallest job: one block is found, picked up and set down beside the pickup area.
version: 1
rig: lab
pickup_area: {center: [0.58, -0.08], size: [0.12, 0.12]}
blocks:
  - {id: 1}
schedule:
  - {block: 1, at: [0.58, 0.14, 0.02], yaw_deg: 0}
