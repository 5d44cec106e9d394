# The paper's laboratory rig. Every key is explained in docs/rig-file.md.
version: 1
urdf: lab.urdf
calibration: lab

joints:  # ranges, speeds and the default acceleration of 1 rad/s^2 are the paper's limits
  a1: {range_deg: [-162, 162], speed_deg: 85, rotor_inertia: 1.0}
  a2: {range_deg: [-114, 114], speed_deg: 85, rotor_inertia: 1.0, home_deg: 27}
  a3: {range_deg: [-162, 162], speed_deg: 100, rotor_inertia: 0.5, stay_home: 10}
  a4: {range_deg: [-114, 114], speed_deg: 75, rotor_inertia: 0.5, home_deg: -77}
  a5: {range_deg: [-162, 162], speed_deg: 130, rotor_inertia: 0.2, stay_home: 10}
  a6: {range_deg: [-114, 114], speed_deg: 135, rotor_inertia: 0.1, home_deg: 76}
  a7: {range_deg: [-166, 166], speed_deg: 135, rotor_inertia: 0.1}
  cardan_y: {passive: true, range_deg: [-43, 43], speed_deg: 50, stay_home: 1}
  cardan_x: {passive: true, range_deg: [-43, 43], speed_deg: 50, stay_home: 1}

gripper:  # Robotiq 2F-85
  frame: grip
  links: [hanger, camera_arm, bracket, gripper]
  stroke: 0.085
  speed: 0.15
  force: 60
  payload: 5
  finger_size: [0.022, 0.014, 0.082]
  finger_mass: 0.04
  tip: 0.0176
  arc: [0.0018, 0.0132]
  taper:
    - {height: 0, thickness: 0.007}
    - {height: 0.01, thickness: 0.014}
    - {height: 0.035, thickness: 0.014}
    - {height: 0.045, thickness: 0.027}

camera:  # RealSense D405 in its default mode
  frame: camera
  width: 848
  height: 480
  focal: [434.1, 433.1]
  center: [421.6, 245.3]
  distortion: [-0.053749, 0.055981, 0.000221, 0.000555, -0.01832]
  depth: {baseline: 0.018, focal: 421.6, center: [424.9, 238.2], turn_deg: [0.2, -0.2, 0.1], unit: 0.0001, least_range: 0.07}

imus: {upper_frame: imu_upper, lower_frame: imu_lower, gyro_range_deg: 100}  # ADIS16460

blocks: {size: [0.08, 0.04, 0.04], mass: 0.2, marker_size: 0.03, dictionary: 5X5_250}
tolerance: {position: 0.003, yaw_deg: 3}

plant:
  field:
    joint_zero_deg: 0.05
    passive_friction: 0.005
    passive_spring: 0.1
    hand_eye_error: 0.002
    hand_eye_tilt_deg: 0.5
    focal_error: 0.01
    center_error: 2
    servo_lag: 0.04
    base_tilt_deg: 0.2
    floor_error: 0.002
    block_size_error: 0.001
    block_com_offset: 0.002
    label_offset: 0.001
    label_yaw_deg: 1.5
    marker_scale_error: 0.03
    light: 0.45
mpc:
  weights:
    position: 20000
    yaw: 500
    swing_rate: 3
    swing_angle: 2000
    posture: 1
    speed: 0.02
    acceleration: 0.02
    progress: 1000
    progress_rate: 20
    progress_acceleration: 0.01
    terminal: 0.1
    joint_posture: {a3: 5, a5: 5}
  paper_weights:
    joint_posture: {a3: 0.5, a5: 0.5}
    joint_speed: {a3: 1, a5: 1, a6: 0.01, a7: 0.01, cardan_y: 1, cardan_x: 1}
