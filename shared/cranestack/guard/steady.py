"""The torques on the passive joints that are no push: steady ones, and those of gusts."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from cranestack.geometry import Array
from cranestack.guard.echo import Echo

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
_SLIDING_RATE = 0.01
"""rad/s. A bearing that turns this fast has most of its dry friction."""
_AT_REST = np.zeros(2)


class _Sample(NamedTuple):
    """The `torque` at `stamp` (s), and each passive joint's `direction` of turning, from -1 to 1."""

    stamp: float
    torque: Array
    direction: Array


class SteadyTorque:
    """Wind, cables and a load that is off centre change slowly, which a push does not.

    Gusts come and go all the time, which a contact does not. Torques are given as the lean (rad) that they would hold
    the empty gripper at.

    Attributes:
        steady: The torque that has lasted, (2,).
        gusts: The mean change of the torque within half a swing.
        wind_gusts: The same without the bearings' dry friction, which changes sign whenever they turn back.
        echo: While it is heard, no change counts as a gust.
    """

    def __init__(self, period: float, threshold: float) -> None:
        """`period` (s) is the swing's, and `threshold` (rad) the rig's least push."""
        self._period = period
        self._threshold = threshold
        self._recent: deque[_Sample] = deque()
        self._stamp = -math.inf
        self._measured_for = 0.0
        self._without_load = np.zeros(2)
        self.steady = np.zeros(2)
        self.gusts = 0.0
        self.wind_gusts = 0.0
        self.echo = Echo(period)
        self._opposition = 0.0
        self._reversals = 0.0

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

    def add(self, stamp: float, torque: Array, doubt: float, may_be_contact: bool, rates: Array = _AT_REST) -> None:
        """Takes a `torque` that the model does not explain, give or take its `doubt`, at the passive `rates`."""
        elapsed = min(stamp - self._stamp, self._period / 8)
        if elapsed <= 0:
            return
        self._stamp = stamp
        self._measure_gusts(_Sample(stamp, torque, np.tanh(rates / _SLIDING_RATE)), elapsed, doubt)
        if not may_be_contact:
            steady = self.steady + (torque - self.steady) * elapsed / (_STEADY_PERIODS * self._period)
            largest = _LARGEST_STEADY_PUSHES * (self._threshold + self.gust_allowance)
            self.steady = steady / max(1.0, math.hypot(*steady) / largest)

    def _measure_gusts(self, sample: _Sample, elapsed: float, doubt: float) -> None:
        recent = self._recent
        recent.append(sample)
        earlier = None
        while recent[0].stamp <= sample.stamp - self._period / 2:
            earlier = recent.popleft()
        if earlier is None:
            return
        self._measured_for = min(self._measured_for + elapsed, _GUST_PERIODS * self._period)
        weight = elapsed / max(self._measured_for, self._period)
        change = sample.torque - earlier.torque
        reversal = sample.direction - earlier.direction
        without_friction = change + self._learn_friction(change, reversal, weight) * reversal
        self.gusts += weight * (self._gust_in(change, doubt) - self.gusts)
        self.wind_gusts += weight * (self._gust_in(without_friction, doubt) - self.wind_gusts)

    def _learn_friction(self, change: Array, reversal: Array, weight: float) -> float:
        """By least squares. Friction opposes the motion, whereas a gust drives it."""
        self._opposition += weight * (-float(change @ reversal) - self._opposition)
        self._reversals += weight * (float(reversal @ reversal) - self._reversals)
        return max(self._opposition, 0.0) / self._reversals if self._reversals else 0.0

    def _gust_in(self, change: Array, doubt: float) -> float:
        if self.echo.is_heard:
            return 0.0
        size = math.hypot(*change) - max(doubt, _CALM_SHARE * self._threshold)
        # One blow, however hard, must not pass for a storm.
        return min(max(size, 0.0), self._threshold + 2 * self.gusts)
