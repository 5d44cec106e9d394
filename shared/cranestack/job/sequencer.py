"""Runs the routines tick by tick, and pauses them while a sensor or another stage is silent."""

import dataclasses
import math
from collections.abc import Callable

from cranestack.errors import JobError
from cranestack.files.task import Task
from cranestack.job.agenda import Agenda
from cranestack.job.crane import Crane, Progress
from cranestack.job.routines import Routines
from cranestack.job.site import Site
from cranestack.messages import GripperCommand, Job, Move

_SILENCES = {
    "tracking": (0.4, "the MPC gets no joint states or IMU samples, or is down"),
    "gripper": (0.5, "the gripper is silent"),
    "world": (0.7, "no camera images are coming through"),
}
"""What the crane's state rests on: the age (s) from which it is missed, and what that means."""
_START_TIME = 2.0
_LONGEST_TICK = 0.2
_PAUSE_PATIENCE = 3.0
"""The job fails after a pause of this many times the routine's patience."""


class Sequencer:
    """Feed `crane` through `track`, `gripper`, `world` and `path`, and call `tick`."""

    def __init__(self, task: Task, site: Site, progress: Progress | None, log: Callable[[str], None]) -> None:
        self._task, self._log = task, log
        self.progress = progress or Progress(width=task.rig.gripper.stroke)
        self.crane = Crane(task, self.progress)
        self._agenda = Agenda(task, site, self.crane)
        self._routine = Routines(task, site, self.crane, self._agenda, log).job()
        self._last_tick = self._first_tick = math.nan
        self._trouble, self._paused_for = "", 0.0

    def tick(self, now: float) -> Job:
        crane, progress = self.crane, self.progress
        if math.isnan(self._first_tick):
            self._first_tick = self._last_tick = now
        elapsed, self._last_tick, crane.now = min(now - self._last_tick, _LONGEST_TICK), now, now
        trouble = self._find_trouble(now)
        if progress.outcome == "running":
            try:
                self._advance(trouble, elapsed, now)
            except StopIteration:
                progress.outcome, progress.phase = "done", "end"
            except JobError as error:
                progress.outcome, progress.reason = "failed", str(error)
        halted = trouble or progress.outcome != "running"
        current = self._agenda.current
        return Job(
            now,
            progress.outcome,
            progress.reason or self._trouble,
            progress.phase,
            current.block if current else -1,
            "hold" if halted and crane.motion == "go" else crane.motion,
            progress.held,
            progress.held_offset,
            progress.placed,
        )

    def _advance(self, trouble: str, elapsed: float, now: float) -> None:
        if trouble:
            self._paused_for += elapsed
            if trouble != self._trouble and now > self._first_tick + _START_TIME:
                self._log(f"Holding: {trouble}.")
                self._trouble = trouble
            if self._paused_for > _PAUSE_PATIENCE * self._task.rig.routine.patience:
                raise JobError(f"{trouble}; waited {self._paused_for:.0f} s")
            return
        if self._trouble:
            self._log("Going on.")
        self._trouble, self._paused_for = "", 0.0
        self.crane.clock += elapsed
        next(self._routine)

    def _find_trouble(self, now: float) -> str:
        for name, (age, meaning) in _SILENCES.items():
            message = getattr(self.crane, name, None)
            if message is None or message.stamp < 0 or not now - message.stamp < age:
                return meaning
        return self.crane.tracking.trouble

    def unanswered_move(self, now: float) -> Move | None:
        """The move to send, or to send again, because the MPC is not following it yet.

        Each repeat is stamped anew, since the planner takes no old order.
        """
        move = self.crane.move
        if move is None or self.progress.outcome != "running" or self.crane.tracking.move == move.id:
            return None
        return dataclasses.replace(move, stamp=now)

    def unanswered_grip(self, now: float) -> GripperCommand | None:
        progress, gripper = self.progress, getattr(self.crane, "gripper", None)
        if not progress.last_grip or gripper is None or gripper.command == progress.last_grip:
            return None
        return GripperCommand(now, progress.last_grip, progress.width)
