"""Where the floor, the blocks and their labels really are when a simulated run begins."""

import math

import numpy as np

from cranestack.files.task import Area, Block, Task
from cranestack.geometry import Array
from cranestack.job.site import UP, Site, span
from cranestack.model.machine import Machine

_LAYOUTS, _TRIES_PER_BLOCK = 12, 150
_ASKEW = 0.04
"""A stacked block is off by up to this share of its width, and as many rad."""
_FLOOR_STREAM = 20
_LABEL_STREAM = 21
"""Random streams of their own: these errors change nothing else that a seed draws."""


def floor_offset(task: Task, seed: int) -> float:
    """How far (m) the real floor, with all that stands on it, lies above the rig file's. Negative for below."""
    sign = np.random.default_rng([seed, _FLOOR_STREAM]).choice([-1.0, 1.0])
    return float(sign * task.rig.plant.floor_error)


def label_offset(task: Task, seed: int, id: int) -> Array:
    """Where the centre of block `id`'s label is on its top face: x and y (m) in the block's frame."""
    direction = np.random.default_rng([seed, _LABEL_STREAM, id]).uniform(0, math.tau)
    return task.rig.plant.label_offset * np.array([math.cos(direction), math.sin(direction)])


def start_poses(task: Task, machine: Machine, seed: int) -> dict[int, Array]:
    """The pose of each block that is present, resting on the real floor or on what stands on that."""
    lift = UP * floor_offset(task, seed)
    return {id: pose + lift for id, pose in _nominal_start_poses(task, machine, seed).items()}


def _nominal_start_poses(task: Task, machine: Machine, seed: int) -> dict[int, Array]:
    """The task's own starts, and random ones in the pickup area with room for the fingers, on the file's floor."""
    site, area = Site(task, machine), task.pickup_area
    rng = np.random.default_rng([seed, 1])
    given = {
        id: np.array([*start.at, site.ground(np.array(start.at)) + task.blocks[id].size[2] / 2, start.yaw])
        for id, start in task.simulation.start.items()
        if id not in task.simulation.missing
    }
    rest = [block for id, block in task.blocks.items() if id not in given and id not in task.simulation.missing]
    if area is None or not rest:
        return given
    stacks = _stacks(rest, task.simulation.stacks_of)
    for layout in range(_LAYOUTS):
        poses = dict(given)
        for block, *_ in stacks:
            # Blocks lie wholly inside the area if they can, and else with their centres inside.
            pose = _free_pose(task, site, area, block, poses, rng, wholly=layout < _LAYOUTS // 2)
            if pose is None:
                break
            poses[block.id] = pose
        else:
            for bottom, *above in stacks:
                for level, block in enumerate(above, 1):
                    askew = rng.uniform(-1, 1, 4) * (*[_ASKEW * bottom.size[1]] * 2, 0, _ASKEW)
                    poses[block.id] = poses[bottom.id] + askew + (0, 0, level * block.size[2], 0)
            return poses
    raise area.place["size"].error(
        f"{len(rest)} blocks do not fit in at random with room for the fingers; "
        "enlarge the area, or give them places in simulation.start"
    )


def _stacks(blocks: list[Block], height: int) -> list[list[Block]]:
    """Blocks of one size, up to `height` to a stack, the lowest first."""
    sizes = dict.fromkeys(block.size for block in blocks)
    alike = ([block for block in blocks if block.size == size] for size in sizes)
    return [group[first : first + height] for group in alike for first in range(0, len(group), height)]


def _free_pose(
    task: Task,
    site: Site,
    area: Area,
    block: Block,
    poses: dict[int, Array],
    rng: np.random.Generator,
    wholly: bool,
) -> Array | None:
    room, half = task.rig.routine.finger_room, np.array(area.size) / 2
    boxes = {id: task.blocks[id].box(pose) for id, pose in poses.items()}
    scheduled, goals = task.handled, task.places
    for _ in range(_TRIES_PER_BLOCK):
        spot = area.center + rng.uniform(-half, half)
        box = block.box(np.array([*spot, site.ground(spot) + block.size[2] / 2, rng.uniform(-math.pi, math.pi)]))
        if wholly and (np.abs(box.footprint() - area.center) > half).any():
            continue
        standing = [other for other in task.obstacles if other.top > box.bottom + 1e-6]
        if any(box.gap(other) < room / 2 for other in (*boxes.values(), *standing)):
            continue
        if any(box.near(goal, 2 * room) and box.gap(goal) < 2 * room for goal in goals):
            continue
        everything = boxes | {block.id: box}
        near = [id for id, other in everything.items() if id in scheduled and other.gap(box) < task.rig.gripper.stroke]
        if all(
            _grippable(task, site, id, everything) or (id != block.id and not _grippable(task, site, id, boxes))
            for id in near
        ):
            return box.pose
    return None


def _grippable(task: Task, site: Site, id: int, boxes: dict) -> bool:
    block, others = task.blocks[id], [box for other, box in boxes.items() if other != id]
    grasps = site.grasps(block, boxes[id].pose, others)
    wanted = task.rig.routine.finger_room
    return any(g.opening >= min(span(block, g.offset) + wanted, task.rig.gripper.stroke) - 1e-9 for g in grasps)
