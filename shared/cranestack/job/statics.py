"""Whether stacked boxes stand: is there a set of upward contact forces that balances every one of them?

Wherever one box rests on another, an unknown force acts at each corner of the patch that they share. Each box gives
three linear equations in those forces: one for its weight, and two for the moments about its centre. A linear
program then looks for a solution in which no force pulls.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array, csc_array

from cranestack.geometry import XY, YAW, Array, Box, planar_rotation

_EQUATIONS_PER_BOX = 3
_WEIGHT_EQUATION = 0
_SOLVED = 0
"""The status that `linprog` gives a feasible program."""


class _Force(NamedTuple):
    """An unknown force at the `point` (x, y). It pushes the box `upper` up, and the box `lower` down."""

    upper: int
    lower: int
    point: Array


class Statics:
    """Tells which parts of a structure would stand by themselves. A box is known by its index in `boxes`.

    Args:
        boxes: The structure's boxes, each with its centre of mass at its centre.
        masses: Their masses (kg).
        fixed: The boxes that never move, such as the floor.
        touch: A box rests on another if they are within this height (m) of meeting.
        margin: No force may act within this distance (m) of an edge, so a box that is just in balance does not stand.

    Attributes:
        supports: For each box, those that it rests on. The fixed ones are numbered after the others.
    """

    def __init__(
        self, boxes: Sequence[Box], masses: Sequence[float], fixed: Sequence[Box], touch: float, margin: float
    ) -> None:
        everything = [*boxes, *fixed]
        tops = np.array([box.top for box in everything])
        self.supports: list[list[int]] = []
        forces = []
        for upper, box in enumerate(boxes):
            at_its_underside = np.flatnonzero(np.abs(tops - box.bottom) <= touch).tolist()
            supports = [lower for lower in at_its_underside if box.rests_on(everything[lower], touch)]
            self.supports.append(supports)
            for lower in supports:
                forces += [_Force(upper, lower, corner) for corner in _contact_patch(box, everything[lower], margin)]
        self._balance = _balance_matrix(boxes, forces)
        self._box_carried_by_force = np.array([force.upper for force in forces])
        self._weights = np.array(masses) / max(masses)

    def stands(self, present: Collection[int]) -> bool:
        """Whether the boxes `present` stand without the others. The supports of each must be among them."""
        indices = list(present)
        loads = np.zeros((len(self._weights), _EQUATIONS_PER_BOX))
        loads[indices, _WEIGHT_EQUATION] = self._weights[indices]
        acting = np.flatnonzero(np.isin(self._box_carried_by_force, indices))
        if not acting.size:
            return not indices
        # Any solution will do, so the cost is zero. By default, linprog keeps its unknowns from going negative.
        return linprog(np.zeros(acting.size), A_eq=self._balance[:, acting], b_eq=loads.ravel()).status == _SOLVED


def _balance_matrix(boxes: Sequence[Box], forces: Sequence[_Force]) -> csc_array:
    """The matrix that takes the `forces` to the lift and the two moments that they put on each box."""
    # Levers in this unit keep the program equally well scaled for blocks of any size.
    unit = max(box.radius for box in boxes)
    values = []
    rows = []
    columns = []
    for column, force in enumerate(forces):
        for index, sign in ((force.upper, 1), (force.lower, -1)):
            is_fixed = index >= len(boxes)
            if is_fixed:
                continue
            lever_x, lever_y = (force.point - boxes[index].pose[XY]) / unit
            for equation, effect in enumerate((1.0, lever_x, lever_y)):
                values.append(sign * effect)
                rows.append(_EQUATIONS_PER_BOX * index + equation)
                columns.append(column)
    places = (np.array(rows, int), np.array(columns, int))
    return coo_array((np.array(values), places), shape=(_EQUATIONS_PER_BOX * len(boxes), len(forces))).tocsc()


def _contact_patch(box: Box, support: Box, margin: float) -> list[Array]:
    """The corners (x, y) of where both footprints overlap when shrunk by `margin` (m).

    It clips one by each side of the other. OpenCV's intersection loses corners where edges are in line.
    """
    corners = list(_shrunk(box, margin).footprint())
    lower = _shrunk(support, margin)
    x_axis, y_axis = planar_rotation(lower.pose[YAW]).T
    half_x, half_y = lower.size[XY] / 2
    for normal, distance in ((x_axis, half_x), (y_axis, half_y), (-x_axis, half_x), (-y_axis, half_y)):
        corners = _clipped(corners, lower.pose[XY], normal, distance)
    return corners


def _shrunk(box: Box, margin: float) -> Box:
    """`box` less `margin` (m) on each side, but at least half its size."""
    return Box(box.name, box.pose, np.maximum(box.size - 2 * margin, box.size / 2))


def _clipped(polygon: list[Array], origin: Array, normal: Array, distance: float) -> list[Array]:
    """The part of a convex `polygon` that is at most `distance` (m) from `origin` along `normal`."""
    corners = []
    for first, second in zip(polygon, polygon[1:] + polygon[:1], strict=True):
        first_outside = (first - origin) @ normal - distance
        second_outside = (second - origin) @ normal - distance
        if first_outside <= 0:
            corners.append(first)
        if first_outside * second_outside < 0:
            corners.append(first + (second - first) * first_outside / (first_outside - second_outside))
    return corners
