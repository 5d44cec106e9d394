"""Per block, a constant-velocity Kalman filter on position and a multiplicative EKF on orientation."""

import statistics
from collections import deque

import numpy as np
import pinocchio as pin

from cranestack.geometry import quaternion_from_rotation, rotation_from_quaternion
from cranestack.messages import Sighting, Sightings

_ACCELERATION_NOISE = 2e-4
_START_SPEED = 2e-4
_TURN_NOISE = 0.003
_ANGLE_NOISE = 0.01
"""Blocks mostly lie still, so the priors are tight (m/s^1.5, m/s, rad/s^0.5, rad). A move restarts them."""
_GATE = 30.0
"""Squared Mahalanobis distance past which a sighting is an outlier."""
_RECENT = 0.25
"""The newest surprise's share in their running mean. A mean past the gate shows a creep that no single one does."""
_LONGEST_COAST = 0.5
"""s. Nothing is known about what a block did while it was out of sight for longer."""
_TILT_IMAGES = 5
"""A block's tilt is the one that most of this many images prove. An image that is yet to come proves none."""


class _Track:
    def __init__(self, stamp: float, first: Sighting) -> None:
        self.stamp, self.count, self.outliers = stamp, 1, 0
        self.state = np.concatenate([first.position, np.zeros(3)])
        self.covariance = np.eye(6) * _START_SPEED**2
        self.covariance[:3, :3] = first.covariance
        self.rotation = rotation_from_quaternion(first.quaternion)
        self.angle_variance = _ANGLE_NOISE**2
        self._drift = np.zeros(3)
        self._tilts = deque([0.0] * _TILT_IMAGES, maxlen=_TILT_IMAGES)
        self._tilts.append(first.tilt)

    @property
    def tilt(self) -> float:
        """rad."""
        return statistics.median(self._tilts)

    def update(self, stamp: float, sighting: Sighting) -> bool:
        """False, with nothing changed, for an outlier."""
        step = stamp - self.stamp
        motion = np.eye(6) + step * np.eye(6, k=3)
        noise = np.kron([[step**3 / 3, step**2 / 2], [step**2 / 2, step]], _ACCELERATION_NOISE**2 * np.eye(3))
        state, covariance = motion @ self.state, motion @ self.covariance @ motion.T + noise
        surprise = sighting.position - state[:3]
        information = np.linalg.inv(covariance[:3, :3] + sighting.covariance)
        # The error rotation's covariance stays a multiple of the identity, so one number holds it.
        turn = pin.log3(self.rotation.T @ rotation_from_quaternion(sighting.quaternion))
        variance = self.angle_variance + _TURN_NOISE**2 * step
        if max(surprise @ information @ surprise, turn @ turn / (variance + _ANGLE_NOISE**2)) > _GATE:
            return False
        drift = self._drift + _RECENT * (surprise - self._drift)
        if drift @ information @ drift > _GATE * _RECENT / (2 - _RECENT):
            return False
        self._drift = drift
        self._tilts.append(sighting.tilt)
        gain = covariance[:, :3] @ information
        self.state, covariance = state + gain @ surprise, covariance - gain @ covariance[:3]
        self.covariance = (covariance + covariance.T) / 2
        share = variance / (variance + _ANGLE_NOISE**2)
        self.rotation, self.angle_variance = self.rotation @ pin.exp3(share * turn), (1 - share) * variance
        self.stamp, self.count, self.outliers = stamp, self.count + 1, 0
        return True


class PoseFilter:
    def __init__(self) -> None:
        self._tracks: dict[int, _Track] = {}

    def update(self, sightings: Sightings) -> Sightings:
        """The estimates of the blocks in this image. One outlier is ignored; two mean that the block moved."""
        stamp, estimates = sightings.stamp, []
        for sighting in sightings.markers:
            if not np.isfinite(sighting.position.sum() + sighting.quaternion.sum() + sighting.covariance.sum()):
                continue
            track = self._tracks.get(sighting.id)
            if track is not None and stamp <= track.stamp:
                continue
            if track is not None and stamp - track.stamp > _LONGEST_COAST:
                track = None
            if track is not None and not track.update(stamp, sighting):
                track.outliers += 1
                if track.outliers < 2:
                    continue
                track = None
            track = self._tracks[sighting.id] = track or _Track(stamp, sighting)
            quaternion = quaternion_from_rotation(track.rotation)
            estimates.append(
                Sighting(
                    id=sighting.id,
                    position=track.state[:3],
                    quaternion=quaternion,
                    covariance=track.covariance[:3, :3],
                    count=track.count,
                    corners=sighting.corners,
                    tilt=track.tilt,
                )
            )
        return Sightings(stamp, tuple(estimates), sightings.between_fingers)
