version: 1
upper: {parent: imu15_origin, xyz: [0, 0, 0], quat_wxyz: [1, 0, 0, 0]}
lower: {parent: imu16_origin, xyz: [0, 0, 0], quat_wxyz: [1, 0, 0, 0]}
