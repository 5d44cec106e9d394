# Nobody has told the crane about the container and the mast. It finds them with its lidar.
# While it carries the block, a vehicle stands in its way for fifteen seconds. See docs/site-map.md.
version: 1
rig: boom
map: true

pickup_area: {center: [5.0, -3.2], size: [1.2, 1.2]}
blocks: [{id: 1}]
schedule:
  - {block: 1, at: [4.6, 4.2, 0.3], yaw_deg: 40}

simulation:
  unlisted:
    - {center: [5.6, -0.9, 0.7], size: [3.0, 0.8, 1.4]}
    - {center: [7.8, -2.0, 1.6], size: [0.2, 0.2, 3.2]}
  events:
    - {phase: carry, time: 4, intruder: {center: [5.0, 2.2, 1.2], size: [2.4, 0.8, 2.4]}, duration: 15}
