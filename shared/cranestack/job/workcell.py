"""All that a routine works with."""

from collections.abc import Callable

from cranestack.files.task import Task
from cranestack.job.feedback import Feedback
from cranestack.job.fingers import Fingers
from cranestack.job.mover import Mover
from cranestack.job.progress import Progress
from cranestack.job.site import Site


class Workcell:
    """The `task` and its `site`, the job's `progress`, the `feedback` from the other stages, and the two things
    that take orders: the `mover` and the `fingers`. `settings` are the rig's for the routine."""

    def __init__(self, task: Task, site: Site, progress: Progress, log: Callable[[str], None]) -> None:
        self.task = task
        self.rig = task.rig
        self.settings = task.rig.routine
        self.site = site
        self.progress = progress
        self.log = log
        self.feedback = Feedback(task, progress)
        self.interlock = self.feedback.interlock
        self.mover = Mover(task, progress, self.feedback, log)
        self.fingers = Fingers(progress, self.feedback, self.settings.patience)
