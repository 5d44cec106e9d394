"""From pixels to block poses, and from IMU samples to passive joint angles."""
