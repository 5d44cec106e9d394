# An idle crane to drive and to shove: `make play`. Resume makes it carry the blocks over the wall.
version: 1
rig: lab
wait_for_operator: true
pickup_area: {center: [0.58, -0.24], size: [0.2, 0.2]}
blocks:
  - {id: 1, count: 3}
obstacles:
  - {center: [0.60, 0.0, 0.06], size: [0.24, 0.04, 0.12]}
structure: {kind: tower, at: [0.58, 0.22], courses: 3}
