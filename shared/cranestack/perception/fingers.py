"""Whether a block is between the gripper's fingers, and where."""

import numpy as np

from cranestack.files.rig import Gripper
from cranestack.geometry import UP, XYZ, YAW, Array, compose, invert, wrap, yaw_of


def is_between_fingers(gripper: Gripper, grip_from_marker: Array, block_size: Array) -> bool:
    """Whether closing the fingers from their full stroke would grip the block that has this marker on top.

    `grip_from_marker` is (4, 4), and `block_size` (3,) is in m. The fingers close along the grip frame's y axis.
    """
    block_center = grip_from_marker[:3, 3] - grip_from_marker[:3, 2] * block_size[2] / 2
    x, y, z = block_center
    reach_x, _, reach_z = np.abs(grip_from_marker[:3, :3]) @ block_size / 2
    finger_width, _, finger_length = gripper.finger_size
    is_within_stroke = abs(y) <= gripper.stroke / 2
    meets_their_width = abs(x) < reach_x + finger_width / 2
    meets_their_length = z + reach_z > -gripper.tip and z - reach_z < finger_length - gripper.tip
    return bool(is_within_stroke and meets_their_width and meets_their_length)


def pose_in_grip(base_from_grip: Array, base_from_face: Array, height: float) -> Array:
    """The pose that a block would have once set down, in the grip's level frame. The transforms are (4, 4).

    A block that leans comes level about its underside, which is `height` (m) below its top face.
    """
    underside = base_from_face[:3, 3] - height * base_from_face[:3, 2]
    set_down = np.append(underside, yaw_of(base_from_face)) + UP * height / 2
    grip_pose = np.append(base_from_grip[:3, 3], yaw_of(base_from_grip))
    grip_from_block = compose(invert(grip_pose), set_down)
    return np.append(grip_from_block[XYZ], wrap(grip_from_block[YAW]))
