"""The state that the next plan starts from, and what the model gets wrong about the pendulum."""

import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from cranestack.control.commands import CommandLog
from cranestack.geometry import Array
from cranestack.link.protocol import Setpoint
from cranestack.messages import JointState, PassiveState
from cranestack.model.buffered import BufferedFunction
from cranestack.model.symbolic import LOAD_SIZE, SymbolicModel

_PIECES = 3
"""A prediction takes this many steps; the last is the half period that a knot's ramp stands for."""
_LEG_ANGLE = 0.7
_MOST_LEGS = 16
"""One prediction covers at most this phase (rad) of the swing; a longer delay takes several."""

# The filter's units are a lean in rad and a share of the pendulum's inertia, so they suit any size of crane.
_LEAN_PRIOR, _LEAN_DRIFT = 0.003, 0.0005
_INERTIA_PRIOR, _INERTIA_DRIFT, _INERTIA_BOUND = 0.1, 0.003, 0.4
_RATE_NOISE, _MODEL_NOISE = 0.0028, 0.1
"""Of the difference between two measured rates (rad/s); and of the model, as a share of the change it predicts."""
_OUTLIER = 3.0


class Estimate(NamedTuple):
    """A state is all joints' positions and then their rates."""

    state: Array
    """Predicted."""
    model: Array
    """The load and the standing torque to plan with."""
    measured: Array
    """The state at the time of the IMUs' samples. The rest is the grip frame's at that time."""
    pose: Array
    speed: float
    swing_rate: float
    swing_amplitude: float


class Estimator:
    """Predicts over the delay. A Kalman filter on the prediction errors learns a standing torque on the
    passive joints (an off-centre load, a biased angle) and an extra inertia (a wrong swing frequency)."""

    def __init__(self, symbolic: SymbolicModel) -> None:
        self._machine = machine = symbolic.machine
        self._symbolic = symbolic
        self.frequency = machine.frequency
        self._step = machine.rig.mpc.step
        self._longest_leg = _LEG_ANGLE / self.frequency
        self._stiffness = float(machine.stiffness(machine.hanging(machine.home[machine.actuated])).diagonal().mean())
        self._predict, self._learn = self._prediction(), self._filter()
        self._load = np.zeros(LOAD_SIZE)
        self._belief = np.zeros(len(machine.passive) + 1)
        self._prior = np.diag(np.array([_LEAN_PRIOR] * len(machine.passive) + [_INERTIA_PRIOR]) ** 2)
        self._covariance = self._prior.copy()
        self._before: tuple[float, Array] | None = None

    def carry(self, load: Array) -> None:
        self._load, self._before = load, None
        self._belief[:-1] = 0.0
        self._covariance = self._prior.copy()

    def _corrected(self, load: ca.SX, belief: ca.SX) -> tuple[ca.SX, ca.SX]:
        inertia = belief[-1] * self._stiffness / self.frequency**2
        return load + ca.vertcat(ca.SX(4, 1), inertia, inertia, 0), belief[:-1] * self._stiffness

    def _prediction(self) -> BufferedFunction:
        machine, symbolic = self._machine, self._symbolic
        n, actuated, passive = machine.size, machine.actuated.tolist(), machine.passive.tolist()
        arm, swing = ca.SX.sym("arm", len(actuated), 2), ca.SX.sym("swing", len(passive), 2)
        drives, durations = (
            ca.SX.sym("drives", len(actuated), _PIECES + 1),
            ca.SX.sym("durations", _PIECES + 1),
        )
        load, belief = ca.SX.sym("load", LOAD_SIZE), ca.SX.sym("belief", len(passive) + 1)
        q, rate = ca.SX.zeros(n), ca.SX.zeros(n)
        rate[actuated], rate[passive] = arm[:, 1] + durations[0] * drives[:, 0], swing[:, 1]
        q[actuated], q[passive] = arm[:, 0] + durations[0] * (arm[:, 1] + rate[actuated]) / 2, swing[:, 0]
        measured = ca.vertcat(q, rate)
        position, rotation, spin = symbolic.grip(q, rate)
        symbols = ca.SX.sym("q", n)
        velocity = ca.substitute(ca.jtimes(symbolic.grip(symbols, rate)[0], symbols, rate), symbols, q)
        lean = ca.sumsqr(rotation[:2, 2]) + ca.sumsqr(spin[:2]) / self.frequency**2
        grip = ca.vertcat(position, ca.atan2(rotation[1, 0], rotation[0, 0]))
        motion = ca.sqrt(ca.vertcat(ca.sumsqr(velocity), ca.sumsqr(spin[:2]), lean))
        model = self._corrected(load, belief)
        for piece in range(1, _PIECES + 1):
            q, rate = symbolic.advance(q, rate, drives[:, piece], *model, durations[piece])
        outputs = [ca.vertcat(q, rate), ca.vertcat(*model), measured, grip, motion]
        return BufferedFunction.of([arm, swing, drives, durations, load, belief], outputs)

    def _filter(self) -> BufferedFunction:
        machine = self._machine
        n, count = machine.size, len(machine.passive)
        before, after, duration = ca.SX.sym("before", 2 * n), ca.SX.sym("after", 2 * n), ca.SX.sym("duration")
        load, belief = ca.SX.sym("load", LOAD_SIZE), ca.SX.sym("belief", count + 1)
        covariance = ca.SX.sym("covariance", count + 1, count + 1)
        drive = (after - before)[(n + machine.actuated).tolist()] / duration
        _, rate = self._symbolic.advance(before[:n], before[n:], drive, *self._corrected(load, belief), duration)
        unit = duration * self.frequency**2
        change = (rate - before[n:])[machine.passive.tolist()] / unit
        surprise = (after[n:] - rate)[machine.passive.tolist()] / unit
        slope = ca.jacobian(change, belief)
        prior = covariance + duration * np.diag(np.array([_LEAN_DRIFT] * count + [_INERTIA_DRIFT]) ** 2)
        noise = (_RATE_NOISE / unit) ** 2 + _MODEL_NOISE**2 * ca.sumsqr(change)
        spread = slope @ prior @ slope.T + noise * ca.DM.eye(count)
        # A shove or a touch is no model error: the less likely a surprise, the less it counts.
        unlikely = ca.fmax(1, ca.dot(surprise, ca.solve(spread, surprise)) / _OUTLIER**2)
        gain = prior @ slope.T @ ca.inv(spread) / unlikely**2
        learnt, rest = belief + gain @ surprise, prior - gain @ slope @ prior
        learnt[-1] = ca.fmin(ca.fmax(learnt[-1], -_INERTIA_BOUND), _INERTIA_BOUND)
        return BufferedFunction.of([before, after, duration, load, belief, covariance], [learnt, (rest + rest.T) / 2])

    def estimate(self, joints: JointState, passive: PassiveState, commands: CommandLog, start: float) -> Estimate:
        """The measured state, and its prediction to the middle of the first step of a plan that begins at `start`."""
        arm = Setpoint(joints.position, joints.velocity)
        swing = passive.angle, passive.rate
        arm_stamp = joints.stamp
        if passive.stamp - arm_stamp > self._step:
            arm = commands.advance(arm, arm_stamp, passive.stamp)
            arm_stamp = passive.stamp
        # A long delay is bridged in several legs, each as long as the leapfrog steps allow.
        legs = min(max(1, math.ceil((start - passive.stamp) / self._longest_leg)), _MOST_LEGS)
        leg = (start - passive.stamp) / legs
        last_piece = self._step / 2
        first = self._leg(arm, arm_stamp, swing, passive.stamp, leg, last_piece if legs == 1 else 0.0, commands)
        state = first.state
        for index in range(1, legs):
            time = passive.stamp + index * leg
            position, rate = state.reshape(2, -1)
            arm = Setpoint(position[self._machine.actuated], rate[self._machine.actuated])
            swing = position[self._machine.passive], rate[self._machine.passive]
            state = self._leg(arm, time, swing, time, leg, last_piece if index == legs - 1 else 0.0, commands).state
        return first._replace(state=state)

    def _leg(
        self,
        arm: Setpoint,
        arm_stamp: float,
        swing: tuple[Array, Array],
        stamp: float,
        duration: float,
        last_piece: float,
        commands: CommandLog,
    ) -> Estimate:
        """Brings the arm to the swing's `stamp`, and predicts both over `duration` and then `last_piece` (s)."""
        half = duration / 2
        times = np.array([(arm_stamp + stamp) / 2, stamp + half / 2, stamp + 1.5 * half, stamp + duration])
        durations = stamp - arm_stamp, half, half, last_piece
        arguments = (arm.position, arm.velocity), swing, commands.at(times), durations, self._load, self._belief
        state, model, measured, pose, motion = self._predict(*arguments)
        return Estimate(state.copy(), model, measured.copy(), pose.copy(), *motion.tolist())

    def learn(self, stamp: float, measured: Array, trusted: bool) -> None:
        """Compares `measured` with what the last one led to. Untrusted ones only break the chain."""
        if trusted and self._before is not None and 0.002 < stamp - self._before[0] < 0.6 / self.frequency:
            time, before = self._before
            self._belief[:], self._covariance[:] = self._learn(
                before, measured, stamp - time, self._load, self._belief, self._covariance
            )
        self._before = (stamp, measured.copy()) if trusted else None
