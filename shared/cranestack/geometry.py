"""Angles, poses and boxes.

A *pose* is (x, y, z, yaw) in the base frame. A transform `a_from_b` is a 4 x 4 matrix that takes
coordinates in frame b to frame a. Quaternions are (w, x, y, z).
"""

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pinocchio as pin
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
"""Of float64, unless its name or its docstring says otherwise."""

GRAVITY = 9.81
"""m/s^2."""


def wrap(angle: float, period: float = math.tau) -> float:
    """`angle` (rad) moved by whole periods into [-period / 2, period / 2)."""
    return (angle + period / 2) % period - period / 2


def rotation_about_z(yaw: float) -> Array:
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def yaw_of(rotation: Array) -> float:
    """The heading (rad) of a frame's x axis."""
    return math.atan2(rotation[1, 0], rotation[0, 0])


def rotation_from_quaternion(quaternion: ArrayLike) -> Array:
    w, x, y, z = np.asarray(quaternion, float)
    return np.array(pin.Quaternion(w, x, y, z).normalized().matrix())


def quaternion_from_rotation(rotation: Array) -> Array:
    """The unit quaternion with w >= 0."""
    x, y, z, w = pin.Quaternion(np.ascontiguousarray(rotation)).coeffs()
    return np.array([w, x, y, z]) * (-1.0 if w < 0 else 1.0)


def transform(rotation: Array, translation: ArrayLike) -> Array:
    result = np.eye(4)
    result[:3, :3], result[:3, 3] = rotation, translation
    return result


def compose(pose: Array, offset: Array) -> Array:
    """The pose of something that sits at `offset` in the frame of `pose`."""
    return np.append(pose[:3] + rotation_about_z(pose[3]) @ offset[:3], pose[3] + offset[3])


def invert(pose: Array) -> Array:
    """The pose that `compose` cancels `pose` with."""
    return np.append(-rotation_about_z(-pose[3]) @ pose[:3], -pose[3])


def pose_gap(first: Array, second: Array, symmetry: float = math.tau) -> tuple[float, float]:
    """The distance (m) between two poses, and their difference in yaw (rad) modulo `symmetry`."""
    return math.dist(first[:3], second[:3]), abs(wrap(float(first[3] - second[3]), symmetry))


@dataclass(frozen=True, eq=False)
class Box:
    """An upright box: the pose of its centre and its full edge lengths (m)."""

    name: str
    pose: Array
    size: Array

    @property
    def top(self) -> float:
        return float(self.pose[2] + self.size[2] / 2)

    @property
    def bottom(self) -> float:
        return float(self.pose[2] - self.size[2] / 2)

    def footprint(self) -> Array:
        """The corners seen from above, anticlockwise, (4, 2)."""
        corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * self.size[:2] / 2
        return self.pose[:2] + corners @ rotation_about_z(self.pose[3])[:2, :2].T

    def covers(self, spot: Array, margin: float = 0.0) -> bool:
        """Whether the footprint, widened by `margin` (m), holds the point `spot` (x, y)."""
        local = (spot[:2] - self.pose[:2]) @ rotation_about_z(self.pose[3])[:2, :2]
        return bool((np.abs(local) <= self.size[:2] / 2 + margin).all())

    @property
    def radius(self) -> float:
        """From the centre to a corner, seen from above (m)."""
        return math.hypot(self.size[0], self.size[1]) / 2

    def near(self, other: "Box", distance: float = 0.0) -> bool:
        """Quick, and true for all footprints within `distance` (m)."""
        apart = math.hypot(self.pose[0] - other.pose[0], self.pose[1] - other.pose[1])
        return apart <= self.radius + other.radius + distance

    def rests_on(self, other: "Box", slack: float) -> bool:
        """Whether its underside meets the top of `other`, and overlaps that, by `slack` (m)."""
        return abs(self.bottom - other.top) <= slack and self.near(other) and self.side_gap(other) < -slack

    def side_gap(self, other: "Box") -> float:
        """A lower bound (m) on the distance between the footprints; negative where they overlap."""
        axes = np.hstack([rotation_about_z(box.pose[3])[:2, :2] for box in (self, other)])
        mine, theirs = self.footprint() @ axes, other.footprint() @ axes
        return float(np.maximum(mine.min(0) - theirs.max(0), theirs.min(0) - mine.max(0)).max())

    def gap(self, other: "Box") -> float:
        """A lower bound (m) on the distance between the boxes; negative where they overlap."""
        return max(self.side_gap(other), self.bottom - other.top, other.bottom - self.top)
