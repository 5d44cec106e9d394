# A running-bond wall of 13 blocks in three courses. The supply lies on a pallet, stacked two high.
version: 1
rig: lab
pickup_area: {center: [0.56, -0.24], size: [0.3, 0.32]}
obstacles:
  - {center: [0.56, -0.24, 0.005], size: [0.34, 0.36, 0.01]}  # the pallet
blocks:
  - {id: 1, count: 11}
  - {id: 21, count: 2, size: [0.038, 0.04, 0.04], mass: 0.1}  # half blocks, for the ends
structure: {kind: wall, at: [0.6, 0.02], yaw_deg: 90, length: 0.34, courses: 3, bond: running, gap: 0.004}
simulation: {stacks_of: 2}
