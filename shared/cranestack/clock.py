"""The offset between our clock and another's, from messages that carry their time of sending."""

from collections import deque

_WINDOW = 10.0
"""s. Short enough to follow two crystals that drift apart by 100 ppm to within a millisecond."""


class ClockOffset:
    """Ours minus theirs, by the recent message that was held up least. It includes that shortest delay."""

    def __init__(self) -> None:
        self._candidates: deque[tuple[float, float]] = deque()

    def update(self, theirs: float, now: float) -> float:
        candidates = self._candidates
        while candidates and candidates[-1][1] >= now - theirs:
            candidates.pop()
        candidates.append((now, now - theirs))
        while candidates[0][0] < now - _WINDOW:
            candidates.popleft()
        return candidates[0][1]
