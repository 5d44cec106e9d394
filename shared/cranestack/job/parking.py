"""Sets the held block down on free ground nearby, because the operator has asked for that."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from cranestack.files.task import Block, Placement
from cranestack.geometry import XY, YAW, Array, Box, Z, compose, invert
from cranestack.job.build_plan import BuildPlan
from cranestack.job.delivery import Delivery
from cranestack.job.routine import Routine, Setback
from cranestack.job.startup import Startup
from cranestack.job.verification import Verification
from cranestack.job.workcell import Workcell

_MOST_SPOTS = 6
_RINGS = 16
_RING_SPACING = 0.5
"""In the block's lengths. Spots are looked for on rings round the place under the block."""


class Parking:
    """The block goes down as any other does, by touch and under the interlock. The job later takes it up again."""

    def __init__(self, cell: Workcell, plan: BuildPlan, startup: Startup, verification: Verification) -> None:
        self._cell = cell
        self._progress = cell.progress
        self._choices = cell.operator.choices
        self._plan = plan
        self._startup = startup
        self._verification = verification

    def run(self, block: Block) -> Routine[str]:
        """Returns what came of it, in words for the operator."""
        progress = self._progress
        if not progress.holding and progress.phase not in ("release", "retreat"):
            return f"Block {block.id} has slipped out of the gripper."
        progress.aim = np.zeros(4)
        hindrance = "there is no free ground nearby"
        saved = [self._choices.parking_spot] if self._choices.parking_spot.size else []
        for site_from_block in itertools.islice(itertools.chain(saved, self._free_spots(block)), _MOST_SPOTS):
            self._choices.parking_spot = site_from_block
            try:
                yield from self._set_down_at(block, site_from_block)
            except Setback as setback:
                hindrance = str(setback)
                yield from self._cell.mover.halt()
                progress.enter("carry" if progress.holding else "approach")
                if not progress.holding:
                    progress.placed = progress.placed_but(block.id)
                    return f"Block {block.id} is out of the gripper, but {hindrance}."
            else:
                return f"Block {block.id} stands on the ground."
        return f"Block {block.id} could not be set down: {hindrance}."

    def _set_down_at(self, block: Block, site_from_block: Array) -> Routine[None]:
        progress = self._progress
        x, y, z, yaw = site_from_block.tolist()
        placement = Placement(place=self._cell.task.place, block=block.id, at=(x, y, z), yaw=yaw)
        delivery = Delivery(self._cell, placement, self._plan, self._startup, self._verification)
        yield from delivery.set_down()
        yield from delivery.rise_and_look()
        progress.placed = progress.placed_but(block.id)
        progress.enter("approach")

    def _free_spots(self, block: Block) -> Iterator[Array]:
        """Poses for the block in the task's own frame, the nearest first."""
        cell = self._cell
        progress = self._progress
        hanging = compose(cell.feedback.tracking.reference, progress.held_offset)
        length = max(block.size[:2])
        reserved = self._reserved_ground()
        lowest, highest = self._known_ground(reserved, margin=length)
        for spot in _rings_round(hanging[XY], _RING_SPACING * length):
            if not ((lowest <= spot) & (spot <= highest)).all():
                continue
            box = block.box(np.array([*spot, cell.site.ground(spot) + block.size[Z] / 2, hanging[YAW]]))
            if self._is_free(block, box, reserved):
                yield compose(invert(progress.base_from_site), box.pose)

    def _reserved_ground(self) -> list[Box]:
        """The job's own places, its landmarks, and the pickup area while a block may lie unseen in it."""
        cell = self._cell
        base_from_site = self._progress.base_from_site
        marks = [
            Box("a landmark", np.array([*landmark.at, landmark.yaw]), np.array(cell.rig.blocks.size))
            for landmark in cell.task.landmarks.values()
        ]
        listed = [*self._plan.goal_boxes().values(), *marks]
        reserved = [Box(box.name, compose(base_from_site, box.pose), box.size) for box in listed]
        if len(cell.feedback.world.blocks) < len(cell.task.blocks):
            reserved.append(self._pickup_area())
        return reserved

    def _pickup_area(self) -> Box:
        area = self._cell.task.pickup_area
        assert area is not None
        return Box("the pickup area", np.array([*area.center, 0.0, 0.0]), np.array([*area.size, 0.0]))

    def _known_ground(self, reserved: list[Box], margin: float) -> tuple[Array, Array]:
        """The corners (x, y) of the rectangle round the task's places. Beyond it there may be no ground at all."""
        corners = np.vstack([box.footprint() for box in (*reserved, self._pickup_area())])
        return corners.min(0) - margin, corners.max(0) + margin

    def _is_free(self, block: Block, box: Box, reserved: list[Box]) -> bool:
        """Whether the block can stand as `box` on level ground, and leaves the fingers room at all else."""
        cell = self._cell
        site = cell.site
        room = cell.rig.planner.clearance + cell.rig.gripper.stroke / 2
        standing = [*cell.feedback.boxes(), *site.mapped]
        above_the_ground = [other for other in cell.task.obstacles if other.top > box.bottom + cell.rig.planner.touch]
        if any(box.side_gap(other) < room for other in (*reserved, *standing, *above_the_ground)):
            return False
        if any(not math.isclose(site.ground(corner), box.bottom, abs_tol=1e-6) for corner in box.footprint()):
            return False
        return bool(site.releases(block, box.pose, self._progress.held_offset, standing))


def _rings_round(center: Array, spacing: float) -> Iterator[Array]:
    """`center` (x, y), and then spots about `spacing` (m) apart on ever wider rings."""
    yield center
    for ring in range(1, _RINGS + 1):
        for bearing in np.linspace(0, math.tau, round(math.tau * ring), endpoint=False):
            yield center + ring * spacing * np.array([math.cos(bearing), math.sin(bearing)])
