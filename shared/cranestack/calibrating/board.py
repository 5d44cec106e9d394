"""Printable markers and a ChArUco board, and a camera's intrinsics from pictures of that board."""

import math
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np

from cranestack.errors import InputError
from cranestack.files.intrinsics import Intrinsics
from cranestack.files.task import MARKER_SHARE, Task
from cranestack.geometry import Array
from cranestack.perception.markers import aruco_dictionary, read_image

SQUARES, SQUARE_SIZE, _MARKER_SHARE = (7, 9), 0.025, 0.72

_PAGE_WIDTH, _MARGIN = 210.0, 15.0
"""mm: A4."""
_LEAST_VIEWS, _LEAST_CORNERS, _LEAST_TILT, _WORST_MISFIT = 6, 12, math.radians(5), 2.0


def charuco() -> "cv2.aruco.CharucoBoard":
    return cv2.aruco.CharucoBoard(SQUARES, SQUARE_SIZE, _MARKER_SHARE * SQUARE_SIZE, aruco_dictionary("4X4_50"))


def _squares(cells: Array, left: float, top: float, size: float) -> str:
    """The black ones of `cells`, which are `size` (mm) wide together."""
    step = size / cells.shape[1]
    boxes = (
        f"M{left + x * step:.4f} {top + y * step:.4f}h{step:.4f}v{step:.4f}h{-step:.4f}z"
        for y, x in np.argwhere(cells == 0)
    )
    return f'<path d="{"".join(boxes)}"/>'


def _marker(dictionary: "cv2.aruco.Dictionary", id: int, left: float, top: float, size: float) -> str:
    return _squares(dictionary.generateImageMarker(id, dictionary.markerSize + 2), left, top, size)


def _page(parts: list[str], width: float, height: float) -> str:
    ruler = f'<path d="M{_MARGIN} {height + 6}h100v.5h-100z"/>'
    note = f'<text x="{_MARGIN}" y="{height + 11}" font-size="3.5">Print at 100 %: this bar is 100 mm long.</text>'
    size = f'width="{width:g}mm" height="{height + 20:g}mm" viewBox="0 0 {width:g} {height + 20:g}"'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {size}>', *parts, ruler, note, "</svg>\n"])


def board_svg() -> str:
    board, side = charuco(), 1000 * SQUARE_SIZE
    parts = [_squares(np.indices(SQUARES[::-1]).sum(0) % 2, _MARGIN, _MARGIN, side * SQUARES[0])]
    for id, corners in zip(board.getIds().ravel(), board.getObjPoints(), strict=True):
        left, top = _MARGIN + 1000 * np.reshape(corners, (4, 3))[0, :2]
        parts.append(_marker(board.getDictionary(), int(id), left, top, _MARKER_SHARE * side))
    return _page(parts, _PAGE_WIDTH, _MARGIN + side * SQUARES[1])


def markers_svg(task: Task) -> str:
    """Each marker in a frame to cut along. Its x axis, the block's first side, runs to the right."""
    dictionary = aruco_dictionary(task.rig.blocks.dictionary)
    pitch = 1000 * max(block.marker_size for block in task.blocks.values()) / MARKER_SHARE + 8
    width = max(_PAGE_WIDTH, pitch + 2 * _MARGIN)
    parts, top = [], 0.0
    for index, block in enumerate(task.blocks.values()):
        row, column = divmod(index, max(1, int((width - 2 * _MARGIN) / pitch)))
        left, top, size = _MARGIN + column * pitch, _MARGIN + row * pitch, 1000 * block.marker_size
        label = size / MARKER_SHARE
        parts.append(
            f'<rect x="{left}" y="{top}" width="{label}" height="{label}" fill="none" stroke="#bbb" stroke-width=".1"/>'
        )
        parts.append(_marker(dictionary, block.id, left + (label - size) / 2, top + (label - size) / 2, size))
        parts.append(f'<text x="{left}" y="{top + label + 4}" font-size="3">block {block.id}, x to the right</text>')
    return _page(parts, width, top + pitch)


def calibrate(paths: Sequence[Path]) -> tuple[Intrinsics, float, list[Path]]:
    """The intrinsics, their misfit (px), and the pictures in which the board was not found."""
    board, points, pixels, skipped, size = charuco(), [], [], [], None
    detector = cv2.aruco.CharucoDetector(board)
    for path in paths:
        image = read_image(path)
        if (size := size or image.shape[::-1]) != image.shape[::-1]:
            raise InputError(
                f"{path}: has {image.shape[1]} x {image.shape[0]} pixels, and {paths[0]} {size[0]} x {size[1]}"
            )
        corners, ids, _, _ = detector.detectBoard(image)
        if ids is None or len(ids) < _LEAST_CORNERS or board.checkCharucoCornersCollinear(ids):
            skipped.append(path)
            continue
        points.append(board.getChessboardCorners()[ids.ravel()].reshape(-1, 3))
        pixels.append(corners.reshape(-1, 2))
    if size is None or len(points) < _LEAST_VIEWS:
        raise InputError(
            f"{paths[0]} and the rest: the board is in {len(points)} of {len(paths)} pictures; "
            f"take {_LEAST_VIEWS} or more"
        )
    misfit, matrix, distortion, turns, _ = cv2.calibrateCamera(points, pixels, size, None, None)
    normals = np.array([cv2.Rodrigues(turn)[0][:, 2] for turn in turns])
    if np.linalg.svd(normals - normals.mean(0), compute_uv=False)[1] / math.sqrt(len(normals)) < _LEAST_TILT:
        raise InputError(
            f"{paths[0]} and the rest: tilt the board by 20 degrees or more, both sideways and up and down"
        )
    if misfit > _WORST_MISFIT:
        raise InputError(
            f"{paths[0]} and the rest: {misfit:.1f} px of misfit; the board must be flat and the pictures sharp"
        )
    (fx, _, cx), (_, fy, cy) = matrix[:2].tolist()
    intrinsics = Intrinsics(
        fx=fx, fy=fy, cx=cx, cy=cy, distortion=tuple(distortion.ravel().tolist()), width=size[0], height=size[1]
    )
    return intrinsics, misfit, skipped
