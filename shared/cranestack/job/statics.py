"""Whether stacked boxes stand: is there a set of upward contact forces that balances every one of them?"""

from collections.abc import Collection, Sequence

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

from cranestack.geometry import Array, Box, rotation_about_z


def _contact(box: Box, support: Box, margin: float) -> list[Array]:
    """The corners (x, y) of where both footprints overlap when shrunk by `margin` (m).

    It clips one by each side of the other. OpenCV's intersection loses corners where edges are in line.
    """
    upper, lower = (Box("", item.pose, np.maximum(item.size - 2 * margin, item.size / 2)) for item in (box, support))
    corners, axes = list(upper.footprint()), rotation_about_z(lower.pose[3])[:2, :2].T
    for normal, half in zip((*axes, *-axes), np.tile(lower.size[:2] / 2, 2), strict=True):
        outline, corners = corners, []
        for first, second in zip(outline, outline[1:] + outline[:1], strict=True):
            start, end = ((corner - lower.pose[:2]) @ normal - half for corner in (first, second))
            if start <= 0:
                corners.append(first)
            if start * end < 0:
                corners.append(first + (second - first) * start / (start - end))
    return corners


class Statics:
    """`boxes` have `masses` (kg), and `fixed` ones do not move. A box counts as on another within `touch` (m).
    No force may act within `margin` (m) of an edge, so a box that is just in balance does not stand."""

    def __init__(
        self, boxes: Sequence[Box], masses: Sequence[float], fixed: Sequence[Box], touch: float, margin: float
    ) -> None:
        self.supports: list[list[int]] = [[] for _ in boxes]
        """For each box, those under it. The fixed ones are numbered after the others."""
        everything, entries, owners = [*boxes, *fixed], [], list[int]()
        tops, unit = np.array([box.top for box in everything]), max(box.radius for box in boxes)
        for upper, box in enumerate(boxes):
            for lower in np.flatnonzero(np.abs(tops - box.bottom) <= touch).tolist():
                if not box.rests_on(everything[lower], touch):
                    continue
                self.supports[upper].append(lower)
                for corner in _contact(box, everything[lower], margin):
                    for index, sign in ((upper, 1), (lower, -1))[: 1 + (lower < len(boxes))]:
                        levers = (1, *((corner - boxes[index].pose[:2]) / unit))
                        entries += [(sign * lever, 3 * index + row, len(owners)) for row, lever in enumerate(levers)]
                    owners.append(upper)
        values, rows, columns = np.array(entries).reshape(-1, 3).T
        self._balance = coo_array(
            (values, (rows.astype(int), columns.astype(int))), (3 * len(boxes), len(owners))
        ).tocsc()
        self._owners, self._weights = np.array(owners), np.array(masses) / max(masses)

    def stands(self, present: Collection[int]) -> bool:
        """`present` must hold the supports of all that it holds."""
        weights = np.zeros((len(self._weights), 3))
        weights[list(present), 0] = self._weights[list(present)]
        forces = self._balance[:, np.flatnonzero(np.isin(self._owners, list(present)))]
        if not forces.shape[1]:
            return not present
        return linprog(np.zeros(forces.shape[1]), A_eq=forces, b_eq=weights.ravel()).status == 0
