"""Notices a swing that grows from one half period to the next."""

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

    def grows_past(self, floor: float) -> bool:
        """Whether it has been growing, and had passed `floor` (rad) before the last two rises."""
        if len(self._peaks) <= _RISES or self._peaks[1] < floor:
            return False
        return all(later > _GROWTH * earlier for earlier, later in itertools.pairwise(self._peaks))
