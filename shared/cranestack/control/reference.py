"""A planner's path made ready for the MPC: sampled by arc length, with a posture of the joints at each sample."""

import math
from typing import NamedTuple

import numpy as np

from cranestack import spline
from cranestack.control.ocp import SPAN_POINTS, SPAN_START
from cranestack.control.progress import PathProgress
from cranestack.control.speed_profile import TimedProfile, fastest_profile, smoothed_in_time
from cranestack.geometry import XY, XYZ, YAW, Array, wrap
from cranestack.model.inverse_kinematics import InverseKinematics
from cranestack.model.machine import Machine

_SAMPLES_PER_RESOLUTION = 4
_LEAST_SAMPLES = 12
_SHORTEST = 1e-4
"""m. A shorter path is a point: its direction would be rounding noise."""
_AT_THE_END = 1e-6
"""m."""
_STANDING_SPEED = 1e-3
"""m/s."""


class PathPoint(NamedTuple):
    """The grip's pose (x, y, z, yaw) in the base frame, and its derivative by the path parameter."""

    grip_pose: Array
    tangent: Array


class Joining(NamedTuple):
    """The `progress` at which something joins a path, and its `offset` (x, y, z, yaw) from the path there."""

    progress: PathProgress
    offset: Array


class Braking(NamedTuple):
    """A stop along the path, a row for each moment: the actuated joints' velocities, and the reference's along x
    and y (m/s). It begins at `start_xy` (m)."""

    joint_velocities: Array
    xy_velocities: Array
    start_xy: Array


class ReferencePath:
    """The path parameter is the distance (m) along the path, in which a turn counts as an arc."""

    def __init__(
        self, machine: Machine, kinematics: InverseKinematics, control_points: Array, joints: Array, top_speed: float
    ) -> None:
        """`joints` is a posture near the path's start, and `top_speed` is in m/s."""
        planner = machine.rig.planner
        self._machine = machine
        self._kinematics = kinematics
        self._top_speed = top_speed
        self._to_metres = np.array([1.0, 1.0, 1.0, planner.yaw_radius])

        spacing = planner.resolution / _SAMPLES_PER_RESOLUTION
        self._poses, self.length = spline.resample(control_points, spacing, planner.yaw_radius, _LEAST_SAMPLES)
        if self.length < _SHORTEST:
            self._poses[:] = self._poses[-1].copy()
            self.length = 0.0
        self._spacing = self.length / (len(self._poses) - 1) if self.length else 1.0

        self._postures = kinematics.follow(self._poses, joints, iterations=30, tolerance=1e-4)
        self.reachable = len(self._postures) == len(self._poses)
        if not self.reachable:
            self._postures = np.tile(joints, (len(self._poses), 1))
        self._spans = self._spans_and_postures()
        joints_and_xy = np.column_stack([self._postures[:, machine.actuated], self._poses[:, XY]])
        self._joint_and_xy_slopes = np.gradient(joints_and_xy, self._spacing, axis=0)

    def _spans_and_postures(self) -> Array:
        """A row for each sample, with a span through it; then one whose span stands still at the goal."""
        poses = self._poses
        count = len(poses)
        # A quadratic B-spline passes an eighth of the second difference away from each control point.
        points = poses.copy()
        points[1:-1] -= np.diff(poses, 2, axis=0) / 8
        points = np.vstack([2 * points[0] - points[1], points, 2 * points[-1] - points[-2]])
        starts = (np.arange(count) - 0.5) * self._spacing
        widths = np.full(count, self._spacing)
        spans = np.column_stack([points[:-2], points[1:-1], points[2:], starts, widths])
        goal_span = np.concatenate([np.tile(poses[-1], 3), [0.0, 1.0]])
        postures = np.vstack([self._postures, self._postures[-1]])
        return np.column_stack([np.vstack([spans, goal_span]), postures])

    def spans(self, distances: Array, at_goal: Array | bool = False) -> Array:
        """A row with the span and then the posture for each of `distances`; the goal's where `at_goal`."""
        last = len(self._poses) - 1
        nearest = np.minimum(np.maximum(np.rint(distances / self._spacing), 0), last)
        return self._spans[np.where(at_goal, last + 1, nearest).astype(np.intp)]

    def at(self, distance: float) -> PathPoint:
        distance = self._on_path(distance)
        span = self._spans[round(distance / self._spacing)]
        t = (distance - span[SPAN_START]) / self._spacing
        basis_and_derivative = np.array([[(1 - t) ** 2 / 2, 0.5 + t * (1 - t), t * t / 2], [t - 1, 1 - 2 * t, t]])
        grip_pose, derivative = basis_and_derivative @ span[SPAN_POINTS].reshape(3, 4)
        return PathPoint(grip_pose, derivative / self._spacing)

    def point_at(self, distance: float) -> "ReferencePath":
        """A path of no length, at `distance` (m) along this one."""
        points = np.tile(self.at(distance).grip_pose, (spline.FEWEST_CONTROL_POINTS, 1))
        posture = self._postures[round(self._on_path(distance) / self._spacing)]
        return ReferencePath(self._machine, self._kinematics, points, posture, self._top_speed)

    def shift(self, displacement: Array) -> None:
        """Moves the whole path by x, y and z (m), which must be so small that its postures still serve."""
        pose_shift = np.append(displacement, 0.0)
        self._poses += pose_shift
        self._spans[:, SPAN_POINTS] += np.tile(pose_shift, 3)

    def _on_path(self, distance: float) -> float:
        return min(max(distance, 0.0), self.length)

    def join(self, grip_pose: Array, velocity: Array, reach: float) -> Joining:
        """Where a reference at `grip_pose` that moves at `velocity` joins the path, within its first `reach` (m)."""
        gaps = grip_pose - self._poses[: int(reach / self._spacing) + 1]
        gaps[:, YAW] += wrap(gaps[0, YAW]) - gaps[0, YAW]
        index = int(((gaps * self._to_metres) ** 2).sum(1).argmin())
        along = self.at(index * self._spacing).tangent * self._to_metres**2
        distance = self._on_path(index * self._spacing + float(gaps[index] @ along))
        speed = max(0.0, float(velocity @ along))
        offset = gaps[index] + self._poses[index] - self.at(distance).grip_pose
        return Joining(PathProgress(distance, speed), offset)

    def braking(self, progress: PathProgress, joint_velocity: Array, duration: float, times: Array) -> Braking:
        """A steady stop from `progress`, in `duration` (s) or by the path's end, at `times` (s).

        The joints begin at `joint_velocity`, and what that has beyond the path's own velocity fades evenly.
        """
        distance, speed = progress
        start_xy = self.at(distance).grip_pose[XY]
        fading = np.maximum(1 - times / duration, 0.0)[:, None]
        if speed < _STANDING_SPEED or distance >= self.length:
            return Braking(fading * joint_velocity, np.zeros((len(times), 2)), start_xy)
        stopping_distance = min(speed * duration / 2, self.length - distance)
        speed_shares = np.maximum(1 - times * speed / (2 * stopping_distance), 0.0)
        distances = np.maximum(distance + stopping_distance * (1 - speed_shares**2), 0)
        velocities = self._slopes_at(distances) * (speed * speed_shares)[:, None]
        along_path = velocities[:, :-2]
        return Braking(along_path + fading * (joint_velocity - along_path[0]), velocities[:, -2:], start_xy)

    def _slopes_at(self, distances: Array) -> Array:
        """The derivatives of the actuated joints and then of x and y, interpolated between samples."""
        table = self._joint_and_xy_slopes
        place = np.minimum(distances / self._spacing, len(table) - 1.001)
        index = place.astype(np.intp)
        slopes = table[index]
        slopes += (place - index)[:, None] * (table[index + 1] - slopes)
        return slopes

    def profile(self, progress: PathProgress, stop: bool, speed_share: float, limit: float = math.inf) -> TimedProfile:
        """The quickest way on from `progress`: to the path's end or, with `stop`, to the nearest standstill."""
        machine = self._machine
        settings = machine.rig.mpc
        distance = self._on_path(progress.distance)
        if self.length - distance < _AT_THE_END:
            return TimedProfile.at_rest(self.length)

        # The coordinates that have limits are the actuated joints, x, y, z and the path parameter itself.
        first = min(int(distance / self._spacing), len(self._poses) - 3)
        parameter = np.arange(len(self._poses)) * self._spacing
        curve = np.column_stack([self._postures[:, machine.actuated], self._poses[:, XYZ], parameter])[first:]
        top_speed = min(speed_share * min(self._top_speed, settings.speed), limit)
        speed_limit = np.append(settings.limit_share * machine.speed_limit[machine.actuated], [top_speed] * 4)
        acceleration_limit = np.append(settings.limit_share * machine.acceleration_limit, [settings.acceleration] * 4)

        # The samples are scaled to fit exactly what is left of the path.
        spacing = (self.length - distance) / (len(curve) - 1)
        curve *= spacing / self._spacing
        fastest = fastest_profile(curve, spacing, speed_limit, acceleration_limit, max(progress.speed, 0.0), stop)
        timed = smoothed_in_time(fastest, settings.smoothing)
        return timed._replace(distances=distance + timed.distances)
