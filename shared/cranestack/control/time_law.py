"""Where on its path the crane should be, and when.

The MPC looks less than a second ahead, and braking from full speed takes longer. So each path first gets a speed
profile that respects the joint limits, and the MPC tracks that.
"""

from typing import NamedTuple

import numpy as np

from cranestack.control.speed_profile import TimedProfile
from cranestack.geometry import Array


class DueProgress(NamedTuple):
    """For each stage of the horizon: the `distances` (m) and `speeds` (m/s) that are due, and whether the
    reference rests `at_goal` by then."""

    distances: Array
    speeds: Array
    at_goal: Array


class TimeLaw:
    """A `profile` with a clock that waits for a crane that has fallen behind.

    It ends at the path's goal, unless it `stops_short`.
    """

    def __init__(self, profile: TimedProfile, stops_short: bool) -> None:
        self._profile = profile
        self._goal_time = np.inf if stops_short else profile.times[-1]
        self._clock = 0.0
        self.started = False

    def advance(self, elapsed: float, distance: float, allowed_lag: float) -> None:
        """Runs the clock on by `elapsed` (s), but no further than `allowed_lag` (m) ahead of `distance` (m)."""
        profile = self._profile
        clock = self._clock + elapsed if self.started else self._clock
        self.started = True
        furthest = distance + allowed_lag
        if furthest < profile.distances[-1]:
            latest = float(np.interp(furthest, profile.distances, profile.times))
            clock = max(self._clock, min(clock, latest))
        self._clock = clock

    def due(self, ahead: Array) -> DueProgress:
        """At the times `ahead` (s) of the clock."""
        profile = self._profile
        times = self._clock + ahead
        distances = np.interp(times, profile.times, profile.distances)
        speeds = np.interp(times, profile.times, profile.speeds, right=0)
        return DueProgress(distances, speeds, times >= self._goal_time)
