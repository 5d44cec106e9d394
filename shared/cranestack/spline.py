"""Quadratic B-splines over poses, with clamped, evenly spaced knots on [0, 1]."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from cranestack.geometry import Array


@cache
def span_matrix(count: int) -> Array:
    """Maps `count` control points to the Bezier points of the spans: 2 per span and the end."""
    matrix = np.zeros((2 * count - 3, count))
    matrix[0, 0] = matrix[-1, -1] = 1.0
    for span in range(count - 2):
        matrix[2 * span + 1, span + 1] = 1.0
        if span:
            matrix[2 * span, span : span + 2] = 0.5
    return matrix


def evaluate(control_points: Array, parameter: ArrayLike) -> Array:
    """The poses (n, 4) at the `parameter` values (n,) in [0, 1]."""
    spans = len(control_points) - 2
    scaled = np.atleast_1d(np.asarray(parameter, float)) * spans
    span = np.clip(scaled.astype(int), 0, spans - 1)
    t = (scaled - span)[:, None]
    points = span_matrix(len(control_points)) @ control_points
    return (1 - t) ** 2 * points[2 * span] + 2 * t * (1 - t) * points[2 * span + 1] + t**2 * points[2 * span + 2]


@cache
def piece_matrix(count: int, pieces_per_span: int) -> Array:
    """Maps control points to the Bezier points of short pieces, each of which lies in its points' hull."""
    matrix = evaluate(np.eye(count), np.linspace(0, 1, 2 * pieces_per_span * (count - 2) + 1))
    matrix[1::2] = 2 * matrix[1::2] - (matrix[:-1:2] + matrix[2::2]) / 2
    return matrix


def travel(poses: Array, yaw_radius: float = 0.0) -> Array:
    """The distance (m) from the first pose to each, with a turn counted as an arc of `yaw_radius`."""
    steps = np.diff(poses, axis=0) * (1.0, 1.0, 1.0, yaw_radius)
    return np.concatenate([[0.0], np.cumsum(np.sqrt((steps**2).sum(1)))])


def length(control_points: Array) -> float:
    """The length (m) of the curve that the position traces."""
    return float(travel(evaluate(control_points, np.linspace(0, 1, 64 * len(control_points))))[-1])


@cache
def _dense_basis(count: int) -> tuple[Array, Array]:
    parameter = np.linspace(0, 1, 48 * count)
    return parameter, evaluate(np.eye(count), parameter)


def resample(control_points: Array, spacing: float, yaw_radius: float, least: int = 3) -> tuple[Array, float]:
    """Evenly spaced poses, at most `spacing` (m) apart, and the distance from the first to the last."""
    parameter, basis = _dense_basis(len(control_points))
    distance = travel(basis @ control_points, yaw_radius)
    count = max(least, int(distance[-1] / spacing) + 2)
    even = np.interp(np.linspace(0, distance[-1], count), distance, parameter)
    return evaluate(control_points, even), float(distance[-1])
