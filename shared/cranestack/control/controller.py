"""One MPC cycle: from measurements and a path to the next sequence of accelerations."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from cranestack.control.acados import AcadosSolver
from cranestack.control.commands import CommandLog
from cranestack.control.estimator import Estimator
from cranestack.control.guide import Guide
from cranestack.control.ocp import SPAN_SIZE, Problem
from cranestack.control.reference import Reference
from cranestack.files.task import Task
from cranestack.geometry import GRAVITY, Array
from cranestack.link.protocol import max_knots
from cranestack.messages import Job, JointState, PassiveState, Path, Plan, Tracking
from cranestack.model.inverse_kinematics import InverseKinematics
from cranestack.model.machine import Machine
from cranestack.model.symbolic import LOAD_SIZE, SymbolicModel

MAX_STATE_AGE = 0.15
MAX_JOB_AGE = 0.5
"""s. An older measurement is not planned from, and an older order to go is not obeyed."""
COMMITTED_TIME = 0.25
"""s. So much of each solution is sent. A stop along the path follows it, in case nothing more gets through."""


class Solver(Protocol):
    start: Array
    parameters: Array
    states: Array
    inputs: Array
    qp_iterations: int
    residual: float

    def solve(self) -> bool: ...
    def reset(self) -> None: ...


def block_load(mass: float, size: tuple[float, ...], offset: Array) -> Array:
    """The load that a solid block at the pose `offset` in the grip frame makes."""
    x, y, z = mass * np.square(size) / 12
    turned = math.sin(offset[3]) ** 2
    x, y = x + turned * (y - x), y + turned * (x - y)
    return np.array([mass, *offset[:3], y + z, x + z, x + y])


class Controller:
    def __init__(
        self,
        task: Task,
        machine: Machine,
        announce: Callable[[str], None],
        make_solver: Callable[[Problem, Callable[[str], None]], Solver] = AcadosSolver,
    ) -> None:
        self._task, self._machine, self._settings = task, machine, machine.rig.mpc
        settings, symbolic = self._settings, SymbolicModel(machine)
        self._problem = Problem(symbolic, settings.steps, settings.step, settings.preset == "paper")
        self.solver = make_solver(self._problem, announce)
        self._estimator, self._guide = (
            Estimator(symbolic),
            Guide(machine, InverseKinematics(symbolic), announce),
        )
        self._dead_time = machine.rig.hydraulics.dead_time if machine.rig.hydraulics else 0.0
        """Times in here are those at which the joints move. A plan is sent so much earlier."""
        self._ahead = np.arange(settings.steps + 1) * settings.step
        most = max_knots(len(machine.actuated))
        self._committed = min(max(3, round(COMMITTED_TIME / settings.step)), settings.steps, most // 2)
        self._stop_times = np.arange(most - self._committed - 1) * settings.step
        self._swing_range = machine.lower[machine.passive], machine.upper[machine.passive]
        self._rates = machine.size + machine.actuated
        self._commands = CommandLog(len(machine.actuated), settings.step, most)
        self._job: Job | None = None
        self._weighted_for: Reference | None = None
        self._expected: PassiveState | None = None
        self._last_start = self._last_command = self._obeyed = -math.inf
        self._in_range = math.inf
        self._unit, self._agitation = 1.0, 0.0
        self._warm = False
        self._failures = 0

    def follow(self, path: Path) -> None:
        """Takes `path` over at the next step, from wherever the reference then is."""
        self._guide.offer(path)

    def obey(self, job: Job) -> None:
        before, self._job = self._job, job
        if before is None or before.held != job.held or (before.held_offset != job.held_offset).any():
            block = self._task.blocks.get(job.held)
            self._estimator.carry(block_load(block.mass, block.size, job.held_offset) if block else np.zeros(LOAD_SIZE))

    def step(self, now: float, joints: JointState, passive: PassiveState) -> tuple[Plan | None, Tracking | None]:
        """Without a usable state there is no tracking, and the plan is what is left of the previous one."""
        settings, guide = self._settings, self._guide
        start = now + settings.lead + self._dead_time
        blind = not (
            abs(now - passive.stamp) < MAX_STATE_AGE and math.isfinite(passive.angle.sum() + passive.rate.sum())
        )
        if blind and self._expected is not None:
            passive = self._expected
        times, durations = self._estimator.schedule(joints, passive, start, settings.step)
        drives = self._commands.at(times)
        state, model, measured, pose, motion = self._estimator.predict(joints, passive, drives, durations)
        if not (math.isfinite(state.sum()) and max(abs(now - joints.stamp), now - passive.stamp) < MAX_STATE_AGE):
            self._warm = False
            return self._previous_plan(now, start, joints), None
        self._expect(start + settings.step / 2, state, passive.zeroed)
        order, trouble = self._order(now, joints, passive, blind)
        self._estimator.learn(
            passive.stamp,
            measured,
            order != "still" and passive.zeroed and not (passive.saturated or trouble),
        )
        elapsed, self._last_start = start - self._last_start, start
        if self._warm:
            drive = self.solver.inputs[0, -1] * self._unit * min(elapsed, settings.step)
            guide.s += elapsed * (guide.rate + drive / 2)
            guide.rate += drive
        reference = guide.update(start, state, order)
        plan: Plan | None
        arrived = solved = False
        if order == "still" or not reference.reachable:
            plan = self._send(now, start, joints, drives[:0])
        else:
            arrived = self._prepare(reference, start, elapsed if self._warm else 0.0, state, model, motion[2])
            solved = self.solver.solve() and math.isfinite(self.solver.states.sum() + self.solver.inputs.sum())
            if solved:
                plan = self._send(now, start, joints, self._knots(reference, drives[-1:]))
            else:
                self._failures += 1
                self.solver.reset()
                plan = self._previous_plan(now, start, joints)
        self._warm = solved
        # The pose was measured before the plan's start, so the reference is taken back to that moment.
        target, slope = reference.at(guide.s - guide.rate * (start + settings.step / 2 - passive.stamp))
        tracking = Tracking(
            stamp=passive.stamp,
            move=guide.key[0],
            revision=guide.key[1],
            progress=min(max(guide.s / reference.length, 0.0), 1.0) if reference.length else 1.0,
            path_rate=guide.rate,
            path_acceleration=float(self.solver.inputs[0, -1]) * self._unit if solved else 0.0,
            arrived=arrived,
            reference=target + guide.offset * guide.fade(start) if start < guide.offset_until else target,
            reference_velocity=slope * guide.rate,
            joints=measured[: self._machine.size].copy(),
            pose=pose.copy(),
            speed=float(motion[0]),
            swing_rate=float(motion[1]),
            zeroed=passive.zeroed,
            trouble=trouble,
            solved=solved,
            qp_iterations=self.solver.qp_iterations if solved else 0,
            residual=self.solver.residual if solved else 0.0,
            step_time=0.0,
            failures=self._failures,
            deadline_misses=0,
        )
        return plan, tracking

    def _expect(self, stamp: float, state: Array, zeroed: bool) -> None:
        """Keeps the model's own idea of the swing, to stop by if the IMUs fall silent."""
        machine = self._machine
        self._expected = PassiveState(
            stamp, state[machine.passive], state[machine.size + machine.passive], zeroed, False
        )

    def _order(self, now: float, joints: JointState, passive: PassiveState, blind: bool) -> tuple[str, str]:
        """The motion to carry out, and the trouble that overrules the job's, if any."""
        job = self._job
        order = job.motion if job is not None and self._settings.enabled else "still"
        if order == "still" or not joints.braking:
            self._obeyed = now
        trouble = "the IMUs are silent" if blind else ""
        if now - self._obeyed > MAX_STATE_AGE or joints.command_age > COMMITTED_TIME:
            trouble = "the joint controller gets no commands, or refuses them"
        if ((self._swing_range[0] < passive.angle) & (passive.angle < self._swing_range[1])).all():
            self._in_range = now
        self._in_range = min(self._in_range, now)
        if now - self._in_range > math.pi / self._estimator.frequency:
            # A free swing would be back by now. Chasing a snagged gripper only makes the crane pull harder.
            order, trouble = "still", "a passive joint is outside its range; the gripper may be caught"
        if now - self._last_command > COMMITTED_TIME or (trouble and not blind):
            self._guide.drop()
            self._warm = False
        if order == "go" and (trouble or job is None or now - job.stamp > MAX_JOB_AGE):
            order = "hold"
        return order, trouble

    def _prepare(
        self, reference: Reference, start: float, elapsed: float, state: Array, model: Array, swing: float
    ) -> bool:
        """Fills the solver's guess and parameters. True if the reference rests at its goal."""
        settings, solver, slots, guide = self._settings, self.solver, self._problem.slots, self._guide
        states, inputs, parameters = solver.states, solver.inputs, solver.parameters
        if reference is not self._weighted_for:
            self._set_weights(reference)
        retimed, unit = reference.just_retimed, self._unit
        due, due_rate, resting = reference.pace(guide.s, elapsed, self._ahead, settings.lag)
        near = guide.s + settings.lag > reference.length
        if self._warm:
            states[:-1], inputs[:-1] = states[1:], inputs[1:]
            states[-1, : self._machine.size] += settings.step * states[-1, self._machine.size : -2]
            states[-1, -2] += settings.step * states[-1, -1]
            # A penalty that is on pulls both ways. Copied to each new last stage, it would hold a joint at its limit.
            states[-1, :-2] = np.minimum(np.maximum(states[-1, :-2], self._problem.free[0]), self._problem.free[1])
        else:
            states[:, :-2], inputs[:] = state, 0.0
        if retimed or not self._warm:
            states[:, -2], states[:, -1], inputs[:, -1] = due / unit, due_rate / unit, 0.0
        solver.start[:-2], solver.start[-2:] = state, (guide.s / unit, guide.rate / unit)
        states[0] = solver.start
        pace = slots["pace"].start
        parameters[:, :pace] = reference.rows(states[:, -2] * unit, resting & near if self._problem.paper else resting)
        parameters[:, pace], parameters[:, pace + 1] = due / unit, due_rate / unit
        parameters[:, slots["load"].start : slots["torque"].stop] = model
        if self._problem.paper:
            parameters[:, SPAN_SIZE - 2 : SPAN_SIZE] /= unit
            parameters[:, slots["posture"]] = reference.rows(due[:1], True)[0, SPAN_SIZE:]
            parameters[:, slots["emphasis"]] = 1.0
        else:
            parameters[:, slots["emphasis"]] = self._emphasis(swing, moving=due_rate[0] > 0)
        if start < guide.offset_until:
            parameters[:, :12] += np.outer(guide.fade(start + self._ahead), np.tile(guide.offset, 3))
        return bool(resting[0]) and near

    def _emphasis(self, swing: float, moving: bool) -> tuple[float, float, float]:
        """Factors on the residuals of the pose, the swing rate and the lean.

        After a shove the swing comes first: holding the position would spend the inputs that damp it. The
        position then returns slowly, since going back briskly would lean the gripper again.
        """
        settings = self._settings
        unforced = swing - moving * 1.5 * settings.acceleration / GRAVITY
        self._agitation = max(unforced, self._agitation * math.exp(-settings.step / settings.calming))
        calm = 1 / (1 + (self._agitation / settings.calm_swing) ** 4)
        pose = calm + (1 - calm) * settings.shoved_position
        return math.sqrt(pose), math.sqrt(calm + (1 - calm) * settings.shoved_swing_rate), math.sqrt(1 - calm)

    def _set_weights(self, reference: Reference) -> None:
        """The paper's path parameter runs from 0 to 1, and its progress weight is divided by the distance."""
        problem, weights, scale = self._problem, self._settings.weights, 1.0
        if problem.paper:
            self._unit, weights = reference.length or 1.0, self._settings.paper_weights
            scale = 1 / max(math.dist(reference.at(0.0)[0][:3], reference.at(reference.length)[0][:3]), 0.1)
        self.solver.parameters[:, problem.slots["weights"]] = problem.weight_vector(weights, scale)
        self.solver.parameters[:, problem.slots["terminal"]] = weights.terminal
        self._weighted_for = reference

    def _knots(self, reference: Reference, present: Array) -> Array:
        """Knot 0 continues the previous plan; each input of the solver is the knot in its step's middle."""
        count, limit = self._committed, self._machine.acceleration_limit
        state = self.solver.states[count]
        velocity, (s, rate) = state[self._rates], state[-2:] * self._unit
        # A steady braking that lasts one swing period leaves no swing behind.
        duration = max(math.tau / self._estimator.frequency, 1.25 * float((np.abs(velocity) / limit).max()))
        velocities = reference.stop(s, rate, velocity, min(duration, self._stop_times[-1]), self._stop_times)
        stop = np.minimum(np.maximum((velocities[1:] - velocities[:-1]) / self._settings.step, -limit), limit)
        return np.concatenate([present, self.solver.inputs[:count, :-1], stop, 0 * present])

    def _send(self, now: float, start: float, joints: JointState, knots: Array) -> Plan:
        self._commands.add(start, knots)
        self._last_command = now
        return Plan(now, start - self._dead_time, self._settings.step, knots, joints.clock_offset)

    def _previous_plan(self, now: float, start: float, joints: JointState) -> Plan | None:
        if not math.isfinite(joints.clock_offset):
            return None
        return Plan(now, start - self._dead_time, self._settings.step, self._commands.rest(start), joints.clock_offset)
