# Each IMU's frame in a link of the URDF, and its biases (rad/s, m/s^2) in its own frame.
# The biases are starting values: they are measured again whenever a run starts.
version: 1
upper:
  parent: flange
  xyz: [-0.01, 0.0138, 0.02]
  quat_wxyz: [0, 0, 1, 0]
  gyro_bias: [0, 0, 0]
  accel_bias: [0, 0, 0]
lower:
  parent: bracket
  xyz: [-0.0138, -0.0124, 0.028]
  quat_wxyz: [0.70710678, 0, 0, 0.70710678]
  gyro_bias: [0, 0, 0]
  accel_bias: [0, 0, 0]
