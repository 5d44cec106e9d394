"""The receding horizon: each cycle's guess and parameters, and one real-time iteration on them."""

import math
from collections.abc import Callable
from typing import Protocol, TypeAlias

import numpy as np

from cranestack.control.active_path import ActivePath
from cranestack.control.cost_schedule import CostSchedule
from cranestack.control.estimator import Estimate
from cranestack.control.ocp import (
    JOINT_ACCELERATIONS,
    JOINTS_AND_RATES,
    PATH_ACCELERATION,
    PATH_DISTANCE,
    PATH_SPEED,
    PROGRESS,
    SPAN_POINTS,
    SPAN_SIZE,
    SPAN_START,
    Problem,
)
from cranestack.control.progress import PathProgress
from cranestack.control.reference import ReferencePath
from cranestack.control.time_law import DueProgress
from cranestack.geometry import XYZ, Array
from cranestack.model.symbolic import SymbolicModel

_SHORTEST_SCALED_MOVE = 0.1
"""m. The paper divides its progress weight by a move's distance; a shorter move counts as this long."""


class Solver(Protocol):
    """Real-time iterations on arrays that the caller fills, with a row for each stage."""

    start: Array
    parameters: Array
    states: Array
    inputs: Array
    qp_iterations: int
    residual: float

    def solve(self) -> bool:
        """Improves `states` and `inputs` in place. False if that failed."""

    def reset(self) -> None:
        """Forgets all that earlier solves have left."""


SolverFactory: TypeAlias = Callable[[Problem, Callable[[str], None]], Solver]


class Horizon:
    """Call `prepare` and then `solve` in each cycle with feedback, and `forget` in any other."""

    def __init__(self, symbolic: SymbolicModel, make_solver: SolverFactory, announce: Callable[[str], None]) -> None:
        settings = symbolic.machine.rig.mpc
        self._settings = settings
        self._problem = Problem(symbolic, settings.steps, settings.step, paper=settings.preset == "paper")
        self._schedule = CostSchedule(symbolic.machine)
        self.solver = make_solver(self._problem, announce)
        self.stage_times = np.arange(settings.steps + 1) * settings.step
        """s, from the plan's start."""
        self.failures = 0
        self._has_solution = False
        self._weighted_for: ReferencePath | None = None
        self._metres_per_unit = 1.0
        """Of the solver's path parameter, which runs from 0 to 1 in the paper's preset."""

    def forget(self) -> None:
        """The next cycle starts from a fresh guess."""
        self._has_solution = False

    def prepare(self, path: ActivePath, start: float, elapsed: float, estimate: Estimate, delay: float) -> bool:
        """For a plan that begins at `start`, `elapsed` (s) after the last and `delay` (s) after its measurements.

        Returns whether the reference rests at its goal.
        """
        reference = path.reference
        assert reference is not None
        if reference is not self._weighted_for:
            self._set_weights(reference)
        time_law = path.time_law
        is_new_time_law = not time_law.started
        time_law.advance(elapsed, path.progress.distance, self._settings.lag)
        due = time_law.due(self.stage_times)
        near_goal = path.progress.distance + self._settings.lag > reference.length

        if self._has_solution:
            self._shift_solution(elapsed)
        else:
            self.solver.states[:, JOINTS_AND_RATES] = estimate.predicted
            self.solver.inputs[:] = 0.0
        if is_new_time_law or not self._has_solution:
            self._guess_progress(due)
        self._set_start(estimate.predicted, path.progress)

        self._set_path(reference, due, near_goal)
        if start < path.offset_until:
            shares = path.offset_share(start + self.stage_times)
            self.solver.parameters[:, SPAN_POINTS] += np.outer(shares, np.tile(path.offset, 3))
        self._set_model_and_scales(estimate, due.speeds[0] > 0, delay)
        return bool(due.at_goal[0]) and near_goal

    def solve(self) -> bool:
        """False if it failed. That is counted in `failures`."""
        solver = self.solver
        self._has_solution = solver.solve() and math.isfinite(solver.states.sum() + solver.inputs.sum())
        if not self._has_solution:
            self.failures += 1
            solver.reset()
        return self._has_solution

    def joint_accelerations(self, stages: int) -> Array:
        """The solution's inputs (stages, actuated joints)."""
        return self.solver.inputs[:stages, JOINT_ACCELERATIONS]

    def joints_and_rates(self, stage: int) -> Array:
        return self.solver.states[stage, JOINTS_AND_RATES]

    def progress(self, stages: int) -> Array:
        """The solution's distances (m) and speeds (m/s) along the path, (stages + 1, 2)."""
        return self._metres_per_unit * self.solver.states[: stages + 1, PROGRESS]

    @property
    def path_acceleration(self) -> float:
        """m/s^2, in the solution's first stage."""
        return float(self.solver.inputs[0, PATH_ACCELERATION]) * self._metres_per_unit

    def _set_weights(self, reference: ReferencePath) -> None:
        problem = self._problem
        weights = self._settings.weights
        progress_scale = 1.0
        if problem.paper:
            weights = self._settings.paper_weights
            self._metres_per_unit = reference.length or 1.0
            distance = math.dist(reference.at(0.0).grip_pose[XYZ], reference.at(reference.length).grip_pose[XYZ])
            progress_scale = 1 / max(distance, _SHORTEST_SCALED_MOVE)
        self.solver.parameters[:, problem.slots.weights] = problem.weight_vector(weights, progress_scale)
        self.solver.parameters[:, problem.slots.terminal] = weights.terminal
        self._weighted_for = reference

    def _shift_solution(self, elapsed: float) -> None:
        """Makes the last solution the guess. Each new last stage carries on at constant rates."""
        problem = self._problem
        states = self.solver.states
        inputs = self.solver.inputs
        last = states[-1]
        joints, rates = last[JOINTS_AND_RATES].reshape(2, -1)
        for _ in range(min(max(1, round(elapsed / problem.step)), problem.steps)):
            states[:-1] = states[1:]
            inputs[:-1] = inputs[1:]
            joints += problem.step * rates
            last[PATH_DISTANCE] += problem.step * last[PATH_SPEED]
            # A penalty that is on pulls both ways. Copied to each new last stage, it would hold a joint at its limit.
            raised = np.maximum(last[JOINTS_AND_RATES], problem.unpenalised_lower)
            last[JOINTS_AND_RATES] = np.minimum(raised, problem.unpenalised_upper)

    def _guess_progress(self, due: DueProgress) -> None:
        self.solver.states[:, PATH_DISTANCE] = due.distances / self._metres_per_unit
        self.solver.states[:, PATH_SPEED] = due.speeds / self._metres_per_unit
        self.solver.inputs[:, PATH_ACCELERATION] = 0.0

    def _set_start(self, joints_and_rates: Array, progress: PathProgress) -> None:
        """The initial condition (paper, eq. 8c)."""
        start = self.solver.start
        start[JOINTS_AND_RATES] = joints_and_rates
        start[PATH_DISTANCE] = progress.distance / self._metres_per_unit
        start[PATH_SPEED] = progress.speed / self._metres_per_unit
        self.solver.states[0] = start

    def _set_path(self, reference: ReferencePath, due: DueProgress, near_goal: bool) -> None:
        """Gives each stage the span that the guess puts it in, and the progress that is due."""
        slots = self._problem.slots
        parameters = self.solver.parameters
        unit = self._metres_per_unit
        distances = self.solver.states[:, PATH_DISTANCE] * unit
        at_goal = due.at_goal & near_goal if self._problem.paper else due.at_goal
        parameters[:, slots.span.start : slots.posture.stop] = reference.spans(distances, at_goal)
        due_distances, due_speeds = parameters[:, slots.due_progress].T
        due_distances[:] = due.distances / unit
        due_speeds[:] = due.speeds / unit
        if self._problem.paper:
            parameters[:, SPAN_START:SPAN_SIZE] /= unit
            (goal,) = reference.spans(due.distances[:1], at_goal=True)
            parameters[:, slots.posture] = goal[slots.posture]

    def _set_model_and_scales(self, estimate: Estimate, travelling: bool, delay: float) -> None:
        slots = self._problem.slots
        parameters = self.solver.parameters
        parameters[:, slots.load.start : slots.torque.stop] = estimate.load_and_torque
        parameters[:, slots.rest_lean] = estimate.rest_lean
        if self._problem.paper:
            parameters[:, slots.cost_scales] = 1.0
        else:
            scales = self._schedule.scales(estimate.swing_amplitude, travelling, delay, estimate.rest_lean)
            parameters[:, slots.cost_scales] = scales
