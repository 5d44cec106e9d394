"""Per block, a constant-velocity Kalman filter on position and a multiplicative EKF on orientation.

These are the two filters of the paper's section V. They run at the camera's rate, on the measured time between
images. Blocks mostly lie still, so the priors are tight, and a block that has moved gets new filters.
"""

import dataclasses
import statistics
from collections import deque
from typing import NamedTuple

import numpy as np
import pinocchio as pin

from cranestack.geometry import XYZ, YAW, Array, quaternion_from_rotation, rotation_about_z, rotation_from_quaternion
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


def _scale_lever(sighting: Sighting) -> Array:
    """Zero if the sender does not know it."""
    return sighting.scale_lever if sighting.scale_lever.size else np.zeros(3)


class _PositionEstimate(NamedTuple):
    """The Kalman filter's `state` (6,), position (m) and velocity (m/s) in the base frame, and its `covariance`.

    `scale_lever` (6,) is the state's derivative by the marker's scale. The filter is linear, so it is filtered alike.
    """

    state: Array
    covariance: Array
    scale_lever: Array

    @classmethod
    def first(cls, sighting: Sighting) -> "_PositionEstimate":
        covariance = np.eye(6) * _START_SPEED**2
        covariance[_POSITION, _POSITION] = sighting.covariance
        at_rest = np.zeros(3)
        return cls(np.append(sighting.position, at_rest), covariance, np.append(_scale_lever(sighting), at_rest))

    def predicted(self, step: float) -> "_PositionEstimate":
        """The estimate `step` (s) later, at constant velocity."""
        transition = np.eye(6) + step * np.eye(6, k=3)
        unit_noise = [[step**3 / 3, step**2 / 2], [step**2 / 2, step]]
        process_noise = np.kron(unit_noise, _ACCELERATION_NOISE**2 * np.eye(3))
        covariance = transition @ self.covariance @ transition.T + process_noise
        return _PositionEstimate(transition @ self.state, covariance, transition @ self.scale_lever)

    def corrected(self, innovation: Array, information: Array, lever_innovation: Array) -> "_PositionEstimate":
        """The estimate after a sighting. `information` (3, 3) is the inverse covariance of its `innovation` (m)."""
        gain = self.covariance[:, _POSITION] @ information
        covariance = self.covariance - gain @ self.covariance[_POSITION]
        scale_lever = self.scale_lever + gain @ lever_innovation
        return _PositionEstimate(self.state + gain @ innovation, (covariance + covariance.T) / 2, scale_lever)


class _OrientationEstimate(NamedTuple):
    """The multiplicative EKF's rotation `base_from_face` (3, 3), and the `variance` (rad^2) of its error.

    The error rotation's covariance stays a multiple of the identity, so one number holds it.
    """

    base_from_face: Array
    variance: float

    @property
    def innovation_variance(self) -> float:
        return self.variance + _ANGLE_NOISE**2

    def predicted(self, step: float) -> "_OrientationEstimate":
        """The estimate `step` (s) later."""
        return _OrientationEstimate(self.base_from_face, self.variance + _TURN_NOISE**2 * step)

    def innovation(self, sighting: Sighting) -> Array:
        """The rotation vector (rad) from this orientation to the sighting's, in the face's frame."""
        return pin.log3(self.base_from_face.T @ rotation_from_quaternion(sighting.quaternion))

    def corrected(self, innovation: Array) -> "_OrientationEstimate":
        """The estimate after a sighting with this `innovation`."""
        gain = self.variance / self.innovation_variance
        return _OrientationEstimate(self.base_from_face @ pin.exp3(gain * innovation), (1 - gain) * self.variance)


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
        self._newest = first
        self._position = _PositionEstimate.first(first)
        self._orientation = _OrientationEstimate(rotation_from_quaternion(first.quaternion), _ANGLE_NOISE**2)
        self._mean_innovation = np.zeros(3)
        self._tilts = deque([0.0] * _TILT_IMAGES, maxlen=_TILT_IMAGES)
        self._tilts.append(first.tilt)

    def update(self, stamp: float, sighting: Sighting) -> None:
        """Corrects both filters with a sighting. An outlier is only counted."""
        self._adopt_marker(sighting)
        position = self._position.predicted(stamp - self.stamp)
        innovation = sighting.position - position.state[_POSITION]
        covariance = position.covariance[_POSITION, _POSITION] + sighting.covariance
        lever_innovation = _scale_lever(sighting) - position.scale_lever[_POSITION]
        # While the scale is in doubt, a block seems to move with the camera.
        seeming_move = sighting.scale_error * lever_innovation
        gate_information = np.linalg.inv(covariance + np.outer(seeming_move, seeming_move))
        mean_innovation = self._mean_innovation + _NEWEST_SHARE * (innovation - self._mean_innovation)
        orientation = self._orientation.predicted(stamp - self.stamp)
        turn = orientation.innovation(sighting)

        has_jumped = innovation @ gate_information @ innovation > _GATE
        has_crept = mean_innovation @ gate_information @ mean_innovation > _MEAN_GATE
        has_turned = turn @ turn / orientation.innovation_variance > _GATE
        if has_jumped or has_crept or has_turned:
            self.outliers += 1
            return

        self._position = position.corrected(innovation, np.linalg.inv(covariance), lever_innovation)
        self._orientation = orientation.corrected(turn)
        self._mean_innovation = mean_innovation
        self._tilts.append(sighting.tilt)
        self._count += 1
        self.stamp = stamp
        self.outliers = 0

    def _adopt_marker(self, sighting: Sighting) -> None:
        """Revises the past by what has been learnt about the marker's scale and place. That is no move."""
        before = self._newest
        self._newest = sighting
        if not (before.marker_from_face.size and sighting.marker_from_face.size):
            return
        base_from_marker = self._orientation.base_from_face @ rotation_about_z(-before.marker_from_face[YAW])
        state = self._position.state + (sighting.scale - before.scale) * self._position.scale_lever
        state[_POSITION] += base_from_marker @ (sighting.marker_from_face - before.marker_from_face)[XYZ]
        self._position = self._position._replace(state=state)
        base_from_face = base_from_marker @ rotation_about_z(sighting.marker_from_face[YAW])
        self._orientation = self._orientation._replace(base_from_face=base_from_face)

    def estimate(self) -> Sighting:
        """The newest sighting, with the filtered pose."""
        newest = self._newest
        return dataclasses.replace(
            newest,
            position=self._position.state[_POSITION],
            quaternion=quaternion_from_rotation(self._orientation.base_from_face),
            covariance=self._position.covariance[_POSITION, _POSITION],
            count=self._count,
            tilt=statistics.median(self._tilts),
            scale_lever=self._position.scale_lever[_POSITION] if newest.scale_lever.size else newest.scale_lever,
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
                estimates.append(track.estimate())
        return dataclasses.replace(sightings, markers=tuple(estimates))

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
