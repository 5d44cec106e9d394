# An Epsilon timber crane with a block gripper, from its authors' URDF as it is. Fetch that into this folder:
#   git clone https://github.com/Geryyy/concrete_block_motion_planning description
#   git -C description checkout a053e58
version: 1
urdf: description/motion_planning/data/crane.urdf
calibration: calibration
joints:  # The telescope's second stage follows the first. The cylinders and the gripper's rails are locked.
  # The URDF's speeds are placeholders, so these are the published ones. The accelerations are our assumption.
  theta1_slewing_joint: {speed: 0.764, acceleration: 0.3}
  theta2_boom_joint: {home: 0.95, range: [0, 1.563], speed: 0.239, acceleration: 0.3}
  theta3_arm_joint: {home: 0.5, range: [-0.91, 1.325], speed: 0.326, acceleration: 0.45, stay_home: 1}
  q4_big_telescope: {home: 0.4, range: [0, 1.4], speed: 0.2, acceleration: 0.4, stay_home: 0.8}
  theta6_tip_joint: {passive: true, home: 0.1208, speed: 1}
  theta7_tilt_joint: {passive: true, home: 1.5708, speed: 1}
  theta8_rotator_joint: {speed: 2.12, acceleration: 1, rotor_inertia: 20}
hydraulics: {dead_time: 0.06, lag: 0.1}
frames:  # The crane's own cameras sit on its column, and this routine needs one on the gripper.
  grip: {parent: K8_tool_center_point, xyz: [0, 0, 0.85], rpy_deg: [180, 0, 0]}
  camera: {parent: grip, xyz: [1.13, 0, 1.27], rpy_deg: [-146, 0, 90]}
links:  # The meshes are not published with the URDF, so boxes of our own estimate stand in for them.
  K0_mounting_base: {collision: [{box: [0.9, 1.8, 0.4], xyz: [0, 0, 0.2]}]}
  K1_slewing_column: {collision: [{box: [0.4, 2.1, 0.4], xyz: [0.1, -0.95, 0]}]}
  K2_boom: {collision: [{box: [3.6, 0.32, 0.28], xyz: [-1.75, 0, 0]}]}
  K3_arm: {collision: [{box: [0.34, 0.26, 3.0], xyz: [0.3, 0, 1.3]}]}
  K4_outer_telescope: {collision: [{box: [0.26, 0.2, 3.0], xyz: [0.29, 0, -1.6]}]}
  K5_inner_telescope: {collision: [{box: [0.2, 3.0, 0.16], xyz: [0.28, 1.5, 0]}, {box: [0.4, 0.16, 0.16], xyz: [0.16, 0, 0]}]}
  K6_double_joint_link: {collision: [{box: [0.22, 0.1, 0.1], xyz: [0.11, 0, 0]}]}
  K7_rotator_upper_part: {collision: [{cylinder: [0.12, 0.5], xyz: [0, 0, 0.3]}]}
  K8_rotator_lower_part: {collision: []}
  K8_tool_center_point: {collision: [{box: [0.3, 1.1, 0.4]}]}
  camera: {collision: [{box: [0.15, 0.08, 0.1], xyz: [0, 0, -0.06]}]}
  zed2i_camera_center: {collision: []}
gripper:
  frame: grip
  links: [K8_tool_center_point, camera]
  fingers: [K9, K11]
  stroke: 0.9
  speed: 0.2
  force: 15000
  payload: 1200
  finger_size: [0.25, 0.08, 0.75]
  finger_mass: 20
  tip: 0.1
camera: {frame: camera, width: 848, height: 480, focal: [480, 480], center: [423.5, 239.5]}
imus: {upper_frame: imu15_origin, lower_frame: imu16_origin}
blocks: {size: [0.9, 0.6, 0.6], mass: 780, marker_size: 0.3}
tolerance: {position: 0.02, yaw_deg: 1}
# As `cranestack rig` proposes:
mpc:
  steps: 33
  step: 0.06
  speed: 1.2
  smoothing: 0.91
  lag: 0.046
  calming: 2.4
  shoved_position: 0.017
  weights:
    position: 720.0
    yaw: 500.0
    swing_rate: 28.0
    swing_angle: 2000.0
    terminal: 0.3
    progress: 12.0
    progress_rate: 2.2
    progress_acceleration: 0.01
    posture: 1.1
    speed: 0.21
    acceleration: 1.9
planner:
  clearance: 0.18
  touch: 0.0067
  yaw_radius: 1.5
  resolution: 0.3
routine:
  view_height: 2.4
  pick_hover: 0.38
  place_hover: 0.53
  look_hover: 1.6
  finger_room: 0.3
  approach_speed: 0.5
  patience: 30.0
  release_gap: 0.0027
  settled_error: 0.0027
  settled_speed: 0.0066
  view_center: [-0.61, 0.0]
  view_size: [1.6, 3.3]
plant:
  field:
    joint_zero_deg: 0.19
    passive_friction: 6.6
    passive_spring: 130.0
    hand_eye_error: 0.02
    hand_eye_tilt_deg: 0.5
    focal_error: 0.01
    center_error: 2.0
    valve_gain_error: 0.15
    valve_dead_band: 0.003
    sag: 0.047
    base_tilt_deg: 0.49
    floor_error: 0.03
    block_size_error: 0.01
    block_com_offset: 0.03
    label_offset: 0.01
    label_yaw_deg: 1.5
    marker_scale_error: 0.03
    wind: 8.0
    gust: 3.0
    light: 0.45
