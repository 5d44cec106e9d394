# Two blocks are stacked by a lab rig with all the imperfections of a real one. Commission it first:
#   cranestack commission examples/field_lab.yaml --into calibration/mine
#   cranestack run examples/field_lab.yaml --calibration calibration/mine
version: 1
rig: lab
pickup_area: {center: [0.58, -0.16], size: [0.18, 0.2]}
blocks:
  - {id: 1, count: 2}
landmarks:
  - {id: 200, at: [0.45, 0.0, 0.0], marker_size: 0.04}
  - {id: 201, at: [0.68, 0.04, 0.0], marker_size: 0.04}
  - {id: 202, at: [0.5, 0.24, 0.0], marker_size: 0.04}
  - {id: 203, at: [0.44, -0.26, 0.0], marker_size: 0.04}
schedule:
  - {block: 1, at: [0.58, 0.16, 0.02], yaw_deg: 0}
  - {block: 2, on_block: 1, yaw_deg: 90}
simulation:
  plant: {profile: field, machine_seed: 0}
