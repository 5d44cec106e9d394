# The gantry of docs/your-crane.md stacks two blocks.
version: 1
rig: gantry/rig.yaml
pickup_area: {center: [1.8, -0.55], size: [0.7, 0.7]}
blocks:
  - {id: 1, count: 2}
structure: {kind: tower, at: [2.4, 0.6], courses: 2, turn_deg: 90}
