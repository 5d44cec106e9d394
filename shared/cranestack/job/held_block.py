"""The block in the fingers: where it sits in them, whether it has slipped, and whether it is gone."""

import math

import numpy as np

from cranestack.errors import JobError
from cranestack.files.task import Block
from cranestack.geometry import XY, Array, X, Z, compose, invert
from cranestack.job.routine import Routine, Setback
from cranestack.job.workcell import Workcell
from cranestack.job.world_model import STEADY_VIEWS
from cranestack.messages import NO_BLOCK
from cranestack.planning.tool import gripped_width

_VIEWS = 4
"""It is measured in so many images, or in as many as one look brings."""
_SLIP_TOLERANCES = 2.0
"""A block that sits so many tolerances along the fingers from where it was gripped is worth a remark."""


def offset_in_fingers(base_from_grip: Array, base_from_block: Array, planned_offset: Array) -> Array:
    """A block's pose in the grip frame once the fingers have closed, which centres it and squares it up."""
    x, _, z, _ = compose(invert(base_from_grip), base_from_block)
    *_, planned_yaw = planned_offset
    return np.array([x, 0.0, z, planned_yaw])


class HeldBlock:
    """Watches `block` through the camera and the fingers' width while it is carried."""

    def __init__(self, cell: Workcell, block: Block) -> None:
        self._cell = cell
        self._block = block
        self._progress = cell.progress
        self._feedback = cell.feedback

    def seems_lost(self) -> bool:
        """The gripper's word counts only once it has the order to close, which a restarted one lacks."""
        return self._cell.interlock.has_lost(self._block, self._progress.held_offset, self._progress.last_grip)

    def has_slipped(self) -> bool:
        """Whether it is no longer where the path's clearance allows for it."""
        return self.seems_lost() or self._has_sagged()

    def _has_sagged(self) -> bool:
        """Whether it hangs so much lower than it was gripped that the path's clearance no longer covers it."""
        rig = self._cell.rig
        return self._sag() > max(rig.planner.clearance / 2, 2 * rig.tolerance.position)

    def _sag(self) -> float:
        """How far (m) the camera last saw it below where it was gripped."""
        seen = self._feedback.block(self._progress.held)
        if seen is None or not seen.count:
            return 0.0
        grip = self._feedback.grip_position_at(seen.seen)
        if grip is None:
            return 0.0
        return float(grip[Z] + self._height_as_gripped - seen.pose[Z])

    @property
    def _height_as_gripped(self) -> float:
        """Where (m) the camera would measure it along the grip's z if it had not slipped.

        That differs from its offset by what the camera added to its height before it was picked up.
        """
        return float(self._progress.held_offset[Z]) + self._progress.ground_rise

    def measure(self) -> Routine[None]:
        """Brings the job's `held_offset` up to date from several images. Call it with the gripper at rest."""
        progress = self._progress
        rig = self._cell.rig
        in_grip = yield from self._mean_view()
        if in_grip is None:
            return
        offset = progress.held_offset.copy()
        offset[XY] = in_grip[XY]
        drop = self._height_as_gripped - in_grip[Z]
        if abs(drop) > rig.tolerance.position:
            offset[Z] -= drop
        slip = math.hypot(*(offset - progress.held_offset)[[X, Z]])
        if abs(drop) > rig.tolerance.position or slip > _SLIP_TOLERANCES * rig.tolerance.position:
            self._cell.log(f"Block {self._block.id} has slipped {1000 * slip:.0f} mm in the gripper; allowing for it.")
        progress.held_offset = offset

    def _mean_view(self) -> Routine[Array | None]:
        """The median of its poses in the grip frame, or None if the camera does not show it there."""
        feedback = self._feedback
        since = feedback.now
        views: dict[float, Array] = {}

        def has_enough() -> bool:
            seen = feedback.block(self._block.id)
            if seen is not None and seen.seen >= since and seen.in_grip.size:
                views[seen.seen] = seen.in_grip
            return len(views) == _VIEWS or feedback.world.stamp > since + feedback.look_time or self.seems_lost()

        yield from feedback.wait(has_enough, self._cell.settings.patience)
        if len(views) < STEADY_VIEWS or self.seems_lost():
            return None
        return np.median(list(views.values()), axis=0)

    def give_up_if_gone(self) -> Routine[None]:
        """For fingers that read too narrow. Raises `Setback`, unless they turn out to hold the block after all."""
        cell = self._cell
        feedback = self._feedback
        block = self._block
        offset = self._progress.held_offset

        def objection_to_gone() -> str:
            return cell.interlock.unless_gone(block, offset, feedback.world, feedback.now)

        def is_settled() -> bool:
            return not objection_to_gone() or not self.seems_lost()

        cell.mover.stop()
        if not (yield from feedback.wait(is_settled, cell.settings.patience)):
            width = 1000 * feedback.gripper.width
            raise JobError(
                f"the fingers read {width:.1f} mm, too narrow for block {block.id}, but {objection_to_gone()}"
            )
        if objection_to_gone():
            cell.log(f"The fingers' width was wrong for a moment; block {block.id} is still held.")
            yield from cell.mover.halt()
            return

        self._progress.doubt(f"block {block.id} fell out of the gripper")
        self._progress.held = NO_BLOCK
        self._progress.pressing = False
        self._progress.enter("approach")
        # The fingers may still pinch an edge of the fallen block, and so tie the gripper to the ground.
        stroke = cell.rig.gripper.stroke
        freeing = min(gripped_width(block, offset) + cell.settings.finger_room / 2, stroke)
        yield from cell.fingers.open(freeing, lambda: cell.interlock.unless_empty() and objection_to_gone())
        yield from cell.mover.halt()
        yield from cell.mover.rise_by(cell.site.lift(block, offset), ignore=block.id)
        yield from cell.fingers.open(stroke, cell.interlock.unless_empty)
        yield from feedback.look(block.id)
        raise Setback("it slipped out of the gripper")


def load_of(cell: Workcell) -> HeldBlock | None:
    """The block that the job holds now, if any."""
    block = cell.task.blocks.get(cell.progress.held)
    return None if block is None else HeldBlock(cell, block)


def load_has_slipped(cell: Workcell) -> bool:
    """False with empty fingers."""
    load = load_of(cell)
    return load is not None and load.has_slipped()
