"""The empty crane as the controller's own model has it, with its true state known and no delay.

The offline bound and the classical baselines run on this, so they meet none of the errors that the MPC does.
"""

import math

import casadi as ca
import numpy as np

from cranestack.geometry import Array
from cranestack.model.machine import Machine
from cranestack.model.symbolic import LOAD_SIZE, SymbolicModel


class IdealCrane:
    """Its state is all joints and then their rates. Its input is the actuated joints' accelerations.

    Attributes:
        advance: (state, input, duration in s) to the state after that.
        swing: state to the gripper's lean about two axes (rad), and its rates over the `frequency` (rad/s). The
            length of this vector is the swing's amplitude.
        grip: state to the grip point (m).
    """

    def __init__(self, machine: Machine) -> None:
        self.machine = machine
        self.frequency = machine.frequency
        symbolic = SymbolicModel(machine)
        joints = ca.SX.sym("q", machine.size)
        rates = ca.SX.sym("rate", machine.size)
        state = ca.vertcat(joints, rates)
        accelerations = ca.SX.sym("drive", len(machine.actuated))
        step = ca.SX.sym("step")

        no_load = ca.SX(LOAD_SIZE, 1)
        no_torque = ca.SX(len(machine.passive), 1)
        next_state = ca.vertcat(*symbolic.advance(joints, rates, accelerations, no_load, no_torque, step))
        self.advance = ca.Function("advance", [state, accelerations, step], [next_state])

        position, base_from_grip, spin = symbolic.grip(joints, rates)
        self.swing = ca.Function("swing", [state], [ca.vertcat(base_from_grip[:2, 2], spin[:2] / self.frequency)])
        self.grip = ca.Function("grip", [state], [position])
        self._spin_jacobian = ca.Function("axes", [joints], [ca.jacobian(spin[:2], rates)])

    @property
    def at_rest(self) -> Array:
        """The state at home."""
        return np.append(self.machine.hanging_at_home(), np.zeros(self.machine.size))

    def shoved_state(self, amplitude: float, direction: float) -> Array:
        """The gripper at home, passing through the vertical in a swing of that `amplitude` and `direction` (rad)."""
        machine = self.machine
        joints = machine.hanging_at_home()
        passive_axes = np.array(self._spin_jacobian(joints))[:, machine.passive]
        unit_rates = np.linalg.solve(passive_axes, [math.sin(direction), -math.cos(direction)])
        rates = np.zeros(machine.size)
        rates[machine.passive] = unit_rates * amplitude * self.frequency
        return np.concatenate([joints, rates])

    def amplitudes(self, states: Array) -> Array:
        """Of the swing (rad), in `states` that are rows."""
        return np.linalg.norm(np.array(self.swing(states.T)), axis=0)


def travel(machine: Machine, actuated: Array) -> float:
    """The furthest (m) that these rows of the actuated joints take the gripper's resting place from its first."""
    places = np.array([machine.grip_pose(machine.hanging(row))[:3] for row in actuated])
    return float(np.linalg.norm(places - places[0], axis=1).max())
