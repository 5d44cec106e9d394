# The tower crane takes six concrete blocks from the ground, and lays them in two courses on a building's roof.
# It picks them on 15 m of rope, and hovers over the wall on 3 m.
version: 1
rig: tower
pickup_area: {center: [10.0, -4.5], size: [3.6, 3.6]}
blocks:
  - {id: 1, count: 6}
obstacles:
  - {center: [10.0, 6.0, 4.875], size: [7.0, 5.0, 9.75]}  # the building
structure: {kind: wall, at: [8.8, 5.0], base: 9.75, yaw_deg: 0, length: 2.8, courses: 2, bond: stack, gap: 0.05}
