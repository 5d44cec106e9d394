# The example of docs/your-crane.md.
version: 1
urdf: gantry.urdf
calibration: calibration
joints:
  bridge: {home: 2.0, acceleration: 1}
  trolley: {acceleration: 1}
  mast: {home: 1.2, acceleration: 1}
  rotator: {speed: 1.5, acceleration: 1.5}
  cardan_y: {passive: true}
  cardan_x: {passive: true}
gripper:
  frame: grip
  links: [head, gripper]
  stroke: 0.28
  speed: 0.2
  force: 400
  payload: 30
  finger_size: [0.07, 0.03, 0.29]
  finger_mass: 1
  tip: 0.04
camera: {frame: camera, width: 848, height: 480, focal: [450, 450], center: [423.5, 239.5]}
imus: {upper_frame: imu_upper, lower_frame: imu_lower}
blocks: {size: [0.3, 0.15, 0.15], mass: 12, marker_size: 0.1}
tolerance: {position: 0.008, yaw_deg: 2}
# As `cranestack rig` proposes:
mpc:
  steps: 25
  step: 0.06
  speed: 0.85
  smoothing: 0.64
  lag: 0.023
  calming: 1.7
  shoved_position: 0.023
  weights:
    position: 2100.0
    yaw: 500.0
    swing_rate: 14.0
    swing_angle: 2000.0
    terminal: 0.21
    progress: 48.0
    progress_rate: 4.4
    progress_acceleration: 0.01
    posture: 0.16
    speed: 0.015
    acceleration: 0.067
planner:
  clearance: 0.045
  touch: 0.0027
  yaw_radius: 0.38
  resolution: 0.075
routine:
  view_height: 0.6
  pick_hover: 0.094
  place_hover: 0.13
  look_hover: 0.41
  finger_room: 0.075
  approach_speed: 0.18
  patience: 21.0
  release_gap: 0.0011
  settled_error: 0.0011
  settled_speed: 0.0038
  view_center: [0.029, 0.0]
  view_size: [0.68, 1.3]
plant:
  field:
    joint_zero_deg: 0.12
    passive_friction: 0.15
    passive_spring: 3.0
    hand_eye_error: 0.0066
    hand_eye_tilt_deg: 0.5
    focal_error: 0.01
    center_error: 2.0
    servo_lag: 0.04
    base_tilt_deg: 0.36
    floor_error: 0.0081
    block_size_error: 0.0031
    block_com_offset: 0.0075
    label_offset: 0.0031
    label_yaw_deg: 1.5
    marker_scale_error: 0.03
    light: 0.45
