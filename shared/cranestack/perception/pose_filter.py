"""Per block, a constant-velocity Kalman filter on position and a multiplicative EKF on orientation.

These are the two filters of the paper's section V. They run at the camera's rate, on the measured time between
images. Blocks mostly lie still, so the priors are tight, and a block that has moved gets new filters.
"""

import statistics
from collections import deque
from typing import NamedTuple

import numpy as np
import pinocchio as pin

from cranestack.geometry import Array, quaternion_from_rotation, rotation_from_quaternion
from cranestack.messages import Sighting, Sightings

_ACCELERATION_NOISE = 2e-4
"""m/s^1.5. The density of the white acceleration that drives the position's model."""
_START_SPEED = 2e-4
"""m/s. The standard deviation of a block's velocity at first sight."""
_TURN_NOISE = 0.003
"""rad/s^0.5. The density of the orientation's random walk."""
_ANGLE_NOISE = 0.01
"""rad. The standard deviation of one sighting's orientation."""

_GATE = 30.0
"""The squared Mahalanobis distance past which a sighting is an outlier."""
_NEWEST_SHARE = 0.25
"""The newest innovation's share in their running mean, which shows a creep that no single one does."""
_MEAN_GATE = _GATE * _NEWEST_SHARE / (2 - _NEWEST_SHARE)
"""The gate for that mean, which has so much less variance than one innovation."""
_OUTLIERS_OF_A_MOVE = 2
"""So many outliers in a row mean that the block has moved."""
_LONGEST_COAST = 0.5
"""s. Nothing is known about what a block did while it was out of sight for longer."""
_TILT_IMAGES = 5
"""A block's tilt is the one that most of this many images prove. An image that is yet to come proves none."""

_POSITION = slice(0, 3)
"""The position's part of the Kalman filter's state. The velocity follows it."""


class _PositionEstimate(NamedTuple):
    """The Kalman filter's `state` (6,), position (m) and velocity (m/s) in the base frame, and its `covariance`."""

    state: Array
    covariance: Array

    @classmethod
    def first(cls, sighting: Sighting) -> "_PositionEstimate":
        covariance = np.eye(6) * _START_SPEED**2
        covariance[_POSITION, _POSITION] = sighting.covariance
        return cls(np.concatenate([sighting.position, np.zeros(3)]), covariance)

    def predicted(self, step: float) -> "_PositionEstimate":
        """The estimate `step` (s) later, at constant velocity."""
        transition = np.eye(6) + step * np.eye(6, k=3)
        unit_noise = [[step**3 / 3, step**2 / 2], [step**2 / 2, step]]
        process_noise = np.kron(unit_noise, _ACCELERATION_NOISE**2 * np.eye(3))
        return _PositionEstimate(transition @ self.state, transition @ self.covariance @ transition.T + process_noise)

    def corrected(self, innovation: Array, information: Array) -> "_PositionEstimate":
        """The estimate after a sighting. `information` (3, 3) is the inverse covariance of its `innovation` (m)."""
        gain = self.covariance[:, _POSITION] @ information
        covariance = self.covariance - gain @ self.covariance[_POSITION]
        return _PositionEstimate(self.state + gain @ innovation, (covariance + covariance.T) / 2)


class _OrientationEstimate(NamedTuple):
    """The multiplicative EKF's rotation `base_from_marker` (3, 3), and the `variance` (rad^2) of its error.

    The error rotation's covariance stays a multiple of the identity, so one number holds it.
    """

    base_from_marker: Array
    variance: float

    @property
    def innovation_variance(self) -> float:
        return self.variance + _ANGLE_NOISE**2

    def predicted(self, step: float) -> "_OrientationEstimate":
        """The estimate `step` (s) later."""
        return _OrientationEstimate(self.base_from_marker, self.variance + _TURN_NOISE**2 * step)

    def innovation(self, sighting: Sighting) -> Array:
        """The rotation vector (rad) from this orientation to the sighting's, in the marker's frame."""
        return pin.log3(self.base_from_marker.T @ rotation_from_quaternion(sighting.quaternion))

    def corrected(self, innovation: Array) -> "_OrientationEstimate":
        """The estimate after a sighting with this `innovation`."""
        gain = self.variance / self.innovation_variance
        return _OrientationEstimate(self.base_from_marker @ pin.exp3(gain * innovation), (1 - gain) * self.variance)


class _Track:
    """One block's two filters, from the time that it was first seen or last moved.

    Attributes:
        stamp: The exposure time (s) of the last sighting that was used.
        outliers: How many sightings have been rejected since.
    """

    def __init__(self, stamp: float, first: Sighting) -> None:
        self.stamp = stamp
        self.outliers = 0
        self._count = 1
        self._position = _PositionEstimate.first(first)
        self._orientation = _OrientationEstimate(rotation_from_quaternion(first.quaternion), _ANGLE_NOISE**2)
        self._mean_innovation = np.zeros(3)
        self._tilts = deque([0.0] * _TILT_IMAGES, maxlen=_TILT_IMAGES)
        self._tilts.append(first.tilt)

    def update(self, stamp: float, sighting: Sighting) -> None:
        """Corrects both filters with a sighting. An outlier is only counted."""
        position = self._position.predicted(stamp - self.stamp)
        innovation = sighting.position - position.state[_POSITION]
        information = np.linalg.inv(position.covariance[_POSITION, _POSITION] + sighting.covariance)
        mean_innovation = self._mean_innovation + _NEWEST_SHARE * (innovation - self._mean_innovation)
        orientation = self._orientation.predicted(stamp - self.stamp)
        turn = orientation.innovation(sighting)

        has_jumped = innovation @ information @ innovation > _GATE
        has_crept = mean_innovation @ information @ mean_innovation > _MEAN_GATE
        has_turned = turn @ turn / orientation.innovation_variance > _GATE
        if has_jumped or has_crept or has_turned:
            self.outliers += 1
            return

        self._position = position.corrected(innovation, information)
        self._orientation = orientation.corrected(turn)
        self._mean_innovation = mean_innovation
        self._tilts.append(sighting.tilt)
        self._count += 1
        self.stamp = stamp
        self.outliers = 0

    def estimate(self, newest: Sighting) -> Sighting:
        """The filtered pose, with the id and the corners of the `newest` sighting."""
        return Sighting(
            id=newest.id,
            position=self._position.state[_POSITION],
            quaternion=quaternion_from_rotation(self._orientation.base_from_marker),
            covariance=self._position.covariance[_POSITION, _POSITION],
            count=self._count,
            corners=newest.corners,
            tilt=statistics.median(self._tilts),
        )


class PoseFilter:
    """Smooths each block's sightings over the images in which it lies still."""

    def __init__(self) -> None:
        self._tracks: dict[int, _Track] = {}

    def update(self, sightings: Sightings) -> Sightings:
        """The estimates of the blocks in this image. One outlier is ignored; two mean that the block moved."""
        estimates = []
        for sighting in sightings.markers:
            track = self._updated_track(sightings.stamp, sighting)
            if track is not None:
                self._tracks[sighting.id] = track
                estimates.append(track.estimate(sighting))
        return Sightings(sightings.stamp, tuple(estimates), sightings.between_fingers)

    def _updated_track(self, stamp: float, sighting: Sighting) -> _Track | None:
        """The block's track with this sighting in it, which may be a new track; None if the sighting is ignored."""
        if not np.isfinite(sighting.position.sum() + sighting.quaternion.sum() + sighting.covariance.sum()):
            return None
        track = self._tracks.get(sighting.id)
        if track is None or stamp - track.stamp > _LONGEST_COAST:
            return _Track(stamp, sighting)
        if stamp <= track.stamp:
            return None
        track.update(stamp, sighting)
        if track.outliers >= _OUTLIERS_OF_A_MOVE:
            return _Track(stamp, sighting)
        return None if track.outliers else track
