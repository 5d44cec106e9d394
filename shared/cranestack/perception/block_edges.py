"""The edges of a block's top face around its marker, in one image.

The marker's plane is cut into strips that run across the face. Lengths are those that the marker's listed size gives.
"""

import itertools
from typing import NamedTuple

import cv2
import numpy as np

from cranestack.files.task import MARKER_SHARE
from cranestack.geometry import Array
from cranestack.perception.marker_plane import MarkerPlane

_SAMPLES_PER_PIXEL = 2
_STRIPS = 4
_LINES_PER_STRIP = 8
_END_MARGIN = 3.0
"""px. Strips keep so far from the corners of the face and of the paper."""
_LEAST_STRIP = 5.0
"""px. The narrowest strip that is worth measuring."""
_SMOOTHING = 0.8
"""px. The standard deviation of the Gaussian that a profile is smoothed with."""
_NOISE_SIGMAS = 4.0
_LEAST_SLOPE = 0.7
"""Grey levels per pixel. An edge is steeper than this, and than so many standard deviations of the noise."""
_BLUR = 2.0
"""px. Steps in brightness that are closer than this belong to one outline."""

_OFFSETS = np.arange(-3 * _SAMPLES_PER_PIXEL, 3 * _SAMPLES_PER_PIXEL + 1) / _SAMPLES_PER_PIXEL
_SLOPE_KERNEL = _OFFSETS * np.exp(-0.5 * (_OFFSETS / _SMOOTHING) ** 2)
_SLOPE_KERNEL /= _SLOPE_KERNEL @ _OFFSETS
"""The derivative of a Gaussian, which gives a profile's slope in grey levels per pixel."""


class Face(NamedTuple):
    """What is expected of a top face, in its marker's frame (m)."""

    marker_size: float
    size: Array
    """Its length and width."""
    slack: Array
    """The most by which each may be wrong."""
    center: Array


class EdgePair(NamedTuple):
    """Two opposite edges of a top face within one strip, along the `axis` 0 (x) or 1 (y) of the marker's frame (m)."""

    axis: int
    across: float
    """Where the strip is on the other axis."""
    center: float
    """The point midway between the edges."""
    spacing: float
    pixel_size: float
    """The length that one pixel covers along the axis."""


class _Edge(NamedTuple):
    """A step in brightness at `distance` (m) from the marker's centre. It is `doubtful` if it may be a neighbour's."""

    distance: float
    doubtful: bool


def find_edge_pairs(plane: MarkerPlane, face: Face, axis: int) -> list[EdgePair]:
    """The pairs of edges that are the face's size apart along `axis`: at most one in each strip."""
    pixel = plane.pixel_size(axis)
    strips, cross_paper = _strips(face, 1 - axis, plane.pixel_size(1 - axis))
    half_marker = face.marker_size / 2
    furthest = face.size[axis] + face.slack[axis] - half_marker + 3 * _BLUR * pixel
    step = pixel / _SAMPLES_PER_PIXEL
    count = int(furthest / step)
    along = np.arange(-count, count + 1) * step
    pairs = []
    for first, last in strips:
        lines = plane.sample(axis, along, np.linspace(first, last, _LINES_PER_STRIP))
        slopes = cv2.filter2D(lines, -1, _SLOPE_KERNEL[None])
        ahead = _candidate_edges(along[count:], slopes[:, count:], half_marker, pixel, cross_paper)
        behind = _candidate_edges(along[count:], -slopes[:, count::-1], half_marker, pixel, cross_paper)
        edges = _best_pair(ahead, behind, face.size[axis], face.slack[axis] + pixel)
        if edges is not None:
            front, back = edges
            pairs.append(EdgePair(axis, (first + last) / 2, (front - back) / 2, front + back, pixel))
    return pairs


def _strips(face: Face, axis: int, pixel: float) -> tuple[list[tuple[float, float]], bool]:
    """Where each strip begins and ends on `axis` (m), and whether they cross the label's paper.

    They pass beside the paper where there is room, since its edge may be too close to the face's to be told from it.
    """
    half_face = face.size[axis] / 2 - _END_MARGIN * pixel
    low, high = face.center[axis] - half_face, face.center[axis] + half_face
    half_paper = face.marker_size / MARKER_SHARE / 2 + _END_MARGIN * pixel
    if min(-low, high) - half_paper >= _LEAST_STRIP * pixel:
        return [(low, -half_paper), (half_paper, high)], False
    borders = np.linspace(low, high, _STRIPS + 1)
    return list(itertools.pairwise(borders)), True


def _candidate_edges(
    distances: Array, slopes: Array, half_marker: float, pixel: float, cross_paper: bool
) -> list[_Edge]:
    """Where the face may end, from the outward `slopes` (lines, samples) of a strip at these `distances` (m).

    Going outwards, the first outline is the paper's, and the next edge is the block's, unless the paper reaches
    that. What lies beyond is a side face, a finger or a neighbour. One pixel covers the length `pixel` (m).
    """
    outside = distances > half_marker - pixel
    positions, rises = _steps(distances[outside], slopes[:, outside])
    if not cross_paper:
        return [_Edge(position, False) for position in positions[:1]]
    is_markers_own = (rises > 0) & (positions < half_marker + _BLUR * pixel)
    positions = positions[~is_markers_own]
    rises = rises[~is_markers_own]
    edges = [_Edge(position, False) for position in positions[:1]]
    if len(positions) > 1:
        # Past the dark gap beside a face, a neighbour is bright again.
        edges.append(_Edge(positions[1], doubtful=rises[1] > 0))
    return edges


def _steps(distances: Array, slopes: Array) -> tuple[Array, Array]:
    """The positions (m) at which the mean of the lines' `slopes` peaks, and those peaks. A parabola places each."""
    mean = slopes.mean(0)
    spreads = slopes.std(0, ddof=1)
    spreads = spreads[np.isfinite(spreads)]
    if not len(spreads):
        return np.empty(0), np.empty(0)
    noise = np.median(spreads) / np.sqrt(len(slopes))
    sign = np.sign(mean[1:-1])
    before = sign * mean[:-2]
    here = sign * mean[1:-1]
    after = sign * mean[2:]
    peaks = np.flatnonzero((here >= max(_LEAST_SLOPE, _NOISE_SIGMAS * noise)) & (here > before) & (here >= after))
    parabola_vertex = (after - before)[peaks] / (2 * (2 * here - before - after)[peaks])
    return distances[1:-1][peaks] + parabola_vertex * (distances[1] - distances[0]), mean[1:-1][peaks]


def _best_pair(ahead: list[_Edge], behind: list[_Edge], size: float, slack: float) -> tuple[float, float] | None:
    """The distances (m) of two edges that are `size` apart within `slack`: the least doubtful, then the closest."""
    ranked = [
        (int(front.doubtful) + int(back.doubtful), abs(front.distance + back.distance - size), front, back)
        for front in ahead
        for back in behind
        if abs(front.distance + back.distance - size) <= slack
    ]
    if not ranked:
        return None
    *_, front, back = min(ranked)
    return front.distance, back.distance
