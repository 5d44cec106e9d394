"""The solid boxes that `intruder` events put onto the site. Each is in the model all along, but switched off."""

import mujoco

from cranestack.files.task import Event, Task
from cranestack.geometry import Box

_SHOWN_GROUP = 0
HIDDEN_GROUP = 3
"""MuJoCo draws no geom of this group, and the lidar's rays pass through it."""


def intruder_name(task: Task, event: Event) -> str:
    """The name of an event's geom, and of the fault that is in force while it is there."""
    return next(box.name for other, box in intruders(task) if other is event)


def intruders(task: Task) -> list[tuple[Event, Box]]:
    """Each `intruder` event, with its box."""
    listed = [(event, event.intruder) for event in task.simulation.events if event.intruder is not None]
    return [(event, obstacle.box(f"intruder {number}")) for number, (event, obstacle) in enumerate(listed, 1)]


def show_intruders(model: mujoco.MjModel, task: Task, faults: tuple[str, ...]) -> None:
    """Makes those intruders that are among the `faults` visible and solid, and the others neither."""
    for _, box in intruders(task):
        is_there = box.name in faults
        geom = model.geom(box.name)
        geom.group = _SHOWN_GROUP if is_there else HIDDEN_GROUP
        geom.contype = int(is_there)
        geom.conaffinity = int(is_there)
