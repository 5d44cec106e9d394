"""A structure with the order of its blocks, as text and as a picture."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from cranestack.geometry import Array, Box, compose, invert

_COLUMNS_PER_BLOCK, _MOST_CELLS = 8, 200
_TO_PAGE = np.array([[0.87, -0.5, 0.0], [-0.25, -0.43, -0.87]])
_TO_VIEWER = np.array([-0.43, -0.75, 0.5])
_SHADES = ("#f0d9b5", "#d9b98a", "#b99668")


def _squared_up(boxes: Sequence[Box]) -> list[Box]:
    """Turned so that the first lies along x."""
    return [Box(box.name, compose(invert(boxes[0].pose), box.pose), box.size) for box in boxes]


def as_text(boxes: Sequence[Box]) -> list[str]:
    """Each course from above, the top one first. For a straight wall that makes its elevation."""
    boxes = _squared_up(boxes)
    outlines = np.array([box.footprint() for box in boxes])
    low, extent = outlines.min((0, 1)), np.ptp(outlines, axis=(0, 1))
    largest = np.max([np.sort(box.size[:2])[::-1] for box in boxes], 0)
    cell = np.maximum(largest / (_COLUMNS_PER_BLOCK, 1), extent / _MOST_CELLS)
    corners = np.rint((np.stack([outlines.min(1), outlines.max(1)], 1) - low) / cell).astype(int)
    levels, lines = [round(box.bottom, 3) for box in boxes], []
    for course, level in reversed(list(enumerate(sorted(set(levels)), 1))):
        page = np.full(corners.max((0, 1))[::-1] + 8, " ")
        for index in np.flatnonzero(np.array(levels) == level):
            (left, front), (right, back) = corners[index]
            for row in range(front, max(back, front + 1)):
                text = f"[{index + 1 if row == front else '':^{max(right - left - 2, 0)}}]"
                page[row, left : left + len(text)] = list(text)
        rows = [text for row in page[::-1] if (text := "".join(row).rstrip())]
        lines += [""] * (len(rows) > 1)
        lines += [f"{f'course {course}' if row == len(rows) else '':<11}{text}" for row, text in enumerate(rows, 1)]
    return lines


def _faces(box: Box) -> list[Array]:
    """The top, and the two sides that face the viewer: corners (4, 3) each."""
    outline = box.footprint()
    faces = [np.column_stack([outline, np.full(4, box.top)])]
    for first, second in itertools.pairwise([*outline, outline[0]]):
        if (second - first) @ (-_TO_VIEWER[1], _TO_VIEWER[0]) > 0:
            faces.append(np.array([[*first, box.bottom], [*second, box.bottom], [*second, box.top], [*first, box.top]]))
    return [faces[0], *sorted(faces[1:], key=lambda face: -math.dist(face[0], face[1]))]


def as_svg(boxes: Sequence[Box]) -> str:
    boxes = _squared_up(boxes)
    scale = 50 / boxes[0].size[2]
    parts, points = [], []
    for index in sorted(range(len(boxes)), key=lambda i: (round(boxes[i].bottom, 3), boxes[i].pose[:3] @ _TO_VIEWER)):
        faces = [scale * face @ _TO_PAGE.T for face in _faces(boxes[index])]
        for face, shade in zip(faces, _SHADES, strict=False):
            corners = " ".join(f"{x:.1f},{y:.1f}" for x, y in face)
            parts.append(f'<polygon points="{corners}" fill="{shade}" stroke="#5a4630"/>')
        parts.append('<text x="{:.1f}" y="{:.1f}" dy=".35em">{}</text>'.format(*faces[1].mean(0), index + 1))
        points += faces
    (x, y), (width, height) = np.min(points, (0, 1)) - 10, np.ptp(points, axis=(0, 1)) + 20
    frame = f'viewBox="{x:.0f} {y:.0f} {width:.0f} {height:.0f}" font-size="20" text-anchor="middle"'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {frame}>', *parts, "</svg>\n"])
