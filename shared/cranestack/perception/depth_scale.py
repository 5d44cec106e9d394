"""The scale of a stereo camera's depth, which may be off by 2 %. The floor, whose height is known, shows it."""

import statistics
from collections import deque

import numpy as np

from cranestack.files.task import Task
from cranestack.geometry import XY, Array, Z, planar_rotation

_LARGEST_ERROR = 0.04
"""A return that would need more correction than this share is not on the floor."""
_SAMPLES = 1500
_LEAST_ON_THE_FLOOR = 0.15
"""The share of the samples that must be on the floor for an image to count."""
_STEEP_ENOUGH = 0.7
"""The least sine of a ray's angle to the floor. Flatter rays say more about the camera's tilt than about the scale."""
_IMAGES = 15


class DepthScale:
    """Learns the factor that puts the floor's returns onto the floor, as the median of the last images.

    Attributes:
        factor: True depth over measured depth. It is 1 until the floor has been seen.
        site: The task with its floor and obstacles where they are taken to be.
    """

    def __init__(self, task: Task) -> None:
        self.factor = 1.0
        self.site = task
        self._factors: deque[float] = deque(maxlen=_IMAGES)

    def learn(self, points: Array, base_from_sensor: Array) -> None:
        """Takes one image's uncorrected returns, (n, 3) in m in the sensor's frame."""
        origin = base_from_sensor[:3, 3]
        rays = points[:: max(1, len(points) // _SAMPLES)] @ base_from_sensor[:3, :3].T
        samples = len(rays)
        rays = rays[-rays[:, Z] > _STEEP_ENOUGH * np.linalg.norm(rays, axis=1)]
        factors = (self.site.rig.floor - origin[Z]) / rays[:, Z]
        on_the_floor = np.abs(factors - 1) < _LARGEST_ERROR
        for obstacle in self.site.obstacles:
            in_obstacle = (origin[XY] + rays[:, XY] - obstacle.pose[XY]) @ planar_rotation(obstacle.pose[-1])
            on_the_floor &= (np.abs(in_obstacle) > obstacle.size[XY] / 2).any(axis=1)
        if np.count_nonzero(on_the_floor) > _LEAST_ON_THE_FLOOR * samples:
            self._factors.append(float(np.median(factors[on_the_floor])))
            self.factor = statistics.median(self._factors)
