"""Which part of the site is mapped, and how finely."""

import math
from typing import NamedTuple

import numpy as np

from cranestack.files.task import Task
from cranestack.geometry import XY, Array

MOST_VOXELS = 4_000_000
"""They take 112 MB. A larger site gets larger cells."""
_HEIGHT_IN_CEILINGS = 2.5
_MARGIN_IN_TOOLS = 2.3
"""The room round all that the job visits, in units of the tool's radius."""


class Extent(NamedTuple):
    """A grid from its lowest `corner` (m) on, with `shape` cells of the edge `cell` (m)."""

    corner: Array
    shape: tuple[int, int, int]
    cell: float


def extent_of(task: Task, home: Array, tool_radius: float) -> Extent:
    """The rectangle round the crane's base, the grip's `home` pose and all places of the task."""
    spots = [np.zeros(2), home[XY]]
    spots += [corner for goal in task.known_goals for corner in goal.footprint()]
    spots += [np.array(landmark.at[:2]) for landmark in task.landmarks.values()]
    spots += [stop.base_from_grip[XY] for stop in task.tour]
    if task.pickup_area is not None:
        spots += [np.array(task.pickup_area.center) + side * np.array(task.pickup_area.size) for side in (-0.5, 0.5)]
    margin = _MARGIN_IN_TOOLS * tool_radius
    low = np.min(spots, axis=0) - margin
    size = np.append(np.max(spots, axis=0) + margin - low, _HEIGHT_IN_CEILINGS * task.rig.map_ceiling)
    cell = max(task.rig.map_cell, math.cbrt(size.prod() / MOST_VOXELS))
    x, y, z = np.floor(size / cell).astype(int).tolist()
    return Extent(np.append(low, task.rig.floor), (x, y, z), cell)
