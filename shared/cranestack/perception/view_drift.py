"""How far markers that lie still seem to move as the camera does: the mark of a wrong calibration."""

import math

import numpy as np

from cranestack.perception.marker_scale import MarkerView, Scale

_NEW_VIEW = 0.05
"""A view is new if the camera is this far from where it was in each kept one, as a share of the distance."""
_KEPT_VIEWS = 60
_LEAST_VIEWS = 5
_LARGEST_SEEMING_MOVE = 0.04
"""No camera that works at all makes a block seem to move by more than this share of its own travel."""
_NOISE_SIGMAS = 4.0
_LONGEST_GAP = 0.5
"""s. Nothing is known about what a block did while it was out of sight for longer."""
_MISS_PERCENTILE = 80
_DRIFT_PER_MISS = 1.4
"""Two views that each miss by so much, in directions of their own, are so many times as far apart."""
_LEAST_MARKERS_TO_OUTVOTE = 3


class ViewDrift:
    """Collects views of each marker, and finds by how much their lines of sight miss one another.

    Attributes:
        by_marker: For each marker's id, the largest drift (m) so far.
    """

    def __init__(self, bearing_error: float) -> None:
        """What the camera's usual `bearing_error` (rad) explains is no drift."""
        self._bearing_error = bearing_error
        self._landmark_views: dict[int, list[MarkerView]] = {}
        self._block_views: dict[int, list[MarkerView]] = {}
        self._last_seen: dict[int, float] = {}
        self.by_marker: dict[int, float] = {}

    @property
    def size(self) -> float:
        """The drift (m). Among several markers the worst is left out: that one may really have moved."""
        drifts = sorted(self.by_marker.values(), reverse=True)
        if len(drifts) >= _LEAST_MARKERS_TO_OUTVOTE:
            return drifts[1]
        return max(drifts, default=0.0)

    def forget_blocks(self) -> None:
        """Call it when the gripper may be moving blocks."""
        self._block_views.clear()

    def observe(self, view: MarkerView, scale: Scale | None) -> None:
        """Takes a view of a block whose marker has this `scale`, or with None, of a landmark."""
        if scale is None:
            views = self._landmark_views.setdefault(view.id, [])
        else:
            views = self._block_views.setdefault(view.id, [])
            if views and self._may_have_moved(views[-1], view, scale):
                views.clear()
        self._last_seen[view.id] = view.stamp
        if any(math.hypot(*view.travel_from(kept)) < _NEW_VIEW * view.distance for kept in reversed(views)):
            return
        views.append(view)
        if len(views) > _KEPT_VIEWS:
            del views[-2::-2]
        if len(views) >= _LEAST_VIEWS and (scale is None or scale.is_known):
            drift = _drift(views, 1.0 if scale is None else scale.value, self._bearing_error)
            self.by_marker[view.id] = max(drift, self.by_marker.get(view.id, 0.0))

    def _may_have_moved(self, kept: MarkerView, view: MarkerView, scale: Scale) -> bool:
        if view.stamp - self._last_seen[view.id] > _LONGEST_GAP:
            return True
        move = view.position(scale.value) - kept.position(scale.value)
        seeming_move = (_LARGEST_SEEMING_MOVE + scale.error) * math.hypot(*view.travel_from(kept))
        allowed = _NOISE_SIGMAS**2 * (view.covariance + kept.covariance) + seeming_move**2 * np.eye(3)
        return bool(move @ np.linalg.solve(allowed, move) > 1)


def _drift(views: list[MarkerView], scale: float, bearing_error: float) -> float:
    """How far (m) the lines of sight miss the likeliest place of the marker, beyond what is usual."""
    positions = np.array([view.position(scale) for view in views])
    weights = np.linalg.inv([view.covariance for view in views])
    place = np.linalg.solve(weights.sum(0), np.einsum("nij,nj->i", weights, positions))
    distances = np.array([view.distance for view in views])
    directions = np.array([view.sight_line for view in views]) / distances[:, None]
    squared_misses = (np.cross(positions - place, directions) ** 2).sum(1)
    unusual = np.percentile(squared_misses - (bearing_error * distances) ** 2, _MISS_PERCENTILE)
    return _DRIFT_PER_MISS * math.sqrt(max(0.0, unusual))
