"""Notices a swing that grows from one half period to the next, and a grip that drifts away from its path."""

import itertools
import math
from collections import deque

_RISES = 3
_GROWTH = 1.1


class SwingTrend:
    """A shove makes one rise. Feedback with the wrong sign or phase makes one after another."""

    def __init__(self, period: float) -> None:
        self._half_period = period / 2
        self._peaks = deque([0.0], maxlen=_RISES + 1)
        self._began = -math.inf

    def add(self, stamp: float, amplitude: float) -> None:
        if stamp >= self._began + self._half_period:
            self._began = stamp
            self._peaks.append(0.0)
        self._peaks[-1] = max(self._peaks[-1], amplitude)

    @property
    def recent_peak(self) -> float:
        """rad. The largest amplitude in this half period and the one before."""
        return max(list(self._peaks)[-2:])

    def grows_past(self, floor: float) -> bool:
        """Whether it has been growing, and had passed `floor` (rad) before the last two rises."""
        if len(self._peaks) <= _RISES or self._peaks[1] < floor:
            return False
        return all(later > _GROWTH * earlier for earlier, later in itertools.pairwise(self._peaks))


class Drift:
    """A swing takes the grip away from its path for half a period at most. Anything longer is a drift."""

    def __init__(self, period: float) -> None:
        self._period = period
        self._stamp = -math.inf
        self._distance = 0.0
        self._speed = 0.0
        self._growing_since = math.inf

    def add(self, stamp: float, distance: float) -> None:
        if stamp <= self._stamp:
            return
        self._speed = (distance - self._distance) / (stamp - self._stamp)
        self._growing_since = min(self._growing_since, stamp) if self._speed > 0 else math.inf
        self._stamp = stamp
        self._distance = distance

    @property
    def distance_if_braked(self) -> float:
        """m, from the path. When the joints brake, a drifting load swings on for a quarter of a period."""
        drifting = self._stamp - self._growing_since > self._period / 2
        return self._distance + (self._speed * self._period / 4 if drifting else 0.0)
