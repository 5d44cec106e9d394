"""Runs the job's state machine tick by tick, and holds it while something is silent or its operator has paused it."""

import dataclasses
import inspect
import math
from collections.abc import Callable

import numpy as np

from cranestack.errors import JobError
from cranestack.files.task import Task
from cranestack.geometry import POSE_SIZE
from cranestack.job.commands import Commands
from cranestack.job.diagnosis import with_diagnosis
from cranestack.job.feedback import Feedback, Source
from cranestack.job.pause import Pause
from cranestack.job.progress import Progress
from cranestack.job.recovery import Recovery
from cranestack.job.routine import LONG_WAIT, Routine, Setback
from cranestack.job.site import Site
from cranestack.job.state_machine import StateMachine
from cranestack.job.workcell import Workcell
from cranestack.messages import (
    DAMP_IN_PLACE,
    FOLLOW_PATH,
    KEEP_JOINTS_STILL,
    NO_BLOCK,
    Command,
    Controls,
    GripperCommand,
    Job,
    MotionOrder,
    Move,
    Phase,
    SiteMap,
)
from cranestack.planning.mapped_boxes import solid_boxes

_START_TIME = 2.0
"""s. So long the other stages may take to speak before that is worth a message."""
_LONGEST_TICK = 0.2
"""s. A longer gap between ticks is the sequencer's own stall, and uses up no patience."""
_EMPTY_PHASES = ("start", "search", "approach", "tour", "hold")
"""In these, with no block held, the gripper's node may run the fingers' whole stroke to activate them."""
_EMPTY_IMAGES = 3
_STICK_DECIMALS = 2
"""A stick that is pushed by less than this shows has no direction."""


class Sequencer:
    """Put the other stages' messages into `feedback`, and call `tick`. Without a saved `progress` the job is new."""

    def __init__(self, task: Task, site: Site, progress: Progress | None, log: Callable[[str], None]) -> None:
        self.progress = progress or Progress(width=task.rig.gripper.stroke)
        # The crane or the support may have been moved meanwhile, so what was felt before is no evidence now.
        self.progress.support_height = ()
        self._cell = Workcell(task, site, self.progress, log)
        self.feedback = self._cell.feedback
        self._log = log
        self._machine = StateMachine(self._cell)
        self._job = self._machine.run()
        self._recovery = Recovery(self._cell)
        self._recovering: Routine[None] | None = None
        self._commands = Commands(self._cell, self._machine.plan, self._begin_anew)
        self._pause: Pause | None = None
        self._first_tick = math.nan
        self._trouble = ""
        self._held_for = 0.0
        self._empty_images: set[float] = set()

    @property
    def crane(self) -> Feedback:
        """The name by which the nodes of the first release know `feedback`."""
        return self.feedback

    def tick(self, now: float) -> Job:
        """Takes the job one step further, and returns its state."""
        feedback = self.feedback
        progress = self.progress
        if math.isnan(self._first_tick):
            self._begin(now)
        elapsed = min(now - feedback.now, _LONGEST_TICK)
        feedback.now = now
        feedback.waiting_for = ""
        trouble = self._find_trouble(now)
        if progress.outcome == "running":
            try:
                self._advance(trouble, elapsed)
            except StopIteration:
                progress.outcome = "done"
                progress.enter("end")
            except (JobError, Setback) as error:
                progress.outcome = "failed"
                progress.reason = with_diagnosis(str(error), self._cell)
                if progress.choices.stuck:
                    progress.choices.stuck = ""
                    progress.choices.paused = False
        return self._state(now, halted=bool(trouble) or progress.outcome != "running")

    def see_map(self, site_map: SiteMap) -> None:
        self.feedback.site_map = site_map
        self._cell.site.mapped = solid_boxes(site_map)

    def obey(self, command: Command, now: float) -> None:
        self._commands.obey(command, now)

    def hear_controls(self, controls: Controls) -> None:
        """Numbers that a console would never send count as no word at all, and so as letting go."""
        is_sound = len(controls.jog) == POSE_SIZE and len(controls.goal) in (0, 2, POSE_SIZE)
        if is_sound and (np.abs(controls.jog) <= 1).all() and np.isfinite(controls.goal).all():
            self._cell.operator.controls = dataclasses.replace(controls, jog=controls.jog.round(_STICK_DECIMALS))
        else:
            self._cell.operator.controls = None

    def unanswered_move(self, now: float) -> Move | None:
        """The move to send, or to send again, because the MPC is not following it yet.

        Each repeat is stamped anew, since the planner takes no old order.
        """
        move = self._cell.mover.move
        if move is None or self.progress.outcome != "running" or self.feedback.tracking.move == move.id:
            return None
        return dataclasses.replace(move, stamp=now)

    def unanswered_grip(self, now: float) -> GripperCommand | None:
        """The order to send to the gripper, or to send again.

        None goes out once the job has ended, and one that is not to close only while the interlock has its evidence.
        """
        progress = self.progress
        fingers = self._cell.fingers
        if progress.outcome != "running" or not progress.last_grip or self.feedback.is_silent(Source.GRIPPER, now):
            return None
        if fingers.order_has_arrived or fingers.objection():
            return None
        return GripperCommand(now, progress.last_grip, progress.width)

    def _begin(self, now: float) -> None:
        self._first_tick = now
        self.feedback.now = now
        if not self.feedback.permit.guarded:
            self._log("This graph has no guard, so nothing stops a crane that leaves its path. See docs/safety.md.")

    def _state(self, now: float, halted: bool) -> Job:
        progress = self.progress
        permit = self.feedback.permit
        placement = self._machine.plan.current
        return Job(
            stamp=now,
            outcome=progress.outcome,
            reason=progress.reason or self._trouble or (permit.cause if permit.braking else self.feedback.waiting_for),
            phase=self._reported_phase(now),
            block=placement.block if placement else NO_BLOCK,
            motion=self._motion_order(halted),
            held=progress.held,
            held_offset=progress.held_offset,
            placed=progress.placed,
            slow=self._machine.must_go_slowly,
            wiggle=progress.wiggles,
            doubts=progress.doubts,
            feel=progress.phase == "lower",
            landing=progress.pressing,
            speed_limit=self._speed_limit(),
            step=progress.step,
            skipped=progress.skipped,
            operator=self._cell.operator.state,
        )

    def _motion_order(self, halted: bool) -> MotionOrder:
        order = self._cell.mover.order
        if self.progress.choices.paused:
            if not self.progress.choices.has_started and not self._machine.startup.is_done:
                return KEEP_JOINTS_STILL  # the IMUs have not passed their tests
            halted = halted or self._pause is None or not self._pause.driving.may_travel
        return DAMP_IN_PLACE if halted and order == FOLLOW_PATH else order

    def _speed_limit(self) -> float:
        """The creep onto a support keeps its own speed, by which the touch is felt."""
        mover = self._cell.mover
        share = self.progress.choices.speed * (1.0 if self._pause is None else self._pause.driving.speed_share)
        if share == 1 or mover.move is None or self.progress.pressing:
            return mover.speed_limit
        return min(mover.speed_limit or math.inf, share * mover.move.speed)

    def _advance(self, trouble: str, elapsed: float) -> None:
        """Raises `StopIteration` when the job is done."""
        feedback = self.feedback
        guard = feedback.permit.state
        if guard is not None and all(feedback.has_heard(source) for source in Source):
            self._recovery.watch(guard)
        if trouble:
            self._hold(trouble, elapsed)
            return
        if self._trouble:
            self._log("Going on.")
        self._trouble = ""
        self._held_for = 0.0
        feedback.clock += elapsed

        if self._machine.camera_check.pending:
            self._machine.camera_check.watch()
        self._follow_the_operator()
        if self._recovering is None and guard is not None and self._recovery.is_needed(guard):
            recovering = self._recovery.run()
            self._recovering = recovering if self._pause is None else self._pause.watching_over(recovering)
        if self._recovering is not None:
            self._advance_recovery(self._recovering)
        elif self._pause is not None:
            self._pause.advance()
        else:
            next(self._job)

    def _follow_the_operator(self) -> None:
        """Begins or ends a pause. Fingers that are at work finish first, and the crane does not travel meanwhile.

        A recovery finishes before the pause ends, since its deadlines are on the clock that the end winds back.
        """
        is_wanted = self.progress.choices.paused
        if is_wanted and self._pause is None and not self._cell.fingers.are_at_work:
            self._pause = Pause(self._cell, self._machine.startup)
        elif not is_wanted and self._pause is not None and self._recovering is None:
            if self._pause.end():
                self._begin_anew()
            self._pause = None

    def _begin_anew(self) -> None:
        """Starts the job's present phase afresh, as a restarted sequencer would."""
        progress = self.progress
        self._job.close()
        self._cell.mover.stop()
        if progress.phase == "release":
            progress.enter("carry")
        progress.leave_descent()
        self._job = self._machine.run()

    def _advance_recovery(self, recovering: Routine[None]) -> None:
        """The job waits meanwhile. A setback of the recovery is one of the job."""
        try:
            next(recovering)
        except StopIteration:
            self._recovering = None
        except Setback as setback:
            self._recovering = None
            if self._pause is None and inspect.getgeneratorstate(self._job) != inspect.GEN_CREATED:
                self._job.throw(setback)
            else:
                self._begin_anew()

    def _hold(self, trouble: str, elapsed: float) -> None:
        feedback = self.feedback
        self._held_for += elapsed
        if feedback.has_heard(Source.TRACKING) and feedback.tracking.imu_fault and not feedback.tracking.zeroed:
            raise JobError(feedback.tracking.imu_fault)
        if trouble != self._trouble and feedback.now > self._first_tick + _START_TIME:
            self._log(f"Holding: {trouble}.")
            self._trouble = trouble
        if self._held_for > LONG_WAIT * self._cell.settings.patience:
            raise JobError(f"{trouble}; waited {self._held_for:.0f} s")

    def _find_trouble(self, now: float) -> str:
        """Why the job must hold; empty if it need not."""
        feedback = self.feedback
        silent = [source for source in Source if feedback.is_silent(source, now)]
        should_be_empty = not self.progress.holding and self.progress.phase in _EMPTY_PHASES
        between_fingers = () if Source.CAMERA in silent else feedback.world.between_fingers
        if should_be_empty and between_fingers and Source.GRIPPER in silent:
            is_unmarked = between_fingers[0] in (NO_BLOCK, *self._cell.task.unmarked_ids)
            thing = "something" if is_unmarked else f"marker {between_fingers[0]}"
            return f"the gripper is silent, and {thing} is between its fingers, so it is not activated: secure the load"
        if feedback.shape_trouble(now) and Source.TRACKING not in silent:
            return feedback.shape_trouble(now)
        if silent:
            return silent[0].meaning_of_silence
        if self._cell.task.map and feedback.map_trouble(now):
            return feedback.map_trouble(now)
        return "the guard is silent" if feedback.permit.silent(now) else feedback.tracking.trouble

    def _reported_phase(self, now: float) -> Phase:
        """It is `inspect` while the gripper is silent and the camera has not shown it to be empty.

        A gripper that has lost its power is silent until it is activated, which would drop a block.
        """
        feedback = self.feedback
        progress = self.progress
        if progress.phase not in _EMPTY_PHASES or not feedback.is_silent(Source.GRIPPER, now):
            self._empty_images.clear()
            return progress.phase
        if progress.outcome != "running" or feedback.is_silent(Source.CAMERA, now) or feedback.world.between_fingers:
            self._empty_images.clear()
        elif len(self._empty_images) < _EMPTY_IMAGES:
            self._empty_images.add(feedback.world.stamp)
        return progress.phase if len(self._empty_images) == _EMPTY_IMAGES else "inspect"
