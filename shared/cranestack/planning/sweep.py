"""Clearance of a tool along whole pieces of a spline. The arithmetic is in sweep.c."""

import ctypes
import math
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from cranestack.geometry import Array, Box
from cranestack.native import load_library


@cache
def kernel() -> Any:
    function = load_library(Path(__file__).with_name("sweep.c")).sweep
    count, array = ctypes.c_int, ctypes.c_void_p
    function.argtypes = [
        count,
        count,
        array,
        array,
        count,
        array,
        count,
        array,
        ctypes.c_double,
        array,
        array,
    ]
    function.restype = None
    return function


def pack(boxes: Sequence[Box]) -> Array:
    """Boxes as the kernel reads them."""
    rows = [[*box.pose[:3], math.cos(box.pose[3]), math.sin(box.pose[3]), *(box.size / 2)] for box in boxes]
    return np.array(rows, float).reshape(-1, 8)


class Sweep:
    """A tool, as boxes in the grip frame, among obstacles."""

    def __init__(self, tool: Sequence[Box], obstacles: Sequence[Box]) -> None:
        self.tool, self.obstacles = tool, obstacles
        self._parts, self._boxes = pack(tool), pack(obstacles)
        self._scene = len(tool), self._parts.ctypes.data, len(obstacles), self._boxes.ctypes.data

    def along(self, points: Array, needed: Array, horizon: float = -1.0) -> tuple[Array, Array]:
        """`points` (paths, 2 pieces + 1, 4) are Bezier points; `needed` (pieces,) is the clearance (m) to keep.

        Returns, per path, the summed shortfall and the smallest gap below `horizon`, both in m.
        """
        points, needed = np.ascontiguousarray(points, float), np.ascontiguousarray(needed, float)
        if points.shape[1:] != (2 * len(needed) + 1, 4):
            raise ValueError(f"{len(needed)} pieces do not match points of shape {points.shape}")
        result = np.empty((2, len(points)))
        out = result.ctypes.data
        kernel()(
            len(points),
            len(needed),
            points.ctypes.data,
            needed.ctypes.data,
            *self._scene,
            horizon,
            out,
            out + 8 * len(points),
        )
        return result[0], result[1]

    def gaps(self, poses: Array, horizon: float = 1.0) -> Array:
        """A lower bound (m) on the tool's distance from every obstacle, at each of `poses` (n, 4)."""
        return self.along(np.repeat(poses[:, None], 3, 1), np.zeros(1), horizon)[1]

    def gap(self, pose: Array) -> float:
        return float(self.gaps(pose[None])[0])

    def tightest(self, pose: Array) -> tuple[Box, Box]:
        """The part and the obstacle that are closest at `pose`."""
        pairs = [(part, obstacle) for part in self.tool for obstacle in self.obstacles]
        return min(pairs, key=lambda pair: Sweep(pair[:1], pair[1:]).gap(pose))

    def rise_to_clear(self, pose: Array, clearance: float, highest: float) -> float | None:
        """How far (m) the tool must go straight up from `pose` to have `clearance`; None if it cannot."""
        step = max(clearance, 1e-3) / 4
        for limit in (min(32 * step, highest), highest):
            rises = np.arange(0, limit, step)
            gaps = self.gaps(pose + np.outer(rises, (0, 0, 1, 0)), clearance)
            if (clear := np.flatnonzero(gaps >= clearance)).size:
                return float(rises[clear[0]]) if gaps[: clear[0] + 1].min() >= min(gaps[0], 0) - 1e-9 else None
        return None
