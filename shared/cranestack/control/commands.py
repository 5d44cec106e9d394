"""The accelerations that have been sent, and so what the joint controller is doing at any time."""

import numpy as np

from cranestack.geometry import Array

_KEPT_KNOTS = 12


class CommandLog:
    def __init__(self, joints: int, step: float, most: int) -> None:
        """Knots are `step` (s) apart, and a plan has at `most` so many."""
        self._ahead = np.arange(most) * step
        self._indices = np.arange(most + _KEPT_KNOTS, dtype=float)
        self._times, self._knots = np.array([-2.0, -1.0]), np.zeros((2, joints))

    def at(self, times: Array) -> Array:
        """The accelerations that are commanded at `times`."""
        place = np.interp(times, self._times, self._indices[: len(self._times)])
        index = np.minimum(place.astype(np.intp), len(self._knots) - 2)
        before = self._knots[index]
        return before + (place - index)[:, None] * (self._knots[index + 1] - before)

    def add(self, start: float, knots: Array) -> None:
        """`knots` replace all from `start` on. None at all stand for an arm that is kept still."""
        end = int(self._times.searchsorted(start))
        kept = slice(max(0, end - _KEPT_KNOTS), end)
        future = knots if len(knots) else np.zeros((2, knots.shape[1]))
        self._times = np.concatenate([self._times[kept], start + self._ahead[: len(future)]])
        self._knots = np.concatenate([self._knots[kept], future])

    def rest(self, start: float) -> Array:
        """What is left of the last plan, as knots from `start`."""
        times = start + self._ahead
        return self.at(times[times <= self._times[-1]])
