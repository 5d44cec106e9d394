"""The passive joints' angles and rates from an IMU above them and one below.

Each Madgwick filter's heading drifts on its own, so only its direction of up is used: two joints are
fixed by where one direction lies on both sides of them.
"""

import math

import casadi as ca
import numpy as np
import pinocchio as pin

from cranestack.files.calibration import ImuMount, ImuMounts
from cranestack.geometry import GRAVITY, Array
from cranestack.messages import ImuSamples, JointState, PassiveState
from cranestack.model.buffered import BufferedFunction
from cranestack.model.machine import Machine
from cranestack.perception.imu_track import GAIN, REST_WINDOW, ImuTrack, Rest

_BRISK_SWING = 9.0
"""rad/s. A slower crane accelerates for longer, which misleads the accelerometers, so they count for less."""
_REST_TRAVEL = 5e-4
"""At rest, each joint travels less than this (rad or m)."""
_LARGEST_GYRO_BIAS = 0.2
_LARGEST_ACCEL_BIAS = 2.0
"""rad/s and m/s^2, as in a calibration file. More than this at rest is no bias, but a wrong mount or unit."""


class PassiveJoints:
    def __init__(self, machine: Machine, mounts: ImuMounts) -> None:
        self._machine = machine
        model = machine.model
        first, second = (int(index) + 1 for index in machine.passive)
        if model.parents[second] != first:
            raise machine.rig.place["joints"].error("no other moving joint may lie between the passive ones")
        self._joints = model.parents[first], second
        self._above_from_first = model.jointPlacements[first].homogeneous
        axes = self._axis(first), self._axis(second)
        self._solve = _solver(*axes, model.jointPlacements[second].rotation, machine.home[machine.passive])
        self.upper = self._track(mounts.upper, self._joints[0], np.linalg.inv(self._above_from_first), "above")
        self.lower = self._track(mounts.lower, second, np.eye(4), "below")
        self._angle = machine.home[machine.passive].copy()
        self._stamp = -math.inf
        self._resting_arm: JointState | None = None
        self._mounts_file = mounts.upper.place.file
        self._fault = ""

    def _axis(self, joint: int) -> Array:
        data = self._machine.model.joints[joint].createData()
        self._machine.model.joints[joint].calc(data, self._machine.home)
        return np.asarray(data.S).ravel()[3:].copy()

    def _track(self, mount: ImuMount, joint: int, frame_from_joint: Array, side: str) -> ImuTrack:
        frame = self._machine.model.frames[self._machine.frame(mount.parent, mount.place["parent"])]
        if frame.parentJoint != joint:
            raise mount.place["parent"].error(f"this IMU belongs on the link directly {side} the passive joints")
        placement = frame_from_joint @ frame.placement.homogeneous @ mount.parent_from_sensor
        return ImuTrack(
            placement,
            np.array(mount.gyro_bias),
            np.array(mount.accel_bias),
            self._machine.rig.imus.gyro_range,
            GAIN * min(max((self._machine.frequency / _BRISK_SWING) ** 2, 0.2), 1.0),
            math.tau / self._machine.frequency,
        )

    def observe_arm(self, state: JointState) -> None:
        """Once all has been at rest for a moment, the gripper is a plumb line, and gives the IMUs' biases."""
        if self.lower.zeroed or not np.isfinite(state.position).all():
            return
        if self._resting_arm is None or np.abs(state.position - self._resting_arm.position).max() > _REST_TRAVEL:
            self._resting_arm = state
        still_for = state.stamp - self._resting_arm.stamp
        if still_for < REST_WINDOW or abs(state.stamp - self._stamp) > REST_WINDOW / 2:
            return
        lower = self.lower.rest(still_for)
        upper = lower and self.upper.rest(still_for)
        if upper is None or lower is None:
            return
        data = self._machine.model.createData()
        pin.forwardKinematics(self._machine.model, data, self._machine.hanging(state.position))
        above, below = (data.oMi[joint].rotation[2] for joint in self._joints)
        above = above @ self._above_from_first[:3, :3]
        self._fault = self._fault_at_rest("upper", upper, above) or self._fault_at_rest("lower", lower, below)
        if not self._fault:
            self.upper.zero(upper, above)
            self.lower.zero(lower, below)

    def _fault_at_rest(self, name: str, rest: Rest, up: Array) -> str:
        """What is wrong with an IMU that reads `rest` where the model has `up`; empty if nothing is."""
        gyro, accel, _ = rest
        force = float(np.linalg.norm(accel))
        if abs(force - GRAVITY) > _LARGEST_ACCEL_BIAS:
            return f"at rest the {name} IMU reads {force:.1f} m/s^2, not {GRAVITY}; check its units"
        if np.linalg.norm(accel - GRAVITY * up) > _LARGEST_ACCEL_BIAS:
            tilt = math.degrees(math.atan2(np.linalg.norm(np.cross(accel, up)), accel @ up))
            return (
                f"at rest the {name} IMU feels gravity {tilt:.0f} degrees from where its mount puts it; "
                f"correct {self._mounts_file}, or free the gripper if it leans on something"
            )
        if np.abs(gyro).max() > _LARGEST_GYRO_BIAS:
            return f"at rest the {name} IMU reads {np.abs(gyro).max():.2f} rad/s; check its units"
        return ""

    def add(self, samples: ImuSamples) -> PassiveState | None:
        """The state at the newest time that both IMUs have reached, if that is new."""
        self.lower.add(samples.lower.tolist())
        self.upper.recover_with(self.lower)
        self.upper.add(samples.upper.tolist())
        self.lower.recover_with(self.upper)
        stamp = min(self.upper.time, self.lower.time)
        upper, lower = self.upper.at(stamp), self.lower.at(stamp)
        if stamp <= self._stamp or upper is None or lower is None:
            return None
        angle, rate = (output.copy() for output in self._solve(upper, lower))
        if self.lower.clipped:
            # The gyro says only "at least this fast"; the accelerometers say how much faster.
            observed = (angle - self._angle) / (stamp - self._stamp)
            rate = np.where(observed * rate > rate**2, np.clip(observed, -3 * abs(rate), 3 * abs(rate)), rate)
        self._angle, self._stamp = angle, stamp
        saturated = self.lower.recovering or self.upper.recovering
        return PassiveState(stamp, angle, rate, self.lower.zeroed, saturated, imu_fault=self._fault)


def _solver(first: Array, second: Array, first_from_second: Array, home: Array) -> BufferedFunction:
    """From up and the angular rate on both sides of two joints to their angles, nearest `home`, and rates.

    It solves R(first, a) first_from_second R(second, b) below = above. Between the joints, up keeps its
    component along the first axis from above and along the second from below; that and its length leave
    two candidates (the second Paden-Kahan subproblem).
    """
    upper, lower = ca.SX.sym("upper", 6), ca.SX.sym("lower", 6)
    one, two = ca.DM(first), ca.DM(first_from_second @ second)
    above, below = upper[:3], first_from_second @ lower[:3]
    overlap, normal = ca.dot(one, two), ca.cross(one, two)

    def split(a: ca.SX, b: ca.SX) -> tuple[ca.SX, ca.SX]:
        """A vector's coefficients along the two axes, from its projections `a` and `b` on them."""
        return (a - overlap * b) / (1 - overlap**2), (b - overlap * a) / (1 - overlap**2)

    a, b = split(ca.dot(one, above), ca.dot(two, below))
    flat = a * one + b * two
    height = ca.sqrt(ca.fmax(0, 1 - ca.sumsqr(flat)) / ca.sumsqr(normal))
    offsets = [
        ca.remainder(ca.vertcat(_turn(one, between, above), _turn(two, below, between)) - home, math.tau)
        for between in (flat + height * normal, flat - height * normal)
    ]
    angle = home + ca.if_else(ca.sumsqr(offsets[0]) < ca.sumsqr(offsets[1]), *offsets)
    relative = _rotated(two, angle[1], first_from_second @ lower[3:]) - _rotated(one, -angle[0], upper[3:])
    rate = ca.vertcat(*split(ca.dot(one, relative), ca.dot(two, relative)))
    return BufferedFunction.of([upper, lower], [angle, rate])


def _turn(axis: ca.DM, start: ca.SX, end: ca.SX) -> ca.SX:
    """The angle about `axis` from `start` to `end`."""
    along = ca.dot(axis, start) * ca.dot(axis, end)
    return ca.atan2(ca.dot(axis, ca.cross(start, end)), ca.dot(start, end) - along)


def _rotated(axis: ca.DM, angle: ca.SX, vector: ca.SX) -> ca.SX:
    along = axis * ca.dot(axis, vector)
    return along + ca.cos(angle) * (vector - along) + ca.sin(angle) * ca.cross(axis, vector)
