# A bonded corner of three courses, racked back at both ends.
version: 1
rig: lab
pickup_area: {center: [0.56, -0.24], size: [0.3, 0.32]}
blocks:
  - {id: 1, count: 9}
structure: {kind: corner, at: [0.48, 0.08], length: 0.25, second_length: 0.17, courses: 3, ends: racked, gap: 0.004}
simulation: {stacks_of: 2}
