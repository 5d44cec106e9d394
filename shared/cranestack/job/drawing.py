"""A structure with the order of its blocks, as text and as a picture."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from cranestack.geometry import XY, XYZ, Array, Box, X, Y, Z, compose, invert

# The text is a grid of characters.
_CELLS_PER_BLOCK = (8, 1)
"""The columns along a block, and the rows across it."""
_MOST_CELLS = 200
_SPARE_CELLS = 8
"""A block's label may be wider than the block."""
_MARGIN_COLUMNS = 11

# The picture is a parallel projection from the front left and above.
_PAGE_FROM_SITE = np.array([[0.87, -0.5, 0.0], [-0.25, -0.43, -0.87]])
_TO_VIEWER = np.array([-0.43, -0.75, 0.5])
_SHADES = ("#f0d9b5", "#d9b98a", "#b99668")
"""Of the top, the longer side and the shorter side."""
_EDGE_COLOUR = "#5a4630"
_BLOCK_HEIGHT = 50
_BORDER = 10
"""Both in the picture's units."""


def as_text(boxes: Sequence[Box]) -> list[str]:
    """Lines that show each course from above, the top one first. For a straight wall that makes its elevation.

    The blocks are numbered from 1 in the order of `boxes`.
    """
    boxes = _squared_up(boxes)
    cells = _grid_cells(boxes)
    columns, rows = cells.max((0, 1)) + _SPARE_CELLS
    levels = sorted({_level(box) for box in boxes})
    lines = []
    for course, level in reversed(list(enumerate(levels, 1))):
        page = np.full((rows, columns), " ")
        for index, box in enumerate(boxes):
            if _level(box) == level:
                _write_block(page, cells[index], number=index + 1)
        lines += _course_lines(page, course)
    return lines


def as_svg(boxes: Sequence[Box]) -> str:
    """An SVG document that shows the structure in three dimensions, numbered like `as_text`."""
    boxes = _squared_up(boxes)
    scale = _BLOCK_HEIGHT / boxes[0].size[Z]

    def painting_order(index: int) -> tuple[float, float]:
        """Lower and farther blocks come first, and are painted over."""
        return _level(boxes[index]), boxes[index].pose[XYZ] @ _TO_VIEWER

    elements = []
    all_faces = []
    for index in sorted(range(len(boxes)), key=painting_order):
        faces = [scale * face @ _PAGE_FROM_SITE.T for face in _visible_faces(boxes[index])]
        elements += _block_elements(faces, number=index + 1)
        all_faces += faces
    left, top = np.min(all_faces, (0, 1)) - _BORDER
    width, height = np.ptp(all_faces, axis=(0, 1)) + 2 * _BORDER
    attributes = f'viewBox="{left:.0f} {top:.0f} {width:.0f} {height:.0f}" font-size="20" text-anchor="middle"'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {attributes}>', *elements, "</svg>\n"])


def _squared_up(boxes: Sequence[Box]) -> list[Box]:
    """`boxes` in the frame of the first, which so lies along x."""
    first_from_base = invert(boxes[0].pose)
    return [Box(box.name, compose(first_from_base, box.pose), box.size) for box in boxes]


def _level(box: Box) -> float:
    """The height (m) of its underside to the millimetre, which all blocks of a course share."""
    return round(box.bottom, 3)


def _grid_cells(boxes: Sequence[Box]) -> Array:
    """For each box, the (column, row) of its front left and of its back right corner: (boxes, 2, 2) integers."""
    footprints = np.array([box.footprint() for box in boxes])
    origin = footprints.min((0, 1))
    extent = np.ptp(footprints, axis=(0, 1))
    largest_block = np.max([(max(box.size[XY]), min(box.size[XY])) for box in boxes], 0)
    cell_size = np.maximum(largest_block / _CELLS_PER_BLOCK, extent / _MOST_CELLS)
    corners = np.stack([footprints.min(1), footprints.max(1)], 1)
    return np.rint((corners - origin) / cell_size).astype(int)


def _write_block(page: Array, corners: Array, number: int) -> None:
    """Writes a pair of brackets in each row of characters that a block covers, with its `number` in the front one."""
    (left, front), (right, back) = corners
    inner_width = max(right - left - len("[]"), 0)
    for row in range(front, max(back, front + 1)):
        label = str(number) if row == front else ""
        text = f"[{label:^{inner_width}}]"
        page[row, left : left + len(text)] = list(text)


def _course_lines(page: Array, course: int) -> list[str]:
    """The rows of `page` that are in use, from back to front, with the course's name beside the last."""
    texts = ["".join(row).rstrip() for row in page[::-1]]
    *behind, front = (text for text in texts if text)
    lines = [" " * _MARGIN_COLUMNS + text for text in behind]
    lines.append(f"course {course}".ljust(_MARGIN_COLUMNS) + front)
    # A course of several rows is set off from the one above it.
    return ["", *lines] if behind else lines


def _visible_faces(box: Box) -> list[Array]:
    """The top, then the two sides that face the viewer, the longer first. Each has its corners as (4, 3)."""
    footprint = box.footprint()
    top = np.column_stack([footprint, np.full(4, box.top)])
    viewers_right = (-_TO_VIEWER[Y], _TO_VIEWER[X])
    sides = []
    for first, second in itertools.pairwise([*footprint, footprint[0]]):
        # The footprint is anticlockwise, so its edges on the viewer's side run from left to right.
        if (second - first) @ viewers_right > 0:
            sides.append(np.array([[*first, box.bottom], [*second, box.bottom], [*second, box.top], [*first, box.top]]))
    sides.sort(key=lambda side: math.dist(side[0], side[1]), reverse=True)
    return [top, *sides]


def _block_elements(faces: list[Array], number: int) -> list[str]:
    """The SVG elements of a block whose visible `faces` are already on the page, with its `number` on the long side."""
    elements = []
    for face, shade in zip(faces, _SHADES, strict=False):
        corners = " ".join(f"{x:.1f},{y:.1f}" for x, y in face)
        elements.append(f'<polygon points="{corners}" fill="{shade}" stroke="{_EDGE_COLOUR}"/>')
    _top, long_side, *_ = faces
    x, y = long_side.mean(0)
    elements.append(f'<text x="{x:.1f}" y="{y:.1f}" dy=".35em">{number}</text>')
    return elements
