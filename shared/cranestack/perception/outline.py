"""Whether a marker's outline agrees with the pattern inside it.

Something that covers a sliver of the black border shortens the outline, which looks like more distance or a tilt.
But it leaves the pattern's cells where they were.
"""

import math

import cv2
import numpy as np

from cranestack.messages import Image
from cranestack.perception.marker_plane import MarkerPlane
from cranestack.perception.marker_pose import SQUARE, Detection

_SAMPLES_PER_CELL = 12
_COVERED_PIXELS = 0.8
_COVERED_CELLS = 0.1
"""An outline that is off by more than both of these is not the marker's own."""


def outline_gap(detection: Detection, focal: float) -> float:
    """How far (px) the outline's corners are from the whole pattern's, at most. It costs far less than the next."""
    if detection.outline is None:
        return 0.0
    return focal * float(np.abs(detection.outline - detection.corners).max())


def outline_error(grey: Image, detection: Detection, cells: int) -> float:
    """How far (px) the cells are from where the outline puts them, in the worst half of the marker.

    The marker is `cells` wide, with its border. Along each axis the contrast peaks on the borders between cells, so
    the phase of its Fourier component with the period of one cell tells where those borders are.
    """
    outline = detection.corners if detection.outline is None else detection.outline
    square_in_cells = (cells * SQUARE[:, :2]).astype(np.float32)
    camera_from_cells = cv2.getPerspectiveTransform(square_in_cells, outline.astype(np.float32))
    plane = MarkerPlane(grey, camera_from_cells)
    cell_centers = np.arange(cells) - (cells - 1) / 2
    along = np.linspace(cell_centers[0], cell_centers[-1], (cells - 1) * _SAMPLES_PER_CELL + 1)
    between = (along[1:] + along[:-1]) / 2
    phases = np.exp(1j * math.tau * (between + cells / 2))  # zero on the borders between cells
    errors = []
    for axis in range(2):
        profiles = plane.sample(axis, along, across=cell_centers[1:-1])
        contrast = np.nansum(np.diff(profiles, axis=1) ** 2, axis=0)
        pixel_size = plane.pixel_size(axis)
        for half in (between < 0, between > 0):
            shift = np.angle(contrast[half] @ phases[half]) / math.tau
            errors.append(abs(shift) / pixel_size)
    return float(max(errors))


def is_partly_covered(detection: Detection, cells: int, error: float) -> bool:
    """Whether a marker's `outline_error`, `error` (px), is too large for the outline to be its own."""
    sides = np.linalg.norm(detection.pixels - np.roll(detection.pixels, 1, axis=0), axis=1)
    largest_error = max(_COVERED_PIXELS, _COVERED_CELLS * sides.mean() / cells)
    return bool(error > largest_error)
