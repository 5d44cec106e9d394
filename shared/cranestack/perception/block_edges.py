"""Where a block's top face lies around its marker, from the face's own edges: a label may be stuck off centre."""

from collections import deque
from dataclasses import dataclass
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from cranestack.files.task import Block
from cranestack.geometry import Array
from cranestack.messages import Image
from cranestack.perception.marker_plane import MarkerPlane

_SAMPLES_PER_PIXEL = 2
_STRIP = np.linspace(-0.4, 0.4, 16)
"""The lines that a brightness profile averages, in marker sizes: within the marker's width, so on the face."""
_LEAST_CONTRAST = 5.0
"""Grey levels across one pixel that make an edge."""
_BLUR = 2.0
"""px. Steps in brightness that are closer than this belong to one outline."""
_SCALE_ERROR = 0.02
"""Opposite edges may miss the block's listed size by this share, and by one pixel more."""

_PLANE_COLUMNS = [0, 1, 3]
"""The columns of camera_from_marker that act on points with z = 0: the homography of the marker's plane."""

_DEAD_BAND_SHARE = 0.25
"""The share of the rig's tolerance up to which a label counts as centred."""
_LEAST_IMAGES = 5
_KEPT_IMAGES = 10
_AGREEING_SHARE = 0.75
"""An offset needs this share of the kept images, and the least number above, within a pixel of their median."""
_CLOSER_VIEW = 0.8
"""A settled offset is measured again once the camera is at this share of the distance."""
_EAGER_TRIES = 20
"""So many images in a row are measured while the offset has not settled."""
_RETRY_PERIOD = 5
"""After those, only one image in so many is."""


@dataclass(frozen=True)
class EdgePair:
    """Two opposite edges of a top face in one image, along one axis of the marker's frame (m)."""

    center: float
    """The point midway between them."""
    excess: float
    """Their spacing less the block's listed size."""
    pixel_size: float
    """The length that one pixel covers along that axis."""


class _Steps(NamedTuple):
    """The `positions` (m) at which a brightness profile changes fastest, and its `rises` there across one pixel."""

    positions: Array
    rises: Array


def find_edge_pair(plane: MarkerPlane, block: Block, axis: int) -> EdgePair | None:
    """The edges across `axis` that are the block's size apart. None if no pair is, or if several pairs are."""
    pixel = plane.pixel_size(axis)
    size = block.size[axis]
    slack = pixel + _SCALE_ERROR * size
    edges_ahead = _candidate_edges(plane, block, axis, side=1.0, pixel=pixel)
    edges_behind = _candidate_edges(plane, block, axis, side=-1.0, pixel=pixel)
    pairs = [
        EdgePair(center=(ahead - behind) / 2, excess=ahead + behind - size, pixel_size=pixel)
        for ahead in edges_ahead
        for behind in edges_behind
    ]
    fitting = [pair for pair in pairs if abs(pair.excess) <= slack]
    if not fitting or np.ptp([pair.center for pair in fitting]) > _BLUR * pixel:
        return None
    return min(fitting, key=lambda pair: abs(pair.excess))


def _candidate_edges(plane: MarkerPlane, block: Block, axis: int, side: float, pixel: float) -> list[float]:
    """The distances (m) from the marker's centre at which the face may end, on the `side` +1 or -1 of `axis`.

    Going outwards, the first outline is the paper's, and the next edge is the block's, unless the paper reaches
    that. What lies beyond is a side face, a finger or a neighbour. One pixel covers the length `pixel` (m).
    """
    half_marker = block.marker_size / 2
    furthest = block.size[axis] - half_marker
    distances = np.arange(half_marker - pixel, furthest + 2 * _BLUR * pixel, pixel / _SAMPLES_PER_PIXEL)
    profile = plane.sample(axis, side * distances, block.marker_size * _STRIP).mean(0)
    positions, rises = _steps(distances, profile)
    is_markers_own = (rises > 0) & (positions < half_marker + _BLUR * pixel)
    positions = positions[~is_markers_own]
    if not len(positions):
        return []
    in_first_outline = np.count_nonzero(positions < positions[0] + _BLUR * pixel)
    return positions[: in_first_outline + 1].tolist()


def _steps(distances: Array, profile: Array) -> _Steps:
    """The edges in a `profile` of grey levels at even `distances` (m). A parabola places each between the samples."""
    rises = profile[_SAMPLES_PER_PIXEL:] - profile[:-_SAMPLES_PER_PIXEL]
    middles = (distances[_SAMPLES_PER_PIXEL:] + distances[:-_SAMPLES_PER_PIXEL]) / 2
    sign = np.sign(rises[1:-1])
    before = sign * rises[:-2]
    here = sign * rises[1:-1]
    after = sign * rises[2:]
    peaks = np.flatnonzero((here >= _LEAST_CONTRAST) & (here > before) & (here >= after))
    parabola_vertex = (after - before)[peaks] / (2 * (2 * here - before - after)[peaks])
    spacing = distances[1] - distances[0]
    return _Steps(positions=middles[1:-1][peaks] + parabola_vertex * spacing, rises=rises[1:-1][peaks])


class _AxisEstimate:
    """The face's `center` (m) along one axis of the marker's frame, from the edge pairs of many images."""

    def __init__(self, dead_band: float) -> None:
        self.center = 0.0
        self._dead_band = dead_band
        self._pairs: deque[EdgePair] = deque(maxlen=_KEPT_IMAGES)
        self._distances: deque[float] = deque(maxlen=_KEPT_IMAGES)
        self._settled_distance = np.inf
        self._unsettled_images = 0

    def is_due(self, distance: float) -> bool:
        """Whether to measure an image taken from this `distance` (m). Call it once for each image."""
        if distance > _CLOSER_VIEW * self._settled_distance:
            return False
        self._unsettled_images += 1
        return self._unsettled_images <= _EAGER_TRIES or self._unsettled_images % _RETRY_PERIOD == 0

    def add(self, pair: EdgePair, distance: float) -> None:
        """Takes the edges in an image from this `distance` (m). `center` changes only once enough images agree."""
        self._pairs.append(pair)
        self._distances.append(distance)
        middle = median(kept.center for kept in self._pairs)
        agreeing = [kept for kept in self._pairs if abs(kept.center - middle) <= kept.pixel_size]
        if len(agreeing) < max(_LEAST_IMAGES, _AGREEING_SHARE * len(self._pairs)):
            return
        center = fmean(kept.center for kept in agreeing)
        excess = fmean(kept.excess for kept in agreeing)
        pixel_size = fmean(kept.pixel_size for kept in agreeing)
        # One edge that is hidden or mistaken moves the centre by half of what it adds to the spacing.
        uncertainty = max(self._dead_band, (pixel_size + abs(excess)) / 2)
        self.center = center if abs(center) > uncertainty else 0.0
        if len(self._pairs) == _KEPT_IMAGES:
            self._settled_distance = median(self._distances)
            self._unsettled_images = 0


class FaceCenter:
    """The centre of one block's top face, relative to its marker. Until images prove otherwise, the two coincide."""

    def __init__(self, block: Block, tolerance: float) -> None:
        """`tolerance` (m) is the rig's, for a placed block's position."""
        self._block = block
        self._axes = [_AxisEstimate(_DEAD_BAND_SHARE * tolerance) for _ in range(2)]

    @property
    def position(self) -> Array:
        """The face's centre (3,) in the marker's frame (m)."""
        along_x, along_y = self._axes
        return np.array([along_x.center, along_y.center, 0.0])

    def assume(self, position: Array) -> None:
        """Goes by an earlier `position` until the edges have been measured again."""
        for estimate, center in zip(self._axes, position[:2], strict=True):
            estimate.center = float(center)

    def observe(self, grey: Image, camera_from_marker: Array) -> None:
        """Looks for the face's edges in an image of the level block. `camera_from_marker` is (4, 4)."""
        distance = float(np.linalg.norm(camera_from_marker[:3, 3]))
        for axis, estimate in enumerate(self._axes):
            if not estimate.is_due(distance):
                continue
            plane = MarkerPlane(grey, camera_from_marker[:3, _PLANE_COLUMNS])
            pair = find_edge_pair(plane, self._block, axis)
            if pair is not None:
                estimate.add(pair, distance)
