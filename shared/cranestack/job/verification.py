"""The job's own measurement of what it has built. It claims success on nothing else."""

import math

from cranestack.errors import JobError
from cranestack.files.task import Placement
from cranestack.geometry import XY, Box, Z, pose_gap
from cranestack.job.build_plan import BuildPlan
from cranestack.job.diagnosis import reason_to_distrust
from cranestack.job.routine import Routine, Setback
from cranestack.job.workcell import Workcell
from cranestack.job.world_model import STEADY_VIEWS

VIEW_ERROR = 0.3
"""The share of the tolerance that is set aside for the camera's own error when it checks a block."""
_SAME_SURFACE = 0.15
"""As a share of a block's height."""
_TILT_SHARE = 0.25
"""A block's `tilt` is only the least that the images prove, so this share of the tolerance is already a doubt."""


class Verification:
    """A block that is certainly out of place fails the job. One that is not certainly in place leaves a doubt."""

    def __init__(self, cell: Workcell, plan: BuildPlan) -> None:
        self._cell = cell
        self._task = cell.task
        self._feedback = cell.feedback
        self._progress = cell.progress
        self._plan = plan

    def misplacement(self, placement: Placement, slack: float) -> str:
        """What is wrong with a placed block, beyond `slack` times the tolerance; empty if nothing is."""
        block = self._feedback.known_block(placement.block)
        tolerance = self._task.rig.tolerance
        symmetry = self._task.blocks[block.id].symmetry
        goal = self._plan.nominal_pose(placement)
        # The world model has put the block onto a surface. If that is the right one, what is left is `doubt_height`'s.
        if abs(block.pose[Z] - goal[Z]) < _SAME_SURFACE * self._task.blocks[block.id].size[Z]:
            goal[Z] = block.pose[Z]
        distance, turn = pose_gap(block.pose, goal, symmetry)
        if not block.level and not 0 < block.tilt - tolerance.yaw < self._plan.forced_tilt(placement):
            return "it lies tilted"
        if distance > slack * tolerance.position or turn > slack * tolerance.yaw:
            return f"it stands {1000 * distance:.1f} mm and {math.degrees(turn):.1f} degrees from its place"
        return ""

    def doubt_height(self, placement: Placement) -> None:
        """For a block just seen from close by. Its `pose` takes for granted that it stands on the listed surface."""
        block = self._feedback.known_block(placement.block)
        tolerance = self._task.rig.tolerance
        sideways = math.dist(block.pose[XY], self._plan.nominal_pose(placement)[XY])
        # A block that is higher than listed was measured so at its pickup too, and so were those that it stands on.
        rise = block.rise + block.pose[Z] - self._plan.target_pose(placement)[Z]
        rise -= self._progress.ground_rise + self._plan.support_rise(placement)
        if math.hypot(sideways, rise) > (1 - VIEW_ERROR) * tolerance.position:
            self._progress.doubt(
                f"block {block.id} is measured {1000 * sideways:.1f} mm beside its place and "
                f"{1000 * rise:+.1f} mm from its height; check the ground, and the block's and marker's sizes"
            )
        if block.tilt > _TILT_SHARE * tolerance.yaw + self._plan.forced_tilt(placement):
            self._progress.doubt(f"block {block.id} is tilted by {math.degrees(block.tilt):.1f} degrees or more")

    def look_at_all(self, since: float) -> Routine[None]:
        """The phase `verify`: visits each uncovered block that the camera has not seen from the time `since` on."""
        feedback = self._feedback
        to_visit = self._uncovered()
        while True:
            to_visit = [id for id in to_visit if not self._is_seen(id, since)]
            if not to_visit:
                return
            self._progress.enter("verify")
            here = feedback.tracking.reference
            nearest = min(to_visit, key=lambda id: math.dist(feedback.known_block(id).pose[XY], here[XY]))
            to_visit.remove(nearest)
            objection = yield from self._visit(nearest, since)
            if objection:
                self._progress.doubt(f"block {nearest} could not be measured at the end: {objection}")

    def _visit(self, id: int, since: float) -> Routine[str]:
        """Returns why the block was not seen, if so."""
        cell = self._cell
        feedback = self._feedback
        try:
            yield from cell.mover.go(cell.site.views_of(self._box(id), feedback.tracking.reference, feedback.boxes()))
        except Setback as setback:
            return str(setback)
        seen = yield from feedback.wait(lambda: self._is_seen(id, since), cell.settings.patience / 2)
        return "" if seen else "the camera does not find it"

    def _is_seen(self, id: int, since: float) -> bool:
        block = self._feedback.known_block(id)
        return block.seen >= since and block.count >= STEADY_VIEWS

    def conclude(self) -> None:
        """Judges every placed block by its last measurement. Raises `JobError`."""
        self._cell.follow_site()
        if self._plan.length:
            distrust = reason_to_distrust(self._cell)
            if distrust:
                self._progress.doubt(distrust)
        for placement in self._plan.placements:
            fault = self.misplacement(placement, 1.0 + VIEW_ERROR)
            if fault:
                raise JobError(f"block {placement.block} has moved since it was placed: {fault}")
            fault = self.misplacement(placement, 1.0 - VIEW_ERROR)
            if fault:
                self._progress.doubt(f"block {placement.block} may be out of tolerance: {fault}")

    def _box(self, id: int) -> Box:
        return self._task.blocks[id].box(self._feedback.known_block(id).pose)

    def _uncovered(self) -> list[int]:
        """A block under another cannot be seen, and could hardly move without that one."""
        boxes = {placement.block: self._box(placement.block) for placement in self._plan.placements}
        slack = self._task.rig.tolerance.position
        return [id for id, box in boxes.items() if not any(other.rests_on(box, slack) for other in boxes.values())]
