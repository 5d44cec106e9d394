"""The offset between our clock and another's, from messages that carry their time of sending."""

from collections import deque
from typing import NamedTuple

_WINDOW = 10.0
"""s. Short enough to follow two crystals that drift apart by 100 ppm to within a millisecond."""


class _Reading(NamedTuple):
    """The `offset` (s) between the clocks that one message implies, and its `arrival` on ours."""

    arrival: float
    offset: float


class ClockOffset:
    """Estimates our time minus theirs, so that another device's stamps can be put on our clock.

    Each message shows the true offset plus its own delay. The estimate is the smallest such reading within a
    sliding window, and so includes the shortest delay.
    """

    def __init__(self) -> None:
        # Only the readings that may yet become the minimum, so both their arrivals and their offsets rise.
        self._readings: deque[_Reading] = deque()

    def update(self, theirs: float, now: float) -> float:
        """Takes in a message that was stamped `theirs` and arrived `now` (both s), and returns the offset (s)."""
        readings = self._readings
        offset = now - theirs
        while readings and readings[-1].offset >= offset:
            readings.pop()
        readings.append(_Reading(now, offset))
        while readings[0].arrival < now - _WINDOW:
            readings.popleft()
        return readings[0].offset
