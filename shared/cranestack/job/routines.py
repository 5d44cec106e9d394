"""Search, pick-up and placement. Each phase can begin anew from wherever the crane stands."""

import math
from collections.abc import Callable

import numpy as np

from cranestack.errors import JobError
from cranestack.files.task import Block, Placement, Task
from cranestack.geometry import Array, Box, compose, invert, wrap
from cranestack.job.agenda import Agenda
from cranestack.job.camera_check import CameraCheck
from cranestack.job.crane import Crane, Routine, Setback
from cranestack.job.site import UP, Grasp, Site, span
from cranestack.job.startup import Startup
from cranestack.job.verification import VIEW_ERROR, Verification
from cranestack.messages import Placed

_HOVER_SLACK = 4.0
_MAX_CORRECTIONS = 12
_DISTURBED = 12.0
"""A descent is broken off when the grip is this many `settled_error`s to the side of its path."""
_OPEN_SHARE = 0.5
"""The fingers have let go once they have opened by this share of what they were told to."""


class Routines:
    """`job` is the whole routine. Call `camera.watch` every tick while that check is pending."""

    def __init__(self, task: Task, site: Site, crane: Crane, agenda: Agenda, log: Callable[[str], None]) -> None:
        self._task = task
        self._site = site
        self._crane = crane
        self._agenda = agenda
        self._log = log
        self._progress = crane.progress
        self._routine = task.rig.routine
        self._startup = Startup(task, crane, site.swing_period, log)
        self._verification = Verification(task, site, crane, agenda)
        self.camera = CameraCheck(task, crane)

    def job(self) -> Routine[None]:
        """Raises `JobError` if the job cannot be finished."""
        progress = self._progress
        crane = self._crane
        yield from self._startup.run()
        last_release = crane.now
        while progress.step < self._agenda.length:
            try:
                yield from self._set_block()
            except Setback as setback:
                yield from self._prepare_to_try_again(setback)
            else:
                last_release = min(progress.placed[-1].time, crane.now)
                progress.step += 1
                progress.setbacks = 0
                progress.phase = "approach"
        # A tour ends where the task wants the crane to be, so the blocks are measured before it.
        if self._task.tour and not progress.waypoint:
            yield from self._verification.look_at_all(last_release)
        for waypoint in self._task.tour[progress.waypoint :]:
            progress.phase = "tour"
            try:
                yield from crane.go([waypoint.pose])
            except Setback as setback:
                raise JobError(f"the tour's stop on line {waypoint.place.line}: {setback}") from None
            progress.waypoint += 1
        if self._task.hold:
            progress.phase = "hold"
            crane.motion = "hold"
            yield from crane.wait(lambda: False, self._task.hold)
            last_release = crane.now
        if not self._task.tour:
            yield from self._verification.look_at_all(last_release)
        self._verification.conclude()

    def _prepare_to_try_again(self, setback: Setback) -> Routine[None]:
        progress = self._progress
        agenda = self._agenda
        progress.setbacks += 1
        if self.camera.pending and self._crane.world.blocks and progress.held < 0:
            yield from self.camera.test()
        if progress.setbacks >= self._routine.attempts:
            reason = f"{agenda.name}: {setback} ({progress.setbacks} attempts)"
            if abs(progress.ground_rise) > (1 - VIEW_ERROR) * self._task.rig.tolerance.position:
                reason += (
                    f"; the camera measures the ground {1000 * progress.ground_rise:+.1f} mm from its listed height"
                )
            raise JobError(reason) from None
        self._log(f"{agenda.name.capitalize()}: {setback}. Trying again.")
        agenda.give_up_choice()
        progress.phase = "carry" if progress.held >= 0 else "approach"
        yield from self._crane.halt()
        yield from self._crane.wait(lambda: False, self._routine.patience / 10)

    def _set_block(self) -> Routine[None]:
        while (placement := self._agenda.current) is None:
            yield from self._choose()
        progress, block = self._progress, self._task.blocks[placement.block]
        if progress.phase in ("start", "search", "approach", "descend"):
            if progress.phase != "descend":
                yield from self._startup.test_imus()
            yield from self._find(placement)
            yield from self._reach_for(block, placement)
        if progress.phase == "grasp":
            yield from self._close(block)
        if progress.phase in ("carry", "lower"):
            yield from self._deliver(block, placement)
        if progress.phase == "release":
            yield from self._release(block)
        yield from self._retreat(block, placement)

    def _choose(self) -> Routine[None]:
        agenda = self._agenda
        yield from self._survey()
        if reason := agenda.choose():
            yield from self._search(lambda: agenda.current is not None or not agenda.choose())
            if agenda.current is None:
                raise Setback(reason)

    def _survey(self) -> Routine[None]:
        """At first it looks for every block, since any may be in the way; later only for those it lacks."""
        if not self._progress.surveyed:
            yield from self._search(lambda: all(map(self._crane.block, self._task.blocks)))
            self._progress.surveyed = True

    def _find(self, placement: Placement) -> Routine[None]:
        crane, needed = self._crane, [id for id in (placement.block, placement.on_block) if id is not None]
        if not self._progress.surveyed:
            yield from self._survey()
        elif not all(map(crane.block, needed)):
            yield from self._search(lambda: all(map(crane.block, needed)))
        for id in needed:
            if crane.block(id) is None:
                raise Setback(f"the camera cannot find block {id} in the pickup area; it is missing or covered")

    def _search(self, found: Callable[[], bool]) -> Routine[None]:
        crane, area = self._crane, self._task.pickup_area
        self._progress.phase = "search"
        for view in self._site.views(area, self._progress.setbacks, crane.boxes()) if area else ():
            if found():
                break
            try:
                if (yield from crane.go(view, interrupt=found)) is not None:
                    yield from crane.glance(found)
            except Setback as setback:
                self._log(f"A part of the pickup area cannot be searched: {setback}.")
        if crane.motion == "go" and not crane.tracking.arrived:
            # The block may lie behind, and a path that doubles back under way is too tight to follow.
            yield from crane.halt()

    def _reach_for(self, block: Block, placement: Placement) -> Routine[None]:
        """Ends with the open fingers at rest around the block, however often it is moved meanwhile."""
        crane, progress = self._crane, self._progress
        for _ in range(_MAX_CORRECTIONS):
            progress.phase = "approach"
            if self.camera.pending and self.camera.fault:
                yield from self.camera.test()
            target = self._agenda.known(block.id).pose
            grasp = yield from self._hover_over(block, target, placement)
            if grasp is None:
                continue
            yield from self._startup.test_imus()
            yield from crane.open_fingers(grasp.opening, crane.interlock.unless_empty)
            yield from crane.settle(_HOVER_SLACK)
            seen = yield from crane.look(block.id)
            if seen is None:
                since = crane.now
                yield from self._search(lambda: self._agenda.known(block.id).seen > since)  # noqa: B023
                if self._agenda.known(block.id).seen <= since:
                    raise Setback("it is no longer where it was seen; it is missing or covered")
                continue
            if self.camera.pending:
                yield from self.camera.test()
                continue
            if not seen.level:
                raise Setback("it lies tilted, and cannot be gripped")
            if crane.moved(block.id, target):
                continue
            progress.phase = "descend"
            crane.slow_above = block.box(seen.pose).top + self._task.rig.gripper.tip
            pose = compose(seen.pose, invert(grasp.offset))
            if (yield from self._descend(pose, block.id, lambda: crane.moved(block.id, seen.pose))):  # noqa: B023
                progress.held_offset = self._offset_in_grip(seen.pose, grasp.offset)
                progress.ground_rise = seen.rise
                progress.opening = grasp.opening
                progress.phase = "grasp"
                return
            yield from self._rise(self._site.lift(block, grasp.offset) + pose[2], block.id)
        raise Setback("it keeps moving, or the gripper keeps being pushed")

    def _hover_over(self, block: Block, pose: Array, placement: Placement) -> Routine[Grasp | None]:
        """None if the block moved on the way."""
        crane, site = self._crane, self._site
        grasps = self._agenda.grasps(block, pose, placement)
        here = crane.tracking.reference
        grasps.sort(key=lambda grasp: (span(block, grasp.offset), site.turn_cost(here, grasp.pose)))
        stroke = self._task.rig.gripper.stroke
        hovers = [site.clear_above(g.pose + UP * site.lift(block, g.offset), crane.boxes(), stroke) for g in grasps]
        index = yield from crane.go(hovers, interrupt=lambda: crane.moved(block.id, pose))
        return None if index is None else grasps[index]

    def _descend(self, pose: Array, ignore: int, changed: Callable[[], bool]) -> Routine[bool]:
        """Straight to `pose` and to rest. False if the target `changed` or the gripper was shoved."""
        crane = self._crane
        stops = crane.stopped_by_guard

        def upset() -> bool:
            aside = math.dist(crane.tracking.pose[:2], crane.tracking.reference[:2])
            shoved = crane.stopped_by_guard > stops or aside > _DISTURBED * self._routine.settled_error
            return shoved or changed()

        if (yield from crane.go([pose], True, ignore, upset)) is None:
            return False
        return (yield from crane.settle(interrupt=upset))

    def _rise(self, height: float, ignore: int) -> Routine[None]:
        crane = self._crane
        here = crane.tracking.reference
        yield from crane.go([here + UP * max(0.0, height - here[2])], True, ignore)

    def _offset_in_grip(self, pose: Array, nominal: Array) -> Array:
        """Where a block at `pose` is in the closed fingers, which centre it and square it up."""
        x, _, z, _ = compose(invert(self._crane.tracking.pose), pose)
        return np.array([x, 0.0, z, nominal[3]])

    def _close(self, block: Block) -> Routine[None]:
        crane = self._crane
        progress = self._progress
        interlock = crane.interlock
        offset = progress.held_offset
        crane.motion = "still"
        crane.move = None
        yield from crane.close_fingers()

        def gripped() -> bool:
            return interlock.grips(crane.gripper, block, offset)

        # Taking it for held harms nothing, and is checked all the way. Letting go needs more than one sample.
        if (yield from crane.wait(gripped, self._routine.patience / 20)):
            progress.held = block.id
            progress.phase = "carry"
            progress.placed = tuple(item for item in progress.placed if item.id != block.id)
            return

        def evidence() -> str:
            return interlock.unless_empty() and interlock.unless_supported(block, offset, crane.world, crane.now, True)

        yield from crane.open_fingers(progress.opening, evidence)
        progress.phase = "approach"
        yield from self._rise(crane.tracking.reference[2] + self._site.lift(block, offset), block.id)
        raise Setback("the fingers closed without gripping it")

    def _lost(self, block: Block) -> bool:
        """The gripper's word counts only once it has the order to close, which a restarted one lacks."""
        return self._crane.interlock.has_lost(block, self._progress.held_offset, self._progress.last_grip)

    def _deliver(self, block: Block, placement: Placement) -> Routine[None]:
        """Ends with the block at rest a hair above its place."""
        crane, progress = self._crane, self._progress
        for _ in range(_MAX_CORRECTIONS):
            progress.phase = "carry"
            if self._lost(block):
                yield from self._give_up_if_gone(block)
            yield from self._startup.test_imus()
            release = yield from self._hover_at_place(block, placement)
            if release is None:
                continue
            yield from crane.settle(_HOVER_SLACK)
            yield from self._look_before_lowering(block, placement)
            goal = self._agenda.goal(placement)
            if support := crane.interlock.unseen_support(
                block, goal, crane.world, crane.now - self._routine.patience / 2
            ):
                yield from self._go_and_look_at(support, block, goal)
                continue
            goal[3] += round(wrap(release.pose[3] + release.offset[3] - goal[3]) / block.symmetry) * block.symmetry
            pose = compose(goal, invert(progress.held_offset)) + UP * self._routine.release_gap
            if (
                self._lost(block)
                or math.dist(pose[:2], crane.tracking.reference[:2]) > self._task.rig.tolerance.position
            ):
                continue
            progress.phase = "lower"
            if (yield from self._descend(pose, -1, lambda: self._lost(block))):
                progress.opening, progress.phase = release.opening, "release"
                return
            yield from self._rise(pose[2] + self._routine.place_hover, -1)
        raise Setback("its place keeps moving, or the gripper keeps being pushed")

    def _go_and_look_at(self, support: Box, block: Block, goal: Array) -> Routine[None]:
        """For a `support` that the held `block` hides from the camera above its `goal`."""
        crane = self._crane
        since = crane.now
        offset = self._progress.held_offset
        yield from crane.go(self._site.views_of(support, crane.tracking.reference, crane.boxes(), block, offset))

        def seen() -> bool:
            return crane.interlock.unseen_support(block, goal, crane.world, since) is None

        if not (yield from crane.wait(seen, self._routine.patience / 5)):
            raise Setback(f"the camera cannot see {support.name}, which it goes on")

    def _give_up_if_gone(self, block: Block) -> Routine[None]:
        """For fingers that read narrower than their block. It returns if they turn out to hold it after all."""
        crane = self._crane
        progress = self._progress
        offset = progress.held_offset

        def evidence() -> str:
            return crane.interlock.unless_gone(block, offset, crane.world, crane.now)

        crane.stop()
        if not (yield from crane.wait(lambda: not evidence() or not self._lost(block), self._routine.patience)):
            width = 1000 * crane.gripper.width
            raise JobError(f"the fingers read {width:.1f} mm, too narrow for block {block.id}, but {evidence()}")
        if evidence():
            self._log(f"The fingers' width was wrong for a moment; block {block.id} is still held.")
            yield from crane.halt()
            return
        progress.doubt(f"block {block.id} fell out of the gripper")
        progress.held = -1
        progress.phase = "approach"
        # The fingers may still pinch an edge of the fallen block, and so tie the gripper to the ground.
        freeing = min(span(block, offset) + self._routine.finger_room / 2, self._task.rig.gripper.stroke)
        yield from crane.open_fingers(freeing, lambda: crane.interlock.unless_empty() and evidence())
        yield from crane.halt()
        yield from self._rise(crane.tracking.reference[2] + self._site.lift(block, offset), block.id)
        yield from crane.open_fingers(self._task.rig.gripper.stroke, crane.interlock.unless_empty)
        yield from crane.look(block.id)
        raise Setback("it slipped out of the gripper")

    def _hover_at_place(self, block: Block, placement: Placement) -> Routine[Grasp | None]:
        """None if the block slipped on the way. Over another block it stays high enough to see that one."""
        crane, site, offset = self._crane, self._site, self._progress.held_offset
        goal, others = self._agenda.goal(placement), crane.boxes()
        for other in others:
            if other.gap(block.box(goal)) < -self._task.rig.tolerance.position:
                raise Setback(f"{other.name} stands in its place")
        releases = site.releases(block, goal, offset, others)
        if not releases:
            raise Setback("there is no room for the fingers at its place")
        releases.sort(key=lambda release: site.turn_cost(crane.tracking.reference, release.pose))
        stacked = placement.on_block is not None or self._agenda.supports(placement)
        height = self._routine.look_hover if stacked else self._routine.place_hover
        width = span(block, offset)
        hovers = [site.clear_above(release.pose + UP * height, others, width, block, offset) for release in releases]
        slack = max(self._task.rig.planner.clearance / 2, 2 * self._task.rig.tolerance.position)
        index = yield from crane.go(hovers, interrupt=lambda: self._lost(block) or crane.sag() > slack)
        if index is None:
            yield from crane.halt(lambda: self._lost(block))
            yield from self._measure_in_grip(block)
        return None if index is None else releases[index]

    def _measure_in_grip(self, block: Block) -> Routine[None]:
        """The camera's filter trails a block that has just been moving, so a slip is measured again, at rest."""
        crane, progress = self._crane, self._progress
        for again in (False, True):
            if again:
                yield from crane.wait(lambda: self._lost(block), self._routine.patience / 20)
            if (held := (yield from crane.look(block.id, lambda: self._lost(block)))) is None or self._lost(block):
                return
            offset = self._offset_in_grip(crane.held_pose(held), progress.held_offset)
            if (slip := math.dist(offset[:3], progress.held_offset[:3])) <= self._task.rig.tolerance.position:
                return
        self._log(f"Block {block.id} has slipped {1000 * slip:.0f} mm in the gripper; allowing for it.")
        progress.held_offset = offset

    def _look_before_lowering(self, block: Block, placement: Placement) -> Routine[None]:
        """Measures the block in the fingers, and with the same images the block that it goes on."""
        crane = self._crane
        yield from self._measure_in_grip(block)
        if placement.on_block is not None:
            support = self._agenda.known(placement.on_block)
            if support.seen < crane.world.stamp:
                yield from crane.look(support.id)
            if not self._agenda.known(support.id).level:
                raise Setback(f"block {support.id}, which it goes on, lies tilted")
        for under in self._agenda.supports(placement):
            if fault := self._verification.misplacement(under, 1.0 + VIEW_ERROR):
                raise Setback(f"block {under.block}, which it goes on, has moved: {fault}")

    def _release(self, block: Block) -> Routine[None]:
        """The block counts as held until the fingers are seen to be open, also by a job that is resumed."""
        crane = self._crane
        progress = self._progress
        offset = progress.held_offset
        crane.motion = "still"
        crane.move = None
        width = span(block, offset)
        open_from = width + _OPEN_SHARE * (progress.opening - width)

        def evidence() -> str:
            if crane.interlock.steadily(lambda state: state.width > open_from and not state.holding):
                return ""
            return crane.interlock.unless_supported(block, offset, crane.world, crane.now)

        others = tuple(item for item in progress.placed if item.id != block.id)
        if not (yield from crane.wait(lambda: not evidence(), self._routine.patience / 10)):
            objection = evidence()
            crane.order_width(0.0)
            progress.held = block.id
            progress.placed = others
            progress.phase = "carry"
            raise Setback(f"it is not let go, because {objection}")
        if len(others) == len(progress.placed):
            pose = compose(crane.tracking.pose, offset) - UP * self._routine.release_gap
            progress.placed = (*others, Placed(block.id, pose, crane.now))
        yield from crane.open_fingers(progress.opening, evidence)
        progress.held = -1
        progress.phase = "retreat"

    def _retreat(self, block: Block, placement: Placement) -> Routine[None]:
        """Rises from a placed block, and measures it."""
        crane = self._crane
        progress = self._progress
        grip = compose(progress.placed[-1].pose, invert(progress.held_offset))
        yield from self._rise(grip[2] + self._site.lift(block, progress.held_offset), block.id)
        give_up = crane.clock + self._routine.patience
        went_to_look = False
        while (yield from crane.look(block.id)) is None:
            if crane.clock > give_up:
                raise JobError(f"block {block.id} was set down, but the camera cannot see it to check it")
            if not went_to_look:
                went_to_look = True
                box = block.box(self._agenda.known(block.id).pose)
                yield from crane.go(self._site.views_of(box, crane.tracking.reference, crane.boxes()))
        if fault := self._verification.misplacement(placement, 1.0 - VIEW_ERROR):
            raise Setback(f"it was set down, but {fault}")
        self._verification.doubt_height(placement)
