"""All that a routine works with."""

from collections.abc import Callable

from cranestack.files.task import Task
from cranestack.job.feedback import Feedback
from cranestack.job.fingers import Fingers
from cranestack.job.mapped_mover import MappedMover
from cranestack.job.mover import Mover
from cranestack.job.operator import Operator
from cranestack.job.progress import Progress
from cranestack.job.site import Site


class Workcell:
    """The `task` and its `site`, the job's `progress`, the `feedback` from the other stages, the `operator`, and
    the two things that take orders: the `mover` and the `fingers`. `settings` are the rig's for the routine.

    `task` has the floor and the obstacles where they were found, and `listed_task` where its file says.
    """

    def __init__(self, task: Task, site: Site, progress: Progress, log: Callable[[str], None]) -> None:
        self.listed_task = task
        self.task = task
        self.rig = task.rig
        self.settings = task.rig.routine
        self.site = site
        self.progress = progress
        self.log = log
        self.feedback = Feedback(task, progress)
        self.interlock = self.feedback.interlock
        self.mover = (MappedMover if task.map else Mover)(site, progress, self.feedback, log)
        self.fingers = Fingers(progress, self.feedback, self.settings.patience)
        self.operator = Operator(progress, self.feedback)
        self._take_site()

    def follow_site(self) -> None:
        """Goes by where the camera now has the site. Call it only with the fingers empty and clear of everything."""
        base_from_site = self.feedback.world.base_from_site
        if base_from_site.size and (base_from_site != self.progress.base_from_site).any():
            self.progress.base_from_site = base_from_site
            self._take_site()

    def _take_site(self) -> None:
        self.task = self.listed_task.on_site(self.progress.base_from_site)
        self.site.task = self.task
        self.interlock.task = self.task
