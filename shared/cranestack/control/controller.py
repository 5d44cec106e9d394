"""One MPC cycle: from measurements and a path to the next sequence of accelerations."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from cranestack.control.acados import AcadosSolver
from cranestack.control.estimator import Estimator
from cranestack.control.ocp import SPAN_SIZE, Problem
from cranestack.control.reference import Reference
from cranestack.geometry import Array
from cranestack.messages import JointState, PassiveState, Path, Plan, Tracking
from cranestack.model.inverse_kinematics import InverseKinematics
from cranestack.model.machine import Machine
from cranestack.model.symbolic import LOAD_SIZE, SymbolicModel

MAX_STATE_AGE = 0.2
"""s. An older measurement is not planned from."""

_KEPT_KNOTS = 12
_JOIN_TIME = 0.4
"""s of travel in which a new path is joined; what is left of the old reference fades as quickly."""


class Solver(Protocol):
    start: Array
    parameters: Array
    states: Array
    inputs: Array

    def solve(self) -> bool: ...
    def reset(self) -> None: ...


def make_problem(symbolic: SymbolicModel) -> Problem:
    settings = symbolic.machine.rig.mpc
    return Problem(symbolic, settings.steps, settings.step, settings.preset == "paper")


def block_load(mass: float, size: tuple[float, ...], offset: Array) -> Array:
    """The load that a solid block at the pose `offset` in the grip frame makes."""
    x, y, z = mass * np.square(size) / 12
    turned = math.sin(offset[3]) ** 2
    x, y = x + turned * (y - x), y + turned * (x - y)
    return np.array([mass, *offset[:3], y + z, x + z, x + y])


class Controller:
    def __init__(
        self,
        machine: Machine,
        announce: Callable[[str], None],
        make_solver: Callable[[Problem, Callable[[str], None]], Solver] = AcadosSolver,
    ) -> None:
        self._machine, self._settings = machine, machine.rig.mpc
        self._announce = announce
        symbolic = SymbolicModel(machine)
        self._problem = make_problem(symbolic)
        self._solver = make_solver(self._problem, announce)
        self._kinematics, self._estimator = InverseKinematics(symbolic), Estimator(symbolic)
        self._ahead = np.arange(self._settings.steps + 1) * self._settings.step
        self._reference: Reference | None = None
        self._pending: Path | None = None
        self._path_key = (-1, 0)
        self._s = self._s_rate = self._last_start = 0.0
        self._unit = 1.0
        self._offset, self._offset_until = np.zeros(4), -math.inf
        self._motion, self._timed_for = "still", ""
        self._warm = False
        self._knot_times, self._knots = np.array([0.0, 1.0]), np.zeros((2, len(machine.actuated)))
        self._failures = 0

    def follow(self, path: Path) -> None:
        """Takes `path` over at the next step, from wherever the reference then is."""
        if not path.reason and (path.move, path.revision) != self._path_key:
            self._pending = path

    def obey(self, motion: str) -> None:
        """`motion` is that of a `Job`."""
        self._motion = motion if self._settings.enabled else "still"

    def carry(self, load: Array | None) -> None:
        self._estimator.carry(np.zeros(LOAD_SIZE) if load is None else load)

    def step(self, now: float, joints: JointState, passive: PassiveState) -> tuple[Plan, Tracking | None]:
        """Without a usable state there is no tracking, and the plan is what is left of the previous one."""
        settings, solver = self._settings, self._solver
        start = now + settings.lead
        times, durations = self._estimator.schedule(joints, passive, start, settings.step)
        drives = self._commanded(times)
        state, model, measured, pose, motion = self._estimator.predict(joints, passive, drives, durations)
        if not (math.isfinite(state.sum()) and now - min(joints.stamp, passive.stamp) < MAX_STATE_AGE):
            self._warm = False
            return self._previous_plan(now, start, joints), None
        active = self._motion != "still"
        self._estimator.learn(passive.stamp, measured, active and passive.zeroed and not passive.saturated)
        elapsed = min(start - self._last_start, MAX_STATE_AGE) if self._warm else 0.0
        self._last_start = start
        reference = self._current_reference(start, elapsed, state)
        arrived = solved = False
        if active and reference is not None:
            arrived = self._prepare(reference, start, elapsed, state, model, motion[2])
            solved = solver.solve() and math.isfinite(solver.states.sum() + solver.inputs.sum())
            if solved:
                self._s, self._s_rate = solver.start[-2:] * self._unit
                plan = self._send(now, start, joints, np.concatenate([drives[-1:], solver.inputs[:, :-1]]))
            else:
                self._failures += 1
                solver.reset()
                plan = self._previous_plan(now, start, joints)
        else:
            self._s_rate, self._timed_for = 0.0, ""
            plan = self._send(now, start, joints, self._knots[:0])
        self._warm = solved
        target, slope = (pose, 0 * pose) if reference is None else reference.at(self._s)
        tracking = Tracking(
            stamp=passive.stamp,
            move=self._path_key[0],
            revision=self._path_key[1],
            progress=min(max(self._s / reference.length, 0.0), 1.0)
            if reference and reference.length
            else 1.0,
            arrived=arrived,
            reference=target + self._offset * self._fade(start)
            if start < self._offset_until
            else target.copy(),
            reference_velocity=slope * self._s_rate,
            joints=measured[: self._machine.size].copy(),
            pose=pose.copy(),
            speed=float(motion[0]),
            swing_rate=float(motion[1]),
            solved=solved,
            step_time=0.0,
            failures=self._failures,
            deadline_misses=0,
        )
        return plan, tracking

    def _current_reference(self, start: float, elapsed: float, state: Array) -> Reference | None:
        """Moves s on to now, takes over a new path, and starts a timetable if one is due."""
        machine, q = self._machine, state[: self._machine.size]
        if self._warm:
            drive = self._solver.inputs[0, -1] * self._unit * min(elapsed, self._settings.step)
            self._s += elapsed * (self._s_rate + drive / 2)
            self._s_rate += drive
        if self._reference is None and self._motion != "still":
            resting = machine.hanging(q[machine.actuated])
            self._adopt(np.tile(machine.grip_pose(resting), (3, 1)), resting, self._settings.speed, start)
        if self._pending is not None and self._reference is not None:
            path, self._pending = self._pending, None
            if self._adopt(path.control_points, q, path.speed, start):
                self._path_key = path.move, path.revision
        if self._reference is not None and self._timed_for != self._motion != "still":
            self._reference.retime(self._s, self._s_rate, self._settings, stop=self._motion == "hold")
            self._timed_for = self._motion
        return self._reference

    def _adopt(self, control_points: Array, q: Array, speed: float, start: float) -> bool:
        new = Reference(self._machine, self._kinematics, control_points, q, speed)
        if not new.reachable:
            self._announce("A path leaves the machine's reach, and is not followed.")
            return False
        if self._reference is not None:
            pose, slope = self._reference.at(self._s)
            pose = pose + self._offset * self._fade(start)
            reach = abs(self._s_rate) * _JOIN_TIME
            self._s, self._s_rate, self._offset = new.nearest(pose, slope * self._s_rate, reach)
            self._offset_until = start + _JOIN_TIME
        self._reference, self._timed_for = new, ""
        settings, problem = self._settings, self._problem
        weights, scale = settings.weights, 1.0
        if problem.paper:
            self._unit = max(new.length, 1e-6)
            weights = settings.paper_weights
            scale = 1 / max(float(np.linalg.norm(control_points[-1, :3] - control_points[0, :3])), 0.1)
        self._solver.parameters[:, problem.slots["weights"]] = problem.weight_vector(weights, scale)
        self._solver.parameters[:, problem.slots["terminal"]] = weights.terminal
        return True

    def _fade(self, times: Array | float) -> Array:
        left = np.clip((self._offset_until - times) / _JOIN_TIME, 0.0, 1.0)
        return left * left * (3 - 2 * left)

    def _prepare(
        self, reference: Reference, start: float, elapsed: float, state: Array, model: Array, swing: float
    ) -> bool:
        """Fills the solver's guess and parameters. True if the reference rests at its goal."""
        settings, solver, slots = self._settings, self._solver, self._problem.slots
        states, inputs, parameters = solver.states, solver.inputs, solver.parameters
        retimed = reference.just_retimed
        due, due_rate, resting = reference.pace(self._s, elapsed, self._ahead, settings.lag)
        if self._warm:
            states[:-1], inputs[:-1] = states[1:], inputs[1:]
            states[-1, : self._machine.size] += settings.step * states[-1, self._machine.size : -2]
            states[-1, -2] += settings.step * states[-1, -1]
        else:
            states[:, :-2], inputs[:] = state, 0.0
        if retimed or not self._warm:
            states[:, -2], states[:, -1], inputs[:, -1] = due / self._unit, due_rate / self._unit, 0.0
        solver.start[:-2], solver.start[-2:] = state, (self._s / self._unit, self._s_rate / self._unit)
        states[0] = solver.start
        pace = slots["pace"].start
        parameters[:, :pace] = reference.rows(
            states[:, -2] * self._unit,
            resting & (self._s + settings.lag > reference.length) if self._problem.paper else resting,
        )
        parameters[:, pace], parameters[:, pace + 1] = due / self._unit, due_rate / self._unit
        parameters[:, slots["load"].start : slots["torque"].stop] = model
        if self._problem.paper:
            parameters[:, SPAN_SIZE - 2 : SPAN_SIZE] /= self._unit
            parameters[:, slots["posture"]] = reference.rows(due[:1], True)[0, SPAN_SIZE:]
            parameters[:, slots["firmness"]] = 1.0
        else:
            # A large swing comes first: holding the position would spend the inputs that damp it.
            parameters[:, slots["firmness"]] = 1 / (1 + (swing / settings.calm_swing) ** 4) ** 0.25
        if start < self._offset_until:
            parameters[:, :12] += np.outer(self._fade(start + self._ahead), np.tile(self._offset, 3))
        return bool(resting[0]) and self._s + settings.lag > reference.length

    def _commanded(self, times: Array) -> Array:
        """The accelerations that the plans sent so far command at `times`."""
        place = np.interp(times, self._knot_times, np.arange(len(self._knot_times)))
        index = np.minimum(place.astype(np.intp), len(self._knots) - 2)
        before = self._knots[index]
        return before + (place - index)[:, None] * (self._knots[index + 1] - before)

    def _send(self, now: float, start: float, joints: JointState, knots: Array) -> Plan:
        """Knot 0 continues the previous plan; each input of the solver is the knot in its step's middle."""
        kept = slice(max(0, (end := int(self._knot_times.searchsorted(start))) - _KEPT_KNOTS), end)
        future = knots if len(knots) else np.zeros((2, knots.shape[1]))
        self._knot_times = np.concatenate([self._knot_times[kept], start + self._ahead[: len(future)]])
        self._knots = np.concatenate([self._knots[kept], future])
        return Plan(now, start, self._settings.step, knots, joints.clock_offset)

    def _previous_plan(self, now: float, start: float, joints: JointState) -> Plan:
        times = start + self._ahead
        times = times[times <= self._knot_times[-1]]
        return Plan(now, start, self._settings.step, self._commanded(times), joints.clock_offset)
