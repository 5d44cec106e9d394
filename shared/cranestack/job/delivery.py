"""The phases `carry`, `lower`, `release` and `retreat`. Each returns the next."""

import math
from typing import NamedTuple

import numpy as np

from cranestack.errors import JobError
from cranestack.files.task import Placement
from cranestack.geometry import UP, XY, YAW, Array, Box, Z, compose, invert, wrap
from cranestack.job.build_plan import BuildPlan
from cranestack.job.fingers import CLOSED
from cranestack.job.held_block import HeldBlock
from cranestack.job.mover import HOVER_SLACK
from cranestack.job.routine import Routine, Setback
from cranestack.job.site import Grasp
from cranestack.job.startup import Startup
from cranestack.job.touchdown import Touchdown
from cranestack.job.verification import VIEW_ERROR, Verification
from cranestack.job.workcell import Workcell
from cranestack.messages import DAMP_IN_PLACE, NO_BLOCK, Phase, Placed
from cranestack.planning.tool import gripped_width

_MAX_CARRIES = 12
_OPEN_SHARE = 0.5
"""The fingers have let go once they have opened by this share of what they were told to."""
_FREE_SHARE = 0.1
"""The gripper is free of the block once they have opened by this share."""
_LARGEST_REPEATED_MISS = 1.5
"""In tolerances."""
_AIM_SHARE = 0.5
"""Of such a miss, so much is allowed for at the next try. The rest may have been chance."""
_SUPPORT_MEMORY = 1 / 2
_SUPPORT_WAIT = 1 / 5
_EVIDENCE_WAIT = 1 / 10
"""Of the routine's patience: how old a view of the support may be, how long it is looked for, and how long the
interlock's evidence is waited for."""


class _Target(NamedTuple):
    """The grip's pose at which the block should stand, and how far (m) the fingers open there."""

    base_from_grip: Array
    opening: float


class Delivery:
    """One attempt to set down the block of `placement`. A phase raises `Setback` if the attempt has failed."""

    def __init__(
        self, cell: Workcell, placement: Placement, plan: BuildPlan, startup: Startup, verification: Verification
    ) -> None:
        self._cell = cell
        self._placement = placement
        self._block = cell.task.blocks[placement.block]
        self._plan = plan
        self._startup = startup
        self._verification = verification
        self._held = HeldBlock(cell, self._block)
        self._carries = 0
        self._descents = 0
        self._target: _Target | None = None

    def set_down(self) -> Routine[None]:
        """From the saved phase up to `retreat`."""
        progress = self._cell.progress
        states = {"carry": self.carry, "lower": self.lower, "release": self.release}
        progress.leave_descent()
        while progress.phase in states:
            progress.enter((yield from states[progress.phase]()))

    def carry(self) -> Routine[Phase]:
        """Hovers over the block's place, and from there measures the block and what it goes on."""
        cell = self._cell
        feedback = cell.feedback
        self._carries += 1
        if self._carries > _MAX_CARRIES:
            raise Setback("its place keeps moving, or the gripper keeps being pushed")
        if self._held.seems_lost():
            yield from self._held.give_up_if_gone()
        yield from self._rise_from_support()
        yield from self._startup.test_imus()
        release = yield from self._hover_at_place()
        if release is None:
            return "carry"

        yield from cell.mover.settle(HOVER_SLACK, leeway=cell.rig.tolerance.position)
        yield from self._held.measure()
        yield from self._check_supports()
        target = self._plan.target_pose(self._placement)
        lately = feedback.now - cell.settings.patience * _SUPPORT_MEMORY
        unseen = cell.interlock.unseen_support(self._block, target, feedback.world, lately)
        if unseen is not None:
            yield from self._go_and_look_at(unseen, target)
            return "carry"

        goal = self._release_pose(target, release)
        hovers_aside = math.dist(goal[XY], feedback.tracking.reference[XY]) > cell.rig.tolerance.position
        if hovers_aside or self._held.seems_lost():
            return "carry"
        self._target = _Target(goal, release.opening)
        return "lower"

    def lower(self) -> Routine[Phase]:
        """Brings the block straight down until its support takes it."""
        assert self._target is not None
        cell = self._cell
        goal, opening = self._target
        touchdown = Touchdown(cell, goal, self._held.seems_lost, tries=self._descents)
        self._descents += 1
        if (yield from touchdown.run()) and (yield from self._has_consent()):
            cell.progress.opening = opening
            return "release"
        cell.progress.enter("carry")
        yield from cell.mover.rise_to(goal[Z] + cell.settings.place_hover, ignore=NO_BLOCK)
        cell.progress.pressing = False
        return "carry"

    def _has_consent(self) -> Routine[bool]:
        """If the operator wants to be asked. The question lapses if the support stops bearing the block meanwhile."""
        cell = self._cell
        if not cell.operator.choices.asks:
            return True

        def is_unsupported() -> bool:
            return bool(cell.progress.support_height) and cell.feedback.tracking.touch != "felt"

        if (yield from cell.operator.ask(f"Let go of block {self._block.id}?", is_void=is_unsupported)):
            return True
        cell.log(f"Block {self._block.id} is raised again: its support no longer bears it.")
        return False

    def release(self) -> Routine[Phase]:
        """The block counts as held until the fingers are seen to have left it, also by a job that is resumed."""
        cell = self._cell
        feedback = cell.feedback
        progress = cell.progress
        block = self._block
        offset = progress.held_offset
        cell.mover.keep_joints_still()
        width = gripped_width(block, offset)
        open_from = width + _OPEN_SHARE * (progress.opening - width)

        def objection() -> str:
            if cell.interlock.steadily(lambda state: state.width > open_from and not state.holding):
                return ""
            if progress.support_height:
                return cell.interlock.unless_still_at(progress.support_height[0], feedback.now)
            return cell.interlock.unless_supported(block, offset, feedback.world, feedback.now)

        others = progress.placed_but(block.id)
        if not (yield from feedback.wait(lambda: not objection(), cell.settings.patience * _EVIDENCE_WAIT)):
            cell.fingers.order(CLOSED)
            progress.held = block.id
            progress.placed = others
            progress.enter("carry")
            raise Setback(f"it is not let go, because {objection()}")
        if len(others) == len(progress.placed):
            base_from_block = compose(feedback.tracking.pose, offset)
            base_from_block[Z] = self._plan.target_pose(self._placement)[Z]
            progress.placed = (*others, Placed(block.id, base_from_block, feedback.now))
        # Without its load the gripper hangs at another lean, and would swing there unless the MPC takes it at once.
        free_from = feedback.gripper.width + _FREE_SHARE * (progress.opening - width)
        yield from cell.fingers.open(progress.opening, objection, until=lambda: feedback.gripper.width > free_from)
        cell.mover.order = DAMP_IN_PLACE
        progress.held = NO_BLOCK
        yield from cell.fingers.open(progress.opening, cell.interlock.unless_empty)
        progress.pressing = False
        progress.support_height = ()
        return "retreat"

    def retreat(self) -> Routine[None]:
        """Rises from the placed block, and judges it. That ends the step."""
        cell = self._cell
        yield from self.rise_and_look()
        # A block that is probably within its tolerance is placed anew only once. After that it leaves a doubt.
        slack = 1.0 if cell.progress.setbacks else 1.0 - VIEW_ERROR
        fault = self._verification.misplacement(self._placement, slack)
        if fault:
            self._aim_against_the_miss()
            raise Setback(f"it was set down, but {fault}")
        self._verification.doubt_height(self._placement)

    def rise_and_look(self) -> Routine[None]:
        """Leaves the block that has been let go, and measures where it stands."""
        cell = self._cell
        block = self._block
        offset = cell.progress.held_offset
        base_from_grip = compose(cell.progress.placed[-1].pose, invert(offset))
        yield from cell.mover.rise_to(base_from_grip[Z] + cell.site.lift(block, offset), ignore=block.id)
        yield from self._look_at_placed_block()

    def _aim_against_the_miss(self) -> None:
        """A small miss has a cause that will act again, such as a support that rocks. A large one was an accident."""
        progress = self._cell.progress
        miss = self._cell.feedback.known_block(self._block.id).pose - self._plan.nominal_pose(self._placement)
        if math.hypot(*miss[XY]) < _LARGEST_REPEATED_MISS * self._cell.rig.tolerance.position:
            progress.aim = progress.aim - _AIM_SHARE * np.array([*miss[XY], 0.0, 0.0])

    def _rise_from_support(self) -> Routine[None]:
        """After a setback or a restart, the block may still be pressed onto something."""
        cell = self._cell
        cell.progress.support_height = ()
        if cell.progress.pressing:
            yield from cell.mover.rise_by(cell.settings.place_hover, ignore=NO_BLOCK)
            cell.progress.pressing = False

    def _hover_at_place(self) -> Routine[Grasp | None]:
        """None if the block slipped on the way. Over another block it stays high enough to see that one."""
        cell = self._cell
        site = cell.site
        block = self._block
        offset = cell.progress.held_offset
        others = cell.feedback.boxes()
        releases = self._releases(others)
        stacked = self._placement.on_block is not None or self._plan.supports(self._placement)
        height = cell.settings.look_hover if stacked else cell.settings.place_hover
        width = gripped_width(block, offset)
        above = [release.base_from_grip + UP * height for release in releases]
        hovers = [site.clear_above(goal, others, width, block, offset) for goal in above]

        index = yield from cell.mover.go(hovers, interrupt=self._held.has_slipped)
        if index is not None:
            return releases[index]
        yield from cell.mover.halt(self._held.seems_lost)
        yield from self._held.measure()
        return None

    def _releases(self, others: list[Box]) -> list[Grasp]:
        """The ways to set the block down among `others`, the least turn first."""
        cell = self._cell
        target = self._plan.target_pose(self._placement)
        for other in others:
            if other.gap(self._block.box(target)) < -cell.rig.tolerance.position:
                raise Setback(f"{other.name} stands in its place")
        releases = cell.site.releases(self._block, target, cell.progress.held_offset, others)
        if not releases:
            raise Setback("there is no room for the fingers at its place")
        here = cell.feedback.tracking.reference
        return sorted(releases, key=lambda release: cell.site.turn_cost(here, release.base_from_grip))

    def _release_pose(self, target: Array, release: Grasp) -> Array:
        """The grip's pose for the block at `target`, turned by its symmetry to the way that it hovers."""
        symmetry = self._block.symmetry
        hovering_yaw = release.base_from_grip[YAW] + release.grip_from_block[YAW]
        base_from_block = target + self._cell.progress.aim
        base_from_block[YAW] += round(wrap(hovering_yaw - target[YAW]) / symmetry) * symmetry
        base_from_block[Z] += self._expected_rise()
        return compose(base_from_block, invert(self._cell.progress.held_offset))

    def _expected_rise(self) -> float:
        """How much higher (m) than listed the support is looked for. Without touch, the listed height must do."""
        can_feel = self._cell.feedback.tracking.touch != "unavailable"
        return max(self._plan.support_rise(self._placement), 0.0) if can_feel else 0.0

    def _check_supports(self) -> Routine[None]:
        """If it can, it uses the same images that measured the held block, so that the camera's error cancels."""
        feedback = self._cell.feedback
        support = self._placement.on_block
        if support is not None:
            if feedback.known_block(support).seen < feedback.world.stamp:
                yield from feedback.look(support)
            if not feedback.known_block(support).level:
                raise Setback(f"block {support}, which it goes on, lies tilted")
        for under in self._plan.supports(self._placement):
            fault = self._verification.misplacement(under, 1.0 + VIEW_ERROR)
            if fault:
                raise Setback(f"block {under.block}, which it goes on, has moved: {fault}")

    def _go_and_look_at(self, support: Box, target: Array) -> Routine[None]:
        """For a `support` that the held block hides from the camera above its `target`."""
        cell = self._cell
        feedback = cell.feedback
        since = feedback.now
        here = feedback.tracking.reference
        views = cell.site.views_of(support, here, feedback.boxes(), self._block, cell.progress.held_offset)
        yield from cell.mover.go(views)

        def seen() -> bool:
            return cell.interlock.unseen_support(self._block, target, feedback.world, since) is None

        if not (yield from feedback.wait(seen, cell.settings.patience * _SUPPORT_WAIT)):
            raise Setback(f"the camera cannot see {support.name}, which it goes on")

    def _look_at_placed_block(self) -> Routine[None]:
        """From here or, if that does not show it, from a better view."""
        cell = self._cell
        feedback = cell.feedback
        block = self._block
        give_up = feedback.clock + cell.settings.patience
        went_to_look = False
        while (yield from feedback.look(block.id)) is None:
            if feedback.clock > give_up:
                raise JobError(f"block {block.id} was set down, but the camera cannot see it to check it")
            if not went_to_look:
                went_to_look = True
                box = block.box(feedback.known_block(block.id).pose)
                yield from cell.mover.go(cell.site.views_of(box, feedback.tracking.reference, feedback.boxes()))
