"""Where a block's top face lies around its marker, from its edges in many views: a label is stuck on by hand."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cranestack.files.rig import Tolerance
from cranestack.files.task import Block
from cranestack.geometry import XY, Array, X, Y
from cranestack.messages import Image
from cranestack.perception.block_edges import EdgePair, Face, find_edge_pairs
from cranestack.perception.marker_plane import MarkerPlane
from cranestack.perception.marker_scale import Scale

_PLANE_COLUMNS = [0, 1, 3]
"""The columns of camera_from_marker that act on points with z = 0: the homography of the marker's plane."""
_TURN = 2
"""The yaw's place in an estimate, after x and y."""

_SIZE_SLACK = 0.7
"""The most by which a block's edge may differ from its listed length, as a share of the rig's tolerance."""
_SCALE_SIGMAS = 2.0
_REPORTED_SHARE = 0.25
"""A label is worth a line in the log if it is off by this share of the tolerance."""

_NEW_VIEW = 0.015
"""A view is new once the camera has moved by this share of its distance. Images of one view share their errors."""
_IMAGES_PER_VIEW = 4
_KEPT_IMAGES = 24
_CLOSER_VIEW = 0.9
"""Once so many are kept, an image must be from this share of the furthest one's distance to take its place."""
_EAGER_TRIES = 20
_RETRY_PERIOD = 5
"""After so many images without a pair of edges on each axis, only one in so many is tried."""

_LEAST_VIEWS = 3
"""So many views outweigh a doubt, or an estimate from before a restart."""
_LEAST_IMAGES = 3
_AGREEING_SHARE = 0.5
"""An axis needs pairs from so many images, and this share of its pairs must agree."""
_AGREEMENT = 1.0
"""px. How closely they must agree on the face's size."""
_PAIR_NOISE = 0.25
"""px. The error of a pair's centre."""
_ALIASING = 0.7
"""px. The most that an edge along the rows of pixels may be off in one view."""
_GATES = (5.0, 2.0, 1.0)
"""px. In each round of the fit, the pairs count whose centres are so close to the last round's centre lines."""
_PRIOR_SPREADS = np.array([1.0, 1.0, math.radians(3)])
"""m and rad. A label may be anywhere on its face, but is stuck on fairly straight."""


class _Measurement(NamedTuple):
    """The `pairs` of edges in one image, which was taken from `distance` (m) and is of the view numbered `view`."""

    pairs: list[EdgePair]
    distance: float
    view: int


class LabelPose:
    """The pose of one block's top face in its marker's frame. Until images show otherwise, the two coincide.

    Attributes:
        estimate: The face's x and y (m, if the marker has its listed size) and its yaw (rad).
    """

    def __init__(self, block: Block, tolerance: Tolerance, report: Callable[[str], None]) -> None:
        self._block = block
        self._tolerance = tolerance
        self._report = report
        self._measurements: list[_Measurement] = []
        self._viewpoint = np.zeros(3)
        self._view = 0
        self._images_of_view = 0
        self._failures = 0
        self._has_reported = False
        self._least_views = 1
        self.estimate = np.zeros(3)

    def marker_from_face(self, scale: Scale) -> Array:
        """The face's pose (x, y, z, yaw), if the marker is printed at that `scale`."""
        return np.array([*scale.value * self.estimate[XY], 0.0, self.estimate[_TURN]])

    def assume(self, estimate: Array) -> None:
        """Goes by an earlier `estimate` until the edges have been measured again from several views."""
        self.estimate = estimate.astype(float)
        self._least_views = _LEAST_VIEWS

    def observe(self, grey: Image, camera_from_marker: Array, scale: Scale) -> None:
        """Looks for the face's edges, if the image adds to those so far. `camera_from_marker` is (4, 4)."""
        viewpoint = -camera_from_marker[:3, 3] @ camera_from_marker[:3, :3]
        distance = math.hypot(*viewpoint)
        if not self._is_due(viewpoint, distance):
            return
        size = np.array(self._block.size[XY]) / scale.value
        slack = _SIZE_SLACK * self._tolerance.position
        # Pairs that only another scale would fit are kept for the time when that is known.
        face = Face(self._block.marker_size, size, slack + _SCALE_SIGMAS * scale.error * size, self.estimate[XY])
        plane = MarkerPlane(grey, camera_from_marker[:3, _PLANE_COLUMNS])
        along_x, along_y = (find_edge_pairs(plane, face, axis) for axis in (X, Y))
        self._failures = 0 if along_x and along_y else self._failures + 1
        if not (along_x or along_y):
            return
        self._measurements.append(_Measurement(along_x + along_y, distance, self._view))
        if len(self._measurements) > _KEPT_IMAGES:
            self._measurements.sort(key=_shortcomings)
            self._measurements.pop()
        if len({measurement.view for measurement in self._measurements}) >= self._least_views:
            self.estimate = _fit_face(_Pairs(self._measurements, size), slack, self.estimate)
            self._report_once(scale)

    def _is_due(self, viewpoint: Array, distance: float) -> bool:
        """`viewpoint` is the camera's position (m) in the marker's frame."""
        if len(self._measurements) == _KEPT_IMAGES:
            is_incomplete, furthest = max(map(_shortcomings, self._measurements))
            if not is_incomplete and distance > _CLOSER_VIEW * furthest:
                return False
        if math.dist(viewpoint, self._viewpoint) > _NEW_VIEW * distance:
            self._viewpoint = viewpoint
            self._view += 1
            self._images_of_view = 0
        if self._images_of_view == _IMAGES_PER_VIEW:
            return False
        if self._failures > _EAGER_TRIES and self._failures % _RETRY_PERIOD:
            self._failures += 1
            return False
        self._images_of_view += 1
        return True

    def _report_once(self, scale: Scale) -> None:
        offset = scale.value * math.hypot(*self.estimate[XY])
        yaw = abs(self.estimate[_TURN])
        share = max(offset / self._tolerance.position, yaw / self._tolerance.yaw)
        if share > _REPORTED_SHARE and not self._has_reported:
            self._has_reported = True
            self._report(
                f"Block {self._block.id}'s label is {1000 * offset:.1f} mm off centre and {math.degrees(yaw):.1f} "
                "degrees askew at first sight; going by its edges."
            )


def _shortcomings(measurement: _Measurement) -> tuple[bool, float]:
    """Orders measurements from the best: those with edges on both axes, and then the closest."""
    return len({pair.axis for pair in measurement.pairs}) == 1, measurement.distance


class _Pairs:
    """The pairs of edges of all measurements, as columns with a row for each pair. Lengths are in m."""

    def __init__(self, measurements: list[_Measurement], size: Array) -> None:
        """`size` is the face's expected length and width."""
        rows = [pair for measurement in measurements for pair in measurement.pairs]
        axes, self.across, self.centers, spacings, self.pixels = np.array(rows).T
        self.axes = axes.astype(int)
        self.excess = spacings - size[self.axes]
        self.images = np.repeat(np.arange(len(measurements)), [len(kept.pairs) for kept in measurements])
        self.views = np.array([kept.view for kept in measurements])[self.images]

    def alike_in_size(self, slack: float) -> Array:
        """Which pairs are the face's size apart, like most others. An edge that is hidden or mistaken is not."""
        alike = np.abs(self.excess) <= slack + self.pixels
        for axis in (X, Y):
            chosen = alike & (self.axes == axis)
            if chosen.any():
                deviations = self.excess[chosen] - np.median(self.excess[chosen])
                alike[chosen] = np.abs(deviations) < _AGREEMENT * self.pixels[chosen]
        return alike

    def weights(self) -> Array:
        """The inverse variances of the centres. Those of one view, axis and side of the marker count as one."""
        groups = 4 * self.views + 2 * self.axes + (self.across > 0)
        _, group_of_pair, counts = np.unique(groups, return_inverse=True, return_counts=True)
        return 1 / ((_PAIR_NOISE * self.pixels) ** 2 * counts[group_of_pair])

    def settle(self, axis: int, agrees: Array, center: float) -> bool:
        """Whether the pairs that agree prove the face's `center` on that axis."""
        on_axis = self.axes == axis
        chosen = agrees & on_axis
        if len(set(self.images[chosen])) < _LEAST_IMAGES or chosen.sum() < _AGREEING_SHARE * on_axis.sum():
            return False
        if len(set(self.views[chosen])) >= _LEAST_VIEWS:
            return True
        # One edge that is hidden moves the centre by half of what it takes from the spacing. Only other views tell.
        excess = abs(self.excess[chosen].mean())
        pixel = self.pixels[chosen].mean()
        return bool(abs(center) > (_ALIASING * pixel if excess < pixel else (excess + pixel) / 2))


def _fit_face(pairs: _Pairs, slack: float, before: Array) -> Array:
    """The face's x, y and yaw, from the two centre lines that the pairs lie on. What they leave open is as `before`."""
    alike = pairs.alike_in_size(slack)
    on_x = pairs.axes == X
    estimate = before.copy()
    for axis, chosen in enumerate((alike & on_x, alike & ~on_x)):
        if chosen.any():
            estimate[axis] = np.median(pairs.centers[chosen])

    design = np.column_stack([on_x, ~on_x, np.where(on_x, -pairs.across, pairs.across)])
    weighted_design = design.T * pairs.weights()
    for gate in _GATES:
        agrees = alike & (np.abs(pairs.centers - design @ estimate) < gate * pairs.pixels)
        covariance = np.linalg.inv((weighted_design * agrees) @ design + np.diag(1 / _PRIOR_SPREADS**2))
        estimate = covariance @ (weighted_design * agrees) @ pairs.centers

    is_settled = [pairs.settle(axis, agrees, estimate[axis]) for axis in (X, Y)]
    # What is no larger than its error is mostly that error, so it is shrunk towards a label that is stuck on true.
    shrunk = estimate**3 / (estimate**2 + np.diag(covariance))
    return np.where([*is_settled, any(is_settled)], shrunk, before)
