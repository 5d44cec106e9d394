"""Angles, poses and boxes, and the conventions that the whole package uses for them.

A *pose* is an array (x, y, z, yaw) in m and rad. It has no roll or pitch, since a hanging gripper and the blocks
that it stacks stay upright. A pose is in the crane's base frame unless its name or its docstring says otherwise.

A transform `a_from_b` is a 4 x 4 matrix that takes coordinates in frame b to frame a. Quaternions are (w, x, y, z).
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pinocchio as pin
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
"""Of float64, unless its name or its docstring says otherwise."""

GRAVITY = 9.81
"""m/s^2."""

# The parts of a pose. All but YAW also index a point or a box's size.
X = 0
Y = 1
Z = 2
YAW = 3
XY = slice(0, 2)
XYZ = slice(0, 3)
POSE_SIZE = 4

UP = np.array([0.0, 0.0, 1.0, 0.0])
"""Added to a pose, this raises it by 1 m."""


def wrap(angle: float, period: float = math.tau) -> float:
    """`angle` (rad) moved by whole periods into [-period / 2, period / 2)."""
    return (angle + period / 2) % period - period / 2


def rotation_about_z(yaw: float) -> Array:
    """The rotation matrix (3, 3) of an upright frame that is turned by `yaw` (rad)."""
    cos = math.cos(yaw)
    sin = math.sin(yaw)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def planar_rotation(yaw: float) -> Array:
    """The matrix (2, 2) that turns a point (x, y) by `yaw` (rad). Its columns are the turned axes."""
    return rotation_about_z(yaw)[XY, XY]


def yaw_of(rotation: Array) -> float:
    """The heading (rad) of a frame's x axis, from its rotation matrix or its transform."""
    return math.atan2(rotation[Y, X], rotation[X, X])


def rotation_from_quaternion(quaternion: ArrayLike) -> Array:
    """The rotation matrix (3, 3) of a quaternion (w, x, y, z), which need not have unit length."""
    w, x, y, z = np.asarray(quaternion, float)
    return np.array(pin.Quaternion(w, x, y, z).normalized().matrix())


def quaternion_from_rotation(rotation: Array) -> Array:
    """The unit quaternion (w, x, y, z) of a rotation matrix. Of the two that there are, it is the one with w >= 0."""
    x, y, z, w = pin.Quaternion(np.ascontiguousarray(rotation)).coeffs()
    quaternion = np.array([w, x, y, z])
    return -quaternion if w < 0 else quaternion


def transform(rotation: Array, translation: ArrayLike) -> Array:
    """The transform `a_from_b` (4, 4), given the rotation (3, 3) and the origin (m) of frame b in frame a."""
    a_from_b = np.eye(4)
    a_from_b[:3, :3] = rotation
    a_from_b[:3, 3] = translation
    return a_from_b


def compose(a_from_b: Array, b_from_c: Array) -> Array:
    """Chains two poses: given that of b in frame a and that of c in frame b, it returns that of c in frame a."""
    position = a_from_b[XYZ] + rotation_about_z(a_from_b[YAW]) @ b_from_c[XYZ]
    return np.append(position, a_from_b[YAW] + b_from_c[YAW])


def invert(a_from_b: Array) -> Array:
    """Given the pose of b in frame a, it returns the pose of a in frame b."""
    yaw = -a_from_b[YAW]
    return np.append(-rotation_about_z(yaw) @ a_from_b[XYZ], yaw)


class PoseGap(NamedTuple):
    """How far two poses are apart: a `distance` (m) and a `turn` (rad), neither of them negative."""

    distance: float
    turn: float


def pose_gap(first: Array, second: Array, symmetry: float = math.tau) -> PoseGap:
    """How far two poses are apart, for a body that looks the same after a turn by `symmetry` (rad)."""
    distance = math.dist(first[XYZ], second[XYZ])
    turn = abs(wrap(float(first[YAW] - second[YAW]), symmetry))
    return PoseGap(distance, turn)


@dataclass(frozen=True, eq=False)
class Box:
    """An upright box: the shape of every obstacle, block and part of the tool.

    Attributes:
        name: What messages call it, such as "block 3".
        pose: (x, y, z, yaw) of its centre, in m and rad.
        size: Its full edge lengths (m) along its own x, y and z.
    """

    name: str
    pose: Array
    size: Array

    @property
    def top(self) -> float:
        """The height (m) of its upper face."""
        return float(self.pose[Z] + self.size[Z] / 2)

    @property
    def bottom(self) -> float:
        """The height (m) of its underside."""
        return float(self.pose[Z] - self.size[Z] / 2)

    @property
    def radius(self) -> float:
        """The distance (m) from its centre to a corner, seen from above."""
        return math.hypot(self.size[X], self.size[Y]) / 2

    def footprint(self) -> Array:
        """Its corners (4, 2) seen from above, in anticlockwise order."""
        corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * self.size[XY] / 2
        return self.pose[XY] + corners @ planar_rotation(self.pose[YAW]).T

    def covers(self, spot: Array, margin: float = 0.0) -> bool:
        """Whether the footprint, widened by `margin` (m), holds the point `spot` (x, y)."""
        spot_in_box = (spot[XY] - self.pose[XY]) @ planar_rotation(self.pose[YAW])
        return bool((np.abs(spot_in_box) <= self.size[XY] / 2 + margin).all())

    def near(self, other: "Box", distance: float = 0.0) -> bool:
        """A quick test by bounding circles. If it is false, the footprints are more than `distance` (m) apart."""
        apart = math.hypot(self.pose[X] - other.pose[X], self.pose[Y] - other.pose[Y])
        return apart <= self.radius + other.radius + distance

    def rests_on(self, other: "Box", slack: float) -> bool:
        """Whether its underside is within `slack` (m) of the top of `other`, and overlaps that by more than `slack`."""
        level = abs(self.bottom - other.top) <= slack
        return level and self.near(other) and self.side_gap(other) < -slack

    def side_gap(self, other: "Box") -> float:
        """A lower bound (m) on the distance between the footprints; negative where they overlap.

        It is the widest gap between their projections on any of the four edge directions (separating axes).
        """
        axes = np.hstack([planar_rotation(self.pose[YAW]), planar_rotation(other.pose[YAW])])
        mine = self.footprint() @ axes
        theirs = other.footprint() @ axes
        gaps = np.maximum(mine.min(0) - theirs.max(0), theirs.min(0) - mine.max(0))
        return float(gaps.max())

    def gap(self, other: "Box") -> float:
        """A lower bound (m) on the distance between the boxes; negative where they overlap."""
        return max(self.side_gap(other), self.bottom - other.top, other.bottom - self.top)
