"""The order in which a structure's blocks go on: that of taking it down again, backwards.

Taking a block away only ever makes room for the fingers, so no choice has to be undone for their sake.
Here a block is known by the index of its slot in `task.slots`.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from cranestack.files.structure import Slot
from cranestack.files.task import Block, Task
from cranestack.geometry import Box
from cranestack.job.site import RELEASE_ROOM, Site
from cranestack.planning.tool import floor_box

if TYPE_CHECKING:
    from cranestack.job.statics import Statics


def build_order(task: Task, site: Site) -> list[Slot]:
    """The slots of the task's structure, in an order that is stable at every stage and leaves room for the fingers.

    Raises:
        InputError: There is no such order. The message names a block that is to blame.
    """
    slots = task.slots
    if not slots:
        return []
    from cranestack.job.statics import Statics  # here, since it brings SciPy and only a structure needs it

    touch = task.rig.planner.touch
    fixed = [floor_box(task.rig.floor), *task.obstacles]
    _require_no_overlap(slots, fixed, touch)

    boxes = [slot.box for slot in slots]
    masses = [_block_for(task, slot).mass for slot in slots]
    statics = Statics(boxes, masses, fixed, touch, margin=task.rig.tolerance.position)
    # Lowest first. Within a course, the sort keeps the file's order.
    standing = sorted(range(len(slots)), key=lambda index: round(boxes[index].bottom / touch))
    _require_stable(slots, statics, standing)

    taken_down = []
    while standing:
        index = _next_to_take_down(task, site, statics, standing)
        standing.remove(index)
        taken_down.append(slots[index])
    return taken_down[::-1]


def _block_for(task: Task, slot: Slot) -> Block:
    """One of the blocks that fit `slot`, to stand for them all."""
    return task.blocks[slot.blocks[0]]


def _require_no_overlap(slots: Sequence[Slot], fixed: Sequence[Box], touch: float) -> None:
    earlier = list(fixed)
    for slot in slots:
        box = slot.box
        for other in earlier:
            # Most pairs are ruled out by these two quick tests.
            if box.bottom < other.top - touch and box.near(other):
                depth = -box.gap(other)
                if depth > touch / 2:
                    raise slot.place.error(f"{box.name} would be {1000 * depth:.1f} mm inside {other.name}")
        earlier.append(box)


def _require_stable(slots: Sequence[Slot], statics: "Statics", lowest_first: list[int]) -> None:
    """The finished structure must stand. If it does not, the blame goes to the lowest block that makes it fall."""
    for index in lowest_first:
        if not statics.supports[index]:
            raise slots[index].place.error(f"{slots[index].box.name} is unsupported: nothing is directly under it")
    if statics.stands(lowest_first):
        return
    for count, index in enumerate(lowest_first, 1):
        if not statics.stands(lowest_first[:count]):
            raise slots[index].place.error(f"{slots[index].box.name} would topple, or tip what it stands on")


def _next_to_take_down(task: Task, site: Site, statics: "Statics", standing: list[int]) -> int:
    """The highest of the blocks `standing` that can go on after all the others."""
    loaded = {lower for index in standing for lower in statics.supports[index]}
    faults = []
    for index in reversed(standing):
        if index in loaded:
            continue
        slot = task.slots[index]
        rest = [other for other in standing if other != index]
        if not _has_finger_room(task, site, slot, rest):
            fault = "cannot be gripped: in any order, there is no room for the fingers beside it"
        elif not statics.stands(rest):
            fault = "is a counterweight: until it is on, what it stands on would topple"
        else:
            return index
        faults.append(slot.place.error(f"{slot.box.name} {fault}"))
    raise faults[0]


def _has_finger_room(task: Task, site: Site, slot: Slot, standing: list[int]) -> bool:
    block = _block_for(task, slot)
    others = [task.slots[index].box for index in standing]
    return any(site.grasp(block, slot.box.pose, offset, others, RELEASE_ROOM) for offset in site.offsets(block))
