"""Runs the routines tick by tick, and pauses them while a sensor or another stage is silent."""

import dataclasses
import math
from collections.abc import Callable

from cranestack.errors import JobError
from cranestack.files.task import Task
from cranestack.job.agenda import Agenda
from cranestack.job.crane import LONG_WAIT, Crane, Progress, Routine, Setback
from cranestack.job.recovery import Recovery
from cranestack.job.routines import Routines
from cranestack.job.site import Site
from cranestack.messages import GripperCommand, Job, Move, Phase

_SILENCES = {
    "tracking": (0.4, "the MPC gets no joint states or IMU samples, or is down"),
    "gripper": (0.5, "the gripper is silent"),
    "world": (0.7, "no camera images are coming through"),
}
"""What the crane's state rests on: the age (s) from which it is missed, and what that means."""
_START_TIME = 2.0
_LONGEST_TICK = 0.2
_EMPTY_PHASES = ("start", "search", "approach", "tour", "hold")
"""In these, with no block held, the gripper's node may run the fingers' whole stroke to activate them."""
_EMPTY_IMAGES = 3


class Sequencer:
    """Feed `crane` through `track`, `gripper`, `world`, `path` and `permit`, and call `tick`."""

    def __init__(self, task: Task, site: Site, progress: Progress | None, log: Callable[[str], None]) -> None:
        self._task = task
        self._log = log
        self.progress = progress or Progress(width=task.rig.gripper.stroke)
        self.crane = Crane(task, self.progress, log)
        self._agenda = Agenda(task, site, self.crane)
        self._routines = Routines(task, site, self.crane, self._agenda, log)
        self._routine = self._routines.job()
        self._recovery = Recovery(task, site, self.crane, site.swing_period, log)
        self._recovering: Routine[None] | None = None
        self._last_tick = self._first_tick = math.nan
        self._trouble = ""
        self._paused_for = 0.0
        self._empty_images: set[float] = set()

    def tick(self, now: float) -> Job:
        crane = self.crane
        progress = self.progress
        if math.isnan(self._first_tick):
            self._first_tick = self._last_tick = now
            if not crane.permit.guarded:
                self._log("This graph has no guard, so nothing stops a crane that leaves its path. See docs/safety.md.")
        elapsed = min(now - self._last_tick, _LONGEST_TICK)
        self._last_tick = crane.now = now
        trouble = self._find_trouble(now)
        if progress.outcome == "running":
            try:
                self._advance(trouble, elapsed, now)
            except StopIteration:
                progress.outcome = "done"
                progress.phase = "end"
            except (JobError, Setback) as error:
                progress.outcome = "failed"
                progress.reason = str(error)
        halted = trouble or progress.outcome != "running"
        current = self._agenda.current
        return Job(
            stamp=now,
            outcome=progress.outcome,
            reason=progress.reason or self._trouble or (crane.permit.cause if crane.permit.braking else ""),
            phase=self._phase(now),
            block=current.block if current else -1,
            motion="hold" if halted and crane.motion == "go" else crane.motion,
            held=progress.held,
            held_offset=progress.held_offset,
            placed=progress.placed,
            slow=self._routines.camera.pending or crane.creeping,
            wiggle=progress.wiggles,
            doubts=progress.doubts,
        )

    def _advance(self, trouble: str, elapsed: float, now: float) -> None:
        crane = self.crane
        guard = crane.permit.state
        if guard is not None and all(hasattr(crane, name) for name in _SILENCES):
            self._recovery.watch(guard)
        if trouble:
            self._pause(trouble, elapsed, now)
            return
        if self._trouble:
            self._log("Going on.")
        self._trouble = ""
        self._paused_for = 0.0
        crane.clock += elapsed
        if self._routines.camera.pending:
            self._routines.camera.watch()
        if self._recovering is None and guard is not None and self._recovery.is_needed(guard):
            self._recovering = self._recovery.run()
        if self._recovering is None:
            next(self._routine)
            return
        try:
            next(self._recovering)
        except StopIteration:
            self._recovering = None
        except Setback as setback:
            self._recovering = None
            self._routine.throw(setback)

    def _pause(self, trouble: str, elapsed: float, now: float) -> None:
        self._paused_for += elapsed
        tracking = getattr(self.crane, "tracking", None)
        if tracking is not None and tracking.imu_fault and not tracking.zeroed:
            raise JobError(tracking.imu_fault)
        if trouble != self._trouble and now > self._first_tick + _START_TIME:
            self._log(f"Holding: {trouble}.")
            self._trouble = trouble
        if self._paused_for > LONG_WAIT * self._task.rig.routine.patience:
            raise JobError(f"{trouble}; waited {self._paused_for:.0f} s")

    def _is_silent(self, name: str, now: float) -> bool:
        message = getattr(self.crane, name, None)
        return message is None or message.stamp < 0 or not now - message.stamp < _SILENCES[name][0]

    def _find_trouble(self, now: float) -> str:
        crane = self.crane
        unexpected = self.progress.held < 0 and self.progress.phase in _EMPTY_PHASES
        seen_between = not self._is_silent("world", now) and crane.world.between_fingers
        if unexpected and seen_between and self._is_silent("gripper", now):
            return (
                f"the gripper is silent, and marker {crane.world.between_fingers[0]} is between its fingers, "
                "so it is not activated: secure the load"
            )
        for name, (_, meaning) in _SILENCES.items():
            if self._is_silent(name, now):
                return meaning
        return "the guard is silent" if crane.permit.silent(now) else crane.tracking.trouble

    def _phase(self, now: float) -> Phase:
        """`inspect` while the gripper is silent and the camera has not shown it to be empty. A gripper that has
        lost its power is silent until it is activated, which would drop a block."""
        progress = self.progress
        if progress.phase not in _EMPTY_PHASES or not self._is_silent("gripper", now):
            self._empty_images.clear()
            return progress.phase
        if progress.outcome != "running" or self._is_silent("world", now) or self.crane.world.between_fingers:
            self._empty_images.clear()
        elif len(self._empty_images) < _EMPTY_IMAGES:
            self._empty_images.add(self.crane.world.stamp)
        return progress.phase if len(self._empty_images) == _EMPTY_IMAGES else "inspect"

    def unanswered_move(self, now: float) -> Move | None:
        """The move to send, or to send again, because the MPC is not following it yet.

        Each repeat is stamped anew, since the planner takes no old order.
        """
        move = self.crane.move
        if move is None or self.progress.outcome != "running" or self.crane.tracking.move == move.id:
            return None
        return dataclasses.replace(move, stamp=now)

    def unanswered_grip(self, now: float) -> GripperCommand | None:
        """The order to send to the gripper, or to send again. None goes out once the job has ended, and one that
        is not to close only while the interlock has its evidence."""
        progress = self.progress
        if progress.outcome != "running" or not progress.last_grip or self._is_silent("gripper", now):
            return None
        if self.crane.gripper.command == progress.last_grip or (progress.width > 0 and self.crane.may_open()):
            return None
        return GripperCommand(now, progress.last_grip, progress.width)
