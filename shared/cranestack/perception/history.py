"""A signal's recent past, for looking up the joints at an image's exposure time."""

import bisect

from cranestack.geometry import Array

_LONGEST_GAP = 0.1
"""s. Nothing is interpolated across a longer silence."""


class History:
    """Keeps at least the last `duration` (s) of a vector signal, so that it can be read at any time in between."""

    def __init__(self, duration: float = 3.0) -> None:
        self._duration = duration
        self._times: list[float] = []
        self._values: list[Array] = []

    def add(self, time: float, value: Array) -> None:
        """Appends a value. If it is no newer than the last, the clock was corrected: it replaces all from `time` on."""
        times = self._times
        if times and times[-1] >= time:
            self._forget(slice(bisect.bisect_left(times, time), None))
        # Old values go in batches, because each deletion from the front moves the whole list.
        if times and times[0] < time - 2 * self._duration:
            self._forget(slice(bisect.bisect_left(times, time - self._duration)))
        times.append(time)
        self._values.append(value)

    def reaches(self, time: float) -> bool:
        """Whether a value from `time` (s) or later has come, so that waiting will not change `at(time)`."""
        return bool(self._times) and self._times[-1] >= time

    def at(self, time: float) -> Array | None:
        """The value at `time` (s), interpolated linearly; None if the history does not cover it."""
        after = bisect.bisect_left(self._times, time)
        if not 0 < after < len(self._times):
            return None
        before = after - 1
        gap = self._times[after] - self._times[before]
        if not gap <= _LONGEST_GAP:  # also if it is NaN
            return None
        share = (time - self._times[before]) / gap
        return self._values[before] + share * (self._values[after] - self._values[before])

    def _forget(self, part: slice) -> None:
        del self._times[part]
        del self._values[part]
