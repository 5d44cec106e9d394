"""The torques on the passive joints that are no push: steady ones, and those of gusts."""

import math
from collections import deque

import numpy as np

from cranestack.geometry import Array

_STEADY_PERIODS = 1.0
"""The time constant, in swings, with which a torque comes to count as steady."""
_LARGEST_STEADY_PUSHES = 2.0
"""No more than so many times the push that is allowed ever does."""
_GUST_PERIODS = 6.0
"""The time constant, in swings, with which the gusts are measured."""
_GUST_MARGIN = 3.0
"""A push must be so many times the usual gust, beyond the rig's own threshold."""
_CALM_SHARE = 0.15
"""Changes under this share of that threshold are the sensors' noise."""


class SteadyTorque:
    """Wind, cables and a load that is off centre change slowly, which a push does not.

    Gusts come and go all the time, which a contact does not. Torques are given as the lean (rad) that they would hold
    the empty gripper at.

    Attributes:
        steady: The torque that has lasted, (2,).
        gusts: The mean change of the torque within half a swing.
    """

    def __init__(self, period: float, threshold: float) -> None:
        """`period` (s) is the swing's, and `threshold` (rad) the rig's least push."""
        self._period = period
        self._threshold = threshold
        self._recent: deque[tuple[float, Array]] = deque()
        self._stamp = -math.inf
        self._measured_for = 0.0
        self._without_load = np.zeros(2)
        self.steady = np.zeros(2)
        self.gusts = 0.0

    @property
    def gust_allowance(self) -> float:
        return _GUST_MARGIN * self.gusts

    def change_load(self, is_loaded: bool) -> None:
        """What a load added to the steady torque goes with it."""
        if is_loaded:
            self._without_load = self.steady
        else:
            self.steady = self._without_load
        self._recent.clear()

    def add(self, stamp: float, torque: Array, doubt: float, may_be_contact: bool) -> None:
        """Takes a `torque` that the model does not explain, give or take its `doubt`."""
        elapsed = min(stamp - self._stamp, self._period / 8)
        if elapsed <= 0:
            return
        self._stamp = stamp
        self._measure_gusts(stamp, elapsed, torque, doubt)
        if not may_be_contact:
            steady = self.steady + (torque - self.steady) * elapsed / (_STEADY_PERIODS * self._period)
            largest = _LARGEST_STEADY_PUSHES * (self._threshold + self.gust_allowance)
            self.steady = steady / max(1.0, math.hypot(*steady) / largest)

    def _measure_gusts(self, stamp: float, elapsed: float, torque: Array, doubt: float) -> None:
        recent = self._recent
        recent.append((stamp, torque))
        earlier = None
        while recent[0][0] <= stamp - self._period / 2:
            _, earlier = recent.popleft()
        if earlier is None:
            return
        change = math.dist(torque, earlier) - max(doubt, _CALM_SHARE * self._threshold)
        # One blow, however hard, must not pass for a storm.
        change = min(max(change, 0.0), self._threshold + 2 * self.gusts)
        self._measured_for = min(self._measured_for + elapsed, _GUST_PERIODS * self._period)
        self.gusts += (change - self.gusts) * elapsed / max(self._measured_for, self._period)
