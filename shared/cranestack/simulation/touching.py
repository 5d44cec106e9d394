"""Blocks that start side by side and touching, as on a pallet. Neither can be lifted without rubbing the other."""

import itertools
import math

import mujoco
import numpy as np

from cranestack.files.task import Task
from cranestack.geometry import XY, Z, yaw_of

_NUDGE = 0.5
"""A neighbour that is moved by more than this share of the tolerance has been pushed."""


class TouchingBlocks:
    """Notes which blocks touch at the start. `block_ids` has each block's id by its geom."""

    def __init__(self, task: Task, data: mujoco.MjData, block_ids: dict[int, int]) -> None:
        self._data = data
        self._nudge = _NUDGE * task.rig.tolerance.position
        self._starts = {
            geom: task.blocks[id].box(np.append(data.geom_xpos[geom], yaw_of(data.geom_xmat[geom].reshape(3, 3))))
            for geom, id in block_ids.items()
        }
        self._pairs = {
            (first, second)
            for (first, box), (second, other) in itertools.permutations(self._starts.items(), 2)
            if other.bottom < box.pose[Z] < other.top and box.side_gap(other) < task.rig.planner.touch
        }

    def only_rubs(self, gripped: int, other: int) -> bool:
        """Whether the geom `gripped` is being lifted from beside `other`, which it touched and leaves in its place."""
        if (gripped, other) not in self._pairs:
            return False
        positions = self._data.geom_xpos
        start = self._starts[gripped]
        is_over_its_start = math.dist(positions[gripped, XY], start.pose[XY]) < start.size[XY].min() / 2
        return is_over_its_start and math.dist(positions[other], self._starts[other].pose[:3]) < self._nudge
