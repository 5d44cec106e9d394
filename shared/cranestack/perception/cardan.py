"""The angles and rates of two revolute joints in a row, from one direction that is known on both sides of them.

The paper (section VI) takes roll and pitch from the relative rotation of the two IMUs. But each IMU's heading drifts
on its own, and would leak into that rotation. The direction of up does not drift, and is enough to fix two joints.
"""

import math

import casadi as ca

from cranestack.geometry import Array
from cranestack.model.buffered import BufferedFunction

_UP = slice(0, 3)
_RATE = slice(3, 6)
"""The parts of each of the solver's two inputs."""


def cardan_solver(first_axis: Array, second_axis: Array, first_from_second: Array, home: Array) -> BufferedFunction:
    """Builds the function from what the two IMUs see to the joints' angles (rad) and rates (rad/s), each (2,).

    Each of its two inputs is (6,): the unit vector up, and then the angular rate (rad/s). The first is in the first
    joint's frame before that joint turns, and the second is in the second joint's frame after it has turned. With
    R(axis, angle) for a rotation, it solves

        R(first_axis, angle[0]) first_from_second R(second_axis, angle[1]) up_below = up_above.

    Args:
        first_axis: The first joint's unit axis in its own frame, (3,).
        second_axis: The second joint's, in its own frame.
        first_from_second: The rotation (3, 3) between the joints' frames while the second angle is zero.
        home: The angles (rad) that choose between the two solutions: the nearer one is taken.
    """
    upper = ca.SX.sym("upper", _RATE.stop)
    lower = ca.SX.sym("lower", _RATE.stop)
    axes = CardanAxes(first_axis, first_from_second @ second_axis)
    angle = axes.angles(upper[_UP], first_from_second @ lower[_UP], home)
    rate = axes.rates(angle, upper[_RATE], first_from_second @ lower[_RATE])
    return BufferedFunction.of([upper, lower], [angle, rate])


class CardanAxes:
    """The two axes, in the frame of the link between the joints. They need not be at right angles."""

    def __init__(self, first: Array, second: Array) -> None:
        self._first = ca.DM(first)
        self._second = ca.DM(second)

    def angles(self, up_above: ca.SX, up_below: ca.SX, home: Array) -> ca.SX:
        """The second Paden-Kahan subproblem.

        Between the joints, up keeps its component along the first axis from above, and that along the second from
        below. Those two and its length leave two candidates, one on each side of the axes' plane.
        """
        first_share, second_share = self._coefficients(ca.dot(self._first, up_above), ca.dot(self._second, up_below))
        in_plane = first_share * self._first + second_share * self._second
        normal = ca.cross(self._first, self._second)
        out_of_plane = ca.sqrt(ca.fmax(0, 1 - ca.sumsqr(in_plane)) / ca.sumsqr(normal)) * normal

        def offset_from_home(up_between: ca.SX) -> ca.SX:
            first_angle = _angle_about(self._first, up_between, up_above)
            second_angle = _angle_about(self._second, up_below, up_between)
            return ca.remainder(ca.vertcat(first_angle, second_angle) - home, math.tau)

        one = offset_from_home(in_plane + out_of_plane)
        other = offset_from_home(in_plane - out_of_plane)
        return home + ca.if_else(ca.sumsqr(one) < ca.sumsqr(other), one, other)

    def rates(self, angle: ca.SX, rate_above: ca.SX, rate_below: ca.SX) -> ca.SX:
        """The difference of the two angular rates, taken between the joints and split along their axes."""
        relative = rotated(self._second, angle[1], rate_below) - rotated(self._first, -angle[0], rate_above)
        return ca.vertcat(*self._coefficients(ca.dot(self._first, relative), ca.dot(self._second, relative)))

    def _coefficients(self, along_first: ca.SX, along_second: ca.SX) -> tuple[ca.SX, ca.SX]:
        """How much of each axis makes up the vector in their plane that has these projections on them."""
        cosine = ca.dot(self._first, self._second)
        first_share = (along_first - cosine * along_second) / (1 - cosine**2)
        second_share = (along_second - cosine * along_first) / (1 - cosine**2)
        return first_share, second_share


def _angle_about(axis: ca.DM, start: ca.SX, end: ca.SX) -> ca.SX:
    """The angle (rad) of the turn about `axis` that takes `start` to `end`."""
    along_axis = ca.dot(axis, start) * ca.dot(axis, end)
    return ca.atan2(ca.dot(axis, ca.cross(start, end)), ca.dot(start, end) - along_axis)


def rotated(axis: ca.DM, angle: ca.SX, vector: ca.SX) -> ca.SX:
    """`vector` turned by `angle` (rad) about the unit `axis`, by Rodrigues' formula."""
    along_axis = axis * ca.dot(axis, vector)
    return along_axis + ca.cos(angle) * (vector - along_axis) + ca.sin(angle) * ca.cross(axis, vector)
