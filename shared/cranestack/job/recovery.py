"""The way on after the guard has stopped the crane. It never leads back to the old reference."""

import math

from cranestack.errors import JobError
from cranestack.geometry import UP, Z
from cranestack.job.held_block import load_has_slipped
from cranestack.job.routine import LONG_WAIT, Routine, Setback
from cranestack.job.workcell import Workcell
from cranestack.messages import NO_BLOCK, GuardState, Stop

_NEAR_SHARE = 0.5
"""A gripper that swings to within this share of the envelope from something may have touched it."""
_SINKING = 0.25
"""A gripper that is squared up with a block comes down by less than this share of the envelope."""
_FINGERS_AT_WORK = ("grasp", "release")
_STOPS_PER_ATTEMPT = 4
_CALM_SLACK = 10.0
"""In units of the routine's `settled_speed`."""


class Recovery:
    """Call `watch` every tick. When it `is_needed`, pause the job and let `run` finish first."""

    def __init__(self, cell: Workcell) -> None:
        self._cell = cell
        self._feedback = cell.feedback
        self._period = cell.site.swing_period
        self._straying_from = cell.rig.guard.slow_at * cell.rig.envelope
        self._straying_at_a_block = cell.rig.guard.brake_at * cell.rig.envelope
        self._fingers_worked = -math.inf
        self._gripped_at: float | None = None
        """The grip's height (m) at the grasp, until the block has been lifted clear."""
        self._last_stop: Stop | None = None
        self._step = cell.progress.step
        self._brakes = 0
        self._strays = 0
        """Both count within one step of the job."""

    def watch(self, guard: GuardState) -> None:
        """Tells of each stop. Raises `JobError` for a growing swing, and if the crane strays again and again."""
        progress = self._cell.progress
        if progress.step != self._step:
            self._step = progress.step
            self._brakes = 0
            self._strays = 0
        if progress.choices.paused:
            # These counts end a job that gets nowhere. One that is paused is not trying to.
            self._brakes = 0
            self._strays = 0
        if guard.action in ("go", "slow"):
            self._cell.mover.stopped_move = None
        for stop in guard.stops:
            if self._last_stop is None or stop.stamp > self._last_stop.stamp:
                self._note_stop(stop)
        if progress.phase in _FINGERS_AT_WORK:
            self._fingers_worked = self._feedback.now
        self._follow_the_lift_off()
        # Fingers that close square a leaning gripper up with the block, and it swings back when they open.
        was_squared_up = self._feedback.now < self._fingers_worked + self._period
        straying_from = self._straying_at_a_block if was_squared_up else self._straying_from
        if guard.off_path > straying_from or guard.action == "brake":
            self._doubt_if_near_something()

    def is_needed(self, guard: GuardState) -> bool:
        """The joints are braked, or the crane has come to rest off the checked paths with none to go back to."""
        tracking = self._feedback.tracking
        stranded = not self._mpc_has_a_path() and guard.off_path > self._straying_from
        calm = tracking.zeroed and tracking.speed < _CALM_SLACK * self._cell.settings.settled_speed
        return guard.action == "brake" or (guard.action == "stop" and stranded and calm)

    def run(self) -> Routine[None]:
        """Ends with the MPC holding a checked place.

        Raises `Setback` if the job must then try anew, and `JobError` if the crane must stay as it is.
        """
        mover = self._cell.mover
        permit = self._feedback.permit
        move = mover.move or mover.stopped_move
        mover.stopped_move = None
        brake = self._last_stop if permit.braking else None
        struck = brake is not None and brake.kind == "contact" and move is not None
        mover.stop()
        if struck:
            self._cell.progress.doubt("the crane or its load struck something")
        if brake is not None:
            yield from self._await_standstill()
            # A block that slides out of the fingers onto the ground explains the contact, and the job deals with it.
            struck = struck and not load_has_slipped(self._cell)
            yield from self._await_freedom(brake, struck, in_transit=move is not None and not move.straight)

        objection = yield from mover.check_position(ignore=move.ignore if move else NO_BLOCK)
        if objection:
            raise JobError(f"the crane cannot go on from where it has stopped: {objection}")
        yield from self._feedback.wait(lambda: not permit.braking and self._mpc_has_a_path(), self._period)
        mover.move = None
        if struck and brake is not None:
            raise Setback(brake.cause)

    def _mpc_has_a_path(self) -> bool:
        return self._feedback.tracking.move >= 0

    def _note_stop(self, stop: Stop) -> None:
        self._last_stop = stop
        self._cell.log(f"Protective stop: {stop.cause}.")
        if stop.kind == "swing":
            raise JobError(f"{stop.cause}. The crane stays braked")
        if stop.kind == "off_path":
            self._strays += 1
        if self._strays > _STOPS_PER_ATTEMPT * self._cell.settings.attempts:
            raise JobError(f"the crane cannot keep to its path: {stop.cause} ({self._strays} stops)")

    def _follow_the_lift_off(self) -> None:
        rig = self._cell.rig
        height = float(self._feedback.tracking.pose[Z])
        if self._cell.progress.phase == "grasp":
            self._gripped_at = height
        elif self._gripped_at is not None and not -_SINKING < (height - self._gripped_at) / rig.envelope < 1:
            self._gripped_at = None

    def _doubt_if_near_something(self) -> None:
        """A light touch shows in no sensor, so it cannot be ruled out."""
        cell = self._cell
        feedback = self._feedback
        held = cell.task.blocks.get(cell.progress.held)
        base_from_grip = feedback.tracking.pose
        if self._gripped_at is not None:
            # The block is meant to touch what it is lifted from, so only things beside it count.
            base_from_grip = base_from_grip + UP * (_NEAR_SHARE + _SINKING) * cell.rig.envelope
        gap = cell.site.gap(base_from_grip, feedback.boxes(), feedback.gripper.width, held, cell.progress.held_offset)
        if gap < _NEAR_SHARE * cell.rig.envelope:
            cell.progress.doubt("the gripper left its path beside something, and may have touched it")

    def _await_standstill(self) -> Routine[None]:
        """Until the joints stand, and then for the camera and the guard to catch up."""
        permit = self._feedback.permit
        yield from self._feedback.wait(
            lambda: permit.state is not None and permit.state.standing, LONG_WAIT * self._cell.settings.patience
        )
        yield from self._feedback.pause(self._period / 2)

    def _await_freedom(self, brake: Stop, struck: bool, in_transit: bool) -> Routine[None]:
        """Until nothing presses on the gripper. Raises `JobError` if the job cannot go on."""
        feedback = self._feedback
        permit = feedback.permit
        settings = self._cell.settings

        def free() -> bool:
            return permit.state is not None and permit.state.standing and not permit.state.pressed

        only_pushed_while_holding = brake.kind == "contact" and not struck
        if not only_pushed_while_holding:
            self._brakes += 1
        if self._brakes > settings.attempts:
            raise JobError(f"{brake.cause}. The crane stays braked")
        if struck and in_transit:
            raise JobError(
                f"{brake.cause}; is something that the task does not list in the way? The crane stays braked"
            )
        if not (yield from feedback.wait(free, settings.patience)):
            raise JobError(f"{brake.cause}. The crane stays braked")
