"""The accelerations that have been sent, and so what the joint controller is doing at any time."""

import itertools

import numpy as np

from cranestack.geometry import Array
from cranestack.link.protocol import Setpoint

_KEPT_KNOTS = 64
"""Knots from before the newest plan. They must reach back over the longest lead, to the oldest usable state."""


class CommandLog:
    """Accelerations (rad/s^2 or m/s^2) of the actuated joints, linear between knots."""

    def __init__(self, joints: int, step: float, most: int) -> None:
        """Knots are `step` (s) apart, and a plan has at `most` so many."""
        self._ahead = np.arange(most) * step
        self._indices = np.arange(most + _KEPT_KNOTS, dtype=float)
        self._joints = joints
        self.clear()

    def clear(self) -> None:
        """From now on the joints count as having stood still."""
        self._times = np.array([-2.0, -1.0])
        self._knots = np.zeros((2, self._joints))

    def at(self, times: Array) -> Array:
        """The accelerations that are commanded at `times`."""
        place = np.interp(times, self._times, self._indices[: len(self._times)])
        index = np.minimum(place.astype(np.intp), len(self._knots) - 2)
        before = self._knots[index]
        return before + (place - index)[:, None] * (self._knots[index + 1] - before)

    def means(self, bounds: Array) -> Array:
        """The exact mean accelerations between each of the times `bounds` and the next."""
        rest = np.zeros(self._joints)
        means = self.at(bounds[:-1])
        for row, (start, end) in enumerate(itertools.pairwise(bounds.tolist())):
            if end > start:
                means[row] = self.advance(Setpoint(rest, rest), start, end).velocity / (end - start)
        return means

    def add(self, start: float, knots: Array) -> None:
        """`knots` replace all from `start` on."""
        end = int(self._times.searchsorted(start))
        kept = slice(max(0, end - _KEPT_KNOTS), end)
        self._times = np.concatenate([self._times[kept], start + self._ahead[: len(knots)]])
        self._knots = np.concatenate([self._knots[kept], knots])

    def rest(self, start: float) -> Array:
        """What is left of the last plan, as knots from `start`."""
        times = start + self._ahead
        return self.at(times[times <= self._times[-1]])

    def advance(self, setpoint: Setpoint, start: float, end: float) -> Setpoint:
        """Where joints that are at `setpoint` at the time `start` are at `end`, by exact integration."""
        first, last = self._times.searchsorted((start, end)).tolist()
        times = [start, *self._times[first:last].tolist(), end]
        # Both are weighted sums of the accelerations at these times. Plain floats are quicker on so few.
        velocity_weights = [0.0] * len(times)
        position_weights = [0.0] * len(times)
        for index in range(len(times) - 1):
            span = times[index + 1] - times[index]
            remaining = end - times[index + 1]
            velocity_weights[index] += span / 2
            velocity_weights[index + 1] += span / 2
            position_weights[index] += span * (span / 3 + remaining / 2)
            position_weights[index + 1] += span * (span / 6 + remaining / 2)
        speeding, moving = np.array([velocity_weights, position_weights]) @ self.at(np.array(times))
        return Setpoint(setpoint.position + (end - start) * setpoint.velocity + moving, setpoint.velocity + speeding)
