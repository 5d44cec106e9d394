# A full-scale hydraulic crane for concrete blocks. Every key is explained in docs/rig-file.md.
version: 1
urdf: boom.urdf
calibration: boom
joints:  # the accelerations are our assumption
  slew: {acceleration: 0.3}
  boom: {acceleration: 0.3, home: 0.95}
  arm: {acceleration: 0.45, home: 0.5, stay_home: 1}
  telescope: {acceleration: 0.8, home: 0.8, range: [0, 2.8], speed: 0.4, stay_home: 0.2}
  tip: {passive: true, home: -0.12, speed: 1}
  tilt: {passive: true, speed: 1}
  rotator: {acceleration: 1, rotor_inertia: 20}
hydraulics: {dead_time: 0.06, lag: 0.1}
gripper:
  frame: grip
  links: [gripper]
  stroke: 0.9
  speed: 0.25
  force: 15000
  payload: 1200
  finger_size: [0.25, 0.08, 0.75]
  finger_mass: 60
  tip: 0.1
camera: {frame: camera, width: 848, height: 480, focal: [480, 480], center: [425.2, 238.4], distortion: [-0.05, 0.03, 0, 0, 0]}
lidar:  # on a bracket beside the boom's foot, which turns with the column
  parent: column
  xyz: [0.2, 0.6, 3.7]
  rpy_deg: [0, 24, 0]
  field_of_view_deg: [120, 72]
  columns: 640
  lines: 184
imus: {upper_frame: imu_upper, lower_frame: imu_lower, gyro_range_deg: 100}
blocks: {size: [0.9, 0.6, 0.6], mass: 780, marker_size: 0.3}
tolerance: {position: 0.02, yaw_deg: 1}
plant:
  hand_eye_error: 0.002
  hand_eye_tilt_deg: 0.08
  field:
    joint_zero_deg: 0.2
    passive_friction: 10
    passive_spring: 200
    hand_eye_error: 0.02
    hand_eye_tilt_deg: 0.5
    focal_error: 0.01
    center_error: 2
    valve_gain_error: 0.15
    valve_dead_band: 0.003
    sag: 0.05
    base_tilt_deg: 0.5
    floor_error: 0.03
    block_size_error: 0.01
    block_com_offset: 0.03
    label_offset: 0.01
    label_yaw_deg: 1.5
    marker_scale_error: 0.03
    wind: 8
    gust: 3
    light: 0.45
# As `cranestack rig` proposes:
mpc:
  steps: 39
  step: 0.06
  speed: 1.5
  smoothing: 1.1
  lag: 0.066
  calming: 2.9
  shoved_position: 0.014
  weights:
    position: 410.0
    yaw: 500.0
    swing_rate: 40.0
    swing_angle: 2000.0
    terminal: 0.36
    progress: 5.7
    progress_rate: 1.5
    progress_acceleration: 0.01
    posture: 0.57
    speed: 0.15
    acceleration: 2.0
planner:
  clearance: 0.18
  touch: 0.0067
  yaw_radius: 1.5
  resolution: 0.3
  map_ceiling: 2.4  # well below the lidar
  map_cell: 0.12
routine:
  view_height: 2.4
  pick_hover: 0.38
  place_hover: 0.53
  look_hover: 1.6
  finger_room: 0.3
  approach_speed: 0.41
  patience: 36.0
  release_gap: 0.0027
  settled_error: 0.0027
  settled_speed: 0.0055
  view_center: [-0.61, 0.0]
  view_size: [1.6, 3.3]
