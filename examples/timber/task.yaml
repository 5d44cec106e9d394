# The timber crane stacks two concrete blocks. rig.yaml says how to fetch its description.
version: 1
rig: rig.yaml
pickup_area: {center: [5.0, -2.5], size: [2.4, 2.4]}
blocks:
  - {id: 1, count: 2}
schedule:
  - {block: 1, at: [5.2, 2.0, 0.3], yaw_deg: 0}
  - {block: 2, on_block: 1}
