"""The passive joints' angles and rates from an IMU above them and one below (the paper's section VI)."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np
import pinocchio as pin

from cranestack.files.calibration import ImuMount, ImuMounts
from cranestack.geometry import GRAVITY, Array
from cranestack.messages import ImuSamples, JointState, PassiveState
from cranestack.model.machine import Machine
from cranestack.model.rope import is_long
from cranestack.perception.cardan import cardan_solver
from cranestack.perception.imu_rest import REST_WINDOW, Rest
from cranestack.perception.imu_track import GAIN, INTEGRALS, RATE, ImuTrack
from cranestack.perception.lean_filter import LOWER_BIAS, UPPER_BIAS, CardanGeometry, LeanFilter

_BRISK_SWING = 9.0
"""rad/s. A slower crane accelerates for longer, which misleads the accelerometers, so they count for less."""
_LEAST_GAIN_SHARE = 0.2
"""The slowest crane's filters still get this share of the full gain."""
_REST_TRAVEL = 5e-4
"""At rest, each joint travels less than this (rad or m)."""
_LARGEST_GYRO_BIAS = 0.2
_LARGEST_ACCEL_BIAS = 2.0
"""rad/s and m/s^2, as in a calibration file. More than this at rest is no bias, but a wrong mount or unit."""
_USUAL_ACCEL_BIAS = 0.16
"""m/s^2. An ADIS16460 starts with up to 15 mg on each axis."""
_LEAN_DEVIATION = 0.008
_SUSPECT_LEAN_DEVIATION = 0.025
"""rad. How far the resting gripper may hang from the model's: as a rule, and if its IMU reads more than that bias
or a large crane's gripper swings as in wind."""
_LONG_LEAN_SHARE = 0.15
"""Cables cannot hold a long pendulum aside, so that is taken to hang within this share of the envelope."""
_DOUBT_SIGMAS = 2.0
_LONG_RATE_WINDOW = 0.025
"""s. On a long pendulum, the rates are means over at least this time."""

_LARGEST_OVERRANGE = 3
"""A clipped rate is taken to be at most so many times what the gyro reads."""


class PassiveJoints:
    """Estimates the paper's q_u and its rate, and measures the IMUs' biases when the crane first rests.

    From then on a `LeanFilter` follows the angles, and goes on learning the biases.

    Attributes:
        upper: The IMU above the joints. It works in the first joint's frame as that is before the joint turns.
        lower: The IMU below them. It works in the second joint's frame.
    """

    def __init__(self, machine: Machine, mounts: ImuMounts) -> None:
        """Raises `InputError` unless the passive joints follow each other, with an IMU directly on each side."""
        self._machine = machine
        model = machine.model
        first, second = machine.passive_ids
        if model.parents[second] != first:
            raise machine.rig.place["joints"].error("no other moving joint may lie between the passive ones")
        self._joint_above = model.parents[first]
        self._second_joint = second
        self._above_from_first = model.jointPlacements[first].homogeneous
        home = machine.home[machine.passive]
        placement = model.jointPlacements[second]
        geometry = CardanGeometry(self._axis(first), self._axis(second), placement.rotation, placement.translation)
        self._solve = cardan_solver(geometry.first_axis, geometry.second_axis, geometry.first_from_second, home)
        self._filter = LeanFilter(geometry)
        self._filter.start(_LEAN_DEVIATION, gyro_deviation=0.0)
        self._filtered_from: tuple[Array, Array] | None = None
        """Both IMUs' states where the filter has come to. It is None while the filter is not running."""
        self._was_just_zeroed = False
        self._is_long = is_long(machine)
        self._usual_lean = _LEAN_DEVIATION
        if self._is_long:
            self._usual_lean = min(_LEAN_DEVIATION, _LONG_LEAN_SHARE * machine.rig.envelope / machine.pendulum_length)
        self._recent_turns: deque[tuple[float, Array]] = deque()
        self.upper = self._track(mounts.upper, self._joint_above, np.linalg.inv(self._above_from_first), "above")
        self.lower = self._track(mounts.lower, second, np.eye(4), "below")
        self._angle = home.copy()
        self._stamp = -math.inf
        self._resting_arm: JointState | None = None
        self._mounts_file = mounts.upper.place.file
        self._fault = ""

    def add(self, samples: ImuSamples) -> PassiveState | None:
        """Filters both IMUs' samples. Returns the state at the newest time that both have reached, if that is new."""
        self.lower.add(samples.lower.tolist())
        self.upper.recover_with(self.lower)
        self.upper.add(samples.upper.tolist())
        self.lower.recover_with(self.upper)
        stamp = min(self.upper.time, self.lower.time)
        upper = self.upper.at(stamp)
        lower = self.lower.at(stamp)
        if stamp <= self._stamp or upper is None or lower is None:
            return None

        saturated = self.lower.recovering or self.upper.recovering
        if self.lower.zeroed and not saturated:
            angle, rate = self._filtered(np.array(upper), np.array(lower), stamp - self._stamp)
            if self._is_long:
                rate = self._mean_rate(stamp, rate)
        else:
            self._filtered_from = None
            self._recent_turns.clear()
            angle, rate = self._from_the_ups(upper, lower)
        if self.lower.clipped:
            rate = _unclipped(rate, angle_rate=(angle - self._angle) / (stamp - self._stamp))
        self._angle = angle
        self._stamp = stamp
        doubt = _DOUBT_SIGMAS * self._filter.angle_deviation
        return PassiveState(stamp, angle, rate, self.lower.zeroed, saturated, imu_fault=self._fault, lean_doubt=doubt)

    def _from_the_ups(self, upper: Sequence[float] | Array, lower: Sequence[float] | Array) -> tuple[Array, Array]:
        """The paper's way, which needs no past: from each IMU's own direction of up."""
        angle, rate = self._solve(upper[: RATE.stop], lower[: RATE.stop])
        return angle.copy(), rate.copy()

    def _filtered(self, upper: Array, lower: Array, duration: float) -> tuple[Array, Array]:
        before = self._filtered_from
        self._filtered_from = upper, lower
        if before is None:
            angle, rate = self._from_the_ups(upper, lower)
            self._filter.take_angle(angle, is_lost=not self._was_just_zeroed)
            self._was_just_zeroed = False
            return angle, rate
        readings = [
            np.concatenate([(now[INTEGRALS] - earlier[INTEGRALS]) / duration, now[RATE]])
            for now, earlier in zip((upper, lower), before, strict=True)
        ]
        correction = self._filter.advance(readings[0], readings[1], duration)
        if correction is not None:
            self.upper.correct(correction[UPPER_BIAS])
            self.lower.correct(correction[LOWER_BIAS])
        return self._filter.angle, self._filter.rate

    def _mean_rate(self, stamp: float, newest_rate: Array) -> Array:
        turns = self._recent_turns
        turns.append((stamp, self._filter.turned))
        while len(turns) > 2 and turns[1][0] <= stamp - _LONG_RATE_WINDOW:
            turns.popleft()
        since, turned_then = turns[0]
        return (self._filter.turned - turned_then) / (stamp - since) if since < stamp else newest_rate

    def observe_arm(self, state: JointState) -> None:
        """Once all has been at rest for a moment, the gripper is a plumb line, and gives the IMUs' biases."""
        if self.lower.zeroed or not np.isfinite(state.position).all():
            return
        if self._resting_arm is None or np.abs(state.position - self._resting_arm.position).max() > _REST_TRAVEL:
            self._resting_arm = state
        still_for = state.stamp - self._resting_arm.stamp
        imus_are_out_of_step = abs(state.stamp - self._stamp) > REST_WINDOW / 2
        if still_for < REST_WINDOW or imus_are_out_of_step:
            return
        lower = self.lower.rest(still_for)
        if lower is None:
            return
        upper = self.upper.rest(still_for)
        if upper is not None:
            self._zero(upper, lower, state.position)

    def _zero(self, upper: Rest, lower: Rest, actuated: Array) -> None:
        """Zeroes both IMUs, or neither if one is too far from what the model says that it should read.

        Where the gripper may well be leaning, what the lower one reads beyond a usual bias is taken for that lean.
        """
        data = self._machine.model.createData()
        pin.forwardKinematics(self._machine.model, data, self._machine.hanging(actuated))
        gravity = self._machine.model.gravity.linear
        up_above = -gravity / GRAVITY @ data.oMi[self._joint_above].rotation @ self._above_from_first[:3, :3]
        up_below = -gravity / GRAVITY @ data.oMi[self._second_joint].rotation
        self._fault = self._fault_at_rest("upper", upper, up_above) or self._fault_at_rest("lower", lower, up_below)
        if not self._fault:
            is_blown = lower.gyro_deviation > 0 and self._machine.frequency < _BRISK_SWING / 2
            surplus = lower.accel - GRAVITY * up_below
            beyond_a_bias = surplus - np.clip(surplus, -_USUAL_ACCEL_BIAS, _USUAL_ACCEL_BIAS)
            is_suspect = is_blown or (beyond_a_bias.any() and self._machine.rig.measured is None)
            if is_suspect:
                up_below = up_below + beyond_a_bias / GRAVITY
                up_below /= np.linalg.norm(up_below)
            self.upper.zero(upper, up_above)
            self.lower.zero(lower, up_below)
            self._filter.start(_SUSPECT_LEAN_DEVIATION if is_suspect else self._usual_lean, lower.gyro_deviation)
            self._was_just_zeroed = True

    def _fault_at_rest(self, name: str, rest: Rest, up: Array) -> str:
        """What is wrong with an IMU that reads `rest` where the model has `up`; empty if nothing is."""
        force = float(np.linalg.norm(rest.accel))
        if abs(force - GRAVITY) > _LARGEST_ACCEL_BIAS:
            return f"at rest the {name} IMU reads {force:.1f} m/s^2, not {GRAVITY}; check its units"
        if np.linalg.norm(rest.accel - GRAVITY * up) > _LARGEST_ACCEL_BIAS:
            tilt = math.degrees(math.atan2(np.linalg.norm(np.cross(rest.accel, up)), rest.accel @ up))
            return (
                f"at rest the {name} IMU feels gravity {tilt:.0f} degrees from where its mount puts it; "
                f"correct {self._mounts_file}, or free the gripper if it leans on something"
            )
        rate = np.abs(rest.gyro).max()
        if rate > _LARGEST_GYRO_BIAS:
            return f"at rest the {name} IMU reads {rate:.2f} rad/s; check its units"
        return ""

    def _axis(self, joint: int) -> Array:
        """A revolute joint's axis in its own frame: the angular half of its motion subspace."""
        joint_model = self._machine.model.joints[joint]
        data = joint_model.createData()
        joint_model.calc(data, self._machine.home)
        return np.asarray(data.S).ravel()[3:].copy()

    def _track(self, mount: ImuMount, joint: int, track_from_joint: Array, side: str) -> ImuTrack:
        """For an IMU on the link that `joint` moves. `track_from_joint` (4, 4) gives the frame that it works in."""
        machine = self._machine
        parent = machine.model.frames[machine.frame(mount.parent, mount.place["parent"])]
        if parent.parentJoint != joint:
            raise mount.place["parent"].error(f"this IMU belongs on the link directly {side} the passive joints")
        gain_share = min(max((machine.frequency / _BRISK_SWING) ** 2, _LEAST_GAIN_SHARE), 1.0)
        return ImuTrack(
            joint_from_sensor=track_from_joint @ parent.placement.homogeneous @ mount.parent_from_sensor,
            gyro_bias=np.array(mount.gyro_bias),
            accel_bias=np.array(mount.accel_bias),
            gyro_range=machine.rig.imus.gyro_range,
            gain=GAIN * gain_share,
            swing_period=math.tau / machine.frequency,
        )


def _unclipped(gyro_rate: Array, angle_rate: Array) -> Array:
    """The joints' rates (rad/s) while the gyro is past its range, and says only "at least this fast".

    The angles then follow the accelerometers, so their own rate of change says how much faster.
    """
    is_faster_the_same_way = angle_rate * gyro_rate > gyro_rate**2
    limit = _LARGEST_OVERRANGE * abs(gyro_rate)
    return np.where(is_faster_the_same_way, np.clip(angle_rate, -limit, limit), gyro_rate)
