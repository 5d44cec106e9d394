# Two concrete blocks are stacked by a worn crane that stands off level, in a gusty wind. Commission it first:
#   cranestack commission examples/field_boom.yaml --into calibration/mine
#   cranestack run examples/field_boom.yaml --calibration calibration/mine
version: 1
rig: boom
pickup_area: {center: [5.0, -2.2], size: [2.4, 2.6]}
blocks:
  - {id: 1, count: 2}
landmarks:
  - {id: 200, at: [3.8, 0.2, 0.0], marker_size: 0.4}
  - {id: 201, at: [6.4, 0.4, 0.0], marker_size: 0.4}
  - {id: 202, at: [4.2, 3.2, 0.0], marker_size: 0.4}
  - {id: 203, at: [3.2, -3.4, 0.0], marker_size: 0.4}
schedule:
  - {block: 1, at: [5.3, 1.8, 0.3], yaw_deg: 0}
  - {block: 2, on_block: 1, yaw_deg: 0}
simulation:
  plant: {profile: field, machine_seed: 0}
