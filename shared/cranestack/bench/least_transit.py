"""The least time in which any controller could take the grip along a path, from rest to rest."""

import math

import casadi as ca
import numpy as np

from cranestack.geometry import Array
from cranestack.model.machine import Machine
from cranestack.model.symbolic import SymbolicModel

_EFFORT_WEIGHT = 1e-4
"""It makes the solution unique, and lengthens it by less than a hundredth."""
_LONGEST_STEP = 0.15
"""In periods of the swing. The optimiser would exploit the integration error of a longer one."""
_CASADI_OPTIONS = {"print_time": False, "expand": True}
_IPOPT_OPTIONS = {"print_level": 0, "sb": "yes", "max_iter": 400, "tol": 1e-4, "mu_init": 1e-3}
_NEAR_ENOUGH = {
    "acceptable_tol": 1.0,
    "acceptable_constr_viol_tol": 1e-3,
    "acceptable_compl_inf_tol": 1e-4,
    "acceptable_obj_change_tol": 1e-3,
    "acceptable_iter": 5,
}
"""The steps can be shared out in many ways that are nearly as quick, so it ends once the time has stopped falling."""


def least_transit_time(machine: Machine, poses: Array, postures: Array, load: Array, leeway: float) -> float:
    """The answer (s) of an offline optimal control problem, or NaN if the solver finds none.

    The problem has the controller's model with its true state, no delay, and the joints' whole limits. The grip passes
    within `leeway` (m) of each of the `poses` (n, 4) in turn, at any time, and ends on the last with no swing.

    Args:
        postures: All joints at each pose, (n, joints). The crane starts in the first, and the others are a guess.
        load: What the gripper holds, as from `block_load`.
    """
    intervals = len(poses) - 1
    longest_step = _LONGEST_STEP * math.tau / machine.frequency
    advance, pose_error, swing_acceleration = _functions(machine, load)
    problem = ca.Opti()
    joints = problem.variable(machine.size, intervals + 1)
    rates = problem.variable(machine.size, intervals + 1)
    accelerations = problem.variable(len(machine.actuated), intervals)
    steps = problem.variable(1, intervals)
    problem.minimize(ca.sum2(steps) + _EFFORT_WEIGHT * ca.sumsqr(accelerations))

    next_joints, next_rates = advance.map(intervals)(joints[:, :-1], rates[:, :-1], accelerations, steps)
    problem.subject_to(joints[:, 1:] == next_joints)
    problem.subject_to(rates[:, 1:] == next_rates)
    problem.subject_to(problem.bounded(0, steps, longest_step))
    for values, lowest, highest in (
        (joints[:, 1:], machine.lower, machine.upper),
        (rates[:, 1:-1], -machine.speed_limit, machine.speed_limit),
        (accelerations, -machine.acceleration_limit, machine.acceleration_limit),
    ):
        columns = values.shape[1]
        problem.subject_to(problem.bounded(ca.repmat(lowest, 1, columns), values, ca.repmat(highest, 1, columns)))

    errors = pose_error.map(intervals - 1)(joints[:, 1:-1], poses[1:-1].T)
    problem.subject_to(ca.sum1((errors / leeway) ** 2) <= 1)
    problem.subject_to(joints[machine.actuated.tolist(), 0] == postures[0, machine.actuated])
    problem.subject_to(pose_error(joints[:, -1], poses[-1]) == 0)
    for end in (0, -1):
        problem.subject_to(rates[:, end] == 0)
        problem.subject_to(swing_acceleration(joints[:, end]) == 0)

    guessed_step = longest_step / 2
    problem.set_initial(joints, postures.T)
    problem.set_initial(rates, np.gradient(postures, guessed_step, axis=0).T)
    problem.set_initial(steps, guessed_step)
    problem.solver("ipopt", _CASADI_OPTIONS, _IPOPT_OPTIONS | _NEAR_ENOUGH)
    try:
        return float(problem.solve().value(ca.sum2(steps)))
    except RuntimeError:
        return math.nan


def _functions(machine: Machine, load: Array) -> tuple[ca.Function, ca.Function, ca.Function]:
    """One step of the dynamics, the grip's error (m) from a pose, and how a gripper at rest begins to swing."""
    symbolic = SymbolicModel(machine)
    joints = ca.SX.sym("q", machine.size)
    rates = ca.SX.sym("rate", machine.size)
    accelerations = ca.SX.sym("drive", len(machine.actuated))
    step = ca.SX.sym("step")
    pose = ca.SX.sym("pose", 4)
    held = ca.SX(load)
    no_torque = ca.SX(len(machine.passive), 1)

    after = symbolic.advance(joints, rates, accelerations, held, no_torque, step)
    error = symbolic.pose_error(joints, pose) * ca.DM([1, 1, 1, machine.rig.planner.yaw_radius])
    at_rest = symbolic.passive_acceleration(joints, 0 * rates, 0 * accelerations, held, no_torque)
    return (
        ca.Function("advance", [joints, rates, accelerations, step], list(after)),
        ca.Function("pose_error", [joints, pose], [error]),
        ca.Function("swing_acceleration", [joints], [at_rest / machine.frequency**2]),
    )
