"""From the rays of a range sensor to the boxes that the planner keeps clear of."""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from cranestack.geometry import XY, Array, Box, Z
from cranestack.mapping.cover import cover
from cranestack.mapping.extent import Extent
from cranestack.mapping.occupancy import Layers, Occupancy, Rays

_MOST_SOLID_BOXES = 32
_MOST_UNSEEN_BOXES = 40
_KNOWN_MARGIN = 1.0
"""Cells. So near to a known box, nothing else is looked for."""
_LEAST_POCKET = np.ones((3, 3), np.uint8)
"""Cells. Unseen space that is narrower than this is a gap between rays or a hole in the data."""
_GROUND_LAYERS = 3
"""A ray says nothing of the last stretch before its end, so the lowest layers cannot be seen to be empty."""
_BEYOND = 100.0
"""m. How far the boxes reach that stand for all outside the map, where the tool may not go."""
_FRESH_FRAMES = 3
_SHARE_IN_VIEW = 0.5
"""Of the columns under the load. The gripper always hides some."""
_LEAST_SUSPECTS = 3
"""Columns under the load. Fewer are specks of noise."""


class SiteMapper:
    """Keeps a voxel grid, and gives it out as columns that stand on the ground: a load cannot pass under anything.

    Space below the `ceiling` (m above the ground) is unseen until a ray has gone through it. Space above that is
    taken to be empty until something is seen there.

    Attributes:
        solid: A box in each row, as in the message `SiteMap`.
        unseen: Likewise.
    """

    def __init__(self, extent: Extent, ceiling: float) -> None:
        self._grid = Occupancy(extent.corner.copy(), extent.shape, extent.cell)
        self._cell = extent.cell
        self._ceiling = math.ceil(ceiling / extent.cell)
        self._solid_layers: Layers = np.zeros(extent.shape[:2], np.int16)
        self._unseen_layers: Layers = np.full(extent.shape[:2], self._ceiling, np.int16)
        self._cover()

    def add(self, rays: Rays, floor: float, obstacles: Sequence[Box], blocks: Sequence[Box]) -> None:
        """Takes a frame. The `floor` (m), the listed `obstacles` and the found `blocks` are known, and left out."""
        known = [*obstacles, *blocks]
        has_floor_moved = floor != self._grid.corner[Z]
        self._grid.corner[Z] = floor
        self._grid.add(rays, known)
        self._grid.explain(known, _KNOWN_MARGIN * self._cell)
        solid, unseen = self._grid.heights(self._ceiling)
        unseen[unseen <= np.maximum(solid, _GROUND_LAYERS)] = 0
        self._leave_out_shadows(unseen, blocks)
        unseen = cv2.morphologyEx(unseen, cv2.MORPH_OPEN, _LEAST_POCKET)
        if has_floor_moved or (solid != self._solid_layers).any() or (unseen != self._unseen_layers).any():
            self._solid_layers = solid
            self._unseen_layers = unseen
            self._cover()

    def sight(self, way: Array, radius: float) -> float:
        """How far (m) a load of that `radius` (m) can go through space that is in view right now; infinite if all is.

        The `way` (n, 3) is that of the middle of its underside, and closely spaced. Whatever stands on the ground and
        reaches up to the load would stop a ray that passes at the load's height or lower. The sight also ends at a
        thing that only one frame has shown, so that the crane slows down while the next frame settles the matter.
        """
        in_cells = (way - self._grid.corner) / self._cell
        reach = math.ceil(radius / self._cell)
        square = np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach
        disc = square[np.linalg.norm(square, axis=1) <= reach]
        columns = np.floor(in_cells[:, None, XY]).astype(int) + disc
        lowest = self._grid.lowest_in_view(columns.reshape(-1, 2), _FRESH_FRAMES).reshape(len(way), -1)
        in_view = lowest <= np.maximum(in_cells[:, Z, None], _GROUND_LAYERS)
        # The load hides what is right under it, and that was looked at before it came there.
        ahead = np.linalg.norm(columns - np.floor(in_cells[0, XY]), axis=-1) > reach + 1
        is_hidden = (in_view & ahead).sum(1) < _SHARE_IN_VIEW * ahead.sum(1)
        suspects = self._grid.suspects(columns.reshape(-1, 2)).reshape(len(way), -1)
        is_in_doubt = is_hidden | (suspects.sum(1) >= _LEAST_SUSPECTS)
        travelled = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(way, axis=0), axis=1)))
        return float(travelled[is_in_doubt.argmax()]) if is_in_doubt.any() else math.inf

    def _window(self, spot: Array, radius: float) -> tuple[slice, slice]:
        """The columns in the square round a circle."""
        from_corner = spot[XY] - self._grid.corner[XY]
        low = np.maximum((from_corner - radius) // self._cell, 0).astype(int)
        high = np.maximum((from_corner + radius) // self._cell + 1, 0).astype(int)
        return slice(low[0], high[0]), slice(low[1], high[1])

    def _leave_out_shadows(self, unseen: Layers, blocks: Sequence[Box]) -> None:
        """A sensor on the column never sees behind a block, and yet the fingers must go there."""
        for block in blocks:
            layers = (block.top - self._grid.corner[Z]) / self._cell
            beside = unseen[self._window(block.pose, block.radius + block.size[XY].max())]
            beside[beside <= layers + _KNOWN_MARGIN] = 0

    def _cover(self) -> None:
        self.solid = self._rows(self._solid_layers, _MOST_SOLID_BOXES)
        self.unseen = np.vstack([self._rows(self._unseen_layers, _MOST_UNSEEN_BOXES), self._surroundings()])

    def _rows(self, layers: Layers, most: int) -> Array:
        x, y, z = self._grid.corner
        return np.array(cover(layers, most), float).reshape(-1, 5) * self._cell + (x, y, x, y, z)

    def _surroundings(self) -> Array:
        x, y, floor = self._grid.corner
        x_end, y_end, _ = self._grid.corner + np.array(self._grid.shape) * self._cell
        top = floor + _BEYOND
        return np.array(
            [
                [x - _BEYOND, y - _BEYOND, x, y_end + _BEYOND, top],
                [x_end, y - _BEYOND, x_end + _BEYOND, y_end + _BEYOND, top],
                [x, y - _BEYOND, x_end, y, top],
                [x, y_end, x_end, y_end + _BEYOND, top],
            ]
        )
