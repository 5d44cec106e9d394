# The full-scale crane carries six concrete blocks past a site container, and lays them in two courses.
version: 1
rig: boom
pickup_area: {center: [4.9, -3.6], size: [3.6, 3.6]}
blocks:
  - {id: 1, count: 6}
obstacles:
  - {center: [6.2, 0.0, 1.0], size: [2.8, 1.2, 2.0]}
structure: {kind: wall, at: [5.2, 2.4], yaw_deg: 90, length: 2.8, courses: 2, bond: stack, gap: 0.05}
