"""A linear-quadratic regulator with clipped inputs: the field's usual feedback against sway, as a baseline."""

import itertools
import math
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.linalg import solve_discrete_are

from cranestack.bench.ideal_crane import IdealCrane, travel
from cranestack.geometry import Array
from cranestack.sway import settling_time

_SUBSTEPS = 3
_DURATION = 6.0
"""s."""
_INPUT_WEIGHTS = np.logspace(-6, -1, 11)
_POSTURE_WEIGHTS = np.logspace(-3, 1, 5)
"""Against a weight of 1 on the squared amplitude. Every pair of these is tried."""
_RETURNED = 0.01
"""rad or m. A regulator must have brought each joint back so near by the end, as the MPC does."""


class Damping(NamedTuple):
    """The worst over some shoves: the time (s) from 90 to 10 % of the swing, and the crane's `travel` (m)."""

    settle: float
    travel: float


def best_damping(crane: IdealCrane, amplitude: float, directions: list[float]) -> Damping | None:
    """With the weights that are quickest for this very `amplitude` (rad). None if no pair damps every direction."""
    regulator = _Regulator(crane)
    starts = [crane.shoved_state(amplitude, direction) for direction in directions]
    gains = [regulator.gain(*weights) for weights in itertools.product(_INPUT_WEIGHTS, _POSTURE_WEIGHTS)]
    times = [max(regulator.settling_time(gain, start) for start in starts) for gain in gains]
    if math.isinf(min(times)):
        return None
    responses = [regulator.response(gains[int(np.argmin(times))], start) for start in starts]
    machine = crane.machine
    return Damping(min(times), max(travel(machine, states[::_SUBSTEPS, machine.actuated]) for states in responses))


class _Regulator:
    """It acts at the MPC's rate, within the same limits of acceleration."""

    def __init__(self, crane: IdealCrane) -> None:
        self._crane = crane
        machine = crane.machine
        period = machine.rig.mpc.step
        rest = crane.at_rest
        state = ca.SX.sym("state", len(rest))
        accelerations = ca.SX.sym("drive", len(machine.actuated))
        following = crane.advance(state, accelerations, period)
        slopes = [ca.jacobian(following, state), ca.jacobian(following, accelerations)]
        slopes.append(ca.jacobian(crane.swing(state), state))
        linearised = ca.Function("linearised", [state, accelerations], slopes)(rest, 0)
        self._dynamics, self._input_effect, self._swing = map(np.array, linearised)

        gain = ca.SX.sym("gain", len(machine.actuated), len(rest))
        limit = machine.acceleration_limit
        command = ca.fmin(ca.fmax(-gain @ (state - rest), -limit), limit)
        substates = [state]
        for _ in range(_SUBSTEPS):
            substates.append(crane.advance(substates[-1], command, period / _SUBSTEPS))
        cycle = ca.Function("cycle", [state, gain], [substates[-1], ca.horzcat(*substates[:-1])])
        cycles = round(_DURATION / period)
        self._closed_loop = cycle.mapaccum(cycles)
        self._times = np.arange(cycles * _SUBSTEPS) * period / _SUBSTEPS

    def gain(self, input_weight: float, posture_weight: float) -> Array:
        machine = self._crane.machine
        state_cost = self._swing.T @ self._swing
        state_cost[machine.actuated, machine.actuated] += posture_weight
        input_cost = input_weight * np.eye(len(machine.actuated))
        effect = self._input_effect
        cost_to_go = solve_discrete_are(self._dynamics, effect, state_cost, input_cost)
        return np.linalg.solve(input_cost + effect.T @ cost_to_go @ effect, effect.T @ cost_to_go @ self._dynamics)

    def response(self, gain: Array, start: Array) -> Array:
        """The states, as rows."""
        _, states = self._closed_loop(start, gain)
        return np.array(states).T

    def settling_time(self, gain: Array, start: Array) -> float:
        """Infinite if the swing does not die away, or the crane does not come back."""
        states = self.response(gain, start)
        if not np.abs(states[-1] - self._crane.at_rest)[self._crane.machine.actuated].max() < _RETURNED:
            return math.inf
        return settling_time(self._times, self._crane.amplitudes(states)) or math.inf
