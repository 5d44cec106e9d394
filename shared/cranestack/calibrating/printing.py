"""Pages to print, as SVG: the markers of blocks and landmarks, and the ChArUco board. Lengths on a page are in mm."""

import cv2
import numpy as np

from cranestack.files.task import MARKER_SHARE, Block, Landmark, Task
from cranestack.geometry import Array
from cranestack.perception.markers import aruco_dictionary

_BOARD_COLUMNS = 7
_BOARD_ROWS = 9
_SQUARE_SIZE = 0.025
"""m."""
_BOARD_MARKER_SHARE = 0.72
"""A marker on the board is this share of a square wide."""

_MM_PER_M = 1000
_PAGE_WIDTH = 210.0
"""A4."""
_MARGIN = 15.0
_LABEL_GAP = 8
"""The room between two labels, which holds the caption."""
_CAPTION_DROP = 4
"""From a label's lower edge to its caption's baseline."""
_RULER_DROP = 6
_NOTE_DROP = 11
_FOOTER_HEIGHT = 20
"""From the content's lower edge to the ruler, to the baseline of the note on it, and to the end of the page."""


def charuco() -> "cv2.aruco.CharucoBoard":
    """The board that `board_svg` draws, with its lengths in m."""
    marker_size = _BOARD_MARKER_SHARE * _SQUARE_SIZE
    return cv2.aruco.CharucoBoard((_BOARD_COLUMNS, _BOARD_ROWS), _SQUARE_SIZE, marker_size, aruco_dictionary("4X4_50"))


def board_svg() -> str:
    """An A4 page with the board from whose pictures a camera's intrinsics are calibrated."""
    board = charuco()
    square = _MM_PER_M * _SQUARE_SIZE
    chequers = np.indices((_BOARD_ROWS, _BOARD_COLUMNS)).sum(0) % 2
    parts = [_black_cells(chequers, _MARGIN, _MARGIN, square * _BOARD_COLUMNS)]
    for id, corners in zip(board.getIds().ravel(), board.getObjPoints(), strict=True):
        first_corner = np.reshape(corners, (4, 3))[0]
        left, top = _MARGIN + _MM_PER_M * first_corner[:2]
        parts.append(_marker(board.getDictionary(), int(id), left, top, _BOARD_MARKER_SHARE * square))
    return _page(parts, _PAGE_WIDTH, _MARGIN + square * _BOARD_ROWS)


def markers_svg(task: Task) -> str:
    """A page with a label for each block and landmark of the task. It is wider than A4 only if a label needs that."""
    dictionary = aruco_dictionary(task.rig.blocks.dictionary)
    marked: list[Block | Landmark] = [*task.blocks.values(), *task.landmarks.values()]
    largest_marker = _MM_PER_M * max(thing.marker_size for thing in marked)
    pitch = largest_marker / MARKER_SHARE + _LABEL_GAP
    width = max(_PAGE_WIDTH, pitch + 2 * _MARGIN)
    labels_per_row = max(1, int((width - 2 * _MARGIN) / pitch))
    parts = []
    top = _MARGIN
    for index, thing in enumerate(marked):
        row, column = divmod(index, labels_per_row)
        left = _MARGIN + column * pitch
        top = _MARGIN + row * pitch
        parts += _label(dictionary, thing, left, top)
    return _page(parts, width, top + pitch)


def _label(dictionary: "cv2.aruco.Dictionary", thing: Block | Landmark, left: float, top: float) -> list[str]:
    """A marker in a frame to cut along. Its x axis, a block's first side, runs to the right."""
    kind = "landmark" if isinstance(thing, Landmark) else "block"
    marker_size = _MM_PER_M * thing.marker_size
    size = marker_size / MARKER_SHARE
    inset = (size - marker_size) / 2
    return [
        f'<rect x="{left}" y="{top}" width="{size}" height="{size}" fill="none" stroke="#bbb" stroke-width=".1"/>',
        _marker(dictionary, thing.id, left + inset, top + inset, marker_size),
        f'<text x="{left}" y="{top + size + _CAPTION_DROP}" font-size="3">{kind} {thing.id}, x to the right</text>',
    ]


def _marker(dictionary: "cv2.aruco.Dictionary", id: int, left: float, top: float, size: float) -> str:
    cells_with_border = dictionary.markerSize + 2
    return _black_cells(dictionary.generateImageMarker(id, cells_with_border), left, top, size)


def _black_cells(cells: Array, left: float, top: float, width: float) -> str:
    """One path that fills each of the `cells` that is 0, in a grid of this `width`."""
    side = width / cells.shape[1]
    squares = "".join(
        f"M{left + column * side:.4f} {top + row * side:.4f}h{side:.4f}v{side:.4f}h{-side:.4f}z"
        for row, column in np.argwhere(cells == 0)
    )
    return f'<path d="{squares}"/>'


def _page(parts: list[str], width: float, content_height: float) -> str:
    """The whole document, with a ruler below its `parts` by which to check the printer's scale."""
    height = content_height + _FOOTER_HEIGHT
    size = f'width="{width:g}mm" height="{height:g}mm" viewBox="0 0 {width:g} {height:g}"'
    ruler = f'<path d="M{_MARGIN} {content_height + _RULER_DROP}h100v.5h-100z"/>'
    note = (
        f'<text x="{_MARGIN}" y="{content_height + _NOTE_DROP}" font-size="3.5">'
        "Print at 100 %: this bar is 100 mm long.</text>"
    )
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {size}>', *parts, ruler, note, "</svg>\n"])
