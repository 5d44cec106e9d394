"""The flat patches of a scan, any of which may be a box's face. They are grown in patches.c."""

import ctypes
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cranestack.geometry import Array
from cranestack.native import load_library

_LEAST_CELLS = 12
"""A smaller patch gives no normal that is worth trying."""


class Patch(NamedTuple):
    """A connected, flat part of a surface, in the sensor's frame."""

    points: Array
    """(n, 3) in m, one for each cell."""
    center: Array
    normal: Array
    """It points to the sensor's side."""


@cache
def kernel() -> Any:
    """The C function `find_patches`, which is loaded at the first call."""
    function = load_library(Path(__file__).with_name("patches.c")).find_patches
    function.argtypes = [ctypes.c_int, ctypes.c_void_p, ctypes.c_double, ctypes.c_void_p, ctypes.c_void_p]
    function.restype = ctypes.c_int
    return function


def find_patches(rows: Array, cell_size: float) -> list[Patch]:
    """The patches among the `rows` of some `Rays`, gathered in cubes of `cell_size` (m). The largest comes first."""
    rows = np.ascontiguousarray(rows, np.float32)
    centers = np.empty((len(rows), 3))
    labels = np.empty(len(rows), np.intc)
    cell_count = kernel()(len(rows), rows.ctypes.data, cell_size, centers.ctypes.data, labels.ctypes.data)
    if cell_count < 0:
        raise MemoryError(f"no room for the patches of {len(rows)} points")
    in_patch = np.flatnonzero(labels[:cell_count] >= 0)
    by_patch = in_patch[np.argsort(labels[in_patch], kind="stable")]
    counts = np.bincount(labels[in_patch])
    ends = np.cumsum(counts)
    largest_first = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts >= _LEAST_CELLS)]
    return [_patch(centers[by_patch[ends[label] - counts[label] : ends[label]]]) for label in largest_first]


def _patch(points: Array) -> Patch:
    center = points.mean(0)
    offsets = points - center
    normal = np.linalg.eigh(offsets.T @ offsets).eigenvectors[:, 0]
    return Patch(points, center, -normal if normal @ center > 0 else normal)
