"""A few boxes that hold all of a height map, since the planner works on boxes."""

import heapq
from typing import NamedTuple

import numpy as np

from cranestack.mapping.occupancy import Layers

_WASTE_PER_EDGE = 0.25
"""A box is split no further if it wastes less than this share of a one-cell skin round it."""


class Patch(NamedTuple):
    """The columns from `x` and `y` up to, but without, `x_end` and `y_end`, and their greatest height `top`."""

    x: int
    y: int
    x_end: int
    y_end: int
    top: int

    def of(self, heights: Layers) -> Layers:
        return heights[self.x : self.x_end, self.y : self.y_end]


def cover(heights: Layers, most: int) -> list[Patch]:
    """At `most` so many patches that do not overlap, and together reach every column's height.

    The patch that holds the most empty space is cut in two, again and again.
    """
    whole = _tightened(heights, 0, 0, *heights.shape)
    if whole is None:
        return []
    queue = [(-_waste(heights, whole), whole)]
    while len(queue) < most and queue[0][0] < 0:
        _, patch = heapq.heappop(queue)
        for part in _halves(heights, patch):
            heapq.heappush(queue, (-_waste(heights, part), part))
    return sorted(patch for _, patch in queue)


def _tightened(heights: Layers, x: int, y: int, x_end: int, y_end: int) -> Patch | None:
    part = heights[x:x_end, y:y_end]
    xs = np.flatnonzero(part.any(1)).tolist()
    ys = np.flatnonzero(part.any(0)).tolist()
    if not xs:
        return None
    return Patch(x + xs[0], y + ys[0], x + xs[-1] + 1, y + ys[-1] + 1, int(part.max()))


def _waste(heights: Layers, patch: Patch) -> int:
    """The empty cells in it; 0 if they are too few to matter."""
    part = patch.of(heights)
    empty = part.size * patch.top - int(part.sum())
    skin = part.size + 2 * sum(part.shape) * patch.top
    is_flat = part.min() >= patch.top - 1
    return 0 if is_flat or (part.all() and empty < _WASTE_PER_EDGE * skin) else empty


def _halves(heights: Layers, patch: Patch) -> list[Patch]:
    """It is cut where the heights on the two sides differ most, as a regression tree does."""
    part = patch.of(heights)
    x, y, x_end, y_end, _ = patch
    x_gain, x_cut = _best_cut(part)
    y_gain, y_cut = _best_cut(part.T)
    if x_gain >= y_gain:
        bounds = [(x, y, x + x_cut, y_end), (x + x_cut, y, x_end, y_end)]
    else:
        bounds = [(x, y, x_end, y + y_cut), (x, y + y_cut, x_end, y_end)]
    halves = (_tightened(heights, *bound) for bound in bounds)
    return [half for half in halves if half is not None]


def _best_cut(part: Layers) -> tuple[float, int]:
    """How much of the squared deviation from the mean height the best cut explains, and the rows before that cut."""
    rows, columns = part.shape
    if rows == 1:
        return -1.0, 0
    sums = part.sum(1)
    deviation = np.cumsum(sums - sums.mean())[:-1]
    before = np.arange(1, rows)
    balance = before * (rows - before) / rows
    # Where no cut explains anything, as along a diagonal wall, the most even one wins.
    gains = (deviation**2 / balance + balance) / columns
    best = int(gains.argmax())
    return float(gains[best]), best + 1
