"""A planner's path made ready for the MPC: by arc length, with postures and a timetable."""

import numpy as np

from cranestack import spline
from cranestack.control.ocp import SPAN_SIZE
from cranestack.control.pace import speed_profile, timetable
from cranestack.files.settings import MpcSettings
from cranestack.geometry import Array, wrap
from cranestack.model.inverse_kinematics import InverseKinematics
from cranestack.model.machine import Machine

_SAMPLES_PER_RESOLUTION = 4
_LEAST_SAMPLES = 12
_SHORTEST = 1e-4
"""m. A shorter path is a point: its direction would be rounding noise."""


class Reference:
    """The path parameter s is the distance along the path (m), turns included."""

    def __init__(
        self,
        machine: Machine,
        kinematics: InverseKinematics,
        control_points: Array,
        joints: Array,
        speed: float,
    ) -> None:
        """`joints` is a posture near the path's start; `speed` (m/s) limits the pace."""
        self._machine, self._speed = machine, speed
        planner = machine.rig.planner
        self._scale = np.array([1.0, 1.0, 1.0, planner.yaw_radius])
        spacing = planner.resolution / _SAMPLES_PER_RESOLUTION
        self._poses, self.length = spline.resample(control_points, spacing, planner.yaw_radius, _LEAST_SAMPLES)
        if self.length < _SHORTEST:
            self._poses[:], self.length = self._poses[-1].copy(), 0.0
        self._spacing = self.length / (len(self._poses) - 1) or 1.0
        self._postures = kinematics.follow(self._poses, joints, iterations=30, tolerance=1e-4)
        self.reachable = len(self._postures) == len(self._poses)
        if not self.reachable:
            self._postures = np.tile(joints, (len(self._poses), 1))
        self._rows = self._span_rows()
        coordinates = np.column_stack([self._postures[:, machine.actuated], self._poses[:, :2]])
        self._slopes = np.gradient(coordinates, self._spacing, axis=0)
        """Of the actuated joints and then of x and y, along the path."""
        self._times, self._distances, self._speeds = np.zeros(1), np.zeros(1), np.zeros(1)
        self._clock = 0.0
        self._stopping = False
        self.just_retimed = False

    def _span_rows(self) -> Array:
        """A span around each sample, then one that stands still at the goal; each with its posture."""
        poses, count = self._poses, len(self._poses)
        points = poses.copy()
        points[1:-1] -= np.diff(poses, 2, axis=0) / 8
        points = np.vstack([2 * points[0] - points[1], points, 2 * points[-1] - points[-2]])
        starts = (np.arange(count) - 0.5) * self._spacing
        rows = np.column_stack([points[:-2], points[1:-1], points[2:], starts, np.full(count, self._spacing)])
        goal = np.concatenate([np.tile(poses[-1], 3), [0.0, 1.0]])
        return np.column_stack([np.vstack([rows, goal]), np.vstack([self._postures, self._postures[-1]])])

    def rows(self, s: Array, resting: Array | bool = False) -> Array:
        """The span and posture for each `s`; the goal's where `resting`."""
        index = np.rint(s / self._spacing)
        last = len(self._poses) - 1
        return self._rows[np.where(resting, last + 1, np.minimum(np.maximum(index, 0), last)).astype(np.intp)]

    def at(self, s: float) -> tuple[Array, Array]:
        """The pose at `s`, and its derivative."""
        s = min(max(s, 0.0), self.length)
        row = self._rows[round(s / self._spacing)]
        t = (s - row[SPAN_SIZE - 2]) / self._spacing
        basis = np.array([[(1 - t) ** 2 / 2, 0.5 + t * (1 - t), t * t / 2], [t - 1, 1 - 2 * t, t]])
        pose, slope = basis @ row[:12].reshape(3, 4)
        return pose, slope / self._spacing

    def nearest(self, pose: Array, velocity: Array, reach: float) -> tuple[float, float, Array]:
        """Where something at `pose` joins the path within its first `reach` (m): s, its rate, and what is
        left of `pose` there."""
        gaps = pose - self._poses[: int(reach / self._spacing) + 1]
        gaps[:, 3] += wrap(gaps[0, 3]) - gaps[0, 3]
        index = int(((gaps * self._scale) ** 2).sum(1).argmin())
        along = self.at(index * self._spacing)[1] * self._scale**2
        s = min(max(index * self._spacing + float(gaps[index] @ along), 0.0), self.length)
        return s, max(0.0, float(velocity @ along)), gaps[index] + self._poses[index] - self.at(s)[0]

    def stop(self, s: float, rate: float, velocity: Array, duration: float, times: Array) -> tuple[Array, Array, Array]:
        """A steady braking along the path from `s`, in `duration` (s) or by the path's end.

        Returns the actuated joints' velocities at `times` (s), which begin with `velocity`; the reference's
        velocities (m/s) along x and y; and its x and y at `s`.
        """
        start = self.at(s)[0][:2]
        left = np.maximum(1 - times / duration, 0.0)[:, None]
        if rate < 1e-3 or s >= self.length:
            return left * velocity, np.zeros((len(times), 2)), start
        distance = min(rate * duration / 2, self.length - s)
        speed_share = np.maximum(1 - times * rate / (2 * distance), 0.0)
        place = np.maximum(s + distance * (1 - speed_share**2), 0) / self._spacing
        place = np.minimum(place, len(self._slopes) - 1.001)
        index = place.astype(np.intp)
        slopes = self._slopes[index]
        slopes += (place - index)[:, None] * (self._slopes[index + 1] - slopes)
        velocities = slopes * (rate * speed_share)[:, None]
        along_path = velocities[:, :-2]
        return along_path + left * (velocity - along_path[0]), velocities[:, -2:], start

    def retime(self, s: float, rate: float, settings: MpcSettings, stop: bool, speed_share: float = 1.0) -> None:
        """Starts a timetable from here: to the path's end or, with `stop`, to the nearest standstill."""
        machine = self._machine
        s = min(max(s, 0.0), self.length)
        self._clock, self._stopping, self.just_retimed = 0.0, stop, True
        if self.length - s < 1e-6:
            self._times, self._distances, self._speeds = np.zeros(1), np.array([self.length]), np.zeros(1)
            return
        first = min(int(s / self._spacing), len(self._poses) - 3)
        distance = np.arange(len(self._poses)) * self._spacing
        curve = np.column_stack([self._postures[:, machine.actuated], self._poses[:, :3], distance])[first:]
        share = settings.limit_share
        top_speed = speed_share * min(self._speed, settings.speed)
        speed_limit = np.append(share * machine.speed_limit[machine.actuated], [top_speed] * 4)
        acceleration_limit = np.append(share * machine.acceleration_limit, [settings.acceleration] * 4)
        spacing = (self.length - s) / (len(curve) - 1)
        curve *= spacing / self._spacing
        profile = speed_profile(curve, spacing, speed_limit, acceleration_limit, max(rate, 0.0), stop)
        self._times, distances, self._speeds = timetable(*profile, settings.smoothing)
        self._distances = s + distances

    def pace(self, s: float, elapsed: float, ahead: Array, lag: float) -> tuple[Array, Array, Array]:
        """Runs the timetable on by `elapsed` (s), unless `s` trails it by more than `lag` (m).

        Returns the s and rate that are due at the times `ahead`, and whether each rests at the goal.
        """
        clock = self._clock + (0.0 if self.just_retimed else elapsed)
        self.just_retimed = False
        if s + lag < self._distances[-1]:
            clock = max(self._clock, min(clock, float(np.interp(s + lag, self._distances, self._times))))
        self._clock = clock
        times = clock + ahead
        resting = times >= (np.inf if self._stopping else self._times[-1])
        return (
            np.interp(times, self._times, self._distances),
            np.interp(times, self._times, self._speeds, right=0),
            resting,
        )
