"""The path-following optimal control problem (paper, eq. 8 and 9), in CasADi and free of any solver.

State: all joints, their rates, the path parameter and its rate. Input: the actuated joints'
accelerations and the path parameter's. Weights, path and load are parameters, so none needs a rebuild.
"""

import casadi as ca
import numpy as np

from cranestack.files.settings import Weights
from cranestack.geometry import Array
from cranestack.model.symbolic import LOAD_SIZE, SymbolicModel

SPAN_SIZE = 14
"""A stage sees the B-spline span that it is in: three control points, the span's start and its width."""

_RANGE_MARGIN = 0.01
_SPEED_MARGIN = 0.1
"""The shares of a limit by which its penalty starts early."""
_RANGE_WEIGHT = 1e5
_SPEED_WEIGHT = 1e3
_SWING_RATE_LIMIT_WEIGHT = 0.1


def span_pose(span: ca.SX, s: ca.SX) -> ca.SX:
    """A uniform quadratic B-spline at `s`, from the span that holds `s`."""
    t = (s - span[12]) / span[13]
    return (1 - t) ** 2 / 2 * span[0:4] + (0.5 + t * (1 - t)) * span[4:8] + t**2 / 2 * span[8:12]


class Problem:
    """With `paper`, the paper's own model and hard bounds. Otherwise Coriolis terms are kept, the model is
    discrete and the state bounds are penalties, so that the QP has a solution from any state."""

    def __init__(self, symbolic: SymbolicModel, steps: int, step: float, paper: bool) -> None:
        self.machine = machine = symbolic.machine
        self.steps, self.step, self.paper = steps, step, paper
        n, actuated = machine.size, len(machine.actuated)
        self.state, self.input = ca.SX.sym("x", 2 * n + 2), ca.SX.sym("u", actuated + 1)
        q, rate, s, s_rate = self.state[:n], self.state[n : 2 * n], self.state[-2], self.state[-1]
        drive, s_drive = self.input[:-1], self.input[-1]

        sizes = {
            "span": SPAN_SIZE,
            "posture": n,
            "pace": 2,
            "load": LOAD_SIZE,
            "torque": len(machine.passive),
        }
        sizes |= {"emphasis": 3, "weights": 10 + 2 * n + actuated + 1, "terminal": 1}
        ends = np.cumsum(list(sizes.values()))
        self.slots = {name: slice(int(end - sizes[name]), int(end)) for name, end in zip(sizes, ends, strict=True)}
        self.parameters = ca.SX.sym("p", int(ends[-1]))
        p = {name: self.parameters[slot] for name, slot in self.slots.items()}

        _, rotation, spin = symbolic.grip(q, rate)
        error = p["emphasis"][0] * symbolic.pose_error(q, span_pose(p["span"], s))
        swing = ca.SX.zeros(4) if paper else ca.vertcat(p["emphasis"][1] * spin[:2], p["emphasis"][2] * rotation[:2, 2])
        residual = ca.vertcat(error, swing, self.state[-2:] - p["pace"], q - p["posture"], rate)
        weights, input_weights = p["weights"][: residual.numel()], p["weights"][residual.numel() :]
        self.input_limit = np.append(machine.acceleration_limit, 1.0) if paper else machine.acceleration_limit
        self.state_lower = np.concatenate([machine.lower, -machine.speed_limit, [0, -1]])
        self.state_upper = np.concatenate([machine.upper, machine.speed_limit, [1, 1]])
        span = machine.upper - machine.lower
        middle = np.concatenate([machine.lower + span / 2, np.zeros(n)])
        half = 0.999 * np.concatenate([(0.5 - _RANGE_MARGIN) * span, (1 - _SPEED_MARGIN) * machine.speed_limit])
        self.free = (self.state_lower[:-2], self.state_upper[:-2]) if paper else (middle - half, middle + half)
        """The lowest and highest joints and rates that carry no penalty."""
        if paper:
            accelerations = symbolic.acceleration(q, rate, drive, p["load"], p["torque"], coriolis=False)
            self.dynamics = ca.vertcat(rate, accelerations, s_rate, s_drive)
        else:
            joints = symbolic.advance(q, rate, drive, p["load"], p["torque"], step)
            self.dynamics = ca.vertcat(*joints, s + step * (s_rate + step / 2 * s_drive), s_rate + step * s_drive)
            excess, stiffness = self._excess(q, rate)
            residual, weights = ca.vertcat(residual, excess), ca.vertcat(weights, stiffness)
        self.cost, self.hessian = _least_squares(
            ca.vertcat(residual, self.input),
            ca.vertcat(weights, input_weights),
            ca.vertcat(self.input, self.state),
        )
        self.final_cost, self.final_hessian = _least_squares(residual, p["terminal"] * weights, self.state)

    def _excess(self, q: ca.SX, rate: ca.SX) -> tuple[ca.SX, Array]:
        """How far each joint and rate is past its limit, and the weight of that."""
        machine = self.machine
        margin = _RANGE_MARGIN * (machine.upper - machine.lower)
        beyond = ca.fmax(0, ca.fmax(machine.lower + margin - q, q - machine.upper + margin))
        faster = ca.fmax(0, ca.fabs(rate) - (1 - _SPEED_MARGIN) * machine.speed_limit)
        range_weights, speed_weights = (
            np.full(machine.size, _RANGE_WEIGHT),
            np.full(machine.size, _SPEED_WEIGHT),
        )
        range_weights[machine.passive], speed_weights[machine.passive] = (
            _SPEED_WEIGHT,
            _SWING_RATE_LIMIT_WEIGHT,
        )
        return ca.vertcat(beyond, faster), np.concatenate([range_weights, speed_weights])

    def weight_vector(self, weights: Weights, progress_scale: float = 1.0) -> Array:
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


def _least_squares(residual: ca.SX, weights: ca.SX, variables: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Half the weighted sum of squares, and its Gauss-Newton Hessian."""
    jacobian = ca.jacobian(residual, variables)
    hessian = ca.tril(jacobian.T @ (ca.diag(weights) @ jacobian))
    return ca.dot(weights, residual**2) / 2, ca.tril2symm(hessian)
