"""The block in the fingers: where it sits in them, whether it has slipped, and whether it is gone."""

import math

import numpy as np

from cranestack.errors import JobError
from cranestack.files.task import Block
from cranestack.geometry import UP, XYZ, Array, Z, compose, invert
from cranestack.job.routine import Routine, Setback
from cranestack.job.workcell import Workcell
from cranestack.messages import NO_BLOCK, BlockState
from cranestack.planning.tool import gripped_width

_REST_BEFORE_MEASURING = 1 / 20
"""Of the routine's patience."""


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

    def has_sagged(self) -> bool:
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
        return float(grip[Z] + self._progress.held_offset[Z] - self._pose_over_its_ground(seen)[Z])

    def _pose_over_its_ground(self, seen: BlockState) -> Array:
        """Heights count from the ground that the block was picked from, if that lies low.

        The crane would otherwise take a low floor for a slip, and let the block go above that floor.
        """
        return seen.pose - UP * min(self._progress.ground_rise, 0.0)

    def allow_for_slip(self) -> Routine[None]:
        """The camera's filter trails a block that has just been moving, so a slip is measured again, at rest."""
        progress = self._progress
        if (yield from self._measure_slipped_offset()) is None:
            return
        yield from self._feedback.wait(self.seems_lost, self._cell.settings.patience * _REST_BEFORE_MEASURING)
        offset = yield from self._measure_slipped_offset()
        if offset is None:
            return
        slip = math.dist(offset[XYZ], progress.held_offset[XYZ])
        self._cell.log(f"Block {self._block.id} has slipped {1000 * slip:.0f} mm in the gripper; allowing for it.")
        progress.held_offset = offset

    def _measure_slipped_offset(self) -> Routine[Array | None]:
        """Its pose in the grip frame, if the camera sees it more than the tolerance from where it was gripped."""
        seen = yield from self._feedback.look(self._block.id, interrupt=self.seems_lost)
        if seen is None or self.seems_lost():
            return None
        gripped_at = self._progress.held_offset
        offset = offset_in_fingers(self._feedback.tracking.pose, self._pose_over_its_ground(seen), gripped_at)
        return offset if math.dist(offset[XYZ], gripped_at[XYZ]) > self._cell.rig.tolerance.position else None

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
