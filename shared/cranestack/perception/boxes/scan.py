"""One view of a range sensor, as rays from the origin of its frame."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cranestack.geometry import Array

_BUCKETS_PER_UNIT = 16
"""A cloud's rays are sorted by their unit vectors, rounded to this fraction. The keys must fit 16 bits."""
_BUCKET_RADIUS = math.sqrt(3) / _BUCKETS_PER_UNIT
"""rad. No two rays of a bucket are further apart."""
_SPACING_PROBES = 9
_SPACING_NEIGHBOURS = 20
_LEAST_SPACING = 1e-6
"""rad. It stands in where a cloud repeats one point many times."""
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
_NEAREST = 1e-6
"""m. A point that is nearer to the sensor than this is a driver's way to say "no return"."""
_FURTHEST = 1e6
"""m. So is one that is further."""
_BORDER = 2.0
"""px. An outline so near to the image's border may be the border itself."""


class Rays(NamedTuple):
    """Some of a scan's returns."""

    rows: Array
    """(n, 4) float32: the return's x, y and z (m), and 1 if it is the crane's own or else 0."""
    spacing: float
    """rad. Each ray has a solid angle of this, squared."""


class Scan(ABC):
    """The returns of one depth image or lidar sweep, in the sensor's frame, with the sensor at the origin.

    Returns that are marked as the crane's `own` hide what is behind them, but neither support nor refute a box.
    """

    @staticmethod
    def from_depth(depth: Array, focal: ArrayLike, center: ArrayLike, own: Array | None = None) -> "Scan":
        """From a pinhole camera that looks along z, with x to the right and y down.

        `depth` (height, width) is in m along z, with 0 or NaN for no data. `focal` and `center` are (x, y) in px.
        `own` is boolean, with the shape of `depth`.
        """
        if depth.ndim != 2:
            raise ValueError(f"depth has the shape {depth.shape}; accepted: (height, width)")
        return _DepthScan(depth, np.asarray(focal, float), np.asarray(center, float), _mask(own, depth.shape))

    @staticmethod
    def from_cloud(points: Array, own: Array | None = None) -> "Scan":
        """From `points` (n, 3) in m, in any order. Rows of zeros or with NaN are no returns. `own` (n,) is boolean."""
        if points.ndim != 2 or points.shape[1] != 3:
            raise ValueError(f"points has the shape {points.shape}; accepted: (n, 3)")
        return _CloudScan(points, _mask(own, points.shape[:1]))

    @abstractmethod
    def everything(self, most: int) -> Rays:
        """All returns, thinned evenly to about `most` at most."""

    @abstractmethod
    def towards(self, corners: Array, most: int) -> Rays:
        """The rays that pass through the hull of `corners` (n, 3) and some more, thinned to about `most` at most."""

    @abstractmethod
    def covers(self, points: Array) -> Array:
        """Which `points` (..., 3) are well within the field of view. A cloud's is not known, so it covers all."""


def _mask(own: Array | None, shape: tuple[int, ...]) -> Array:
    if own is None:
        return np.zeros(shape, bool)
    if own.shape != shape:
        raise ValueError(f"own has the shape {own.shape}; accepted: {shape}, one value for each return")
    return own.astype(bool, copy=False)


class _DepthScan(Scan):
    """A depth image. Only the pixels that are asked for are turned into points."""

    def __init__(self, depth: Array, focal: Array, center: Array, own: Array) -> None:
        self._depth = depth
        self._focal = focal
        self._center = center
        self._own = own
        self._extent = np.array(depth.shape[::-1])
        self._slopes_x = ((np.arange(depth.shape[1]) - center[0]) / focal[0]).astype(np.float32)
        self._slopes_y = ((np.arange(depth.shape[0]) - center[1]) / focal[1]).astype(np.float32)

    def everything(self, most: int) -> Rays:
        return self._rectangle(np.zeros(2, int), self._extent, most)

    def towards(self, corners: Array, most: int) -> Rays:
        pixels = self._pixels(corners)
        low = np.clip(pixels.min(0), 0, self._extent).astype(int)
        high = np.clip(pixels.max(0) + 1, 0, self._extent).astype(int)
        return self._rectangle(low, high, most)

    def covers(self, points: Array) -> Array:
        pixels = self._pixels(points)
        return ((pixels > _BORDER) & (pixels < self._extent - 1 - _BORDER)).all(-1)

    def _pixels(self, points: Array) -> Array:
        """Points behind the camera come out far beyond the image."""
        return points[..., :2] / np.maximum(points[..., 2:], _NEAREST) * self._focal + self._center

    def _rectangle(self, low: Array, high: Array, most: int) -> Rays:
        width, height = (high - low).tolist()
        stride = max(1, math.ceil(math.sqrt(width * height / most)))
        columns = slice(low[0], high[0], stride)
        lines = slice(low[1], high[1], stride)
        depth = self._depth[lines, columns].astype(np.float32)
        valid = (depth > _NEAREST) & (depth < _FURTHEST)
        depth[~valid] = 0
        rows = np.empty((*depth.shape, 4), np.float32)
        rows[..., 0] = depth * self._slopes_x[columns]
        rows[..., 1] = depth * self._slopes_y[lines, None]
        rows[..., 2] = depth
        rows[..., 3] = self._own[lines, columns]
        # Away from the optical axis, a pixel's solid angle falls with the cube of the cosine.
        secant = math.hypot(1, *((low + high) / 2 - self._center) / self._focal)
        spacing = stride / math.sqrt(self._focal[0] * self._focal[1] * secant**3)
        return Rays(rows.reshape(-1, 4).compress(valid.ravel(), axis=0), spacing)


class _CloudScan(Scan):
    """An unordered cloud, sorted into buckets by direction. The rays' spacing is measured wherever it is needed."""

    def __init__(self, points: Array, own: Array) -> None:
        rows = np.empty((len(points), 4), np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            rows[:, :3] = points
            ranges = _lengths(rows[:, :3])
        rows[:, 3] = own
        valid = (ranges > _NEAREST) & (ranges < _FURTHEST)
        rows = rows.compress(valid, axis=0)
        directions = rows[:, :3] / ranges[valid, None]
        cells = ((directions + 1) * _BUCKETS_PER_UNIT).astype(np.uint16)
        base = 2 * _BUCKETS_PER_UNIT + 1
        keys = (cells[:, 0] * base + cells[:, 1]) * base + cells[:, 2]
        order = np.argsort(keys, kind="stable")
        self._rows = rows.take(order, axis=0)
        self._directions = directions.take(order, axis=0)
        counts = np.bincount(keys)
        self._counts = counts[counts > 0]
        self._starts = np.cumsum(self._counts) - self._counts
        self._bucket_directions = self._directions[self._starts]

    def everything(self, most: int) -> Rays:
        return self._thinned(np.arange(len(self._rows)), most)

    def towards(self, corners: Array, most: int) -> Rays:
        directions = corners / np.maximum(_lengths(corners), _NEAREST)[:, None]
        axis = directions.sum(0)
        axis /= max(math.hypot(*axis), _NEAREST)
        least_cosine = min(float((directions @ axis).min()), 1.0)
        if least_cosine <= 0:
            return self.everything(most)
        near = self._bucket_directions @ axis > math.cos(math.acos(least_cosine) + _BUCKET_RADIUS)
        counts = self._counts[near]
        indices = np.repeat(self._starts[near] - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
        inside = self._directions.take(indices, axis=0) @ axis.astype(np.float32) >= least_cosine
        return self._thinned(indices[inside], most)

    def covers(self, points: Array) -> Array:
        return np.ones(points.shape[:-1], bool)

    def _thinned(self, indices: Array, most: int) -> Rays:
        if len(indices) > most:
            # Every n-th ray could fall in step with a lidar's lines. The golden ratio falls in step with nothing.
            turns = indices * _GOLDEN_RATIO
            indices = indices[turns - np.floor(turns) < most / len(indices)]
        return Rays(self._rows.take(indices, axis=0), _spacing(self._directions.take(indices, axis=0)))


def _lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


def _spacing(directions: Array) -> float:
    """The typical spacing (rad) of unit vectors (n, 3), from the cones that hold a few probes' nearest neighbours."""
    if len(directions) <= _SPACING_NEIGHBOURS:
        return 1.0
    directions = directions.astype(float)
    directions /= _lengths(directions)[:, None]
    probes = directions[(2 * np.arange(_SPACING_PROBES) + 1) * len(directions) // (2 * _SPACING_PROBES)]
    squared_chords = 2 - 2 * probes @ directions.T
    squared_radii = np.sort(np.partition(squared_chords, _SPACING_NEIGHBOURS)[:, _SPACING_NEIGHBOURS])
    solid_angle = math.pi * squared_radii[_SPACING_PROBES // 2] / _SPACING_NEIGHBOURS
    return math.sqrt(max(solid_angle, _LEAST_SPACING**2))
