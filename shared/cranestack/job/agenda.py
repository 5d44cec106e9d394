"""Which block goes where next: as the schedule says, or for a structure by what the camera finds."""

import math

import numpy as np

from cranestack.files.task import Block, Placement, Task, placement_in
from cranestack.geometry import Array, wrap
from cranestack.job.crane import Crane, Setback
from cranestack.job.order import build_order
from cranestack.job.site import Grasp, Site
from cranestack.messages import BlockState

_FOLLOWING = 0.5
"""The share of its supports' offset that a block follows. So each course halves the error of the one below."""
_NOISE = 0.2
"""An offset under this share of the tolerance is mostly the camera's own error, and following it would add that."""


class Agenda:
    def __init__(self, task: Task, site: Site, crane: Crane) -> None:
        self._task, self._site, self._crane, self._progress = task, site, crane, crane.progress
        self._slots = build_order(task, site)
        self.length = len(self._slots or task.schedule)

    @property
    def placements(self) -> list[Placement]:
        """As far as their blocks are known."""
        return [*self._task.schedule, *map(placement_in, self._slots, self._progress.chosen)]

    @property
    def current(self) -> Placement | None:
        return next(iter(self.placements[self._progress.step :]), None)

    @property
    def name(self) -> str:
        current = self.current
        return f"block {current.block}" if current else self._slots[self._progress.step].box.name

    def known(self, id: int) -> BlockState:
        if (block := self._crane.block(id)) is None:
            raise Setback(f"block {id} has not been seen")
        return block

    def supports(self, placement: Placement) -> list[Placement]:
        """In a structure, the placements that this one stands on."""
        if not self._slots:
            return []
        here, touch = self._task.blocks[placement.block].box(self.design(placement)), self._task.rig.planner.touch
        return [
            done for done, slot in zip(self.placements, self._slots, strict=False) if here.rests_on(slot.box, touch)
        ]

    def design(self, placement: Placement) -> Array:
        """What the placed block is judged by."""
        support = placement.on_block
        return self._task.goal(placement, {} if support is None else {support: self.known(support).pose})

    def goal(self, placement: Placement) -> Array:
        """Where to set the block down, given where those under it were measured."""
        goal, offsets, tolerance = self.design(placement), [], self._task.rig.tolerance
        for support in self.supports(placement):
            x, y, z, yaw = self.known(support.block).pose - self.design(support)
            yaw = wrap(yaw, self._task.blocks[support.block].symmetry)
            real = math.hypot(x, y) > _NOISE * tolerance.position or abs(yaw) > _NOISE * tolerance.yaw
            offsets.append([x, y, z, yaw] if real else [0.0, 0.0, z, 0.0])
        if offsets:
            goal += _FOLLOWING * np.mean(offsets, 0) * (1, 1, 0, 1) + (0, 0, max(row[2] for row in offsets), 0)
        return goal

    def grasps(self, block: Block, pose: Array, placement: Placement) -> list[Grasp]:
        """The ways to take `block` at `pose` with which it can also be set down. Raises `Setback` if none."""
        site, others, box = self._site, self._crane.boxes(block.id), block.box(pose)
        for other in others:
            if other.rests_on(box, self._task.rig.tolerance.position):
                raise Setback(f"{other.name} lies on it")
        if not (grasps := site.grasps(block, pose, others)):
            raise Setback("there is no room for the fingers beside it")
        goal = self.goal(placement)
        if not (grasps := [grasp for grasp in grasps if site.releases(block, goal, grasp.offset, others)]):
            raise Setback("there is no room for the fingers at its place")
        return grasps

    def choose(self) -> str:
        """Takes the highest block of the right size, then the nearest. Returns why there is none, if so."""
        progress, slot = self._progress, self._slots[self._progress.step]
        free = [b for b in self._crane.world.blocks if b.id in slot.blocks and b.id not in progress.chosen and b.level]
        reason = "the camera finds no block of its size in the pickup area"
        free.sort(key=lambda b: (-round(2 * b.pose[2] / slot.box.size[2]), math.dist(b.pose[:2], slot.box.pose[:2])))
        for block in sorted(free, key=lambda block: block.id in progress.spurned):
            try:
                self.grasps(self._task.blocks[block.id], block.pose, placement_in(slot, block.id))
            except Setback as setback:
                reason = f"block {block.id} would fit, but {setback}"
            else:
                progress.chosen += (block.id,)
                return ""
        return reason

    def give_up_choice(self) -> None:
        """After a setback in the supply, another block may serve better."""
        progress = self._progress
        if len(progress.chosen) > progress.step and (block := self._crane.block(progress.chosen[-1])):
            area = self._task.pickup_area
            if progress.held < 0 and area and (np.abs(block.pose[:2] - area.center) <= np.array(area.size) / 2).all():
                progress.chosen, progress.spurned = progress.chosen[:-1], (*progress.spurned, block.id)
