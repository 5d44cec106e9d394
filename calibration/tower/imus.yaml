version: 1
upper: {parent: imu_upper, xyz: [0, 0, 0], quat_wxyz: [1, 0, 0, 0]}
lower: {parent: imu_lower, xyz: [0, 0, 0], quat_wxyz: [1, 0, 0, 0]}
