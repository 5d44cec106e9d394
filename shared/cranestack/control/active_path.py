"""Which path the MPC follows and where on it the reference is, across hand-overs from path to path."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cranestack.control.progress import AT_THE_START, NO_PATH, PathId, PathProgress
from cranestack.control.reference import ReferencePath
from cranestack.control.speed_profile import TimedProfile
from cranestack.control.time_law import TimeLaw
from cranestack.geometry import Array
from cranestack.messages import DAMP_IN_PLACE, FOLLOW_PATH, KEEP_JOINTS_STILL, MotionOrder, Path
from cranestack.model.inverse_kinematics import InverseKinematics
from cranestack.model.machine import Machine

_JOIN_PERIODS = 0.6
"""Swing periods of travel in which a new path is joined; what is left of the old reference fades as quickly."""
_JOIN_SHARE = 0.3
"""A path that passes further than this share of the envelope from the reference was planned for another moment."""
_SLOW_SHARE = 0.5
"""Of the usual speed, when it is told to go slowly."""


class Pace(NamedTuple):
    """Whether to go `slow`, and a `limit` (m/s) that holds besides."""

    slow: bool = False
    limit: float = math.inf


class ActivePath:
    """The path `id` in use, the `progress` on it and its `time_law`.

    A new path never makes the reference jump: the gap between the two becomes an `offset`, which fades.
    Without a path from the planner, the reference is the point at which the crane would come to rest.
    """

    def __init__(self, machine: Machine, kinematics: InverseKinematics, announce: Callable[[str], None]) -> None:
        self._machine = machine
        self._kinematics = kinematics
        self._announce = announce
        self._join_time = _JOIN_PERIODS * math.tau / machine.frequency
        self.reference: ReferencePath | None = None
        self.id = NO_PATH
        self.progress = AT_THE_START
        self.time_law = TimeLaw(TimedProfile.at_rest(0.0), stops_short=False)
        self.offset = np.zeros(4)
        self.offset_until = -math.inf
        self._offered: Path | None = None
        self._timed_for: tuple[MotionOrder, Pace] | None = None
        self._dropped_move = NO_PATH.move

    def offer(self, path: Path) -> None:
        """The next `update` takes `path` over, if it is new and passes through the reference."""
        is_new = PathId(path.move, path.revision) != self.id and path.move != self._dropped_move
        if is_new and not path.reason:
            self._offered = path

    def drop(self) -> None:
        """Forgets the path: the crane has not been following it. No path of that move is taken again."""
        if self.id != NO_PATH:
            self._dropped_move = self.id.move
        self.reference = None
        self.id = NO_PATH
        self.progress = AT_THE_START
        self.offset_until = -math.inf
        self._offered = None

    def end_here(self) -> None:
        """Cuts the path down to the point where the reference is, so that nothing draws the grip on along it."""
        if self.reference is not None and self.reference.length:
            self.reference = self.reference.point_at(self.progress.distance)
            self.progress = AT_THE_START
            self._timed_for = None

    def shift(self, displacement: Array) -> None:
        """Moves the path by a little: x, y and z (m)."""
        if self.reference is not None:
            self.reference.shift(displacement)

    def update(self, now: float, joints_and_rates: Array, order: MotionOrder, pace: Pace) -> ReferencePath:
        """Takes over an offered path, and starts a new time law if the path or the order has changed."""
        joints, rates = joints_and_rates.reshape(2, -1)
        if self.reference is None:
            self.reference = self._resting_place(joints, rates)
            self._timed_for = None
        if self._offered is not None:
            self._take_over(self._offered, self.reference, joints, now)
            self._offered = None

        wanted = order, pace if order == FOLLOW_PATH else Pace()
        if order == KEEP_JOINTS_STILL:
            self.progress = PathProgress(self.progress.distance, 0.0)
            self._timed_for = None
        elif self._timed_for != wanted:
            stop = order == DAMP_IN_PLACE
            profile = self.reference.profile(self.progress, stop, _SLOW_SHARE if pace.slow else 1.0, pace.limit)
            # At its goal the reference must not give way along the path, or a gust would move it past the end.
            self.time_law = TimeLaw(profile, stops_short=stop and profile.distances[-1] < self.reference.length)
            self._timed_for = wanted
        return self.reference

    def hang_under(self, torque: Array) -> None:
        """From now on, postures are for a gripper that hangs under this standing `torque` (N m) on its joints."""
        self._kinematics.torque[:] = torque

    def hanging(self, actuated: Array) -> Array:
        """All joints, with these `actuated` ones and the gripper at rest."""
        return self._machine.hanging(actuated, self._kinematics.torque)

    def _resting_place(self, joints: Array, rates: Array) -> ReferencePath:
        """A path of no length, where the grip would hang if all joints braked now."""
        machine = self._machine
        velocity = rates[machine.actuated]
        stopping_time = (np.abs(velocity) / machine.acceleration_limit).max()
        resting = self.hanging(joints[machine.actuated] + velocity * stopping_time / 2)
        points = np.tile(machine.grip_pose(resting), (3, 1))
        return self._reference_along(points, resting, top_speed=1.0)

    def _reference_along(self, points: Array, joints: Array, top_speed: float) -> ReferencePath:
        """The planner checks a path for a gripper that hangs plumb. At a joint's limit only those postures may exist,
        and they serve too, since the cost holds the pose far more firmly than the posture."""
        kinematics = self._kinematics
        reference = ReferencePath(self._machine, kinematics, points, joints, top_speed)
        if reference.reachable:
            return reference
        torque = kinematics.torque.copy()
        kinematics.torque[:] = 0.0
        reference = ReferencePath(self._machine, kinematics, points, joints, top_speed)
        kinematics.torque[:] = torque
        return reference

    def _take_over(self, path: Path, old: ReferencePath, joints: Array, now: float) -> None:
        points = path.control_points
        if points.shape[1:] != (4,) or len(points) < 3 or not np.isfinite(points).all() or not path.speed > 0:
            self._announce("A path is malformed, and is not followed.")
            return
        new = self._reference_along(points, joints, path.speed)
        if not new.reachable:
            self._announce("A path leaves the machine's reach, and is not followed.")
            return

        # The path was planned from where the reference was at its stamp, so the reference may be some way along it.
        distance, speed = self.progress
        here = old.at(distance)
        reach = abs(speed) * max(self._join_time, 2 * (now - path.stamp))
        joining = new.join(here.grip_pose + self.offset * self.offset_share(now), here.tangent * speed, reach)
        rig = self._machine.rig
        *shift, turn = joining.offset
        if math.hypot(*shift, rig.planner.yaw_radius * turn) < _JOIN_SHARE * rig.envelope:
            self.reference = new
            self.id = PathId(path.move, path.revision)
            self.progress = joining.progress
            self.offset = joining.offset
            self.offset_until = now + self._join_time
            self._timed_for = None

    def offset_share(self, times: Array | float) -> Array:
        """How much of `offset` is left at `times`. It fades along a smooth step."""
        left = np.clip((self.offset_until - times) / self._join_time, 0.0, 1.0)
        return left * left * (3 - 2 * left)
