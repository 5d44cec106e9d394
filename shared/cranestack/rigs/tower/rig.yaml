# A small tower crane whose gripper hangs on 3 to 15 m of rope. Every key is explained in docs/rig-file.md.
version: 1
urdf: tower.urdf
calibration: tower
joints:
  slew: {acceleration: 0.06}
  trolley: {acceleration: 0.8, home: 10}
  swing_radial: {passive: true}
  swing_tangential: {passive: true}
  hoist: {acceleration: 0.8, home: 12.5}
  rotator: {acceleration: 0.8, rotor_inertia: 20}
gripper:
  frame: grip
  links: [gripper]
  stroke: 0.9
  speed: 0.25
  force: 15000
  payload: 1200
  finger_size: [0.25, 0.08, 0.75]
  finger_mass: 50
  tip: 0.1
camera: {frame: camera, width: 848, height: 480, focal: [480, 480], center: [423.5, 239.5]}
imus: {upper_frame: imu_upper, lower_frame: imu_lower, gyro_range_deg: 100}
blocks: {size: [0.9, 0.6, 0.6], mass: 780, marker_size: 0.3}
tolerance: {position: 0.025, yaw_deg: 1}
# As `cranestack rig` proposes:
mpc:
  steps: 60
  step: 0.06
  speed: 2.0
  smoothing: 1.5
  lag: 0.12
  calming: 3.9
  shoved_position: 0.01
  weights:
    position: 170.0
    yaw: 500.0
    swing_rate: 400.0
    swing_angle: 2000.0
    terminal: 0.49
    progress: 1.7
    progress_rate: 0.84
    progress_acceleration: 0.01
    posture: 0.078
    speed: 0.038
    acceleration: 5.0
planner:
  clearance: 0.18
  touch: 0.0083
  yaw_radius: 1.5
  resolution: 0.3
routine:
  view_height: 2.4
  pick_hover: 0.38
  place_hover: 0.53
  look_hover: 1.6
  finger_room: 0.3
  approach_speed: 0.31
  patience: 49.0
  release_gap: 0.0033
  settled_error: 0.0042
  settled_speed: 0.007
  view_center: [-0.72, 0.0]
  view_size: [1.8, 3.1]
plant:
  field:
    joint_zero_deg: 0.35
    passive_friction: 90.0
    passive_spring: 1800.0
    hand_eye_error: 0.026
    hand_eye_tilt_deg: 0.5
    focal_error: 0.01
    center_error: 2.0
    servo_lag: 0.04
    base_tilt_deg: 0.72
    floor_error: 0.041
    block_size_error: 0.01
    block_com_offset: 0.03
    label_offset: 0.01
    label_yaw_deg: 1.5
    marker_scale_error: 0.03
    light: 0.45
