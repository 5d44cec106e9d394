"""A camera's intrinsics from pictures of the printed ChArUco board."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from cranestack.calibrating.printing import board_svg, charuco, markers_svg
from cranestack.errors import InputError
from cranestack.files.image import read_image
from cranestack.files.intrinsics import Intrinsics
from cranestack.geometry import Array

__all__ = ["IntrinsicsFit", "board_svg", "calibrate", "markers_svg"]

_LEAST_VIEWS = 6
_LEAST_CORNERS = 12
"""A picture with fewer of the board's corners is no view of it."""
_LEAST_TILT = math.radians(5)
"""The board's normal must spread by this much in each of two directions, or the focal length stays open."""
_WORST_MISFIT = 2.0
"""px."""


class IntrinsicsFit(NamedTuple):
    """The `intrinsics`, their root-mean-square `misfit` (px), and the pictures that were `skipped`."""

    intrinsics: Intrinsics
    misfit: float
    skipped: list[Path]


@dataclass
class _Views:
    """For each picture that shows the board, its corners `on_board` (n, 3) in m and `in_image` (n, 2) in px."""

    on_board: list[Array] = field(default_factory=list)
    in_image: list[Array] = field(default_factory=list)
    skipped: list[Path] = field(default_factory=list)
    image_size: tuple[int, int] | None = None
    """The width and height (px) of every picture."""


def calibrate(paths: Sequence[Path]) -> IntrinsicsFit:
    """Fits a pinhole camera with distortion. Raises `InputError`, with the remedy, for pictures that will not do."""
    views = _find_board(paths)
    pictures = f"{paths[0]} and the rest"
    if views.image_size is None or len(views.on_board) < _LEAST_VIEWS:
        raise InputError(
            f"{pictures}: the board is in {len(views.on_board)} of {len(paths)} pictures; take {_LEAST_VIEWS} or more"
        )
    misfit, matrix, distortion, rotation_vectors, _ = cv2.calibrateCamera(
        views.on_board, views.in_image, views.image_size, None, None
    )
    if _tilt_spread(rotation_vectors) < _LEAST_TILT:
        raise InputError(f"{pictures}: tilt the board by 20 degrees or more, both sideways and up and down")
    if misfit > _WORST_MISFIT:
        raise InputError(f"{pictures}: {misfit:.1f} px of misfit; the board must be flat and the pictures sharp")
    (fx, _, cx), (_, fy, cy), _ = matrix.tolist()
    width, height = views.image_size
    intrinsics = Intrinsics(
        fx=fx, fy=fy, cx=cx, cy=cy, distortion=tuple(distortion.ravel().tolist()), width=width, height=height
    )
    return IntrinsicsFit(intrinsics, misfit, views.skipped)


def _find_board(paths: Sequence[Path]) -> _Views:
    board = charuco()
    detector = cv2.aruco.CharucoDetector(board)
    views = _Views()
    for path in paths:
        image = read_image(path)
        height, width = image.shape
        if views.image_size is None:
            views.image_size = (width, height)
        if views.image_size != (width, height):
            first_width, first_height = views.image_size
            raise InputError(f"{path}: has {width} x {height} pixels, and {paths[0]} {first_width} x {first_height}")
        corners, ids, _, _ = detector.detectBoard(image)
        if ids is None or len(ids) < _LEAST_CORNERS or board.checkCharucoCornersCollinear(ids):
            views.skipped.append(path)
            continue
        views.on_board.append(board.getChessboardCorners()[ids.ravel()].reshape(-1, 3))
        views.in_image.append(corners.reshape(-1, 2))
    return views


def _tilt_spread(rotation_vectors: Sequence[Array]) -> float:
    """The standard deviation (rad) of the board's normal, in the direction in which it tilts least."""
    rotations = [cv2.Rodrigues(rotation_vector)[0] for rotation_vector in rotation_vectors]
    normals = np.array([rotation[:, 2] for rotation in rotations])
    _, lesser_spread, _ = np.linalg.svd(normals - normals.mean(0), compute_uv=False)
    return lesser_spread / math.sqrt(len(normals))
