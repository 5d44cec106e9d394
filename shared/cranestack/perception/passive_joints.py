"""The passive joints' angles and rates from an IMU above them and one below.

Each Madgwick filter's heading drifts on its own, so only its direction of up is used: two joints are
fixed by where one direction lies on both sides of them.
"""

import math
from collections import deque

import numpy as np
import pinocchio as pin

from cranestack.files.calibration import ImuMount, ImuMounts
from cranestack.geometry import GRAVITY, Array
from cranestack.messages import ImuBatch, JointState, PassiveState
from cranestack.model.machine import Machine
from cranestack.perception.imu_track import REST_WINDOW, ImuTrack

_REST_RATE_SPREAD = 0.006
_REST_TRAVEL = 5e-4
"""At rest, the gyros' spread (rad/s) and each joint's travel (rad or m) stay below these."""


class PassiveJoints:
    def __init__(self, machine: Machine, mounts: ImuMounts) -> None:
        self._machine = machine
        model = machine.model
        first, second = (int(index) + 1 for index in machine.passive)
        if model.parents[second] != first:
            raise machine.rig.place["joints"].error("no other moving joint may lie between the passive ones")
        self._joints = model.parents[first], second
        self._above_from_first = model.jointPlacements[first].homogeneous
        self._first_from_second = model.jointPlacements[second].rotation
        self._axes = [self._axis(joint) for joint in (first, second)]
        self.upper = self._track(
            mounts.upper, self._joints[0], np.linalg.inv(self._above_from_first), "above"
        )
        self.lower = self._track(mounts.lower, second, np.eye(4), "below")
        self._angle = machine.home[machine.passive].copy()
        self._stamp = -math.inf
        self._arm: deque[JointState] = deque()

    def _axis(self, joint: int) -> Array:
        data = self._machine.model.joints[joint].createData()
        self._machine.model.joints[joint].calc(data, self._machine.home)
        return np.asarray(data.S).ravel()[3:].copy()

    def _track(self, mount: ImuMount, joint: int, frame_from_joint: Array, side: str) -> ImuTrack:
        frame = self._machine.model.frames[self._machine.frame(mount.parent, mount.place["parent"])]
        if frame.parentJoint != joint:
            raise mount.place["parent"].error(
                f"this IMU belongs on the link directly {side} the passive joints"
            )
        placement = frame_from_joint @ frame.placement.homogeneous @ mount.parent_from_sensor
        return ImuTrack(
            placement,
            np.array(mount.gyro_bias),
            np.array(mount.accel_bias),
            self._machine.rig.imus.gyro_range,
        )

    def observe_arm(self, state: JointState) -> None:
        """Once all has been at rest for a moment, the gripper is a plumb line, and gives the IMUs' biases."""
        if self.lower.zeroed or not np.isfinite(state.position).all():
            return
        self._arm.append(state)
        while len(self._arm) > 1 and self._arm[1].stamp <= state.stamp - REST_WINDOW:
            self._arm.popleft()
        if self._arm[0].stamp > state.stamp - REST_WINDOW or abs(state.stamp - self._stamp) > REST_WINDOW / 4:
            return
        upper, lower = self.upper.rest(_REST_RATE_SPREAD), self.lower.rest(_REST_RATE_SPREAD)
        if (
            upper is None
            or lower is None
            or np.ptp([s.position for s in self._arm], axis=0).max() > _REST_TRAVEL
        ):
            return
        data = self._machine.model.createData()
        pin.forwardKinematics(self._machine.model, data, self._machine.hanging(state.position))
        above, below = (data.oMi[joint].rotation[2] for joint in self._joints)
        for track, (gyro, accel), up in (
            (self.upper, upper, above @ self._above_from_first[:3, :3]),
            (self.lower, lower, below),
        ):
            track.zero(gyro, accel - GRAVITY * up, up)

    def add(self, track: ImuTrack, batch: ImuBatch) -> PassiveState | None:
        """Feeds `upper` or `lower`. Returns the state at the newest time that both have reached, if new."""
        track.add(batch)
        stamp = min(self.upper.time, self.lower.time)
        if stamp <= self._stamp:
            return None
        upper, lower = self.upper.history.at(stamp), self.lower.history.at(stamp)
        if upper is None or lower is None:
            return None
        angle = self._angles(upper[:3], lower[:3])
        middle = pin.exp3(self._axes[0] * angle[0]) @ self._first_from_second
        relative = middle @ pin.exp3(self._axes[1] * angle[1]) @ lower[3:] - upper[3:]
        first, second = self._axes[0], middle @ self._axes[1]
        overlap, along = first @ second, np.array([first @ relative, second @ relative])
        rate = (along - overlap * along[::-1]) / (1 - overlap**2)
        if self.lower.clipped:
            # The gyro says only "at least this fast"; the accelerometers say how much faster.
            observed = (angle - self._angle) / (stamp - self._stamp)
            rate = np.where(observed * rate > rate**2, np.clip(observed, -3 * abs(rate), 3 * abs(rate)), rate)
        self._angle, self._stamp = angle, stamp
        return PassiveState(
            stamp, angle, rate, self.lower.zeroed, self.lower.recovering or self.upper.recovering
        )

    def _angles(self, above: Array, below: Array) -> Array:
        """Solves R(first axis, a) first_from_second R(second axis, b) below = above, nearest to home.

        Between the joints, up keeps its component along the first axis from above and along the second
        from below; that and its length leave two candidates (the second Paden-Kahan subproblem).
        """
        first, second = self._axes[0], self._first_from_second @ self._axes[1]
        below = self._first_from_second @ below
        overlap, normal = first @ second, _cross(first, second)
        a, b = first @ above, second @ below
        flat = ((a - overlap * b) * first + (b - overlap * a) * second) / (1 - overlap**2)
        height = math.sqrt(max(0.0, 1 - flat @ flat) / (normal @ normal))
        home = self._machine.home[self._machine.passive]
        candidates = [
            np.array([_turn(first, between, above), _turn(second, below, between)])
            for between in (flat + height * normal, flat - height * normal)
        ]
        offsets = [(candidate - home + math.pi) % math.tau - math.pi for candidate in candidates]
        return home + min(offsets, key=lambda offset: offset @ offset)


def _cross(a: Array, b: Array) -> Array:
    (ax, ay, az), (bx, by, bz) = a.tolist(), b.tolist()
    return np.array([ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx])


def _turn(axis: Array, start: Array, end: Array) -> float:
    """The angle about `axis` from `start` to `end`."""
    return math.atan2(axis @ _cross(start, end), start @ end - (axis @ start) * (axis @ end))
