"""A marker's corners from its whole pattern, by fitting a blurred picture of it to the image.

Blur shifts an outline by a few hundredths of a pixel, depending on what lies beside it. That is little, but a marker's
distance comes from its size. The model has all those neighbours in it, and has several times as many edges.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np
from scipy.special import ndtr

from cranestack.geometry import Array
from cranestack.messages import Image
from cranestack.perception.marker_plane import MarkerPlane
from cranestack.perception.marker_pose import SQUARE

_MARGIN = 0.25
"""Cells of the white paper around the marker that are compared too."""
_RIM = 0.5
"""Cells of the black border that belong to the rim, with that paper."""
_COVERED_RATIO = 1.5
_COVERED_CONTRAST = 0.01
"""A side of the rim is covered if it fits so many times worse than the middle, and by this share of the contrast."""
_LEAST_SAMPLES = 30
_MOST_SAMPLES = 48
"""Along each side. In between, there is one for each pixel."""
_FIRST_BLUR = 1.0
_LEAST_BLUR = 0.5
_LARGEST_BLUR = 3.0
"""px."""
_MOST_STEPS = 3
_CONVERGED = 0.3
"""px. After a step that changes the corners and the blur by less, the next would change next to nothing."""
_LARGEST_SHIFT = 2.0
"""px. A fit that moves a corner further than this has gone astray."""

_WARP = slice(0, 8)
_BLUR_CHANGE = slice(8, 10)
_CONTRAST = 10
"""Places among the unknowns of a step."""


class _Estimate(NamedTuple):
    """A marker's `corners` (4, 2) on the plane z = 1, and the standard deviation of the image's `blur` (px)."""

    corners: Array
    blur: float


class _Bands(NamedTuple):
    """How much each row of cells adds to each sample (samples, cells), and the derivatives of that along the axis."""

    value: Array
    slope: Array
    curvature: Array

    @classmethod
    def blurred(cls, positions: Array, cells: int, blur: float) -> "_Bands":
        """`positions` and the standard deviation `blur` are in cells."""
        past_borders = (positions[:, None] - np.arange(cells + 1) + cells / 2) / blur
        step = ndtr(past_borders)
        slope = np.exp(-(past_borders**2) / 2) / (math.sqrt(math.tau) * blur)
        curvature = -past_borders * slope / blur
        return cls(*(part[:, :-1] - part[:, 1:] for part in (step, slope, curvature)))


class PatternFit:
    """Fits one camera's markers by Gauss-Newton steps. Each fit starts from the last one's blur, so one step may do."""

    def __init__(self) -> None:
        self._blur = _FIRST_BLUR

    def corners(self, grey: Image, rough_corners: Array, ink: Array) -> Array | None:
        """Refines corners (4, 2) on the plane z = 1 of the camera's frame. None if the pattern does not fit.

        `ink` (cells, cells) is 1 for each black cell of the marker as it is printed, with its border, and else 0.
        """
        corners = rough_corners
        blur = self._blur
        for _ in range(_MOST_STEPS):
            step = _step(grey, corners, ink, blur)
            if step is None or not np.abs((step.corners - rough_corners) * grey.focal).max() < _LARGEST_SHIFT:
                return None
            change = max(np.abs((step.corners - corners) * grey.focal).max(), abs(step.blur - blur))
            corners, blur = step
            if change < _CONVERGED:
                break
        self._blur = blur
        return corners


def _step(grey: Image, corners: Array, ink: Array, blur: float) -> _Estimate | None:
    cells = len(ink)
    square = cells * SQUARE[:, :2]
    camera_from_cells = _homography(square, corners)
    plane = MarkerPlane(grey, camera_from_cells)
    pixel = np.array([plane.pixel_size(axis) for axis in range(2)])
    reach = cells / 2 + _MARGIN
    count = min(max(round(2 * reach / pixel.min()), _LEAST_SAMPLES), _MOST_SAMPLES)
    positions = np.linspace(-reach, reach, count)
    seen = plane.sample(0, positions, positions).ravel()
    columns = _model_columns(positions, ink[::-1], blur * pixel)
    try:
        solution = _solve_around_cover(columns, seen, np.abs(positions) > cells / 2 - _RIM)
    except np.linalg.LinAlgError:
        return None
    if not solution[_CONTRAST] < 0:
        return None

    solution /= solution[_CONTRAST]
    printed_from_seen = np.eye(3) + np.append(solution[_WARP], 0.0).reshape(3, 3)
    rays = np.column_stack([square, np.ones(len(square))]) @ (camera_from_cells @ np.linalg.inv(printed_from_seen)).T
    variance = blur**2 + 2 * float(np.mean(solution[_BLUR_CHANGE] / pixel**2))
    return _Estimate(rays[:, :2] / rays[:, 2:], math.sqrt(min(max(variance, _LEAST_BLUR**2), _LARGEST_BLUR**2)))


def _solve_around_cover(columns: Array, seen: Array, is_rim: Array) -> Array:
    """The least-squares mix of the `columns` that gives `seen`, without any side of the rim that fits badly.

    Something that passes in front of a marker, as a held block does, reaches that rim first. `is_rim` holds along
    either axis. Samples outside the image are NaN.
    """
    used = np.isfinite(seen)
    seen = np.where(used, seen, 0.0)

    def solve() -> Array:
        kept = columns * used
        return np.linalg.solve(kept @ kept.T, kept @ seen)

    solution = solve()
    count = len(is_rim)
    squares = ((seen - solution @ columns) ** 2 * used).reshape(count, count)
    usual = squares[~is_rim][:, ~is_rim].mean()
    largest = _COVERED_RATIO**2 * usual + (_COVERED_CONTRAST * solution[_CONTRAST]) ** 2
    is_first_half = np.arange(count) < count / 2
    covered = np.zeros((count, count), bool)
    for side in (is_rim & is_first_half, is_rim & ~is_first_half):
        covered[side] |= squares[side].mean() > largest
        covered[:, side] |= squares[:, side].mean() > largest
    if not covered.any():
        return solution
    used &= ~covered.ravel()
    return solve()


def _homography(square: Array, corners: Array) -> Array:
    return np.asarray(cv2.getPerspectiveTransform(square.astype(np.float32), corners.astype(np.float32)), float)


def _model_columns(positions: Array, ink: Array, blur: Array) -> Array:
    """The pictures (unknowns, samples) that add up to the image, to first order. The rows of `ink` run along y.

    The unknowns are a homography's eight entries, the blur's variance along x and y, the contrast, the paper's
    brightness, a blur askew, and the ink's spread, which also stands for a camera that is not linear.
    """
    in_x, in_y = (_Bands.blurred(positions, len(ink), float(sigma)) for sigma in blur)
    rows = in_y.value @ ink
    row_slopes = in_y.slope @ ink
    picture = rows @ in_x.value.T
    along_x = rows @ in_x.slope.T
    along_y = row_slopes @ in_x.value.T
    x = positions[None]
    y = positions[:, None]
    outward = along_x * x + along_y * y
    warps = [along_x * x, along_x * y, along_x, along_y * x, along_y * y, along_y, -outward * x, -outward * y]
    blurs = [rows @ in_x.curvature.T, in_y.curvature @ ink @ in_x.value.T]
    others = [np.ones_like(picture), row_slopes @ in_x.slope.T, picture * (1 - picture)]
    columns = np.array([*warps, *blurs, picture, *others])
    return columns.reshape(len(columns), -1)
