"""Whether a range sensor works. One that is blind, frozen or silent must never pass for an empty site."""

import math
import zlib
from collections import deque

import numpy as np

from cranestack.files.rig import Rig
from cranestack.messages import Depth, Scan

LONGEST_SILENCE = 0.7
"""s. That is three scans, or five depth images."""
_LEAST_RETURNS = 0.1
"""A sensor is blind if a smaller share of its rays has a return."""
_REMEMBERED_FRAMES = 8
"""A sound sensor's noise never repeats. A frozen one may go round a few buffers."""
_LARGEST_STAMP_LEAD = 0.05
"""s. A stamp may be ahead of our clock by this much."""
_LONGEST_LATENCY = 1.0
"""s."""


class RangeHealth:
    """Judges each message of the rig's range sensor, and the gaps between them. Times are in s."""

    def __init__(self, rig: Rig) -> None:
        self._name = "the lidar" if rig.lidar else "the depth camera"
        self._scan_rays = rig.lidar.lines * rig.lidar.columns if rig.lidar else 0
        self._checksums: deque[int] = deque(maxlen=_REMEMBERED_FRAMES)
        self._newest_stamp = -math.inf
        self._heard_at = -math.inf
        self._fault = ""

    def accepts(self, message: Depth | Scan, now: float) -> bool:
        """Whether a message that arrives `now` may be used."""
        self._heard_at = now
        self._fault = self._fault_of(message, now)
        return not self._fault

    def trouble(self, now: float) -> str:
        """What is wrong with the sensor, in words. It is empty while the sensor works."""
        if now - self._heard_at > LONGEST_SILENCE:
            return f"{self._name} is silent"
        return f"{self._name} {self._fault}" if self._fault else ""

    def _fault_of(self, message: Depth | Scan, now: float) -> str:
        if not self._newest_stamp < message.stamp <= now + _LARGEST_STAMP_LEAD:
            return "has stamps that repeat, run backwards or lie in the future"
        self._newest_stamp = message.stamp
        if now - message.stamp > _LONGEST_LATENCY:
            return f"is more than {_LONGEST_LATENCY:g} s late"
        if isinstance(message, Depth):
            data: np.ndarray = message.pixels
            share = np.count_nonzero(data) / max(data.size, 1)
        else:
            data = message.points
            share = np.count_nonzero(np.abs(data[:, 0]) > 0) / max(self._scan_rays, 1)
        if share < _LEAST_RETURNS:
            return "is blind: nearly none of its rays has a return"
        checksum = zlib.crc32(np.ascontiguousarray(data).data)
        if checksum in self._checksums:
            return "is frozen: it repeats its data under new stamps"
        self._checksums.append(checksum)
        return ""
