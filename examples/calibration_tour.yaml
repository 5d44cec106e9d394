# For `cranestack calibrate hand-eye` and `calibrate imus`: the crane tours over blocks that lie still on the table.
# No block is touched, so a poor calibration does no harm. Lay the blocks out roughly as in `start`.
version: 1
rig: lab
blocks: [{id: 1}, {id: 2}, {id: 3}]
settings:
  planner: {clearance: 0.03}  # a crane that is not yet calibrated needs a wider envelope
tour:
  - {at: [0.58, -0.12, 0.14], yaw_deg: 0}
  - {at: [0.58, 0.12, 0.2], yaw_deg: 0}
  - {at: [0.56, 0.05, 0.1], yaw_deg: 80}
  - {at: [0.68, 0.0, 0.16], yaw_deg: 0}
  - {at: [0.56, -0.05, 0.1], yaw_deg: -80}
  - {at: [0.5, 0.0, 0.2], yaw_deg: 0}
  - {at: [0.62, 0.1, 0.1], yaw_deg: 0}
  - {at: [0.62, -0.1, 0.1], yaw_deg: 0}
  - {at: [0.58, 0.0, 0.2], yaw_deg: 0}
simulation:
  start:
    1: {at: [0.56, -0.08], yaw_deg: 20}
    2: {at: [0.56, 0.08], yaw_deg: -30}
    3: {at: [0.5, 0.0], yaw_deg: 80}
