"""Percentiles of durations, to about 1 %, in memory that does not grow with their number."""

import math
from dataclasses import dataclass, field

_BINS_PER_DECADE = 200
_SHORTEST = 1e-7


@dataclass
class Histogram:
    """`bins` is keyed by text, so that JSON can hold it."""

    bins: dict[str, int] = field(default_factory=dict)

    def add(self, seconds: float) -> None:
        if math.isfinite(seconds):
            key = str(round(math.log10(max(seconds, _SHORTEST)) * _BINS_PER_DECADE))
            self.bins[key] = self.bins.get(key, 0) + 1

    @property
    def count(self) -> int:
        return sum(self.bins.values())

    def milliseconds(self, share: float) -> float | None:
        """The duration that `share` of all do not exceed; None if there are none."""
        left = share * self.count
        for key in sorted(self.bins, key=int):
            if (left := left - self.bins[key]) <= 0:
                return round(1000 * 10 ** (int(key) / _BINS_PER_DECADE), 3)
        return None
