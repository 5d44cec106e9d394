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
