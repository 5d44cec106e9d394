"""Where the task wants a block at each step of the job."""

from collections.abc import Sequence

from cranestack.files.structure import Slot
from cranestack.files.task import Task
from cranestack.geometry import Array, Box


def goal_boxes(task: Task, slots: Sequence[Slot], seen: dict[int, Array]) -> dict[int, Box]:
    """By step, in the task's own frame. `slots` are a structure's, in their order of building.

    `seen` has the poses of the blocks that have been found, by id. A step is left out if it goes on a block that is
    neither scheduled nor seen.
    """
    if slots:
        return {step: slot.box for step, slot in enumerate(slots)}
    scheduled = {placement.block for placement in task.schedule}
    poses = {id: pose for id, pose in seen.items() if id not in scheduled}
    boxes = {}
    for step, placement in enumerate(task.schedule):
        if placement.on_block is None or placement.on_block in poses:
            poses[placement.block] = task.goal(placement, poses)
            boxes[step] = task.blocks[placement.block].box(poses[placement.block])
    return boxes
