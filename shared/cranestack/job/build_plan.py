"""Which block goes where next: as the schedule says, or for a structure by what the camera finds."""

import math

import numpy as np

from cranestack.files.task import Block, Placement, placement_in
from cranestack.geometry import UP, XY, Array, Box, Z, compose, invert, wrap
from cranestack.job.feedback import Source
from cranestack.job.goals import goal_boxes
from cranestack.job.order import build_order
from cranestack.job.routine import Setback
from cranestack.job.site import Grasp
from cranestack.job.workcell import Workcell
from cranestack.messages import NO_BLOCK, BlockState

_FOLLOWING = 0.5
"""The share of its supports' offset that a block follows. So each course halves the error of the one below."""
_NOISE = 0.2
"""An offset under this share of the tolerance is mostly the camera's own error, and following it would add that."""
_LEAST_STEP = 0.35
_LARGEST_NUDGE = 0.4
"""Of the tolerance: the least step between two supports that is believed, and the most that a target is shifted."""
_KEPT_JOINT = 0.75
"""The share of a listed joint that is to stay open."""


class BuildPlan:
    """The job's `length` placements. A structure has slots, and its blocks are chosen as it grows.

    Poses are those of a block's centre, (x, y, z, yaw) in the base frame.
    """

    def __init__(self, cell: Workcell) -> None:
        self._cell = cell
        self._task = cell.listed_task
        self._progress = cell.progress
        self._feedback = cell.feedback
        self._slots = build_order(cell.listed_task, cell.site.as_listed)
        self.length = len(self._slots or cell.task.schedule)

    @property
    def placements(self) -> list[Placement]:
        """As far as their blocks are known, and without those that are skipped."""
        return list(self._by_step().values())

    @property
    def current(self) -> Placement | None:
        """None while its block has yet to be chosen, and at the end."""
        return self._by_step().get(self._progress.step)

    @property
    def current_name(self) -> str:
        current = self.current
        return f"block {current.block}" if current else self._slots[self._progress.step].box.name

    def _by_step(self) -> dict[int, Placement]:
        known = [*self._task.schedule, *map(placement_in, self._slots, self._progress.chosen)]
        return {step: placement for step, placement in enumerate(known) if step not in self._progress.skipped}

    def goal_boxes(self) -> dict[int, Box]:
        """By step, in the task's own frame."""
        site_from_base = invert(self._progress.base_from_site)
        blocks = self._feedback.world.blocks if self._feedback.has_heard(Source.CAMERA) else ()
        return goal_boxes(self._task, self._slots, {block.id: compose(site_from_base, block.pose) for block in blocks})

    def skip(self) -> list[str]:
        """Leaves out the present step, and all that would stand on it. Returns their names."""
        progress = self._progress
        boxes = self.goal_boxes()
        schedule = self._task.schedule

        def stands_on(step: int, under: int) -> bool:
            if schedule and schedule[step].on_block == schedule[under].block:
                return True
            return {step, under} <= boxes.keys() and boxes[step].rests_on(boxes[under], self._task.rig.planner.touch)

        left_out = [progress.step]
        for step in range(progress.step + 1, self.length):
            if step not in progress.skipped and any(stands_on(step, under) for under in left_out):
                left_out.append(step)
        progress.skipped += tuple(left_out)
        if self._slots:
            progress.troublesome += progress.chosen[progress.step :]
            progress.chosen = (*progress.chosen[: progress.step], NO_BLOCK)
        self.next_step()
        return [f"block {schedule[step].block}" if schedule else self._slots[step].box.name for step in left_out]

    def next_step(self) -> None:
        """Goes on to the next step that is not skipped."""
        progress = self._progress
        progress.setbacks = 0
        progress.aim = np.zeros(4)
        progress.step += 1
        while progress.step in progress.skipped:
            progress.step += 1
            if self._slots:
                progress.chosen += (NO_BLOCK,)

    def supports(self, placement: Placement) -> list[Placement]:
        """In a structure, the placements that this one stands on."""
        if not self._slots:
            return []
        box = self._task.blocks[placement.block].box(self._task.goal(placement, {}))
        touch = self._task.rig.planner.touch
        return [other for step, other in self._by_step().items() if box.rests_on(self._slots[step].box, touch)]

    def nominal_pose(self, placement: Placement) -> Array:
        """What the placed block is judged by."""
        support = placement.on_block
        base_from_site = self._progress.base_from_site
        if support is None:
            return compose(base_from_site, self._task.goal(placement, {}))
        site_from_support = compose(invert(base_from_site), self._feedback.known_block(support).pose)
        return compose(base_from_site, self._task.goal(placement, {support: site_from_support}))

    def support_rise(self, placement: Placement) -> float:
        """How far (m) above its listed height the camera measured the top of what the block goes on."""
        ids = [support.block for support in self.supports(placement)]
        if placement.on_block is not None:
            ids.append(placement.on_block)
        return max((self._feedback.known_block(id).rise for id in ids), default=0.0)

    def forced_tilt(self, placement: Placement) -> float:
        """The tilt (rad) that the block may have from its supports, as the camera measured those."""
        supports = [self._feedback.known_block(support.block) for support in self.supports(placement)]
        if not supports:
            return 0.0
        half_length = max(self._task.blocks[placement.block].size[:2]) / 2
        step_slope = float(np.ptp([support.rise for support in supports])) / half_length
        return step_slope + max(support.tilt for support in supports)

    def target_pose(self, placement: Placement) -> Array:
        """Where to set the block down: it follows its supports a part of the way, and rests on the highest."""
        target = self.nominal_pose(placement)
        offsets = np.array([self._measured_offset(support) for support in self.supports(placement)])
        if len(offsets):
            sideways = _FOLLOWING * offsets.mean(0) * (1 - UP)
            target += sideways + UP * offsets[:, Z].max()
        if self._slots:
            target[XY] += self._against_tipping(placement, target)
            target[XY] += self._away_from_neighbours(placement, target)
        return target

    def _against_tipping(self, placement: Placement, target: Array) -> Array:
        """A block that bridges a step tips onto the lower support, which takes its middle that way. This undoes it."""
        supports = [self._feedback.known_block(support.block) for support in self.supports(placement)]
        if len(supports) < 2:
            return np.zeros(2)
        lowest, *_, highest = sorted(supports, key=lambda support: support.rise)
        step = highest.rise - lowest.rise
        tolerance = self._task.rig.tolerance.position
        if step < _LEAST_STEP * tolerance:
            return np.zeros(2)
        size = self._task.blocks[placement.block].size
        uphill = highest.pose[XY] - lowest.pose[XY]
        return uphill / np.linalg.norm(uphill) * min(step * size[Z] / max(size[:2]), _LARGEST_NUDGE * tolerance)

    def _away_from_neighbours(self, placement: Placement, target: Array) -> Array:
        """The shift that keeps a joint open beside a block that stands, or leans, too near."""
        tolerance = self._task.rig.tolerance.position
        block = self._task.blocks[placement.block]
        box = block.box(target)
        listed = block.box(self._task.goal(placement, {}))
        nudge = np.zeros(2)
        for step, other in self._by_step().items():
            slot = self._slots[step]
            is_beside = abs(slot.box.pose[Z] - listed.pose[Z]) < listed.size[Z] / 2 and listed.near(slot.box, tolerance)
            if step >= self._progress.step or other.block == placement.block or not is_beside:
                continue
            seen = self._feedback.known_block(other.block)
            gap = box.side_gap(self._task.blocks[other.block].box(seen.pose)) - seen.tilt * slot.box.size[Z] / 2
            away = target[XY] - seen.pose[XY]
            wanted = min(_KEPT_JOINT * listed.side_gap(slot.box), tolerance)
            nudge += away / np.linalg.norm(away) * min(max(wanted - gap, 0.0), _LARGEST_NUDGE * tolerance)
        return nudge

    def _measured_offset(self, placement: Placement) -> list[float]:
        """Of a placed block from its nominal pose."""
        tolerance = self._task.rig.tolerance
        x, y, z, yaw = self._feedback.known_block(placement.block).pose - self.nominal_pose(placement)
        yaw = wrap(yaw, self._task.blocks[placement.block].symmetry)
        is_real = math.hypot(x, y) > _NOISE * tolerance.position or abs(yaw) > _NOISE * tolerance.yaw
        return [x, y, z, yaw] if is_real else [0.0, 0.0, z, 0.0]

    def grasps(self, block: Block, base_from_block: Array, placement: Placement) -> list[Grasp]:
        """The ways to take `block` with which it can also be set down. Raises `Setback` if there is none."""
        site = self._cell.site
        others = self._feedback.boxes(but=block.id)
        box = block.box(base_from_block)
        for other in others:
            if other.rests_on(box, self._task.rig.tolerance.position):
                raise Setback(f"{other.name} lies on it")
        grasps = site.grasps(block, base_from_block, others)
        if not grasps:
            raise Setback("there is no room for the fingers beside it")
        target = self.target_pose(placement)
        grasps = [grasp for grasp in grasps if site.releases(block, target, grasp.grip_from_block, others)]
        if not grasps:
            raise Setback("there is no room for the fingers at its place")
        return grasps

    def choose_block(self) -> str:
        """Takes the highest block of the right size, then the nearest. Returns why there is none, if so."""
        progress = self._progress
        slot = self._slots[progress.step]

        def rank(block: BlockState) -> tuple[bool, int, int, float]:
            half_courses = round(2 * block.pose[Z] / slot.box.size[2])
            distance = math.dist(block.pose[XY], slot.box.pose[XY])
            return block.id in progress.troublesome, -half_courses, self._hidden_ends(block), distance

        fitting = [block for block in self._feedback.world.blocks if block.id in slot.blocks and block.level]
        reason = "the camera finds no block of its size in the pickup area"
        for block in sorted(fitting, key=rank):
            if block.id in progress.chosen:
                continue
            try:
                self.grasps(self._task.blocks[block.id], block.pose, placement_in(slot, block.id))
            except Setback as setback:
                reason = f"block {block.id} would fit, but {setback}"
            else:
                progress.chosen += (block.id,)
                return ""
        return reason

    def _hidden_ends(self, block: BlockState) -> int:
        """How many neighbours touch an unmarked block. No range sensor sees where it ends against one."""
        listed = self._task.blocks[block.id]
        if listed.marker:
            return 0
        box = listed.box(block.pose)
        beside = [other for other in self._feedback.boxes(but=block.id) if other.bottom < block.pose[Z] < other.top]
        return sum(box.side_gap(other) < self._task.rig.tolerance.position for other in beside)

    def give_up_choice(self) -> None:
        """After a setback with a block that still lies in the pickup area, another may serve better."""
        progress = self._progress
        area = self._cell.task.pickup_area
        if len(progress.chosen) <= progress.step or progress.holding or area is None:
            return
        block = self._feedback.block(progress.chosen[-1])
        if block is not None and (np.abs(block.pose[XY] - area.center) <= np.array(area.size) / 2).all():
            progress.chosen = progress.chosen[:-1]
            progress.troublesome += (block.id,)
