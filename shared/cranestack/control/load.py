"""A held block as the model's load."""

import math

import numpy as np

from cranestack.geometry import Array


def block_load(mass: float, size: tuple[float, ...], grip_from_block: Array) -> Array:
    """The load, as `SymbolicModel` takes it, of a solid block at the pose (x, y, z, yaw) `grip_from_block`.

    `mass` is in kg, and `size` holds the edges in m.
    """
    *center, yaw = grip_from_block
    along_length, along_width, along_z = mass * np.square(size) / 12
    turned = math.sin(yaw) ** 2
    along_x = along_length + turned * (along_width - along_length)
    along_y = along_width + turned * (along_length - along_width)
    return np.array([mass, *center, along_y + along_z, along_x + along_z, along_x + along_y])
