"""Quadratic B-splines over poses: the form of every path (paper, sections III-A and IV-A).

The knots are clamped and evenly spaced on [0, 1], so the control points (n, 4) say all there is to say. The curve
starts at the first and ends at the last. It has n - 2 spans, each of which is a quadratic Bezier curve.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cranestack.geometry import Array

DEGREE = 2
FEWEST_CONTROL_POINTS = DEGREE + 1

# Arc lengths are sums over chords, with this many samples for each control point.
_LENGTH_SAMPLES = 64
_RESAMPLING_SAMPLES = 48


class EvenSamples(NamedTuple):
    """Evenly spaced `poses` (n, 4) along a path, and the `distance` (m) along it from the first to the last."""

    poses: Array
    distance: float


@cache
def span_matrix(count: int) -> Array:
    """The matrix that takes `count` control points to the Bezier points of the spans.

    Span k has the rows 2k, 2k + 1 and 2k + 2, so neighbours share the point where they meet.
    """
    spans = count - DEGREE
    matrix = np.zeros((2 * spans + 1, count))
    matrix[0, 0] = 1.0
    matrix[-1, -1] = 1.0
    for span in range(spans):
        matrix[2 * span + 1, span + 1] = 1.0
    for span in range(1, spans):
        # Two spans meet halfway between two control points.
        matrix[2 * span, span : span + 2] = 0.5
    return matrix


def evaluate(control_points: Array, parameter: ArrayLike) -> Array:
    """The poses (n, 4) at the `parameter` values (n,) in [0, 1]."""
    spans = len(control_points) - DEGREE
    in_spans = np.atleast_1d(np.asarray(parameter, float)) * spans
    span = np.clip(in_spans.astype(int), 0, spans - 1)
    t = (in_spans - span)[:, None]
    bezier_points = span_matrix(len(control_points)) @ control_points
    first = bezier_points[2 * span]
    middle = bezier_points[2 * span + 1]
    last = bezier_points[2 * span + 2]
    return (1 - t) ** 2 * first + 2 * t * (1 - t) * middle + t**2 * last


@cache
def piece_matrix(count: int, pieces_per_span: int) -> Array:
    """Like `span_matrix`, but with each span cut into short pieces.

    A piece lies in the convex hull of its three Bezier points, so collision checks can bound all of it at once.
    """
    pieces = pieces_per_span * (count - DEGREE)
    matrix = evaluate(np.eye(count), np.linspace(0, 1, 2 * pieces + 1))
    # The odd rows are now each piece's midpoint. Its middle Bezier point is twice as far from the chord.
    chord_middles = (matrix[:-1:2] + matrix[2::2]) / 2
    matrix[1::2] = 2 * matrix[1::2] - chord_middles
    return matrix


def travel(poses: Array, yaw_radius: float = 0.0) -> Array:
    """The distance (m) along `poses` (n, 4) from the first to each, with a turn counted as an arc of `yaw_radius`."""
    steps = np.diff(poses, axis=0) * (1.0, 1.0, 1.0, yaw_radius)
    step_lengths = np.sqrt((steps**2).sum(1))
    return np.concatenate([[0.0], np.cumsum(step_lengths)])


def length(control_points: Array) -> float:
    """The length (m) of the curve that the position traces."""
    parameter = np.linspace(0, 1, _LENGTH_SAMPLES * len(control_points))
    return float(travel(evaluate(control_points, parameter))[-1])


def resample(control_points: Array, spacing: float, yaw_radius: float, least: int = 3) -> EvenSamples:
    """At least `least` poses along the path, evenly spaced and at most `spacing` (m) apart.

    In all distances here, a turn counts as an arc of `yaw_radius` (m).
    """
    parameter, basis = _dense_basis(len(control_points))
    distances = travel(basis @ control_points, yaw_radius)
    total = distances[-1]
    count = max(least, int(total / spacing) + 2)
    even_parameter = np.interp(np.linspace(0, total, count), distances, parameter)
    return EvenSamples(evaluate(control_points, even_parameter), float(total))


@cache
def _dense_basis(count: int) -> tuple[Array, Array]:
    """Closely spaced parameter values, and the matrix that takes `count` control points to the poses there."""
    parameter = np.linspace(0, 1, _RESAMPLING_SAMPLES * count)
    return parameter, evaluate(np.eye(count), parameter)
