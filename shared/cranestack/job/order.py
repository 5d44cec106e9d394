"""The order in which a structure's blocks go on: that of taking it down again, backwards.

Taking a block away only ever makes room for the fingers, so no choice has to be undone for their sake.
"""

from cranestack.files.structure import Slot
from cranestack.files.task import Task
from cranestack.job.site import Site
from cranestack.job.statics import Statics
from cranestack.planning.tool import floor_box


def build_order(task: Task, site: Site) -> list[Slot]:
    """Raises `InputError`, naming a block, if no order has every stage stable and room for the fingers."""
    slots, rig = task.slots, task.rig
    if not slots:
        return []
    boxes, masses = [slot.box for slot in slots], [task.blocks[slot.blocks[0]].mass for slot in slots]
    fixed = [floor_box(rig.floor), *task.obstacles]
    for index, slot in enumerate(slots):
        for other in (*fixed, *boxes[:index]):
            level = slot.box.bottom < other.top - rig.planner.touch
            if level and slot.box.near(other) and (gap := slot.box.gap(other)) < -rig.planner.touch / 2:
                raise slot.place.error(f"{slot.box.name} would be {-1000 * gap:.1f} mm inside {other.name}")
    statics = Statics(boxes, masses, fixed, rig.planner.touch, rig.tolerance.position)
    left = sorted(range(len(slots)), key=lambda index: (round(boxes[index].bottom / rig.planner.touch), index))
    for index in left:
        if not statics.supports[index]:
            raise slots[index].place.error(f"{boxes[index].name} is unsupported: nothing is directly under it")
    if not statics.stands(left):
        culprit = next(index for count, index in enumerate(left, 1) if not statics.stands(left[:count]))
        raise slots[culprit].place.error(f"{boxes[culprit].name} would topple, or tip what it stands on")
    order = []
    while left:
        order.append(_last(task, site, statics, left))
        left.remove(order[-1])
    return [slots[index] for index in reversed(order)]


def _last(task: Task, site: Site, statics: Statics, left: list[int]) -> int:
    """The highest of the blocks `left` that can go on after all the others."""
    loaded, faults = {lower for index in left for lower in statics.supports[index]}, []
    for index in reversed(left):
        if index in loaded:
            continue
        slot, rest = task.slots[index], [other for other in left if other != index]
        block, others = task.blocks[slot.blocks[0]], [task.slots[other].box for other in rest]
        if not any(site.grasp(block, slot.box.pose, offset, others, room=1.0) for offset in site.offsets(block)):
            fault = "cannot be gripped: in any order, there is no room for the fingers beside it"
        elif not statics.stands(rest):
            fault = "is a counterweight: until it is on, what it stands on would topple"
        else:
            return index
        faults.append(slot.place.error(f"{slot.box.name} {fault}"))
    raise faults[0]
