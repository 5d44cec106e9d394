# Nobody has told the crane about the wall, the pole and the beam. It finds them with its depth camera.
# While it carries the block, a crate is put into its way for four seconds. See docs/site-map.md.
version: 1
rig: lab
map: true

pickup_area: {center: [0.55, -0.32], size: [0.12, 0.12]}
blocks: [{id: 1}]
schedule:
  - {block: 1, at: [0.55, 0.34, 0.02], yaw_deg: 0}

simulation:
  unlisted:
    - {center: [0.58, -0.1, 0.06], size: [0.24, 0.03, 0.12]}
    - {center: [0.72, -0.1, 0.2], size: [0.02, 0.02, 0.4]}
    - {center: [0.72, 0.0, 0.19], size: [0.04, 0.2, 0.02]}
  events:
    - {phase: carry, time: 1.5, intruder: {center: [0.55, 0.17, 0.14], size: [0.14, 0.06, 0.28]}, duration: 4}
