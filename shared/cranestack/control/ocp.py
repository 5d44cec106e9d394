"""The path-following optimal control problem (paper, eq. 7 to 9), in CasADi and free of any solver.

The state holds all joints, their rates, the path parameter and its rate. The input holds the actuated joints'
accelerations and the path parameter's. The weights, the path and the load are parameters, so none needs a rebuild.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from cranestack.files.settings import Weights
from cranestack.geometry import Array
from cranestack.model.symbolic import LOAD_SIZE, SymbolicModel

# Columns of a state and of an input. They count from the end, so they hold for any number of joints.
JOINTS_AND_RATES = slice(None, -2)
PROGRESS = slice(-2, None)
PATH_DISTANCE = -2
PATH_SPEED = -1
JOINT_ACCELERATIONS = slice(None, -1)
PATH_ACCELERATION = -1

# A stage sees only the B-spline span that it is in: three control points (x, y, z, yaw), its start and its width.
SPAN_POINTS = slice(0, 12)
SPAN_START = 12
SPAN_WIDTH = 13
SPAN_SIZE = 14

_TASK_RESIDUALS = 10
"""Four of the pose, four of the swing and two of the progress. Those of the joints follow them."""
_RANGE_MARGIN = 0.01
_SPEED_MARGIN = 0.1
"""The shares of a limit by which its penalty starts early."""
_SAFELY_INSIDE = 0.999
_RANGE_WEIGHT = 1e5
_SPEED_WEIGHT = 1e3
_SWING_RANGE_WEIGHT = 1e3
_SWING_SPEED_WEIGHT = 0.1


class ParameterSlots(NamedTuple):
    """Where each part of a stage's parameters lies."""

    span: slice
    posture: slice
    """All joints at the reference, from the inverse kinematics."""
    due_progress: slice
    """The path parameter and its rate, as the time law has them."""
    load: slice
    torque: slice
    """A standing torque on the passive joints (N m)."""
    rest_lean: slice
    """The lean at which that torque and the load are in balance. The swing is measured from it."""
    cost_scales: slice
    """Factors on the residuals of the pose, the swing rate and the lean."""
    weights: slice
    terminal: slice
    """The seconds that the last state counts for."""

    @classmethod
    def of_sizes(cls, **sizes: int) -> "ParameterSlots":
        slots = {}
        start = 0
        for name in cls._fields:
            slots[name] = slice(start, start + sizes[name])
            start += sizes[name]
        return cls(**slots)


def span_pose(span: ca.SX, distance: ca.SX) -> ca.SX:
    """The reference (x, y, z, yaw) at the path parameter `distance`, on a uniform quadratic B-spline's `span`."""
    first, second, third = ca.vertsplit(span[SPAN_POINTS], 4)
    t = (distance - span[SPAN_START]) / span[SPAN_WIDTH]
    return (1 - t) ** 2 / 2 * first + (0.5 + t * (1 - t)) * second + t**2 / 2 * third


class Problem:
    """One stage's `dynamics`, `cost` and bounds, and the `final_cost`, over `steps` stages of `step` seconds.

    With `paper`, it has the paper's continuous model and hard bounds. Otherwise the Coriolis terms are kept, the
    model is discrete, and the state's bounds are penalties, so that the QP has a solution from any state.
    """

    def __init__(self, symbolic: SymbolicModel, steps: int, step: float, paper: bool) -> None:
        machine = symbolic.machine
        self.machine = machine
        self.steps = steps
        self.step = step
        self.paper = paper
        self._symbolic = symbolic

        self.state = ca.SX.sym("x", 2 * machine.size + 2)
        self.input = ca.SX.sym("u", len(machine.actuated) + 1)
        self._joints, self._rates = ca.vertsplit(self.state[JOINTS_AND_RATES], machine.size)
        self.slots = ParameterSlots.of_sizes(
            span=SPAN_SIZE,
            posture=machine.size,
            due_progress=2,
            load=LOAD_SIZE,
            torque=len(machine.passive),
            rest_lean=2,
            cost_scales=3,
            weights=_TASK_RESIDUALS + 2 * machine.size + self.input.numel(),
            terminal=1,
        )
        self.parameters = ca.SX.sym("p", self.slots.terminal.stop)

        # The paper's path parameter runs from 0 to 1, and it bounds that one's rate and acceleration by 1.
        self.input_limit = np.append(machine.acceleration_limit, 1.0) if paper else machine.acceleration_limit
        self.state_lower = np.concatenate([machine.lower, -machine.speed_limit, [0, -1]])
        self.state_upper = np.concatenate([machine.upper, machine.speed_limit, [1, 1]])
        self.unpenalised_lower, self.unpenalised_upper = self._unpenalised_range()
        self.dynamics = self._continuous_dynamics() if paper else self._discrete_dynamics()
        self._define_costs()

    def _continuous_dynamics(self) -> ca.SX:
        """The state's derivative (paper, eq. 5 and 7)."""
        accelerations = self._symbolic.acceleration(*self._machine_arguments(), coriolis=False)
        return ca.vertcat(self._rates, accelerations, self.state[PATH_SPEED], self.input[PATH_ACCELERATION])

    def _discrete_dynamics(self) -> ca.SX:
        """The next state (paper, eq. 8b)."""
        step = self.step
        joints, rates = self._symbolic.advance(*self._machine_arguments(), step)
        speed = self.state[PATH_SPEED]
        acceleration = self.input[PATH_ACCELERATION]
        distance = self.state[PATH_DISTANCE] + step * (speed + step / 2 * acceleration)
        return ca.vertcat(joints, rates, distance, speed + step * acceleration)

    def _machine_arguments(self) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX, ca.SX]:
        load = self.parameters[self.slots.load]
        torque = self.parameters[self.slots.torque]
        return self._joints, self._rates, self.input[JOINT_ACCELERATIONS], load, torque

    def _define_costs(self) -> None:
        """The cost function (paper, eq. 9): a weighted sum of the squared residuals and inputs."""
        residuals = self._residuals()
        all_weights = self.parameters[self.slots.weights]
        weights = all_weights[: residuals.numel()]
        input_weights = all_weights[residuals.numel() :]
        if not self.paper:
            excess, excess_weights = self._excess_over_limits()
            residuals = ca.vertcat(residuals, excess)
            weights = ca.vertcat(weights, excess_weights)
        self.cost, self.hessian = _least_squares(
            ca.vertcat(residuals, self.input),
            ca.vertcat(weights, input_weights),
            variables=ca.vertcat(self.input, self.state),
        )
        final_weights = self.parameters[self.slots.terminal] * weights
        self.final_cost, self.final_hessian = _least_squares(residuals, final_weights, variables=self.state)

    def _residuals(self) -> ca.SX:
        """What the cost drives to zero, in the order of `weight_vector`."""
        parameters = self.parameters
        slots = self.slots
        pose_scale, swing_rate_scale, lean_scale = ca.vertsplit(parameters[slots.cost_scales])
        _, base_from_grip_rotation, angular_velocity = self._symbolic.grip(self._joints, self._rates)

        reference = span_pose(parameters[slots.span], self.state[PATH_DISTANCE])
        pose_error = pose_scale * self._symbolic.pose_error(self._joints, reference)
        if self.paper:
            swing = ca.SX.zeros(4)  # the paper costs the swing only through the passive joints' rates
        else:
            lean = base_from_grip_rotation[:2, 2] - parameters[slots.rest_lean]
            swing = ca.vertcat(swing_rate_scale * angular_velocity[:2], lean_scale * lean)
        progress_error = self.state[PROGRESS] - parameters[slots.due_progress]
        posture_error = self._joints - parameters[slots.posture]
        return ca.vertcat(pose_error, swing, progress_error, posture_error, self._rates)

    def weight_vector(self, weights: Weights, progress_scale: float = 1.0) -> Array:
        """The value of the `weights` slot. `progress_scale` is the paper's eta."""
        names = self.machine.names
        return np.array(
            [weights.position] * 3
            + [weights.yaw]
            + [weights.swing_rate] * 2
            + [weights.swing_angle] * 2
            + [weights.progress * progress_scale, weights.progress_rate]
            + [weights.joint_posture.get(name, weights.posture) for name in names]
            + [weights.joint_speed.get(name, weights.speed) for name in names]
            + [weights.acceleration] * len(self.machine.actuated)
            + [weights.progress_acceleration]
        )

    def _excess_over_limits(self) -> tuple[ca.SX, Array]:
        """How far each joint and each rate is past its limit, and the weight of that."""
        machine = self.machine
        margin = _RANGE_MARGIN * (machine.upper - machine.lower)
        below = machine.lower + margin - self._joints
        above = self._joints - machine.upper + margin
        out_of_range = ca.fmax(0, ca.fmax(below, above))
        too_fast = ca.fmax(0, ca.fabs(self._rates) - (1 - _SPEED_MARGIN) * machine.speed_limit)

        range_weights = np.full(machine.size, _RANGE_WEIGHT)
        range_weights[machine.passive] = _SWING_RANGE_WEIGHT
        speed_weights = np.full(machine.size, _SPEED_WEIGHT)
        speed_weights[machine.passive] = _SWING_SPEED_WEIGHT
        return ca.vertcat(out_of_range, too_fast), np.concatenate([range_weights, speed_weights])

    def _unpenalised_range(self) -> tuple[Array, Array]:
        """The lowest and the highest joints and rates that carry no penalty."""
        if self.paper:
            return self.state_lower[JOINTS_AND_RATES], self.state_upper[JOINTS_AND_RATES]
        machine = self.machine
        travel = machine.upper - machine.lower
        middle = np.concatenate([machine.lower + travel / 2, np.zeros(machine.size)])
        reach = np.concatenate([(0.5 - _RANGE_MARGIN) * travel, (1 - _SPEED_MARGIN) * machine.speed_limit])
        return middle - _SAFELY_INSIDE * reach, middle + _SAFELY_INSIDE * reach


def _least_squares(residuals: ca.SX, weights: ca.SX, variables: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Half the weighted sum of squares, and its Gauss-Newton Hessian."""
    jacobian = ca.jacobian(residuals, variables)
    hessian = ca.tril(jacobian.T @ (ca.diag(weights) @ jacobian))
    return ca.dot(weights, residuals**2) / 2, ca.tril2symm(hessian)
