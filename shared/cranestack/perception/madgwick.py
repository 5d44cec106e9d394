"""Madgwick's orientation filter for a gyro and an accelerometer."""

import math
from collections.abc import Sequence


class Madgwick:
    """`quaternion` takes sensor coordinates to a world frame with z up and an arbitrary heading.

    Plain floats, because this runs a thousand times a second on four numbers.
    """

    def __init__(self, up: Sequence[float]) -> None:
        """Starts with `up`, a vector in the sensor's frame, pointing up."""
        x, y, z = up
        half, across = math.atan2(math.hypot(x, y), z) / 2, math.atan2(-x, y)
        self.quaternion = (
            math.cos(half),
            math.sin(half) * math.cos(across),
            math.sin(half) * math.sin(across),
            0.0,
        )

    @property
    def up(self) -> tuple[float, float, float]:
        """The world's z axis in the sensor's frame."""
        w, x, y, z = self.quaternion
        return 2 * (x * z - w * y), 2 * (w * x + y * z), 1 - 2 * (x * x + y * y)

    def update(self, gyro: Sequence[float], accel: Sequence[float], duration: float, gain: float) -> None:
        """`gyro` in rad/s over `duration` (s). The accelerometer turns the estimate by up to 2 `gain` rad/s."""
        gx, gy, gz = gyro
        w, x, y, z = self.quaternion
        h = duration / 2
        self.quaternion = w, x, y, z = _turned(w, x, y, z, h * gx, h * gy, h * gz)
        ax, ay, az = accel
        ux, uy, uz = self.up
        # The gradient of Madgwick's objective, in the tangent space, is the cross product of the two ups.
        ex, ey, ez = ay * uz - az * uy, az * ux - ax * uz, ax * uy - ay * ux
        if (size := math.sqrt(ex * ex + ey * ey + ez * ez)) > 0:
            error = math.atan2(size, ax * ux + ay * uy + az * uz)
            h = min(gain * duration, error / 2) / size
            self.quaternion = _turned(w, x, y, z, h * ex, h * ey, h * ez)


def _turned(w: float, x: float, y: float, z: float, a: float, b: float, c: float) -> tuple[float, float, float, float]:
    """(w, x, y, z) times (1, a, b, c), normalised."""
    w, x, y, z = (
        w - x * a - y * b - z * c,
        x + w * a + y * c - z * b,
        y + w * b + z * a - x * c,
        z + w * c + x * b - y * a,
    )
    norm = math.sqrt(w * w + x * x + y * y + z * z)
    return w / norm, x / norm, y / norm, z / norm
