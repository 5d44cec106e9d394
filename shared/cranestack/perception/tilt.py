"""The least tilt of a marker that one image proves."""

import math

import numpy as np

from cranestack.geometry import Array
from cranestack.perception.marker_pose import SQUARE, MarkerFit

CORNER_ERROR = 0.15
"""px, root mean square over the corners. A pose that fits this well is not ruled out."""
_OUTLINE_SHARE = 0.6
"""A side that is off by d shifts the cells beside it by about 0.7 d, and adds at most 0.4 d to the misfit."""
_HEADINGS = np.linspace(0, math.tau, 72, endpoint=False)
_DIRECTIONS = np.column_stack([np.cos(_HEADINGS), np.sin(_HEADINGS)])
"""Unit vectors all round, along which the gap between an ellipse and the origin is tried."""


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
    jacobian = _corner_jacobian(camera_from_marker, size, camera_from_base)
    ellipse = len(SQUARE) * corner_error**2 * np.linalg.inv(jacobian.T @ jacobian)[:2, :2]
    extents = np.sqrt(((_DIRECTIONS @ ellipse) * _DIRECTIONS).sum(1))
    gaps = _DIRECTIONS @ tilt_vector - extents
    return max(0.0, float(gaps.max()))


def _corner_jacobian(camera_from_marker: Array, size: float, camera_from_base: Array) -> Array:
    """How the corners move on the plane z = 1 as the marker turns about, and moves along, the base's axes, (8, 6)."""
    levers = size * SQUARE @ camera_from_marker[:3, :3].T
    points = levers + camera_from_marker[:3, 3]
    axes = camera_from_base.T[:, None]
    turning = np.cross(axes, levers)
    moving = np.broadcast_to(axes, turning.shape)
    velocities = np.concatenate([turning, moving])
    depths = points[:, 2:]
    projected = (velocities[..., :2] - velocities[..., 2:] * points[:, :2] / depths) / depths
    return projected.reshape(len(velocities), -1).T
