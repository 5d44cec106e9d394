"""The way on after the guard has stopped the crane. It never leads back to the old reference."""

from collections.abc import Callable

from cranestack.errors import JobError
from cranestack.files.task import Task
from cranestack.job.crane import LONG_WAIT, Crane, Routine, Setback
from cranestack.job.site import Site
from cranestack.messages import GuardState, Stop

_NEAR_SHARE = 0.5
"""A gripper that swings to within this share of the envelope from something may have touched it."""
_STOPS_PER_ATTEMPT = 4
_CALM_SLACK = 10.0
"""In units of the routine's `settled_speed`."""


class Recovery:
    """`period` (s) is the swing's."""

    def __init__(self, task: Task, site: Site, crane: Crane, period: float, log: Callable[[str], None]) -> None:
        self._task = task
        self._site = site
        self._crane = crane
        self._period = period
        self._log = log
        self._last_stop: Stop | None = None
        self._step = crane.progress.step
        self._brakes = 0
        self._strays = 0

    def watch(self, state: GuardState) -> None:
        """Call every tick. It tells of each stop, and raises `JobError` if the crane strays again and again."""
        progress = self._crane.progress
        if progress.step != self._step:
            self._step = progress.step
            self._brakes = self._strays = 0
        if state.action in ("go", "slow"):
            self._crane.stopped_move = None
        for stop in state.stops:
            if self._last_stop is None or stop.stamp > self._last_stop.stamp:
                self._last_stop = stop
                self._log(f"Protective stop: {stop.cause}.")
                if stop.kind == "swing":
                    raise JobError(f"{stop.cause}. The crane stays braked")
                self._strays += 1 if stop.kind == "off_path" else 0
                if self._strays > _STOPS_PER_ATTEMPT * self._task.rig.routine.attempts:
                    raise JobError(f"the crane cannot keep to its path: {stop.cause} ({self._strays} stops)")
        if state.off_path > self._task.rig.guard.slow_at * self._task.rig.envelope or state.action == "brake":
            self._doubt_if_near_something()

    def _doubt_if_near_something(self) -> None:
        """A light touch shows in no sensor, so it cannot be ruled out."""
        crane = self._crane
        progress = crane.progress
        held = self._task.blocks.get(progress.held)
        gap = self._site.gap(crane.tracking.pose, crane.boxes(), crane.gripper.width, held, progress.held_offset)
        if gap < _NEAR_SHARE * self._task.rig.envelope:
            progress.doubt("the gripper left its path beside something, and may have touched it")

    def is_needed(self, state: GuardState) -> bool:
        """The joints are braked, or the crane has come to rest off the checked paths with none to go back to."""
        rig = self._task.rig
        tracking = self._crane.tracking
        stranded = tracking.move < 0 and state.off_path > rig.guard.slow_at * rig.envelope
        calm = tracking.zeroed and tracking.speed < _CALM_SLACK * rig.routine.settled_speed
        return state.action == "brake" or (state.action == "stop" and stranded and calm)

    def run(self) -> Routine[None]:
        """Ends with the MPC holding a checked place. Raises `Setback` if the routine must then try anew, and
        `JobError` if the crane must stay as it is."""
        crane = self._crane
        move = crane.move or crane.stopped_move
        crane.stopped_move = None
        stop = self._last_stop if crane.permit.braking else None
        struck = stop is not None and stop.kind == "contact" and move is not None
        crane.stop()
        if struck:
            crane.progress.doubt("the crane or its load struck something")
        if stop is not None:
            yield from self._await_standstill(stop, struck, in_transit=move is not None and not move.straight)
        if objection := (yield from crane.check_position(move.ignore if move else -1)):
            raise JobError(f"the crane cannot go on from where it has stopped: {objection}")
        yield from crane.wait(lambda: not crane.permit.braking and crane.tracking.move >= 0, self._period)
        crane.move = None
        if struck and stop is not None:
            raise Setback(stop.cause)

    def _await_standstill(self, stop: Stop, struck: bool, in_transit: bool) -> Routine[None]:
        crane = self._crane
        routine = self._task.rig.routine

        def standing() -> bool:
            return crane.permit.state is not None and crane.permit.state.standing

        def free() -> bool:
            return standing() and crane.permit.state is not None and not crane.permit.state.pressed

        yield from crane.wait(standing, LONG_WAIT * routine.patience)
        self._brakes += 1 if struck or stop.kind != "contact" else 0
        if self._brakes > routine.attempts:
            raise JobError(f"{stop.cause}. The crane stays braked")
        if struck and in_transit:
            raise JobError(f"{stop.cause}; is something that the task does not list in the way? The crane stays braked")
        yield from crane.wait(lambda: False, self._period / 2)
        if not (yield from crane.wait(free, routine.patience)):
            raise JobError(f"{stop.cause}. The crane stays braked")
