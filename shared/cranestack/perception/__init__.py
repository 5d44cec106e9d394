"""From pixels to block poses, and from IMU samples to passive joint angles.

An image goes through `markers`, `marker_pose`, `block_finder` and `pose_filter` (the paper's section V). On the
way, `marker_scale` and `label_pose` learn how each marker was printed and stuck on. An IMU's
samples go through `imu_track`, `madgwick` and `passive_joints` (its section VI).
"""
