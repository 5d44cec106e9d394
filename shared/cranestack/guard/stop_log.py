"""The record of the protective stops."""

import dataclasses
import math
from collections import deque

from cranestack.geometry import XYZ, Array
from cranestack.guard.motion import Motion
from cranestack.messages import Stop, StopKind

_KEPT_STOPS = 4


class StopLog:
    """The `count` of stops so far, and the `latest` few, each with the distance that it took."""

    def __init__(self) -> None:
        self.count = 0
        self.latest: deque[Stop] = deque(maxlen=_KEPT_STOPS)
        self._began_at: Array | None = None

    def begin(self, now: float, kind: StopKind, cause: str, off_path: float, last_known: Motion | None) -> None:
        self.count += 1
        self.latest.append(Stop(self.count, now, kind, cause, 0.0, off_path))
        self._began_at = None if last_known is None else last_known.grip_pose[XYZ]

    def follow(self, motion: Motion, has_ended: bool) -> None:
        """Measures how far the grip goes, until the newest stop `has_ended`."""
        if self._began_at is None:
            return
        stop = self.latest[-1]
        distance = math.dist(motion.grip_pose[XYZ], self._began_at)
        self.latest[-1] = dataclasses.replace(stop, distance=max(stop.distance, distance))
        if has_ended:
            self._began_at = None
