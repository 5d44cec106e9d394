"""The phases `approach`, `descend` and `grasp`. Each returns the next."""

from typing import NamedTuple

from cranestack.files.task import Placement
from cranestack.geometry import UP, Array, Z, compose, invert
from cranestack.job.build_plan import BuildPlan
from cranestack.job.camera_check import CameraCheck
from cranestack.job.diagnosis import require_a_usable_camera
from cranestack.job.held_block import offset_in_fingers
from cranestack.job.mover import HOVER_SLACK
from cranestack.job.routine import Routine, Setback
from cranestack.job.search import Search
from cranestack.job.site import Grasp
from cranestack.job.startup import Startup
from cranestack.job.weather import wait_out_the_wind
from cranestack.job.workcell import Workcell
from cranestack.messages import BlockState, Phase
from cranestack.planning.tool import gripped_width

_MAX_APPROACHES = 12
_ROOM_SHARE = 0.2
"""Of the room between an open finger and the block."""
_LARGEST_RESERVE = 0.25
"""Of a block's height."""
_GRIP_WAIT = 1 / 20
"""Of the routine's patience."""


class _Target(NamedTuple):
    """The block as it was `seen` from the hover above it, and the `grasp` that was chosen."""

    seen: BlockState
    grasp: Grasp


class Pickup:
    """One attempt to pick up the block of `placement`. A phase raises `Setback` if the attempt has failed."""

    def __init__(
        self,
        cell: Workcell,
        placement: Placement,
        plan: BuildPlan,
        search: Search,
        startup: Startup,
        camera_check: CameraCheck,
    ) -> None:
        self._cell = cell
        self._placement = placement
        self._block = cell.task.blocks[placement.block]
        self._plan = plan
        self._search = search
        self._startup = startup
        self._camera_check = camera_check
        self._approaches = 0
        self._target: _Target | None = None

    def approach(self) -> Routine[Phase]:
        """Hovers over the block with the fingers open, and looks at it from there."""
        cell = self._cell
        camera_check = self._camera_check
        block = self._block
        self._approaches += 1
        if self._approaches > _MAX_APPROACHES:
            raise Setback("it keeps moving, or the gripper keeps being pushed")
        if camera_check.pending and camera_check.fault:
            yield from camera_check.test()
        yield from wait_out_the_wind(cell)
        cell.follow_site()
        expected = cell.feedback.known_block(block.id).pose
        grasp = yield from self._hover_over(expected)
        if grasp is None:
            return "approach"

        yield from self._startup.test_imus()
        yield from cell.fingers.open(grasp.opening, cell.interlock.unless_empty)
        yield from cell.mover.settle(HOVER_SLACK, leeway=self._leeway(grasp))
        seen = yield from cell.feedback.look(block.id)
        if seen is None:
            yield from self._find_again()
            return "approach"
        if camera_check.pending:
            yield from camera_check.test()
            return "approach"
        if not seen.level:
            raise Setback("it lies tilted, and cannot be gripped")
        if cell.feedback.has_moved(block.id, expected, self._leeway(grasp)):
            return "approach"
        require_a_usable_camera(cell)
        yield from wait_out_the_wind(cell)
        cell.follow_site()
        self._target = _Target(seen, grasp)

        def has_moved_since() -> bool:
            return cell.feedback.has_moved(block.id, seen.pose, self._leeway(grasp))

        if cell.operator.choices.asks:
            cell.mover.stop()
            if not (yield from cell.operator.ask(f"Pick up block {block.id}?", is_void=has_moved_since)):
                return "approach"
        return "descend"

    def descend(self) -> Routine[Phase]:
        """Brings the open fingers straight down around the block, and to rest."""
        assert self._target is not None
        seen, grasp = self._target
        cell = self._cell
        block = self._block
        goal = compose(seen.pose, invert(grasp.grip_from_block)) + UP * self._height_reserve()

        def has_moved() -> bool:
            return cell.feedback.has_moved(block.id, seen.pose, self._leeway(grasp))

        arrived = yield from cell.mover.descend(goal, block.id, has_moved, self._leeway(grasp))
        if not arrived:
            yield from cell.mover.rise_to(goal[Z] + cell.site.lift(block, grasp.grip_from_block), ignore=block.id)
            return "approach"
        cell.progress.held_offset = offset_in_fingers(cell.feedback.tracking.pose, seen.pose, grasp.grip_from_block)
        cell.progress.ground_rise = seen.rise
        cell.progress.opening = grasp.opening
        return "grasp"

    @property
    def fingertips_may_land(self) -> bool:
        """Whether they are on their way down, and have not yet passed the block's top."""
        cell = self._cell
        if cell.progress.phase != "descend" or self._target is None:
            return False
        level_with_top = self._block.box(self._target.seen.pose).top + cell.rig.gripper.tip
        return cell.feedback.tracking.reference[Z] > level_with_top

    def grasp(self) -> Routine[Phase]:
        """Closes the fingers, with the joints still."""
        cell = self._cell
        feedback = cell.feedback
        progress = cell.progress
        interlock = cell.interlock
        block = self._block
        offset = progress.held_offset
        cell.mover.keep_joints_still()
        yield from cell.fingers.close()

        def gripped() -> bool:
            return interlock.grips(feedback.gripper, block, offset)

        # Taking it for held harms nothing, and is checked all the way. Letting go needs more than one sample.
        if (yield from feedback.wait(gripped, cell.settings.patience * _GRIP_WAIT)):
            progress.held = block.id
            progress.placed = progress.placed_but(block.id)
            return "carry"

        def objection_to_opening() -> str:
            if not interlock.unless_empty():
                return ""
            return interlock.unless_supported(block, offset, feedback.world, feedback.now, picking=True)

        yield from cell.fingers.open(progress.opening, objection_to_opening)
        progress.enter("approach")
        yield from cell.mover.rise_by(cell.site.lift(block, offset), ignore=block.id)
        raise Setback("the fingers closed without gripping it")

    def _height_reserve(self) -> float:
        """How much higher (m) to grip. A camera that was never commissioned may only seem to see the ground low."""
        rig = self._cell.rig
        if rig.measured is not None:
            return 0.0
        seems_lower = -float(self._cell.progress.base_from_site[Z]) - rig.tolerance.position
        return min(max(seems_lower, 0.0), _LARGEST_RESERVE * self._block.size[Z])

    def _leeway(self, grasp: Grasp) -> float:
        """How far (m) beside the block the grip may come down. The camera measures the block in the fingers later."""
        room = (grasp.opening - gripped_width(self._block, grasp.grip_from_block)) / 2
        return _ROOM_SHARE * room

    def _hover_over(self, base_from_block: Array) -> Routine[Grasp | None]:
        """Prefers the narrowest grip, then the least turn. None if the block moved on the way."""
        site = self._cell.site
        feedback = self._cell.feedback
        block = self._block
        grasps = self._plan.grasps(block, base_from_block, self._placement)
        here = feedback.tracking.reference
        grasps.sort(
            key=lambda grasp: (gripped_width(block, grasp.grip_from_block), site.turn_cost(here, grasp.base_from_grip))
        )
        above = [grasp.base_from_grip + UP * site.lift(block, grasp.grip_from_block) for grasp in grasps]
        hovers = [site.clear_above(goal, feedback.boxes(), self._cell.rig.gripper.stroke) for goal in above]
        index = yield from self._cell.mover.go(hovers, interrupt=lambda: feedback.has_moved(block.id, base_from_block))
        return None if index is None else grasps[index]

    def _find_again(self) -> Routine[None]:
        feedback = self._cell.feedback
        since = feedback.now

        def seen_again() -> bool:
            return feedback.known_block(self._block.id).seen > since

        yield from self._search.sweep(seen_again)
        if not seen_again():
            raise Setback("it is no longer where it was seen; it is missing or covered")
