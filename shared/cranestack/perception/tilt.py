"""The least tilt of a marker that one image proves, and how far the camera itself may be off level."""

import math

import numpy as np

from cranestack.geometry import Array
from cranestack.perception.marker_pose import SQUARE, MarkerFit, corner_jacobian

CORNER_ERROR = 0.15
"""px, root mean square over the corners. A pose that fits this well is not ruled out."""
_OUTLINE_SHARE = 0.6
"""A side that is off by d shifts the cells beside it by about 0.7 d, and adds at most 0.4 d to the misfit."""
_HEADINGS = np.linspace(0, math.tau, 72, endpoint=False)
_DIRECTIONS = np.column_stack([np.cos(_HEADINGS), np.sin(_HEADINGS)])
"""Unit vectors all round, along which the gap between an ellipse and the origin is tried."""

_LEAST_MOUNT_ERROR = math.radians(0.15)
_LARGEST_MOUNT_ERROR = math.radians(1.5)
"""The most by which a calibrated camera misses the vertical, and one that is mounted by its drawing."""
_MOUNT_ERROR_FACTOR = 2
"""In other postures, the camera may be so many times as wrong as it was seen to be."""
_TELLING_TILT_ERROR = math.radians(0.75)
"""A view that measures a tilt less well than this says little about the camera."""
_LEAST_LEVEL_VIEWS = 3
_MOST_LEVEL_VIEWS = 30


class LevelCheck:
    """Bounds the camera's own tilt by the marker that seemed most nearly level when it was first seen.

    A camera that is off level makes all markers seem tilted. So a small tilt is proven only against another marker,
    or against the same one as it lay before.
    """

    def __init__(self) -> None:
        self._leans: dict[int, list[Array]] = {}
        self._least_tilt = math.inf

    @property
    def mount_error(self) -> float:
        """The most (rad) by which the camera's calibration misses the vertical."""
        return min(_LEAST_MOUNT_ERROR + _MOUNT_ERROR_FACTOR * self._least_tilt, _LARGEST_MOUNT_ERROR)

    def add(self, fit: MarkerFit) -> None:
        """Takes a view of a marker that is not in the gripper."""
        leans = self._leans.setdefault(fit.detection.id, [])
        if len(leans) == _MOST_LEVEL_VIEWS or fit.tilt_error > _TELLING_TILT_ERROR:
            return
        up_in_camera = fit.base_from_camera[2, :3]
        leans.append(fit.camera_from_marker[:3, 2] - up_in_camera)
        if len(leans) >= _LEAST_LEVEL_VIEWS:
            self._least_tilt = min(self._least_tilt, float(np.linalg.norm(np.mean(leans, axis=0))))


def proven_tilt(fit: MarkerFit, focal: float, outline_error: float) -> float:
    """The smallest angle (rad) between the marker's normal and the vertical that fits the corners.

    `focal` and the marker's `outline_error` are in px. The camera's attitude is taken as exact.
    """
    if fit.level_misfit <= CORNER_ERROR:
        return 0.0
    detection = fit.detection
    candidates = detection.poses(fit.size)
    if not candidates:
        return 0.0
    misfits = [detection.misfit(camera_from_marker, fit.size) * focal for camera_from_marker in candidates]
    outline_misfit = _OUTLINE_SHARE * outline_error
    # What not even the best pose explains is an error of the corners too.
    corner_error = max(CORNER_ERROR, math.hypot(min(misfits), outline_misfit))
    if fit.level_misfit <= corner_error:
        return 0.0
    camera_from_base = fit.base_from_camera[:3, :3].T
    return min(
        _least_tilt_near(camera_from_marker, fit.size, camera_from_base, corner_error / focal)
        for camera_from_marker, misfit in zip(candidates, misfits, strict=True)
        if misfit <= corner_error
    )


def _least_tilt_near(camera_from_marker: Array, size: float, camera_from_base: Array, corner_error: float) -> float:
    """The least tilt (rad) among the poses whose corners are within `corner_error` (rad) of this pose's.

    To first order, their tilts about the base's x and y fill an ellipse. This is its distance from level.
    """
    normal = camera_from_base.T @ camera_from_marker[:3, 2]
    tilt_angle = math.acos(np.clip(normal[2], -1, 1))
    axis_heading = math.atan2(normal[0], -normal[1])
    tilt_vector = tilt_angle * np.array([math.cos(axis_heading), math.sin(axis_heading)])
    jacobian = corner_jacobian(camera_from_marker, size, camera_from_base)
    ellipse = len(SQUARE) * corner_error**2 * np.linalg.inv(jacobian.T @ jacobian)[:2, :2]
    extents = np.sqrt(((_DIRECTIONS @ ellipse) * _DIRECTIONS).sum(1))
    gaps = _DIRECTIONS @ tilt_vector - extents
    return max(0.0, float(gaps.max()))
