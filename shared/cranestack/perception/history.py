"""A signal's recent past, for looking up the joints at an image's exposure time."""

import bisect

from cranestack.geometry import Array

_LONGEST_GAP = 0.1
"""s. Nothing is interpolated across a longer silence."""


class History:
    def __init__(self, duration: float = 3.0) -> None:
        self._duration = duration
        self._times: list[float] = []
        self._values: list[Array] = []

    def add(self, time: float, value: Array) -> None:
        """A value that is no newer than the last replaces all from its time on: the clock was corrected."""
        times, values = self._times, self._values
        if times and times[-1] >= time:
            del values[(newer := bisect.bisect_left(times, time)) :], times[newer:]
        if times and times[0] < time - 2 * self._duration:
            del values[: (old := bisect.bisect_left(times, time - self._duration))], times[:old]
        times.append(time)
        values.append(value)

    def reaches(self, time: float) -> bool:
        return bool(self._times) and self._times[-1] >= time

    def at(self, time: float) -> Array | None:
        """The value at `time`, interpolated; None if the history does not cover it."""
        after = bisect.bisect_left(self._times, time)
        if not 0 < after < len(self._times):
            return None
        (start, end), (first, second) = (
            self._times[after - 1 : after + 1],
            self._values[after - 1 : after + 1],
        )
        return first + (time - start) / (end - start) * (second - first) if end - start <= _LONGEST_GAP else None
