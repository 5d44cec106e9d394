"""Madgwick's orientation filter for a gyro and an accelerometer (the paper's section VI).

Vectors are tuples of floats, written out by component. This runs a thousand times a second, and on three or four
numbers each call of numpy costs more than the arithmetic.
"""

import math
from collections.abc import Sequence
from typing import TypeAlias

Vector3: TypeAlias = tuple[float, float, float]
Quaternion: TypeAlias = tuple[float, float, float, float]
"""(w, x, y, z)."""


class Madgwick:
    """Tracks a sensor's orientation: it integrates the gyro, and turns slowly towards the accelerometer's up.

    Attributes:
        quaternion: The rotation world_from_sensor. The world's z axis points up, and its heading is arbitrary.
    """

    def __init__(self, up: Sequence[float]) -> None:
        """Starts with `up`, a vector of any length in the sensor's frame, pointing up."""
        x, y, z = up
        half_tilt = math.atan2(math.hypot(x, y), z) / 2
        axis_heading = math.atan2(-x, y)
        self.quaternion: Quaternion = (
            math.cos(half_tilt),
            math.sin(half_tilt) * math.cos(axis_heading),
            math.sin(half_tilt) * math.sin(axis_heading),
            0.0,
        )

    @property
    def up(self) -> Vector3:
        """The world's z axis in the sensor's frame."""
        return _up_of(self.quaternion)

    def update(self, gyro: Sequence[float], accel: Sequence[float], duration: float, gain: float) -> None:
        """Advances the orientation by one sample.

        Args:
            gyro: The mean angular rate (rad/s) over `duration`, in the sensor's frame.
            accel: The specific force in the sensor's frame. Only its direction counts.
            duration: The time (s) since the last sample.
            gain: Madgwick's beta (rad/s). The accelerometer turns the estimate at up to twice this rate.
        """
        predicted = _turned(self.quaternion, gyro, duration / 2)

        # The gradient of Madgwick's objective, in the tangent space, is the cross product of the two ups.
        accel_x, accel_y, accel_z = accel
        up_x, up_y, up_z = _up_of(predicted)
        axis_x = accel_y * up_z - accel_z * up_y
        axis_y = accel_z * up_x - accel_x * up_z
        axis_z = accel_x * up_y - accel_y * up_x
        axis_length = math.sqrt(axis_x * axis_x + axis_y * axis_y + axis_z * axis_z)
        if axis_length > 0:
            tilt_error = math.atan2(axis_length, accel_x * up_x + accel_y * up_y + accel_z * up_z)
            half_turn = min(gain * duration, tilt_error / 2)  # so that a high gain does not overshoot
            self.quaternion = _turned(predicted, (axis_x, axis_y, axis_z), half_turn / axis_length)
        else:
            self.quaternion = predicted


def _up_of(world_from_sensor: Quaternion) -> Vector3:
    """The last row of the quaternion's rotation matrix."""
    w, x, y, z = world_from_sensor
    return 2 * (x * z - w * y), 2 * (w * x + y * z), 1 - 2 * (x * x + y * y)


def _turned(quaternion: Quaternion, axis: Sequence[float], scale: float) -> Quaternion:
    """`quaternion` times (1, `scale` `axis`), normalised: a small turn by the rotation vector 2 `scale` `axis`."""
    w, x, y, z = quaternion
    axis_x, axis_y, axis_z = axis
    dx = scale * axis_x
    dy = scale * axis_y
    dz = scale * axis_z
    new_w = w - x * dx - y * dy - z * dz
    new_x = x + w * dx + y * dz - z * dy
    new_y = y + w * dy + z * dx - x * dz
    new_z = z + w * dz + x * dy - y * dx
    norm = math.sqrt(new_w * new_w + new_x * new_x + new_y * new_y + new_z * new_z)
    return new_w / norm, new_x / norm, new_y / norm, new_z / norm
