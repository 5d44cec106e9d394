"""Orders to the gripper, which are repeated until they are carried out."""

from cranestack.errors import JobError
from cranestack.job.feedback import Feedback
from cranestack.job.interlock import Evidence
from cranestack.job.progress import Progress
from cranestack.job.routine import Condition, Routine, never

CLOSED = 0.0
"""m. The width that grips."""


class Fingers:
    """`objection_to_opening` is what the order to open that is in force rests on. It is asked again whenever that
    order is sent. `patience` (s) is how long a stroke may take."""

    def __init__(self, progress: Progress, feedback: Feedback, patience: float) -> None:
        self._progress = progress
        self._feedback = feedback
        self._patience = patience
        self.objection_to_opening: Evidence = lambda: "it is not yet known whether the gripper holds something"

    @property
    def order_has_arrived(self) -> bool:
        return self._feedback.gripper.command == self._progress.last_grip

    @property
    def are_at_work(self) -> bool:
        """Whether they are gripping a block or letting one go, which cannot be left half done."""
        progress = self._progress
        return progress.phase == "grasp" or (progress.phase == "release" and progress.width > CLOSED)

    def objection(self) -> str:
        """Why the order in force may not be sent now; empty if it may. Closing needs no evidence."""
        return self.objection_to_opening() if self._progress.width > CLOSED else ""

    def order(self, width: float) -> None:
        progress = self._progress
        if width != progress.width or not progress.last_grip:
            progress.last_grip += 1
            progress.width = width

    def close(self) -> Routine[None]:
        """Until they meet something, or each other."""
        self.order(CLOSED)
        yield from self._finish_stroke()

    def open(self, width: float, evidence: Evidence, until: Condition = never) -> Routine[None]:
        """To `width` (m), or `until`. The order goes out only while `evidence` has no objection."""
        self.objection_to_opening = evidence
        self.order(width)
        yield from self._finish_stroke(until)

    def _finish_stroke(self, until: Condition = never) -> Routine[None]:
        def finished() -> bool:
            return self.order_has_arrived and (until() or not self._feedback.gripper.moving)

        if (yield from self._feedback.wait(finished, self._patience)):
            return
        if not self.order_has_arrived and self.objection():
            raise JobError(f"the fingers are not opened: {self.objection()}")
        raise JobError("the gripper does not finish its stroke")
