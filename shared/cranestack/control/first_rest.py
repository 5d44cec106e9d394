"""Where the gripper hangs before the MPC first takes over."""

from collections import deque

import numpy as np

from cranestack.geometry import Array

_LEAST_OFFSET = 0.02
"""rad. The disturbance filter learns a smaller one before the MPC has chased it far."""
_LARGEST_SPREAD = 1 / 3
"""Of the offset. Within half a period, a free swing spreads further than its mean lies from the rest."""


class FirstRest:
    """Cables may hold the gripper so far off the model's rest that the MPC would take that for a swing, and chase it.

    While the joints stand at the start of a job, it collects the passive angles less those of the model's rest.
    """

    def __init__(self, cycles_per_period: int) -> None:
        self._count = cycles_per_period // 2 + 1
        self._offsets: deque[Array] = deque(maxlen=self._count)

    def add(self, offset: Array) -> Array | None:
        """Takes one cycle's offset (rad). Returns their mean once it has been large and steady for half a period."""
        self._offsets.append(offset)
        if len(self._offsets) < self._count:
            return None
        offsets = np.array(self._offsets)
        mean = offsets.mean(0)
        size = np.linalg.norm(mean)
        if size < _LEAST_OFFSET or np.linalg.norm(np.ptp(offsets, axis=0)) > _LARGEST_SPREAD * size:
            return None
        self._offsets.clear()
        return mean
