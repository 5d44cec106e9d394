# The UR10e stacks two blocks. rig.yaml says how to fetch its description.
version: 1
rig: rig.yaml
pickup_area: {center: [0.7, -0.3], size: [0.3, 0.3]}
blocks:
  - {id: 1, count: 2}
schedule:
  - {block: 1, at: [0.7, 0.35, 0.03], yaw_deg: 0}
  - {block: 2, on_block: 1}
