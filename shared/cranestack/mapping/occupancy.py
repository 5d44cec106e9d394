"""A voxel grid that keeps what a range sensor's rays have hit and passed. The arithmetic is in occupancy.c."""

import ctypes
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cranestack.geometry import XYZ, Array, Box, Z
from cranestack.native import load_library
from cranestack.planning.sweep import pack_boxes

Layers: TypeAlias = NDArray[np.int16]
"""For each column (x, y) of a grid, a height in cells."""

_VOXEL = np.dtype(
    [("passed", "u4"), ("hit", "u4"), ("solid_since", "u4"), ("returns", "u2"), ("evidence", "i2"), ("spot", "f4", 3)]
)


class Rays(NamedTuple):
    """One frame, in the base frame and in m: from `origin` to `ends` (n, 3), each of which may be off by its `slack`.

    A ray that `places_nothing` only shows free space, as one that ends on the crane.
    """

    origin: Array
    ends: Array
    slack: Array
    places_nothing: NDArray[np.bool_]


class Heights(NamedTuple):
    """How high each column is `solid`, and how high it has voxels that are `unseen`."""

    solid: Layers
    unseen: Layers


class _Grid(ctypes.Structure):
    """The kernel's struct `Grid`."""

    _fields_ = (
        ("voxels", ctypes.c_void_p),
        ("hit_below", ctypes.c_void_p),
        ("size", ctypes.c_int32 * 3),
        ("frame", ctypes.c_uint32),
    )


@cache
def _kernel() -> Any:
    library = load_library(Path(__file__).with_name("occupancy.c"))
    grid = ctypes.POINTER(_Grid)
    number = ctypes.c_int
    array = np.ctypeslib.ndpointer(flags="C")
    library.add_frame.argtypes = [grid, array, number, array, number, array]
    library.explain.argtypes = [grid, number, array, ctypes.c_float]
    library.lowest_in_view.argtypes = [grid, number, number, array, array]
    library.suspects.argtypes = [grid, number, array, array]
    library.heights.argtypes = [grid, number, array, array]
    return library


class Occupancy:
    """A grid of `shape` (x, y, z) cubes with the edge `cell` (m). All its memory is taken at the start.

    Attributes:
        corner: The grid's lowest corner (m) in the base frame. Its z is the ground's, and may be corrected.
    """

    def __init__(self, corner: Array, shape: tuple[int, int, int], cell: float) -> None:
        self.corner = corner
        self.shape = shape
        self.cell = cell
        self._voxels = np.zeros(shape, _VOXEL)
        self._hit_below = np.zeros(shape[:2], np.int16)
        self._grid = _Grid(self._voxels.ctypes.data, self._hit_below.ctypes.data, shape, 0)
        self._kernel = _kernel()

    def add(self, rays: Rays, known: Sequence[Box]) -> None:
        """Takes a frame. Returns from the ground and from the `known` boxes make nothing solid."""
        columns = [self._in_cells(rays.ends), rays.slack / self.cell, rays.places_nothing]
        packed = np.column_stack(columns).astype(np.float32, order="C")
        origin = self._in_cells(rays.origin).astype(np.float32)
        self._grid.frame += 1
        self._kernel.add_frame(self._grid, origin, len(packed), packed, len(known), self._packed(known))

    def explain(self, known: Sequence[Box], margin: float) -> None:
        """Counts all within `margin` (m) of the `known` boxes as seen and not solid, also after they have gone."""
        self._kernel.explain(self._grid, len(known), self._packed(known), margin / self.cell)

    def heights(self, ceiling: int) -> Heights:
        """Nothing counts as unseen above the first `ceiling` layers."""
        solid, unseen = np.empty((2, *self.shape[:2]), np.int16)
        self._kernel.heights(self._grid, min(ceiling, self.shape[Z]), solid, unseen)
        return Heights(solid, unseen)

    def lowest_in_view(self, columns: NDArray[np.integer], frames: int) -> NDArray[np.int16]:
        """For each of the `columns` (n, 2), the lowest layer that a ray has reached within the last few `frames`."""
        lowest = np.empty(len(columns), np.int16)
        self._kernel.lowest_in_view(self._grid, frames, len(columns), columns.astype(np.int32, order="C"), lowest)
        return lowest

    def suspects(self, columns: NDArray[np.integer]) -> NDArray[np.bool_]:
        """For each of the `columns` (n, 2), whether the newest frame shows a thing there that is not yet believed."""
        is_suspect = np.empty(len(columns), np.bool_)
        self._kernel.suspects(self._grid, len(columns), columns.astype(np.int32, order="C"), is_suspect)
        return is_suspect

    def _in_cells(self, points: Array) -> Array:
        return (points - self.corner) / self.cell

    def _packed(self, boxes: Sequence[Box]) -> Array:
        packed = pack_boxes(boxes)
        packed[:, XYZ] = self._in_cells(packed[:, XYZ])
        packed[:, -3:] /= self.cell
        return packed
