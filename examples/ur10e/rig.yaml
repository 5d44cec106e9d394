# A Universal Robots UR10e, from its maker's xacro as it is. Fetch that into this folder:
#   git clone https://github.com/UniversalRobots/Universal_Robots_ROS2_Description description
#   git -C description checkout 2221ec0
version: 1
urdf: description/urdf/ur.urdf.xacro
xacro_args: {name: ur, ur_type: ur10e}
calibration: calibration
joints:  # The rotors' inertias are our assumption.
  shoulder_pan_joint: {home: 0, rotor_inertia: 2}
  shoulder_lift_joint: {home_deg: -85, rotor_inertia: 2}
  elbow_joint: {home_deg: 90, rotor_inertia: 1}
  wrist_1_joint: {home_deg: -95, rotor_inertia: 0.2}
  wrist_2_joint: {home_deg: -90, rotor_inertia: 0.2}
  wrist_3_joint: {home_deg: -90, rotor_inertia: 0.2}
  cardan_y: {passive: true, range_deg: [-43, 43], speed_deg: 50, damping: 0.008, stay_home: 1}
  cardan_x: {passive: true, range_deg: [-43, 43], speed_deg: 50, damping: 0.008, stay_home: 1}
frames:  # The arm ends at its flange. A camera, a cardan joint and a gripper of our own hang from that.
  hanger: {parent: tool0, rpy_deg: [180, 0, 0]}
  camera: {parent: hanger, xyz: [0.25, 0, -0.04], rpy_deg: [-152, 0, 90]}
  imu_upper: {parent: hanger, xyz: [0, 0.02, -0.02]}
  cross: {parent: hanger, xyz: [0, 0, -0.06], joint: {name: cardan_y, axis: [0, 1, 0]}}
  gripper: {parent: cross, joint: {name: cardan_x, axis: [1, 0, 0]}}
  imu_lower: {parent: gripper, xyz: [0, 0.02, -0.04]}
  grip: {parent: gripper, xyz: [0, 0, -0.31]}
links:
  hanger:
    mass: 0.6
    center: [0.04, 0, -0.02]
    inertia: [0.0004, 0.003, 0.003]
    collision:
      - {cylinder: [0.035, 0.04], xyz: [0, 0, -0.02]}
      - {box: [0.24, 0.03, 0.025], xyz: [0.15, 0, -0.02]}
  gripper:
    mass: 2.2
    center: [0, 0, -0.17]
    inertia: [0.011, 0.009, 0.003]
    collision:
      - {cylinder: [0.025, 0.15], xyz: [0, 0, -0.09]}
      - {box: [0.05, 0.16, 0.045], xyz: [0, 0, -0.19]}
gripper:
  frame: grip
  links: [hanger, gripper]
  stroke: 0.12
  speed: 0.15
  force: 100
  payload: 5
  finger_size: [0.03, 0.015, 0.115]
  finger_mass: 0.08
  tip: 0.018
camera: {frame: camera, width: 848, height: 480, focal: [435, 435], center: [423.5, 239.5]}
imus: {upper_frame: imu_upper, lower_frame: imu_lower}
blocks: {size: [0.12, 0.06, 0.06], mass: 0.7, marker_size: 0.045}
tolerance: {position: 0.003, yaw_deg: 2}
# As `cranestack rig` proposes:
mpc:
  steps: 30
  step: 0.03
  speed: 0.55
  smoothing: 0.41
  lag: 0.0094
  calming: 1.1
  shoved_position: 0.036
  weights:
    position: 7700.0
    yaw: 500.0
    swing_rate: 5.7
    swing_angle: 2000.0
    terminal: 0.14
    progress: 280.0
    progress_rate: 11.0
    progress_acceleration: 0.01
    posture: 0.57
    speed: 0.021
    acceleration: 0.04
planner:
  clearance: 0.018
  touch: 0.001
  yaw_radius: 0.15
  resolution: 0.03
routine:
  view_height: 0.24
  pick_hover: 0.038
  place_hover: 0.053
  look_hover: 0.17
  finger_room: 0.03
  approach_speed: 0.11
  patience: 14.0
  release_gap: 0.0004
  settled_error: 0.0004
  settled_speed: 0.0022
  view_center: [0.023, 0.0]
  view_size: [0.28, 0.57]
plant:
  field:
    joint_zero_deg: 0.058
    passive_friction: 0.014
    passive_spring: 0.28
    hand_eye_error: 0.002
    hand_eye_tilt_deg: 0.5
    focal_error: 0.01
    center_error: 2.0
    servo_lag: 0.04
    base_tilt_deg: 0.22
    floor_error: 0.002
    block_size_error: 0.0014
    block_com_offset: 0.003
    label_offset: 0.0014
    label_yaw_deg: 1.5
    marker_scale_error: 0.03
    light: 0.45
