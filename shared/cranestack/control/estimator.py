"""The state that the next plan starts from: the measurements, predicted over their age and the link's delay."""

import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from cranestack.control.commands import CommandLog
from cranestack.control.disturbance_filter import ERROR_COUNT, DisturbanceFilter
from cranestack.control.first_rest import FirstRest
from cranestack.geometry import Array
from cranestack.link.protocol import Setpoint
from cranestack.messages import JointState, PassiveState
from cranestack.model.buffered import BufferedFunction
from cranestack.model.machine import Machine
from cranestack.model.rope import Rope
from cranestack.model.symbolic import LOAD_CENTER, LOAD_MASS, LOAD_SIZE, SymbolicModel

_PIECES = 4
"""The first piece brings the arm to the swing's time, two cover a leg, and the last is the half step that a
knot's ramp stands for."""
_LEG_PHASE = 0.7
_MOST_LEGS = 16
"""One leg of a prediction covers at most this phase (rad) of the swing; a longer delay takes several."""
_LONGEST_SAMPLED_STEPS = 2
"""Over a short delay, the acceleration in a piece's middle stands for the piece. Over a longer one that would skip
knots, and the MPC would chase the error in the predicted velocity, so the exact mean is taken."""


_LIFT_OFF_PERIODS = 0.5
"""In swings, about how long a load takes to leave the ground once the crane sets off."""
_REST_ITERATIONS = 3
"""Of Newton's method, which then has the rest from any swing."""
_LARGEST_STEP = 0.4
"""rad."""


class Estimate(NamedTuple):
    """`predicted` and `measured` hold all joints and then their rates. The rest is for the time of `measured`."""

    predicted: Array
    load_and_torque: Array
    """To plan with, as `DisturbanceFilter` has corrected them."""
    rest_lean: Array
    """The x and y of the grip frame's z axis when those are in balance, so that the gripper hangs at rest."""
    rest_torque: Array
    """The torque (N m) on the passive joints that would hold the empty gripper so."""
    measured: Array
    """At the time of the IMUs' samples."""
    grip_pose: Array
    grip_speed: float
    """m/s."""
    swing_rate: float
    """rad/s."""
    swing_amplitude: float
    """rad, about the rest."""


class _Measurement(NamedTuple):
    """The actuated joints at `arm_stamp`, and the passive ones' angles and rates at `swing_stamp`."""

    arm: Setpoint
    arm_stamp: float
    swing: tuple[Array, Array]
    swing_stamp: float


class Estimator:
    """Predicts with the MPC's own model, driven by the accelerations that have already been sent."""

    def __init__(self, symbolic: SymbolicModel, calibrated: Machine) -> None:
        self._symbolic = symbolic
        self._machine = symbolic.machine
        self._frequency = self._machine.frequency
        self._step = self._machine.rig.mpc.step
        self._longest_leg = _LEG_PHASE / self._frequency
        self._disturbances = DisturbanceFilter(symbolic, calibrated)
        self._first_rest = FirstRest(round(math.tau / self._frequency / self._step))
        self._predict = self._prediction_function()
        self._whole_load = np.zeros(LOAD_SIZE)
        self.lean_shift = np.zeros(2)
        """rad. By so much, along x and y, a support holds the gripper off its free rest."""
        self._taken_up = 1.0
        self._load = np.zeros(LOAD_SIZE)

    def carry(self, load: Array, still_stands: bool = False) -> None:
        """Takes the `load` of another block, or a better one for the same. A new one that `still_stands` on its
        support is taken up gradually, since the gripper's rest changes with it."""
        if load[LOAD_MASS] != self._whole_load[LOAD_MASS]:
            self._disturbances.load_changed()
            self._taken_up = 0.0 if still_stands and load[LOAD_MASS] else 1.0
        self._whole_load = load
        self._take_up(0.0)

    def learn(self, stamp: float, measured: Array, trusted: bool) -> None:
        """Improves the model with an estimate's `measured` state, if that is `trusted`. Call it once a cycle."""
        is_lifting_off = self._taken_up < 1
        if is_lifting_off and trusted:
            self._take_up(self._step * self._frequency / (math.tau * _LIFT_OFF_PERIODS))
        self._disturbances.learn(stamp, measured, self._load, trusted and not is_lifting_off)

    def watch_first_rest(self, estimate: Estimate) -> None:
        """Call it each cycle while the joints stand and the gripper hangs free, before there has been any feedback."""
        machine = self._machine
        joints = estimate.measured[: machine.size]
        resting = machine.hanging(joints[machine.actuated], estimate.rest_torque)
        offset = self._first_rest.add((joints - resting)[machine.passive])
        if offset is not None:
            self._disturbances.move_rest(offset)

    def _take_up(self, share: float) -> None:
        """The mass grows with the square of the time, so that the rest moves about evenly."""
        self._taken_up = min(1.0, self._taken_up + share)
        self._load = self._whole_load * self._taken_up**2
        self._load[LOAD_CENTER] = self._whole_load[LOAD_CENTER]

    def estimate(self, joints: JointState, passive: PassiveState, commands: CommandLog, start: float) -> Estimate:
        """The measured state, and its prediction to the middle of the first step of a plan that begins at `start`."""
        arm = Setpoint(joints.position, joints.velocity)
        arm_stamp = joints.stamp
        if passive.stamp - arm_stamp > self._step:
            arm = commands.advance(arm, arm_stamp, passive.stamp)
            arm_stamp = passive.stamp
        delay = start - passive.stamp
        legs = min(max(1, math.ceil(delay / self._longest_leg)), _MOST_LEGS)
        leg_time = delay / legs

        exact = delay > _LONGEST_SAMPLED_STEPS * self._step
        measurement = _Measurement(arm, arm_stamp, (passive.angle, passive.rate), passive.stamp)
        first = self._leg(measurement, leg_time, commands, exact, is_last=legs == 1)
        predicted = first.predicted
        for leg in range(1, legs):
            measurement = self._as_measurement(predicted, passive.stamp + leg * leg_time)
            predicted = self._leg(measurement, leg_time, commands, exact, is_last=leg == legs - 1).predicted
        return first._replace(predicted=predicted)

    def _as_measurement(self, joints_and_rates: Array, time: float) -> _Measurement:
        joints, rates = joints_and_rates.reshape(2, -1)
        actuated = self._machine.actuated
        passive = self._machine.passive
        return _Measurement(Setpoint(joints[actuated], rates[actuated]), time, (joints[passive], rates[passive]), time)

    def _leg(
        self, measurement: _Measurement, duration: float, commands: CommandLog, exact: bool, is_last: bool
    ) -> Estimate:
        arm, arm_stamp, swing, stamp = measurement
        half = duration / 2
        durations = stamp - arm_stamp, half, half, self._step / 2 if is_last else 0.0
        middles = np.array([(arm_stamp + stamp) / 2, stamp + half / 2, stamp + 1.5 * half, stamp + duration])
        drives = commands.at(middles)
        if exact:
            drives[:-1] = commands.means(np.array([arm_stamp, stamp, stamp + half, stamp + duration]))
        errors = self._disturbances.errors_with(self.lean_shift)
        predicted, load_and_torque, rest, measured, grip_pose, motion = self._predict(
            (arm.position, arm.velocity), swing, drives, durations, self._load, errors
        )
        lean, torque = rest.copy()
        return Estimate(
            predicted.copy(), load_and_torque, lean, torque, measured.copy(), grip_pose.copy(), *motion.tolist()
        )

    def _prediction_function(self) -> BufferedFunction:
        machine = self._machine
        actuated = machine.actuated.tolist()
        passive = machine.passive.tolist()
        arm = ca.SX.sym("arm", len(actuated), 2)
        swing = ca.SX.sym("swing", len(passive), 2)
        drives = ca.SX.sym("drives", len(actuated), _PIECES)
        durations = ca.SX.sym("durations", _PIECES)
        load = ca.SX.sym("load", LOAD_SIZE)
        errors = ca.SX.sym("errors", ERROR_COUNT)

        arm_position, arm_velocity = ca.horzsplit(arm)
        joints = ca.SX.zeros(machine.size)
        rates = ca.SX.zeros(machine.size)
        joints[passive], rates[passive] = ca.horzsplit(swing)
        rates[actuated] = arm_velocity + durations[0] * drives[:, 0]
        joints[actuated] = arm_position + durations[0] * (arm_velocity + rates[actuated]) / 2
        measured = ca.vertcat(joints, rates)
        load_and_torque = self._disturbances.load_and_torque(joints, load, errors)
        resting = self._resting_joints(joints, *load_and_torque)
        rest_lean = self._symbolic.grip(resting, rates).rotation[:2, 2]
        rest = ca.horzcat(rest_lean, self._symbolic.passive_gravity(resting))
        grip_pose, motion = self._grip_motion(joints, rates, rest_lean)

        for piece in range(1, _PIECES):
            joints, rates = self._symbolic.advance(joints, rates, drives[:, piece], *load_and_torque, durations[piece])
        outputs = [ca.vertcat(joints, rates), ca.vertcat(*load_and_torque), rest, measured, grip_pose, motion]
        return BufferedFunction.of([arm, swing, drives, durations, load, errors], outputs)

    def _resting_joints(self, joints: ca.SX, load: ca.SX, torque: ca.SX) -> ca.SX:
        """`joints` with the passive ones where gravity on the gripper and its `load` balances the `torque`."""
        passive = self._machine.passive.tolist()
        q = ca.SX.sym("q", self._machine.size)
        still = ca.SX(self._machine.size, 1)
        gravity = self._symbolic.inverse_dynamics(q, still, still, load)[passive]
        step = ca.solve(ca.jacobian(gravity, q[passive]), torque - gravity)
        resting = ca.SX(joints)
        for _ in range(_REST_ITERATIONS):
            resting[passive] += ca.fmin(ca.fmax(ca.substitute(step, q, resting), -_LARGEST_STEP), _LARGEST_STEP)
        return resting

    def _grip_motion(self, joints: ca.SX, rates: ca.SX, rest_lean: ca.SX) -> tuple[ca.SX, ca.SX]:
        """The grip's pose; and its speed, its swing rate and its swing's amplitude."""
        position, base_from_grip_rotation, angular_velocity = self._symbolic.grip(joints, rates)
        yaw = ca.atan2(base_from_grip_rotation[1, 0], base_from_grip_rotation[0, 0])
        any_joints = ca.SX.sym("q", self._machine.size)
        any_position, _, _ = self._symbolic.grip(any_joints, rates)
        velocity = ca.substitute(ca.jtimes(any_position, any_joints, rates), any_joints, joints)
        squared_swing_rate = ca.sumsqr(angular_velocity[:2])
        swing = base_from_grip_rotation[:2, 2] - rest_lean
        squared_amplitude = ca.sumsqr(swing) + squared_swing_rate / Rope(self._machine).frequency(joints) ** 2
        motion = ca.sqrt(ca.vertcat(ca.sumsqr(velocity), squared_swing_rate, squared_amplitude))
        return ca.vertcat(position, yaw), motion
