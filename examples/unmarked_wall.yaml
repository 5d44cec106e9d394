# A wall of six blocks without markers. They come from a pallet, on which they lie end to end in two rows.
version: 1
rig: lab
pickup_area: {center: [0.56, -0.22], size: [0.18, 0.28]}
obstacles:
  - {center: [0.56, -0.22, 0.005], size: [0.22, 0.3, 0.01]}  # the pallet
blocks:
  - {id: 1, count: 6, marker: false}
structure: {kind: wall, at: [0.6, 0.04], yaw_deg: 90, length: 0.25, courses: 2, bond: stack, gap: 0.004}
simulation:
  start:
    1: {at: [0.515, -0.30], yaw_deg: 90}
    2: {at: [0.515, -0.22], yaw_deg: 90}
    3: {at: [0.515, -0.14], yaw_deg: 90}
    4: {at: [0.605, -0.30], yaw_deg: 90}
    5: {at: [0.605, -0.22], yaw_deg: 90}
    6: {at: [0.605, -0.14], yaw_deg: 90}
