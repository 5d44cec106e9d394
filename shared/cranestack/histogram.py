"""Percentiles of durations, to about 1 %, in memory that does not grow with their number."""

import math
from dataclasses import dataclass, field

_BINS_PER_DECADE = 200
_SHORTEST = 1e-7
"""s. Anything shorter counts as this."""


@dataclass
class Histogram:
    """Counts durations in logarithmic bins. `bins` has each bin's number as text, so that JSON can hold it."""

    bins: dict[str, int] = field(default_factory=dict)

    def add(self, seconds: float) -> None:
        """Counts one duration, unless it is infinite or not a number."""
        if not math.isfinite(seconds):
            return
        decades = math.log10(max(seconds, _SHORTEST))
        key = str(round(decades * _BINS_PER_DECADE))
        self.bins[key] = self.bins.get(key, 0) + 1

    @property
    def count(self) -> int:
        """How many durations it has counted."""
        return sum(self.bins.values())

    def milliseconds(self, share: float) -> float | None:
        """The duration (ms) that `share` of all do not exceed, so 0.5 gives the median; None if there are none."""
        left = share * self.count
        for key in sorted(self.bins, key=int):
            left -= self.bins[key]
            if left <= 0:
                seconds = 10 ** (int(key) / _BINS_PER_DECADE)
                return round(1000 * seconds, 3)
        return None
