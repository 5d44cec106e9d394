"""The time from an operator's `pause` to their `resume`. The job's routine stands still, and the crane is theirs."""

from cranestack.errors import JobError
from cranestack.job.manual import ManualDriving
from cranestack.job.routine import LONG_WAIT, Routine, Setback
from cranestack.job.startup import Startup
from cranestack.job.workcell import Workcell
from cranestack.messages import DAMP_IN_PLACE


class Pause:
    """Call `advance` at every tick in place of the job, and `end` once."""

    def __init__(self, cell: Workcell, startup: Startup) -> None:
        self._cell = cell
        self._operator = cell.operator
        self._began = cell.feedback.clock
        self._last_watched = self._began
        self.driving = ManualDriving(cell, startup)
        self._routine = self.driving.run()

    def advance(self) -> None:
        """Raises `JobError` if the job is stuck, and whoever was to decide about it has gone."""
        clock = self._cell.feedback.clock
        stuck = self._operator.choices.stuck
        if self._operator.is_present:
            self._last_watched = clock
        elif stuck and clock > self._last_watched + LONG_WAIT * self._cell.settings.patience:
            raise JobError(stuck)
        next(self._routine)

    def watching_over(self, recovery: Routine[None]) -> Routine[None]:
        """A `recovery` whose failure leaves the crane braked for its operator, and does not end the job.

        That does not hold for a blow on one of the job's own moves, from which the crane was still braking.
        """
        if self._cell.mover.move is not None and not self.driving.has_the_crane:
            yield from recovery
            return
        self._routine = self.driving.run()
        if self._operator.driving == "moving":
            self._operator.driving = "blocked"
        try:
            yield from recovery
        except (JobError, Setback) as hindrance:
            self._cell.mover.stop()  # or the recovery's own move would be taken for the job's
            self._operator.notice = str(hindrance)

    def end(self) -> bool:
        """Returns whether the job must begin its phase anew. Otherwise it goes on as if no time had passed."""
        operator = self._operator
        self._cell.feedback.clock = self._began
        operator.driving = "idle"
        operator.goal = operator.goal[:0]
        operator.damping = True
        if self.driving.has_the_crane:
            self._cell.mover.order = DAMP_IN_PLACE
        # Nobody has felt for the support of a block that was about to be let go.
        return self.driving.has_the_crane or self._cell.progress.phase == "release"
