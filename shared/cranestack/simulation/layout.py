"""Where the floor, the blocks and their labels really are when a simulated run begins.

A block's pose is x, y, z (m) and yaw (rad) of its centre in the base frame.
"""

import math

import numpy as np

from cranestack.files.task import Area, Block, Task
from cranestack.geometry import UP, Array, Box
from cranestack.job.site import Site
from cranestack.model.machine import Machine
from cranestack.planning.tool import gripped_width
from cranestack.simulation.imperfections import floor_offset, true_block
from cranestack.simulation.randomness import RandomStream

_LAYOUT_ATTEMPTS = 12
_TRIES_PER_BLOCK = 150
_ASKEW = 0.04
"""A stacked block is off by up to this share of its width, and as many rad."""
_SAME_HEIGHT = 1e-6
_SAME_OPENING = 1e-9
"""m. These two absorb rounding."""


def present_blocks(task: Task) -> list[int]:
    """The ids of the task's blocks that really are on the site."""
    return [id for id in task.blocks if id not in task.simulation.missing]


def start_poses(task: Task, machine: Machine, seed: int) -> dict[int, Array]:
    """The pose of each block that is present, by id. It rests on the real floor, or on what stands on that.

    Blocks without a start in the task are scattered over the pickup area. Raises `InputError` if they do not fit.
    """
    site = Site(task, machine)
    poses = _given_poses(task, site)
    loose = [task.blocks[id] for id in present_blocks(task) if id not in poses]
    if task.pickup_area is not None and loose:
        poses = _Scatterer(task, site, task.pickup_area, seed).scatter(loose, poses)
    return _on_real_supports(task, poses, seed)


def _on_real_supports(task: Task, poses: dict[int, Array], seed: int) -> dict[int, Array]:
    """Raises or lowers `poses`, which are for the listed sizes, by the errors of the floor and the blocks below."""
    plant = task.rig.plant
    boxes = {id: task.blocks[id].box(base_from_block) for id, base_from_block in poses.items()}
    extra_height = {id: true_block(task.blocks[id], plant, seed).size[2] - box.size[2] for id, box in boxes.items()}
    lifted = {}
    for id, box in boxes.items():
        below = [other for other in boxes if boxes[other].top < box.pose[2] and boxes[other].covers(box.pose[:2])]
        lift = floor_offset(plant, seed) + sum(extra_height[other] for other in below) + extra_height[id] / 2
        lifted[id] = box.pose + UP * lift
    return lifted


def _given_poses(task: Task, site: Site) -> dict[int, Array]:
    """The poses of the blocks that the task's `simulation.start` places."""
    poses = {}
    for id, start in task.simulation.start.items():
        if id not in task.simulation.missing:
            height = site.ground(np.array(start.at)) + task.blocks[id].size[2] / 2
            poses[id] = np.array([*start.at, height, start.yaw])
    return poses


def _stacks(blocks: list[Block], height: int) -> list[list[Block]]:
    """Groups blocks of one size, up to `height` to a stack, the lowest first."""
    stacks = []
    for size in dict.fromkeys(block.size for block in blocks):
        alike = [block for block in blocks if block.size == size]
        stacks += [alike[first : first + height] for first in range(0, len(alike), height)]
    return stacks


class _Scatterer:
    """Draws places in the pickup area, on the rig file's floor, that leave room for the fingers."""

    def __init__(self, task: Task, site: Site, area: Area, seed: int) -> None:
        self._task = task
        self._site = site
        self._area = area
        self._half_size = np.array(area.size) / 2
        self._finger_room = task.rig.routine.finger_room
        self._scheduled = {other for id in task.handled_ids for other in task.alike(id)}
        self._goals = task.known_goals
        self._rng = RandomStream.LAYOUT.generator(seed)

    def scatter(self, blocks: list[Block], given: dict[int, Array]) -> dict[int, Array]:
        """The `given` poses together with new ones for `blocks`, by id."""
        stacks = _stacks(blocks, self._task.simulation.stacks_of)
        lowest = [stack[0] for stack in stacks]
        for attempt in range(_LAYOUT_ATTEMPTS):
            # Blocks lie wholly inside the area if they can, and else with their centres inside.
            poses = self._place_all(lowest, given, wholly_inside=attempt < _LAYOUT_ATTEMPTS // 2)
            if poses is not None:
                for bottom, *above in stacks:
                    poses |= self._pile_up(above, bottom, poses[bottom.id])
                return poses
        raise self._area.place["size"].error(
            f"{len(blocks)} blocks do not fit in at random with room for the fingers; "
            "enlarge the area, or give them places in simulation.start"
        )

    def _place_all(self, blocks: list[Block], given: dict[int, Array], wholly_inside: bool) -> dict[int, Array] | None:
        poses = dict(given)
        for block in blocks:
            others = {id: self._task.blocks[id].box(base_from_other) for id, base_from_other in poses.items()}
            box = self._find_place(block, others, wholly_inside)
            if box is None:
                return None
            poses[block.id] = box.pose
        return poses

    def _pile_up(self, blocks: list[Block], bottom: Block, base_from_bottom: Array) -> dict[int, Array]:
        """The poses of `blocks` on top of `bottom`, each a little askew."""
        aside = _ASKEW * bottom.size[1]
        poses = {}
        for level, block in enumerate(blocks, 1):
            askew = self._rng.uniform(-1, 1, 4) * (aside, aside, 0, _ASKEW)
            poses[block.id] = base_from_bottom + askew + (0, 0, level * block.size[2], 0)
        return poses

    def _find_place(self, block: Block, others: dict[int, Box], wholly_inside: bool) -> Box | None:
        for _ in range(_TRIES_PER_BLOCK):
            box = self._draw_place(block)
            if wholly_inside and self._overhangs(box):
                continue
            if self._has_room(box, others) and self._keeps_all_grippable(block, box, others):
                return box
        return None

    def _draw_place(self, block: Block) -> Box:
        spot = self._area.center + self._rng.uniform(-self._half_size, self._half_size)
        height = self._site.ground(spot) + block.size[2] / 2
        yaw = self._rng.uniform(-math.pi, math.pi)
        return block.box(np.array([*spot, height, yaw]))

    def _overhangs(self, box: Box) -> bool:
        return bool((np.abs(box.footprint() - self._area.center) > self._half_size).any())

    def _has_room(self, box: Box, others: dict[int, Box]) -> bool:
        """Whether `box` stands clear of the other blocks and the obstacles, and well clear of the goals."""
        beside = [obstacle for obstacle in self._task.obstacles if obstacle.top > box.bottom + _SAME_HEIGHT]
        if any(box.gap(other) < self._finger_room / 2 for other in (*others.values(), *beside)):
            return False
        goal_room = 2 * self._finger_room
        return not any(box.near(goal, goal_room) and box.gap(goal) < goal_room for goal in self._goals)

    def _keeps_all_grippable(self, block: Block, box: Box, others: dict[int, Box]) -> bool:
        """Whether `block` can be gripped at `box`, and so can each neighbour that could be gripped without it.

        Only the blocks that the job will handle count.
        """
        everything = others | {block.id: box}
        for id, other in everything.items():
            concerned = id in self._scheduled and other.gap(box) < self._task.rig.gripper.stroke
            if not concerned or self._is_grippable(id, everything):
                continue
            if id == block.id or self._is_grippable(id, others):
                return False
        return True

    def _is_grippable(self, id: int, boxes: dict[int, Box]) -> bool:
        block = self._task.blocks[id]
        neighbours = [box for other, box in boxes.items() if other != id]
        for grasp in self._site.grasps(block, boxes[id].pose, neighbours):
            wanted = min(gripped_width(block, grasp.grip_from_block) + self._finger_room, self._task.rig.gripper.stroke)
            if grasp.opening >= wanted - _SAME_OPENING:
                return True
        return False
