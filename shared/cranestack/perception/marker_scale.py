"""How large the blocks' markers were really printed, by triangulation as the camera moves over them.

A marker at w that is printed at the scale 1 / k seems to lie at v = k (w - c) from a camera at c. So while the camera
moves by d, that sight line changes by -k d, which is linear in k.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cranestack.geometry import Array

_PRINTER_SPREAD = 0.03
"""The standard deviation of a scale of which nothing is known."""
_MARKER_SPREAD = 0.001
"""That of one marker's scale about its printer's."""
_LEAST_ERROR = 0.0007
"""No number of views gives a scale more closely, since they share the errors of the camera's calibration."""
_SAME_PRINTER = 4.0
"""Standard deviations within which two scales are taken for the same printer's."""
_REPORTED_DEVIATION = 0.01
_KNOWN_ERROR = 0.003

_KEYFRAME_TRAVEL = 0.025
"""As a share of the distance. Views that are closer together share their errors, so only one of them counts."""
_TRAVEL_WALK = 0.0005
"""How far the calibration's errors shift a marker while the camera travels by its distance, as a share of that."""
_TURN_WALK = 0.002
"""Likewise, while the camera turns by 1 rad."""
_GATE = 16.0
"""The squared Mahalanobis distance past which the block has moved."""
_LONGEST_GAP = 1.0
"""s. A block that was out of sight for longer may have been moved by too little for the gate."""

_SIGHT_LINE = slice(0, 3)
_INVERSE_SCALE = 3
"""The parts of a triangulation's state."""


class Scale(NamedTuple):
    """A marker's printed size as a share of its listed size: its `value`, with the standard deviation `error`."""

    value: float
    error: float

    @property
    def is_known(self) -> bool:
        return self.error < _KNOWN_ERROR


_UNKNOWN = Scale(1.0, _PRINTER_SPREAD)


class MarkerView(NamedTuple):
    """The marker `id` in the image of `stamp` (s), if it has its listed size."""

    id: int
    stamp: float
    base_from_camera: Array
    sight_line: Array
    """From the camera to the marker (m), along the base's axes."""
    covariance: Array
    """(3, 3), in m^2."""

    @property
    def distance(self) -> float:
        return math.hypot(*self.sight_line)

    def position(self, scale: float = 1.0) -> Array:
        """Where the marker is in the base frame (m), if it is printed at that `scale`."""
        return self.base_from_camera[:3, 3] + scale * self.sight_line

    def travel_from(self, other: "MarkerView") -> Array:
        """The camera's move (m) from the `other` view to this one."""
        return self.base_from_camera[:3, 3] - other.base_from_camera[:3, 3]

    def turn_from(self, other: "MarkerView") -> float:
        """The angle (rad) by which the camera has turned since the `other` view."""
        trace = np.vdot(self.base_from_camera[:3, :3], other.base_from_camera[:3, :3])
        return math.acos(np.clip((trace - 1) / 2, -1, 1))


class _Triangulation:
    """A Kalman filter on one marker's sight line at the last keyframe, and on the inverse of its scale."""

    def __init__(self, prior: Scale) -> None:
        self._state = np.array([0.0, 0.0, 0.0, 1 / prior.value])
        self._covariance = np.eye(4) * prior.error**2
        self._keyframe: MarkerView | None = None
        self._last_seen = -math.inf

    @property
    def scale(self) -> Scale:
        variance = self._covariance[_INVERSE_SCALE, _INVERSE_SCALE]
        return Scale(float(1 / self._state[_INVERSE_SCALE]), math.sqrt(variance))

    def forget_place(self) -> None:
        self._keyframe = None

    def observe(self, view: MarkerView) -> bool:
        """Whether the view has added to what is known about the scale."""
        keyframe = self._keyframe
        gap = view.stamp - self._last_seen
        self._last_seen = view.stamp
        if keyframe is None or gap > _LONGEST_GAP:
            self._start_at(view)
            return False
        travel = view.travel_from(keyframe)
        travel_share = math.hypot(*travel) / view.distance
        if travel_share < _KEYFRAME_TRAVEL:
            return False

        transition = np.eye(4)
        transition[_SIGHT_LINE, _INVERSE_SCALE] = -travel
        state = transition @ self._state
        covariance = transition @ self._covariance @ transition.T
        walk_variance = _TRAVEL_WALK**2 * travel_share + _TURN_WALK**2 * view.turn_from(keyframe)
        covariance[_SIGHT_LINE, _SIGHT_LINE] += walk_variance * view.distance**2 * np.eye(3)
        innovation = view.sight_line - state[_SIGHT_LINE]
        information = np.linalg.inv(covariance[_SIGHT_LINE, _SIGHT_LINE] + view.covariance)
        if not innovation @ information @ innovation < _GATE:
            self._start_at(view)
            return False
        gain = covariance[:, _SIGHT_LINE] @ information
        self._state = state + gain @ innovation
        self._covariance = covariance - gain @ covariance[_SIGHT_LINE]
        self._keyframe = view
        return True

    def _start_at(self, view: MarkerView) -> None:
        """Takes the marker's place from this view alone, and keeps its scale."""
        self._keyframe = view
        self._state[_SIGHT_LINE] = view.sight_line
        self._covariance[_SIGHT_LINE, _SIGHT_LINE] = view.covariance
        self._covariance[_SIGHT_LINE, _INVERSE_SCALE] = 0.0
        self._covariance[_INVERSE_SCALE, _SIGHT_LINE] = 0.0


class MarkerScales:
    """The scale of each block's marker. One printer has usually made them all, so each leans on the others.

    Attributes:
        measured: For each block's id, the scale by its own triangulation alone.
    """

    def __init__(self, report: Callable[[str], None]) -> None:
        self._report = report
        self._triangulations: dict[int, _Triangulation] = {}
        self._pooled: dict[int, Scale] = {}
        self._between_fingers: set[int] = set()
        self._has_reported = False
        self.measured: dict[int, Scale] = {}

    def of(self, id: int) -> Scale:
        """The best estimate for the marker `id`, which need not have been seen."""
        if id not in self._pooled:
            self._pooled[id] = _favouring_true_size(self._pool(id))
        return self._pooled[id]

    def assume(self, id: int, scale: Scale) -> None:
        """Goes on from a scale that was `measured` before a restart."""
        self._triangulations[id] = _Triangulation(scale)
        self._take(id, scale)

    def set_between_fingers(self, ids: set[int]) -> None:
        """Call it for each image. Taking or leaving a load bends the crane, which moves the camera unmeasured."""
        if ids != self._between_fingers:
            self._between_fingers = ids
            for triangulation in self._triangulations.values():
                triangulation.forget_place()

    def observe(self, view: MarkerView) -> None:
        """Takes a view of a block's marker. One between the fingers may be moving with the camera, and is no use."""
        if view.id in self._between_fingers:
            return
        if view.id not in self._triangulations:
            self._triangulations[view.id] = _Triangulation(_UNKNOWN)
        triangulation = self._triangulations[view.id]
        if triangulation.observe(view):
            self._take(view.id, triangulation.scale)
            self._report_once(view.id)

    def _take(self, id: int, scale: Scale) -> None:
        self.measured[id] = scale
        self._pooled.clear()

    def _pool(self, id: int) -> Scale:
        """The weighted mean of the marker's own scale and those of the others that agree with it."""
        own = self.measured.get(id, _UNKNOWN)
        others = [scale for other, scale in self.measured.items() if other != id]
        alike = [scale for scale in others if _agree(own, scale)]
        if not alike:
            return Scale(own.value, max(own.error, _LEAST_ERROR))
        printer = _weighted_mean([Scale(scale.value, math.hypot(scale.error, _MARKER_SPREAD)) for scale in alike])
        pooled = _weighted_mean([own, Scale(printer.value, math.hypot(printer.error, _MARKER_SPREAD))])
        return Scale(pooled.value, max(pooled.error, _LEAST_ERROR))

    def _report_once(self, id: int) -> None:
        scale = self.of(id)
        if scale.is_known and abs(scale.value - 1) > _REPORTED_DEVIATION + scale.error and not self._has_reported:
            self._has_reported = True
            self._report(f"Block {id}'s marker is printed at {100 * scale.value:.0f} % of its size; allowing for it.")


def _favouring_true_size(scale: Scale) -> Scale:
    """Half of all markers are taken to be printed exactly, so a deviation that may be noise counts for little."""
    deviation = scale.value - 1
    odds_of_exact = _PRINTER_SPREAD / scale.error * math.exp(-((deviation / scale.error) ** 2) / 2)
    return Scale(1 + deviation / (1 + odds_of_exact), scale.error)


def _agree(first: Scale, second: Scale) -> bool:
    return abs(first.value - second.value) < _SAME_PRINTER * math.hypot(first.error, second.error, _MARKER_SPREAD)


def _weighted_mean(scales: list[Scale]) -> Scale:
    """All of `scales` started from the same prior, which must count only once."""
    repeated_weight = (len(scales) - 1) / _UNKNOWN.error**2
    weight = sum(1 / scale.error**2 for scale in scales) - repeated_weight
    deviation = sum((scale.value - 1) / scale.error**2 for scale in scales)
    weight = max(weight, 1 / _UNKNOWN.error**2)
    return Scale(1 + deviation / weight, 1 / math.sqrt(weight))
