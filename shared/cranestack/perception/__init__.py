"""From pixels to block poses, and from IMU samples to passive joint angles.

An image goes through `markers`, `marker_pose`, `block_finder` and `pose_filter` (the paper's section V). An IMU's
samples go through `imu_track`, `madgwick` and `passive_joints` (its section VI).
"""
