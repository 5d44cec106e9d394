"""Which of the known boxes to measure in a view. Measuring all of them in each would take too long."""

from cranestack.files.task import Task
from cranestack.messages import Job
from cranestack.perception.shape_tracks import ShapeTrack

_DWELL = 4
"""A box gets so many views in a row, since the job believes only a steady estimate."""
_REST = 2.0
"""s. It is then left alone for so long."""
_OTHERS_PER_VIEW = 1
_OTHERS_WHILE_VERIFYING = 3
_AT_THE_BLOCK = ("grasp", "lower", "release")
"""In these phases the job asks about no other block, and the gripper and its load hide most of them."""
_OVER_THE_STRUCTURE = ("carry", "retreat", "verify")
"""In these phases, the placed blocks come before the loose ones."""


def due_tracks(in_view: list[ShapeTrack], task: Task, job: Job | None, stamp: float) -> list[ShapeTrack]:
    """The blocks that the job works on, and the others in turn. `stamp` (s) is the view's."""
    worked_on: set[int | None] = set()
    preferred: set[int | None] = set()
    count = _OTHERS_PER_VIEW
    if job is not None:
        worked_on = {job.block}
        if job.phase == "carry":
            worked_on |= {step.on_block for step in task.schedule if step.block == job.held}
        if job.phase in _AT_THE_BLOCK:
            count = 0
        if job.phase in _OVER_THE_STRUCTURE:
            preferred = {placed.id for placed in job.placed}
        if job.phase == "verify":
            count = _OTHERS_WHILE_VERIFYING

    def is_dwelt_on(track: ShapeTrack) -> bool:
        return 0 < track.streak < _DWELL

    others = [track for track in in_view if track.id not in worked_on]
    waiting = [track for track in others if is_dwelt_on(track) or stamp > track.looked_at + _REST]
    waiting.sort(key=lambda track: (not is_dwelt_on(track), track.id not in preferred, track.looked_at))
    chosen = waiting[:count]
    for track in others:
        if track not in chosen:
            track.streak = 0
    return [*(track for track in in_view if track.id in worked_on), *chosen]
