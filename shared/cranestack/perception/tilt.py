"""The least tilt of a marker that one image proves."""

import math

import cv2
import numpy as np

from cranestack.geometry import Array
from cranestack.messages import Image
from cranestack.perception.marker_plane import MarkerPlane
from cranestack.perception.markers import SQUARE, Detection, MarkerFit

_CORNER_ERROR = 0.15
"""px, root mean square over the corners. A pose that fits this well is not ruled out."""
_OUTLINE_SHARE = 0.6
"""A side that is off by d shifts the cells beside it by about 0.7 d, and adds at most 0.4 d to the misfit."""
_SAMPLES_PER_CELL = 12
_HEADINGS = np.linspace(0, math.tau, 72, endpoint=False)
_DIRECTIONS = np.column_stack([np.cos(_HEADINGS), np.sin(_HEADINGS)])


def proven_tilt(grey: Image, fit: MarkerFit, cells: int) -> float:
    """The smallest angle (rad) between the marker's normal and the vertical that fits the corners.

    The marker is `cells` wide, with its border. The camera's attitude is taken as exact.
    """
    if fit.level_misfit <= _CORNER_ERROR:
        return 0.0
    detection = fit.detection
    poses = detection.poses(fit.size)
    if not poses:
        return 0.0
    focal = float(grey.focal.mean())
    misfits = [detection.misfit(pose, fit.size) * focal for pose in poses]
    outline_misfit = _OUTLINE_SHARE * _outline_error(grey, detection, fit.size, cells)
    # What not even the best pose explains is an error of the corners too.
    corner_error = max(_CORNER_ERROR, math.hypot(min(misfits), outline_misfit))
    if fit.level_misfit <= corner_error:
        return 0.0
    fitting = [pose for pose, misfit in zip(poses, misfits, strict=True) if misfit <= corner_error]
    camera_from_base = fit.base_from_camera[:3, :3].T
    return min(_least_tilt_near(pose, fit.size, camera_from_base, corner_error / focal) for pose in fitting)


def _outline_error(grey: Image, detection: Detection, size: float, cells: int) -> float:
    """How far (px) the pattern's cells are from where the marker's outline puts them, in the worst half of it.

    Something that covers a sliver of the black border shortens the outline just as a tilt does, but leaves the
    cells where they were.
    """
    square = (size * SQUARE[:, :2]).astype(np.float32)
    homography = cv2.getPerspectiveTransform(square, detection.corners.astype(np.float32))
    plane = MarkerPlane(grey, homography)
    cell = size / cells
    row_centers = (np.arange(1, cells - 1) + 0.5) * cell - size / 2
    along = np.linspace(cell - size, size - cell, (cells - 1) * _SAMPLES_PER_CELL + 1) / 2
    between = (along[1:] + along[:-1]) / 2
    phases = np.exp(1j * math.tau * (between + size / 2) / cell)
    errors = []
    for axis in range(2):
        contrast = np.nansum(np.diff(plane.sample(axis, along, row_centers), axis=1) ** 2, axis=0)
        for half in (between < 0, between > 0):
            shift = np.angle(contrast[half] @ phases[half]) / math.tau * cell
            errors.append(abs(shift) / plane.pixel_size(axis))
    return float(max(errors))


def _least_tilt_near(camera_from_marker: Array, size: float, camera_from_base: Array, corner_error: float) -> float:
    """The least tilt (rad) among the poses whose corners are within `corner_error` (rad) of this pose's.

    To first order, their tilts about the base's x and y fill an ellipse. This is its distance from level.
    """
    normal = camera_from_base.T @ camera_from_marker[:3, 2]
    heading = math.atan2(normal[0], -normal[1])
    tilt = math.acos(np.clip(normal[2], -1, 1)) * np.array([math.cos(heading), math.sin(heading)])
    jacobian = _corner_jacobian(camera_from_marker, size, camera_from_base)
    ellipse = len(SQUARE) * corner_error**2 * np.linalg.inv(jacobian.T @ jacobian)[:2, :2]
    extents = np.sqrt(((_DIRECTIONS @ ellipse) * _DIRECTIONS).sum(1))
    return max(0.0, float((_DIRECTIONS @ tilt - extents).max()))


def _corner_jacobian(camera_from_marker: Array, size: float, camera_from_base: Array) -> Array:
    """(8, 6): how the corners move on the plane z = 1 as the marker turns about, and moves along, the base's axes."""
    levers = size * SQUARE @ camera_from_marker[:3, :3].T
    points = levers + camera_from_marker[:3, 3]
    axes = camera_from_base.T[:, None]
    turning = np.cross(axes, levers)
    velocities = np.concatenate([turning, np.broadcast_to(axes, turning.shape)])
    depths = points[:, 2:]
    projected = (velocities[..., :2] - velocities[..., 2:] * points[:, :2] / depths) / depths
    return projected.reshape(len(velocities), -1).T
