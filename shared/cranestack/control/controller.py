"""One MPC cycle: from measurements and a path to the next sequence of accelerations.

A cycle predicts the state to the moment at which its plan will start, decides whether the crane may move, advances
the reference, and makes one real-time iteration. A plan holds the solution's first, committed, stages and then a
stop. If the chain of plans breaks, the crane coasts through that stop, and a new chain is engaged from rest.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cranestack.control.acados import AcadosSolver
from cranestack.control.active_path import ActivePath, Pace
from cranestack.control.channel import COMMITTED_TIME, CommandChannel, Mode
from cranestack.control.drive_filter import DriveFilter
from cranestack.control.estimator import Estimate, Estimator
from cranestack.control.horizon import Horizon, SolverFactory
from cranestack.control.load import block_load
from cranestack.control.progress import PathProgress, PlannedProgress, ProgressHistory
from cranestack.control.reference import ReferencePath
from cranestack.control.set_down import SetDown
from cranestack.control.stop import StopPlanner
from cranestack.control.wiggle import Wiggler
from cranestack.files.task import Task
from cranestack.geometry import XYZ, Array
from cranestack.link.permit import GuardPermit
from cranestack.link.workstation import oldest_usable_state
from cranestack.messages import (
    DAMP_IN_PLACE,
    KEEP_JOINTS_STILL,
    NO_BLOCK,
    Job,
    JointState,
    MotionOrder,
    PassiveState,
    Path,
    Plan,
    Tracking,
)
from cranestack.model.inverse_kinematics import InverseKinematics
from cranestack.model.machine import Machine
from cranestack.model.rope import SpeedMeter, is_long
from cranestack.model.symbolic import LOAD_SIZE, SymbolicModel

MAX_STATE_AGE = 0.15
"""s. An older swing is not planned from."""
MAX_JOB_AGE = 0.5
"""s. An older order to go is not obeyed."""

_MOVED_SHARE = 0.4
"""A crane that stands further than this share of the envelope from its reference does not go back to it."""
_LEAST_COMMITTED_STAGES = 3
_CAUGHT = "a passive joint is outside its range; the gripper may be caught, or an IMU's mount be wrong"


class _Decision(NamedTuple):
    """The `order` to carry out in this cycle, and the `trouble` that has overruled the job's, if any."""

    order: MotionOrder
    trouble: str


class _Outcome(NamedTuple):
    """What a cycle has to send, whether that comes from a new solution, and whether the reference is at its goal."""

    plan: Plan | None
    solved: bool = False
    at_goal: bool = False


class Controller:
    """The path-following MPC. Hand it paths with `follow` and the job with `obey`, and call `step` every period.

    In a graph with a guard, set `permit` to one that hears the guard. `announce` takes lines for the log.
    """

    def __init__(
        self, task: Task, machine: Machine, announce: Callable[[str], None], make_solver: SolverFactory = AcadosSolver
    ) -> None:
        # The solver is compiled for the machine as it is described. What was measured on it enters as numbers.
        calibrated = machine
        machine = calibrated.described
        settings = machine.rig.mpc
        symbolic = SymbolicModel(machine)
        self._task = task
        self._machine = machine
        self._settings = settings
        self._frequency = machine.frequency
        self._lowest_swing = machine.lower[machine.passive]
        self._highest_swing = machine.upper[machine.passive]

        self._horizon = Horizon(symbolic, make_solver, announce)
        self._estimator = Estimator(symbolic, calibrated)
        self._drives = DriveFilter(calibrated)
        self._zeros = calibrated.zeros
        self._is_commissioned = calibrated.rig.measured is not None
        self._path = ActivePath(machine, InverseKinematics(symbolic), announce)
        self._channel = CommandChannel(machine, announce, calibrated.zeros)
        self._set_down = SetDown(task, calibrated, self._path)
        self._wiggler = Wiggler(machine, self._channel)
        self._history = ProgressHistory()
        self._speed_meter = SpeedMeter(machine) if is_long(machine) else None
        self.solver = self._horizon.solver
        self.permit = GuardPermit(guarded=False)

        # A plan's knots are the acceleration in force, the committed stages, the stop, and a last one of zero.
        most_knots = self._channel.most_knots
        wanted_stages = max(_LEAST_COMMITTED_STAGES, round(COMMITTED_TIME / settings.step))
        self._committed_stages = min(wanted_stages, settings.steps, most_knots // 2)
        self._stop = StopPlanner(symbolic, knots=most_knots - self._committed_stages - 2)

        self._job: Job | None = None
        self._expected_swing: PassiveState | None = None
        self._planned: PlannedProgress | None = None
        self._swing_last_in_range = math.inf

    def follow(self, path: Path) -> None:
        """Takes `path` over at the next step, from wherever the reference then is."""
        self._path.offer(path)

    def obey(self, job: Job) -> None:
        """Takes the order to move, and the held block, from `job`."""
        before = self._job
        self._job = job
        self._wiggler.hear(job)
        if before is None or before.held != job.held or (before.held_offset != job.held_offset).any():
            self._change_load(job, before)

    def hear(self, joints: JointState) -> None:
        """Takes a joint state that comes between two steps. With those, the drives and a touch are known better."""
        self._drives.hear(joints)
        self._set_down.hear(joints)

    def step(self, now: float, joints: JointState, passive: PassiveState) -> tuple[Plan | None, Tracking | None]:
        """The plan to send, if any. Without a usable state there is no tracking, and no new plan."""
        channel = self._channel
        joints_are_fresh = abs(now - joints.stamp) < oldest_usable_state(joints)
        if not (joints_are_fresh and _is_finite(joints.position, joints.velocity)):
            return channel.repeat(now), None
        self.hear(joints)
        joints = self._in_true_angles(joints)
        channel.trims = self._drives.trims
        channel.observe(now, joints)
        start = channel.start(now)

        swing_is_measured = abs(now - passive.stamp) < MAX_STATE_AGE and _is_finite(passive.angle, passive.rate)
        if not swing_is_measured and self._expected_swing is not None:
            passive = self._expected_swing
        self._estimator.lean_shift = self._set_down.lean_shift
        estimate = self._estimator.estimate(channel.without_link_noise(joints), passive, channel.log, start)
        if not (_is_finite(estimate.predicted) and now - passive.stamp < MAX_STATE_AGE):
            return channel.repeat(now), None
        self._expect_swing(start + self._settings.step / 2, estimate, passive)

        self._path.hang_under(estimate.rest_torque)
        if self._set_down.update(self._job, estimate, may_move=swing_is_measured and self._may_travel(now)):
            self._planned = None
        order, trouble = self._decide(now, estimate, passive, swing_is_measured)
        trusted = order != KEEP_JOINTS_STILL and passive.zeroed and not passive.saturated and not trouble
        self._estimator.learn(passive.stamp, estimate.measured, trusted and self._set_down.hangs_free)

        if passive.zeroed and swing_is_measured and self._hangs_unknown():
            self._estimator.watch_first_rest(estimate)

        elapsed = self._advance_progress(start)
        reference = self._path.update(start, estimate.predicted, order, self._pace())
        if order == KEEP_JOINTS_STILL or not reference.reachable:
            outcome = self._stand(now, estimate, may_wiggle=not (trouble or self.permit.braking))
        else:
            delay = start - min(joints.stamp, passive.stamp)
            outcome = self._optimise(now, elapsed, delay, reference, estimate)
        return outcome.plan, self._tracking(start, reference, estimate, passive, trouble, outcome)

    def _in_true_angles(self, joints: JointState) -> JointState:
        if not self._zeros.any():
            return joints
        reference = joints.reference_position + self._zeros if joints.reference_position.size else np.empty(0)
        return dataclasses.replace(joints, position=joints.position + self._zeros, reference_position=reference)

    def _pace(self) -> Pace:
        job = self._job
        if job is None:
            return Pace(self.permit.slow)
        return Pace(self.permit.slow or job.slow, job.speed_limit or math.inf)

    def _may_travel(self, now: float) -> bool:
        job = self._job
        is_wanted = job is not None and job.outcome == "running" and now - job.stamp <= MAX_JOB_AGE
        return is_wanted and self._channel.mode is Mode.FOLLOWING and not self.permit.stopping

    def _change_load(self, job: Job, before: Job | None) -> None:
        block = self._task.blocks.get(job.held)
        load = block_load(block.mass, block.size, job.held_offset) if block else np.zeros(LOAD_SIZE)
        still_stands = before is not None and before.motion == KEEP_JOINTS_STILL
        self._estimator.carry(load, still_stands)
        self._stop.carry(load)
        if before is None or before.held != job.held:
            self._set_down.change_block(still_stands=still_stands and block is not None)

    def _expect_swing(self, stamp: float, estimate: Estimate, passive: PassiveState) -> None:
        """Keeps the model's own idea of the swing, to stop by if the IMUs fall silent."""
        angle, rate = estimate.predicted.reshape(2, -1)[:, self._machine.passive]
        self._expected_swing = dataclasses.replace(passive, stamp=stamp, angle=angle, rate=rate, saturated=False)

    def _decide(self, now: float, estimate: Estimate, passive: PassiveState, swing_is_measured: bool) -> _Decision:
        """Weighs the job's order against any trouble, and breaks off or engages the chain of plans to suit."""
        job = self._job
        channel = self._channel
        guard_is_silent = self.permit.silent(now)
        caught = self._is_caught(now, passive)
        must_brake = caught or self.permit.braking

        if caught:
            trouble = _CAUGHT
        elif guard_is_silent:
            trouble = "the guard is silent"
        elif channel.trouble:
            trouble = channel.trouble
        elif not swing_is_measured:
            trouble = "the IMUs are silent"
        else:
            trouble = ""

        if guard_is_silent:
            channel.coast()
        self._drop_a_path_that_is_not_followed(must_brake)
        if self._set_down.touch == "felt":
            return _Decision(KEEP_JOINTS_STILL, trouble)
        if job is None or job.motion == KEEP_JOINTS_STILL or not self._settings.enabled:
            return _Decision(KEEP_JOINTS_STILL, trouble)
        if must_brake or guard_is_silent or not self._engage(now, estimate):
            return _Decision(KEEP_JOINTS_STILL, trouble)
        if trouble or self.permit.stopping or now - job.stamp > MAX_JOB_AGE:
            return _Decision(DAMP_IN_PLACE, trouble)
        return _Decision(job.motion, trouble)

    def _hangs_unknown(self) -> bool:
        """Whether a machine that was never commissioned stands at the start of its job, with nothing in its fingers."""
        job = self._job
        if job is None or self._is_commissioned:
            return False
        return job.phase == "start" and job.motion == KEEP_JOINTS_STILL and job.held == NO_BLOCK

    def _is_caught(self, now: float, passive: PassiveState) -> bool:
        """Whether a passive joint has been outside its range for longer than a free swing would be."""
        in_range = ((self._lowest_swing < passive.angle) & (passive.angle < self._highest_swing)).all()
        if in_range or now < self._swing_last_in_range:
            self._swing_last_in_range = now
        return now - self._swing_last_in_range > math.pi / self._frequency

    def _drop_a_path_that_is_not_followed(self, must_brake: bool) -> None:
        channel = self._channel
        if must_brake and channel.mode is not Mode.STANDING:
            channel.halt()
            self._drop_path()
        if channel.has_coasted or channel.mode is Mode.COASTING or (must_brake and not channel.at_rest):
            self._drop_path()

    def _engage(self, now: float, estimate: Estimate) -> bool:
        """Whether plans may be sent. A crane that was moved while it stood stays where it is now."""
        machine = self._machine
        path = self._path
        was_standing = self._channel.mode is Mode.STANDING
        if not self._channel.engage(now):
            return False
        if was_standing and path.reference is not None:
            hanging = machine.grip_pose(path.hanging(estimate.measured[machine.actuated]))
            referenced = path.reference.at(path.progress.distance).grip_pose
            gaps = (math.dist(grip_pose[XYZ], referenced[XYZ]) for grip_pose in (hanging, estimate.grip_pose))
            if min(gaps) > _MOVED_SHARE * machine.rig.envelope:
                self._drop_path()
        return True

    def _drop_path(self) -> None:
        self._path.drop()
        self._horizon.forget()
        self._planned = None

    def _advance_progress(self, start: float) -> float:
        """Moves the path parameter on to `start`, as the last solution had it. Returns the time since (s)."""
        planned = self._planned
        if planned is None or planned.path_id != self._path.id:
            return 0.0
        self._path.progress = planned.at(start)
        return planned.advance_to(start)

    def _stand(self, now: float, estimate: Estimate, may_wiggle: bool) -> _Outcome:
        """A cycle without feedback sends a brake, the wiggle test's move, or nothing while the crane coasts."""
        self._planned = None
        self._horizon.forget()
        if self._channel.mode is Mode.COASTING:
            return _Outcome(None)
        joints = estimate.measured[: self._machine.size]
        wiggle = self._wiggler.plan(now, joints) if may_wiggle and self._settings.enabled else None
        return _Outcome(wiggle or self._channel.brake(now))

    def _optimise(
        self, now: float, elapsed: float, delay: float, reference: ReferencePath, estimate: Estimate
    ) -> _Outcome:
        """A cycle with feedback. If its solve fails, what is left of the last plan goes out."""
        channel = self._channel
        horizon = self._horizon
        stages = self._committed_stages
        start = channel.start(now)
        at_goal = horizon.prepare(self._path, start, elapsed, estimate, delay)
        if not horizon.solve():
            return _Outcome(channel.repeat(now), solved=False, at_goal=at_goal)
        progress = horizon.progress(stages)
        self._planned = PlannedProgress(self._path.id, start, self._settings.step, progress)

        # Each input of the solver becomes the knot in the middle of its step.
        in_force = channel.log.at(np.array([start]))
        committed = horizon.joints_and_rates(stages), PathProgress(*progress[-1])
        stop = self._stop.accelerations(reference, *committed, estimate.rest_lean)
        knots = np.concatenate([in_force, horizon.joint_accelerations(stages), stop, 0 * in_force])
        return _Outcome(channel.send(now, knots), solved=True, at_goal=at_goal)

    def _tracking(
        self,
        start: float,
        reference: ReferencePath,
        estimate: Estimate,
        passive: PassiveState,
        trouble: str,
        outcome: _Outcome,
    ) -> Tracking:
        path = self._path
        solved = outcome.solved
        self._history.add(reference, start + self._settings.step / 2, path.progress)
        # The pose was measured before the plan's start, so the reference is taken back to that moment.
        then = self._history.at(passive.stamp)
        target, tangent = reference.at(then.distance)
        if start < path.offset_until:
            target = target + path.offset * path.offset_share(start)
        speed = estimate.grip_speed
        if self._speed_meter is not None:
            speed = self._speed_meter.speed(passive.stamp, estimate.grip_pose[XYZ])
        return Tracking(
            stamp=passive.stamp,
            move=path.id.move,
            revision=path.id.revision,
            progress=min(max(path.progress.distance / reference.length, 0.0), 1.0) if reference.length else 1.0,
            path_rate=path.progress.speed,
            path_acceleration=self._horizon.path_acceleration if solved else 0.0,
            arrived=outcome.at_goal and then.distance + self._settings.lag > reference.length,
            reference=target,
            reference_velocity=tangent * then.speed,
            joints=estimate.measured[: self._machine.size],
            pose=estimate.grip_pose,
            speed=speed,
            swing_rate=estimate.swing_rate,
            zeroed=passive.zeroed,
            trouble=trouble,
            solved=solved,
            qp_iterations=self.solver.qp_iterations if solved else 0,
            residual=self.solver.residual if solved else 0.0,
            step_time=0.0,  # the node fills in this and the deadline misses, since it has the clock
            failures=self._horizon.failures,
            deadline_misses=0,
            imu_check=passive.imu_check,
            imu_fault=passive.imu_fault,
            lean_doubt=passive.lean_doubt,
            rest_lean=estimate.rest_lean,
            trims=self._drives.trims,
            touch=self._set_down.touch,
        )


def _is_finite(*arrays: Array) -> bool:
    return math.isfinite(sum(array.sum() for array in arrays))
