"""The clearance of the tool along whole pieces of a spline. The arithmetic is in sweep.c.

A *gap* here is a lower bound (m) on the distance between the tool and every obstacle. It is negative where they
may overlap.
"""

import ctypes
import math
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cranestack.geometry import POSE_SIZE, UP, XYZ, YAW, Array, Box
from cranestack.native import load_library

_PACKED_BOX_SIZE = 8

# `rise_to_clear` goes up in steps.
_STEPS_PER_CLEARANCE = 4
_LEAST_CLEARANCE = 1e-3
"""m. It keeps the steps from vanishing where no clearance is asked for."""
_STEPS_AT_FIRST = 32
"""Most rises are short, so these few steps are tried before the whole height."""
_ROUNDING = 1e-9
"""m."""


class PathGaps(NamedTuple):
    """For each path, the `shortfall` (m), summed over all gaps that are narrower than needed, and the `least` gap."""

    shortfall: Array
    least: Array


class Pair(NamedTuple):
    """A `part` of the tool, and an `obstacle`."""

    part: Box
    obstacle: Box


@cache
def kernel() -> Any:
    """The C function `sweep`, which is loaded at the first call."""
    function = load_library(Path(__file__).with_name("sweep.c")).sweep
    function.argtypes = [
        ctypes.c_int,  # path_count
        ctypes.c_int,  # piece_count
        ctypes.c_void_p,  # points
        ctypes.c_void_p,  # needed
        ctypes.c_int,  # part_count
        ctypes.c_void_p,  # parts
        ctypes.c_int,  # obstacle_count
        ctypes.c_void_p,  # obstacles
        ctypes.c_double,  # horizon
        ctypes.c_void_p,  # shortfall
        ctypes.c_void_p,  # least
    ]
    function.restype = None
    return function


def pack_boxes(boxes: Sequence[Box]) -> Array:
    """`boxes` as an array of the kernel's struct `Box`."""
    rows = [[*box.pose[XYZ], math.cos(box.pose[YAW]), math.sin(box.pose[YAW]), *(box.size / 2)] for box in boxes]
    return np.array(rows, float).reshape(-1, _PACKED_BOX_SIZE)


class Sweep:
    """Bounds the distance between a `tool`, as boxes in the grip frame, and `obstacles` in the base frame."""

    def __init__(self, tool: Sequence[Box], obstacles: Sequence[Box]) -> None:
        self.tool = tool
        self.obstacles = obstacles
        # The kernel gets only the addresses of these arrays, so they must be kept alive.
        self._packed_tool = pack_boxes(tool)
        self._packed_obstacles = pack_boxes(obstacles)
        self._scene = (len(tool), self._packed_tool.ctypes.data, len(obstacles), self._packed_obstacles.ctypes.data)

    def along(self, points: Array, needed: Array, horizon: float = -1.0) -> PathGaps:
        """The gaps along many paths at once.

        Args:
            points: The Bezier points (paths, 2 pieces + 1, 4) of the grip's paths, as from `spline.piece_matrix`.
            needed: The clearance (m) that each piece must keep, (pieces,).
            horizon: Gaps (m) wider than this are reported as this. The lower it is, the more work is skipped,
                and the default suits a caller that wants only the shortfall.
        """
        points = np.ascontiguousarray(points, float)
        needed = np.ascontiguousarray(needed, float)
        paths = len(points)
        pieces = len(needed)
        if points.shape[1:] != (2 * pieces + 1, POSE_SIZE):
            raise ValueError(f"{pieces} pieces do not match points of shape {points.shape}")
        # Both results share an array, since looking up an address costs about as much as a small sweep.
        results = np.empty((2, paths))
        shortfall_address = results.ctypes.data
        least_address = shortfall_address + results.itemsize * paths
        kernel()(
            paths,
            pieces,
            points.ctypes.data,
            needed.ctypes.data,
            *self._scene,
            horizon,
            shortfall_address,
            least_address,
        )
        return PathGaps(results[0], results[1])

    def gaps(self, poses: Array, horizon: float = 1.0) -> Array:
        """The gap (m), up to `horizon`, with the grip at each of `poses` (n, 4)."""
        standing_pieces = np.repeat(poses[:, None], 3, 1)
        return self.along(standing_pieces, np.zeros(1), horizon).least

    def gap(self, grip_pose: Array) -> float:
        """The gap (m), up to 1 m, with the grip at `grip_pose`."""
        return float(self.gaps(grip_pose[None])[0])

    def tightest(self, grip_pose: Array) -> Pair:
        """The part and the obstacle that are closest at `grip_pose`. It is slow, and meant for messages."""
        pairs = [Pair(part, obstacle) for part in self.tool for obstacle in self.obstacles]
        return min(pairs, key=lambda pair: Sweep([pair.part], [pair.obstacle]).gap(grip_pose))

    def rise_to_clear(self, grip_pose: Array, clearance: float, highest: float) -> float | None:
        """How far (m) the tool must go straight up from `grip_pose` to have `clearance` (m).

        It is None if that takes more than `highest` (m), or if the tool would run into something on the way.
        """
        step = max(clearance, _LEAST_CLEARANCE) / _STEPS_PER_CLEARANCE
        for limit in (min(_STEPS_AT_FIRST * step, highest), highest):
            rises = np.arange(0, limit, step)
            gaps = self.gaps(grip_pose + np.outer(rises, UP), clearance)
            clear = np.flatnonzero(gaps >= clearance)
            if clear.size:
                first_clear = clear[0]
                unobstructed = gaps[: first_clear + 1].min() >= min(gaps[0], 0) - _ROUNDING
                return float(rises[first_clear]) if unobstructed else None
        return None
