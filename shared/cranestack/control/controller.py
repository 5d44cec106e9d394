"""One MPC cycle: from measurements and a path to the next sequence of accelerations."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from cranestack.control.acados import AcadosSolver
from cranestack.control.channel import COMMITTED_TIME, CommandChannel, Mode
from cranestack.control.estimator import Estimate, Estimator
from cranestack.control.guide import Guide
from cranestack.control.ocp import SPAN_SIZE, Problem
from cranestack.control.progress import PlannedProgress, ProgressHistory
from cranestack.control.reference import Reference
from cranestack.control.stop import StopPlanner
from cranestack.control.wiggle import wiggle_knots
from cranestack.files.task import Task
from cranestack.geometry import GRAVITY, Array
from cranestack.link.permit import GuardPermit
from cranestack.link.workstation import oldest_usable_state
from cranestack.messages import Job, JointState, PassiveState, Path, Plan, Tracking
from cranestack.model.inverse_kinematics import InverseKinematics
from cranestack.model.machine import Machine
from cranestack.model.symbolic import LOAD_SIZE, SymbolicModel

MAX_STATE_AGE = 0.15
MAX_JOB_AGE = 0.5
"""s. An older swing is not planned from, and an older order to go is not obeyed."""

_MOVED_SHARE = 0.4
"""A crane that stands further than this share of the envelope from its reference does not go back to it."""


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
    """The path-following MPC. Hand it paths with `follow` and the job with `obey`, and call `step` every period.

    In a graph with a guard, set `permit` to one that hears the guard.
    """

    def __init__(
        self,
        task: Task,
        machine: Machine,
        announce: Callable[[str], None],
        make_solver: Callable[[Problem, Callable[[str], None]], Solver] = AcadosSolver,
    ) -> None:
        settings = machine.rig.mpc
        symbolic = SymbolicModel(machine)
        self._task = task
        self._machine = machine
        self._settings = settings
        self._problem = Problem(symbolic, settings.steps, settings.step, settings.preset == "paper")
        self.solver = make_solver(self._problem, announce)
        self.permit = GuardPermit(guarded=False)
        self._estimator = Estimator(symbolic)
        self._guide = Guide(machine, InverseKinematics(symbolic), announce)
        self._channel = CommandChannel(machine, announce)

        most = self._channel.most_knots
        self._ahead = np.arange(settings.steps + 1) * settings.step
        self._committed = min(max(3, round(COMMITTED_TIME / settings.step)), settings.steps, most // 2)
        self._stop = StopPlanner(symbolic, knots=most - self._committed - 2)
        self._swing_range = machine.lower[machine.passive], machine.upper[machine.passive]

        self._job: Job | None = None
        self._weighted_for: Reference | None = None
        self._expected: PassiveState | None = None
        self._planned: PlannedProgress | None = None
        self._history = ProgressHistory()
        self._in_range = math.inf
        self._unit = 1.0
        self._agitation = 0.0
        self._warm = False
        self._failures = 0
        self._wiggled: int | None = None
        self._wiggling_until = -math.inf

    def follow(self, path: Path) -> None:
        """Takes `path` over at the next step, from wherever the reference then is."""
        self._guide.offer(path)

    def obey(self, job: Job) -> None:
        before = self._job
        self._job = job
        if self._wiggled is None or job.motion != "still":
            self._wiggled = job.wiggle
        if before is None or before.held != job.held or (before.held_offset != job.held_offset).any():
            block = self._task.blocks.get(job.held)
            load = block_load(block.mass, block.size, job.held_offset) if block else np.zeros(LOAD_SIZE)
            self._estimator.carry(load)
            self._stop.carry(load)

    def step(self, now: float, joints: JointState, passive: PassiveState) -> tuple[Plan | None, Tracking | None]:
        """The plan to send, if any. Without a usable state there is no tracking, and no new plan."""
        channel = self._channel
        if not (abs(now - joints.stamp) < oldest_usable_state(joints) and _is_finite(joints.position, joints.velocity)):
            return channel.repeat(now), None
        channel.observe(now, joints)
        start = channel.start(now)
        blind = not (abs(now - passive.stamp) < MAX_STATE_AGE and _is_finite(passive.angle, passive.rate))
        if blind and self._expected is not None:
            passive = self._expected
        estimate = self._estimator.estimate(channel.without_link_noise(joints), passive, channel.log, start)
        if not (_is_finite(estimate.state) and now - passive.stamp < MAX_STATE_AGE):
            return channel.repeat(now), None
        self._expect(start + self._settings.step / 2, estimate.state, passive)

        order, trouble = self._order(now, estimate, passive, blind)
        trusted = order != "still" and passive.zeroed and not (passive.saturated or trouble)
        self._estimator.learn(passive.stamp, estimate.measured, trusted)
        elapsed = self._advance_reference(start)
        slow = self.permit.slow or (self._job is not None and self._job.slow)
        reference = self._guide.update(start, estimate.state, order, slow)

        arrived = solved = False
        if order == "still" or not reference.reachable:
            plan = self._stand(now, estimate, may_wiggle=not (trouble or self.permit.braking))
        else:
            arrived = self._prepare(reference, start, elapsed, estimate)
            solved = self._solve(start)
            plan = channel.send(now, self._knots(reference, start)) if solved else channel.repeat(now)
        self._warm = solved
        return plan, self._tracking(reference, start, estimate, passive, trouble, arrived, solved)

    def _expect(self, stamp: float, state: Array, passive: PassiveState) -> None:
        """Keeps the model's own idea of the swing, to stop by if the IMUs fall silent."""
        angle, rate = state.reshape(2, -1)[:, self._machine.passive]
        self._expected = PassiveState(stamp, angle, rate, passive.zeroed, False, passive.imu_check, passive.imu_fault)

    def _order(self, now: float, estimate: Estimate, passive: PassiveState, blind: bool) -> tuple[str, str]:
        """The motion to carry out, and the trouble that overrules the job's, if any."""
        job = self._job
        channel = self._channel
        order = job.motion if job is not None and self._settings.enabled else "still"
        trouble = channel.trouble or ("the IMUs are silent" if blind else "")
        if self.permit.silent(now):
            trouble = "the guard is silent"
            channel.coast()
        caught = self._is_caught(now, passive)
        if caught:
            trouble = "a passive joint is outside its range; the gripper may be caught, or an IMU's mount be wrong"
        must_brake = caught or self.permit.braking
        if must_brake and channel.mode is not Mode.STANDING:
            channel.halt()
            self._drop_path()
        if channel.has_coasted or channel.mode is Mode.COASTING or (must_brake and not channel.at_rest):
            self._drop_path()
        if must_brake or self.permit.silent(now) or order == "still" or not self._engage(now, estimate):
            return "still", trouble
        may_go = not trouble and not self.permit.stopping and job is not None and now - job.stamp <= MAX_JOB_AGE
        return (order if may_go else "hold"), trouble

    def _is_caught(self, now: float, passive: PassiveState) -> bool:
        """Whether a passive joint has been outside its range for longer than a free swing would be."""
        lowest, highest = self._swing_range
        if now < self._in_range or ((lowest < passive.angle) & (passive.angle < highest)).all():
            self._in_range = now
        return now - self._in_range > math.pi / self._estimator.frequency

    def _engage(self, now: float, estimate: Estimate) -> bool:
        """Whether plans may be sent. A crane that was moved while it stood stays where it is now."""
        guide = self._guide
        was_standing = self._channel.mode is Mode.STANDING
        if not self._channel.engage(now):
            return False
        if was_standing and guide.reference is not None:
            hanging = self._machine.hanging(estimate.measured[self._machine.actuated])
            moved = math.dist(self._machine.grip_pose(hanging)[:3], guide.reference.at(guide.s)[0][:3])
            if moved > _MOVED_SHARE * self._machine.rig.envelope:
                self._drop_path()
        return True

    def _drop_path(self) -> None:
        self._guide.drop()
        self._planned = None
        self._warm = False

    def _advance_reference(self, start: float) -> float:
        """Moves the path parameter on to `start`, as the last solution had it. Returns the time since (s)."""
        planned = self._planned
        if planned is None or planned.key != self._guide.key:
            return 0.0
        self._guide.s, self._guide.rate = planned.at(start)
        return planned.advance_to(start)

    def _stand(self, now: float, estimate: Estimate, may_wiggle: bool) -> Plan | None:
        """The plan of a cycle without feedback: a brake, the wiggle test's move, or none while the crane coasts."""
        channel = self._channel
        self._planned = None
        if channel.mode is Mode.COASTING:
            return None
        job = self._job
        wiggle = job.wiggle if may_wiggle and job is not None and self._settings.enabled else None
        if wiggle is not None and wiggle != self._wiggled and channel.mode is Mode.STANDING and channel.engage(now):
            self._wiggled = wiggle
            knots = wiggle_knots(self._machine, estimate.measured[: self._machine.size], wiggle)
            self._wiggling_until = channel.start(now) + len(knots) * self._settings.step
            return channel.send(now, knots)
        if may_wiggle and channel.mode is Mode.FOLLOWING and now < self._wiggling_until:
            start = channel.start(now)
            return channel.send(now, channel.log.at(start + self._ahead))
        return channel.brake(now)

    def _solve(self, start: float) -> bool:
        solver = self.solver
        if not (solver.solve() and _is_finite(solver.states, solver.inputs)):
            self._failures += 1
            solver.reset()
            return False
        progress = self._unit * solver.states[: self._committed + 1, -2:]
        self._planned = PlannedProgress(self._guide.key, start, self._settings.step, progress)
        return True

    def _tracking(
        self,
        reference: Reference,
        start: float,
        estimate: Estimate,
        passive: PassiveState,
        trouble: str,
        arrived: bool,
        solved: bool,
    ) -> Tracking:
        guide = self._guide
        self._history.add(reference, start + self._settings.step / 2, guide.s, guide.rate)
        # The pose was measured before the plan's start, so the reference is taken back to that moment.
        s, rate = self._history.at(passive.stamp)
        target, slope = reference.at(s)
        return Tracking(
            stamp=passive.stamp,
            move=guide.key[0],
            revision=guide.key[1],
            progress=min(max(guide.s / reference.length, 0.0), 1.0) if reference.length else 1.0,
            path_rate=guide.rate,
            path_acceleration=float(self.solver.inputs[0, -1]) * self._unit if solved else 0.0,
            arrived=arrived and s + self._settings.lag > reference.length,
            reference=target + guide.offset * guide.fade(start) if start < guide.offset_until else target,
            reference_velocity=slope * rate,
            joints=estimate.measured[: self._machine.size],
            pose=estimate.pose,
            speed=estimate.speed,
            swing_rate=estimate.swing_rate,
            zeroed=passive.zeroed,
            trouble=trouble,
            solved=solved,
            qp_iterations=self.solver.qp_iterations if solved else 0,
            residual=self.solver.residual if solved else 0.0,
            step_time=0.0,
            failures=self._failures,
            deadline_misses=0,
            imu_check=passive.imu_check,
            imu_fault=passive.imu_fault,
        )

    def _prepare(self, reference: Reference, start: float, elapsed: float, estimate: Estimate) -> bool:
        """Fills the solver's guess and parameters. True if the reference rests at its goal."""
        settings, solver, slots, guide = self._settings, self.solver, self._problem.slots, self._guide
        states, inputs, parameters = solver.states, solver.inputs, solver.parameters
        state = estimate.state
        if reference is not self._weighted_for:
            self._set_weights(reference)
        retimed, unit = reference.just_retimed, self._unit
        due, due_rate, resting = reference.pace(guide.s, elapsed, self._ahead, settings.lag)
        near = guide.s + settings.lag > reference.length
        if self._warm:
            for _ in range(min(max(1, round(elapsed / settings.step)), settings.steps)):
                self._shift_guess()
        else:
            states[:, :-2], inputs[:] = state, 0.0
        if retimed or not self._warm:
            states[:, -2], states[:, -1], inputs[:, -1] = due / unit, due_rate / unit, 0.0
        solver.start[:-2], solver.start[-2:] = state, (guide.s / unit, guide.rate / unit)
        states[0] = solver.start
        pace = slots["pace"].start
        parameters[:, :pace] = reference.rows(states[:, -2] * unit, resting & near if self._problem.paper else resting)
        parameters[:, pace], parameters[:, pace + 1] = due / unit, due_rate / unit
        parameters[:, slots["load"].start : slots["torque"].stop] = estimate.model
        if self._problem.paper:
            parameters[:, SPAN_SIZE - 2 : SPAN_SIZE] /= unit
            parameters[:, slots["posture"]] = reference.rows(due[:1], True)[0, SPAN_SIZE:]
            parameters[:, slots["emphasis"]] = 1.0
        else:
            emphasis = self._emphasis(estimate.swing_amplitude, moving=due_rate[0] > 0)
            parameters[:, slots["emphasis"]] = self._caution() * np.array(emphasis)
        if start < guide.offset_until:
            parameters[:, :12] += np.outer(guide.fade(start + self._ahead), np.tile(guide.offset, 3))
        return bool(resting[0]) and near

    def _shift_guess(self) -> None:
        """Moves the last solution on by one step. The new last stage carries on at constant rates."""
        states = self.solver.states
        inputs = self.solver.inputs
        size = self._machine.size
        states[:-1] = states[1:]
        inputs[:-1] = inputs[1:]
        last = states[-1]
        last[:size] += self._settings.step * last[size:-2]
        last[-2] += self._settings.step * last[-1]
        # A penalty that is on pulls both ways. Copied to each new last stage, it would hold a joint at its limit.
        last[:-2] = np.minimum(np.maximum(last[:-2], self._problem.free[0]), self._problem.free[1])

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

    def _caution(self) -> float:
        """A factor on all three. Errors of the model grow over a long prediction, and brisk feedback would
        amplify them into an oscillation."""
        phase = self._channel.extra_lead * self._estimator.frequency
        return 1 / (1 + phase**2)

    def _set_weights(self, reference: Reference) -> None:
        """The paper's path parameter runs from 0 to 1, and its progress weight is divided by the distance."""
        problem, weights, scale = self._problem, self._settings.weights, 1.0
        if problem.paper:
            self._unit, weights = reference.length or 1.0, self._settings.paper_weights
            scale = 1 / max(math.dist(reference.at(0.0)[0][:3], reference.at(reference.length)[0][:3]), 0.1)
        self.solver.parameters[:, problem.slots["weights"]] = problem.weight_vector(weights, scale)
        self.solver.parameters[:, problem.slots["terminal"]] = weights.terminal
        self._weighted_for = reference

    def _knots(self, reference: Reference, start: float) -> Array:
        """Knot 0 continues the previous plan; each input of the solver is the knot in its step's middle."""
        state = self.solver.states[self._committed]
        s, rate = state[-2:] * self._unit
        stop = self._stop.accelerations(reference, state[:-2], s, rate)
        present = self._channel.log.at(np.array([start]))
        return np.concatenate([present, self.solver.inputs[: self._committed, :-1], stop, 0 * present])


def _is_finite(*arrays: Array) -> bool:
    return math.isfinite(sum(array.sum() for array in arrays))
