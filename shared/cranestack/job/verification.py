"""The job's own measurement of what it has built. It claims success on nothing else."""

import math

from cranestack.errors import JobError
from cranestack.files.task import Placement, Task
from cranestack.geometry import Box, pose_gap
from cranestack.job.agenda import Agenda
from cranestack.job.crane import Crane, Routine, Setback
from cranestack.job.site import Site
from cranestack.job.world_model import STEADY_VIEWS
from cranestack.messages import BlockState

VIEW_ERROR = 0.3
"""The share of the tolerance that is set aside for the camera's own error when it checks a block."""
_TILT_SHARE = 0.25
"""A block's `tilt` is only the least that the images prove, so this share of the tolerance is already a doubt."""


class Verification:
    """A block that is certainly out of place fails the job. One that is not certainly in place leaves a doubt."""

    def __init__(self, task: Task, site: Site, crane: Crane, agenda: Agenda) -> None:
        self._task = task
        self._site = site
        self._crane = crane
        self._agenda = agenda

    def misplacement(self, placement: Placement, slack: float) -> str:
        """What is wrong with a placed block, beyond `slack` times the tolerance; empty if nothing is."""
        block = self._agenda.known(placement.block)
        tolerance = self._task.rig.tolerance
        distance, turn = pose_gap(block.pose, self._agenda.design(placement), self._task.blocks[block.id].symmetry)
        if not block.level:
            return "it lies tilted"
        if distance > slack * tolerance.position or turn > slack * tolerance.yaw:
            return f"it stands {1000 * distance:.1f} mm and {math.degrees(turn):.1f} degrees from its place"
        return ""

    def doubt_height(self, placement: Placement) -> None:
        """For a block just seen from close by. Its `pose` takes for granted that it stands on the listed surface."""
        block = self._agenda.known(placement.block)
        tolerance = self._task.rig.tolerance
        sideways = math.dist(block.pose[:2], self._agenda.design(placement)[:2])
        if math.hypot(sideways, block.rise) > (1 - VIEW_ERROR) * tolerance.position:
            self._crane.progress.doubt(
                f"block {block.id} is measured {1000 * sideways:.1f} mm beside its place and "
                f"{1000 * block.rise:+.1f} mm from its height; check the ground, and the block's and marker's sizes"
            )
        if block.tilt > _TILT_SHARE * tolerance.yaw:
            self._crane.progress.doubt(f"block {block.id} is tilted by {math.degrees(block.tilt):.1f} degrees or more")

    def look_at_all(self, since: float) -> Routine[None]:
        """Visits each placed block that is not covered, unless the camera has seen it from the time `since` on."""
        crane = self._crane

        def seen(block: BlockState) -> bool:
            return block.seen >= since and block.count >= STEADY_VIEWS

        unseen = self._uncovered()
        while unseen := [id for id in unseen if not seen(self._agenda.known(id))]:
            crane.progress.phase = "verify"
            here = crane.tracking.reference
            id = min(unseen, key=lambda id: math.dist(self._agenda.known(id).pose[:2], here[:2]))
            unseen.remove(id)
            try:
                yield from crane.go(self._site.views_of(self._box(id), here, crane.boxes()))
            except Setback as setback:
                crane.progress.doubt(f"block {id} could not be measured at the end: {setback}")
                continue
            if not (yield from crane.wait(lambda: seen(self._agenda.known(id)), self._task.rig.routine.patience / 2)):  # noqa: B023
                crane.progress.doubt(f"block {id} could not be measured at the end: the camera does not find it")

    def conclude(self) -> None:
        """Judges every placed block by its last measurement. Raises `JobError`."""
        for placement in self._agenda.placements:
            if fault := self.misplacement(placement, 1.0 + VIEW_ERROR):
                raise JobError(f"block {placement.block} has moved since it was placed: {fault}")
            if fault := self.misplacement(placement, 1.0 - VIEW_ERROR):
                self._crane.progress.doubt(f"block {placement.block} may be out of tolerance: {fault}")

    def _box(self, id: int) -> Box:
        return self._task.blocks[id].box(self._agenda.known(id).pose)

    def _uncovered(self) -> list[int]:
        """A block under another cannot be seen, and could hardly move without that one."""
        boxes = {placement.block: self._box(placement.block) for placement in self._agenda.placements}
        slack = self._task.rig.tolerance.position
        return [id for id, box in boxes.items() if not any(other.rests_on(box, slack) for other in boxes.values())]
