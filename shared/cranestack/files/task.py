"""The task file: what to build, among which obstacles. docs/task-file.md explains each key."""

import dataclasses
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from cranestack.files.document import Entry
from cranestack.files.rig import Rig, find_rig, load_rig
from cranestack.files.schema import Located, key, parse, read_versioned
from cranestack.files.structure import Slot, Structure, lay_out
from cranestack.geometry import Array, Box
from cranestack.messages import Phase

MARKER_SHARE = 0.75
"""The most of a top face's width that a marker covers; the rest is the white margin it needs."""

_LASTING_KINDS = ("hide_block", "dropout", "packet_loss", "jitter", "stall", "misread")
_EVENT_KINDS = ("move_block", "push_deg", "slip", *_LASTING_KINDS)


def _point(length: int, default: Any = dataclasses.MISSING) -> Any:
    return key(default, -50, 50, "m", length=length)


def _angle(default: float | None = 0.0) -> Any:
    return key(default, -2 * math.tau, 2 * math.tau, angle="degrees")


@dataclass(frozen=True, kw_only=True)
class Area(Located):
    center: tuple[float, ...] = _point(2)
    size: tuple[float, ...] = key(low=0.001, high=30, unit="m", length=2)


@dataclass(frozen=True, kw_only=True)
class Block(Located):
    """After loading, what the file left out holds the rig's defaults."""

    id: int = key(low=0, high=999)
    count: int = key(1, 1, 1000)
    size: tuple[float, ...] = key((), 0.005, 5, "m", length=3)
    mass: float = key(0.0, 0.001, 1e5, "kg")
    marker_size: float = key(0.0, 0.002, 2, "m")

    @property
    def symmetry(self) -> float:
        """The smallest turn (rad) after which the block looks the same."""
        return math.pi / 2 if math.isclose(self.size[0], self.size[1]) else math.pi

    def box(self, pose: Array) -> Box:
        return Box(f"block {self.id}", pose, np.array(self.size))


@dataclass(frozen=True, kw_only=True)
class Obstacle(Located):
    center: tuple[float, ...] = _point(3)
    size: tuple[float, ...] = key(low=1e-4, high=30, unit="m", length=3)
    yaw: float = _angle()

    def box(self, name: str) -> Box:
        return Box(f"{name} (line {self.place.line})", np.array([*self.center, self.yaw]), np.array(self.size))


@dataclass(frozen=True, kw_only=True)
class Placement(Located):
    block: int
    at: tuple[float, ...] | None = _point(3, None)
    on_block: int | None = None
    yaw: float = _angle()


@dataclass(frozen=True, kw_only=True)
class Waypoint(Located):
    at: tuple[float, ...] = _point(3)
    yaw: float = _angle()

    @property
    def pose(self) -> Array:
        return np.array([*self.at, self.yaw])


@dataclass(frozen=True, kw_only=True)
class Start(Located):
    at: tuple[float, ...] = _point(2)
    yaw: float = _angle()


@dataclass(frozen=True, kw_only=True)
class Event(Located):
    """`time` counts from the simulation's start or, given a `phase`, from when the job first enters it."""

    time: float = key(low=0, high=1e5, unit="s")
    phase: Phase | None = None
    of_block: int | None = None
    move_block: int | None = None
    by: tuple[float, ...] | None = key(None, -2, 2, "m", length=2)
    push: float | None = key(None, 1e-3, math.radians(45), angle="degrees")
    direction: float | None = _angle(None)
    hide_block: int | None = None
    dropout: Literal["camera", "imus", "imu_upper", "imu_lower", "gripper", "link", "commands"] | None = None
    packet_loss: float | None = key(None, 0, 1)
    jitter: float | None = key(None, 0, 1, "s")
    slip: float | None = key(None, 1e-4, 5, "m")
    stall: str | None = None
    misread: Literal["finger_width", "joints", "imu_upper", "imu_lower"] | None = None
    error: float | None = key(None, -100, 100)
    duration: float | None = key(None, 1e-3, 1e5, "s")


@dataclass(frozen=True, kw_only=True)
class Simulation(Located):
    start: dict[int, Start] = field(default_factory=dict)
    stacks_of: int = key(1, 1, 20)
    missing: tuple[int, ...] = ()
    unlisted: tuple[Obstacle, ...] = ()
    events: tuple[Event, ...] = ()
    plant: Entry | None = None


@dataclass(frozen=True, kw_only=True)
class _Overrides:
    mpc: Entry | None = None
    planner: Entry | None = None
    routine: Entry | None = None
    guard: Entry | None = None


@dataclass(frozen=True, kw_only=True)
class _TaskFile:
    rig: str = "lab"
    pickup_area: Area | None = None
    blocks: tuple[Block, ...] = ()
    obstacles: tuple[Obstacle, ...] = ()
    schedule: tuple[Placement, ...] = ()
    structure: Structure | None = None
    tour: tuple[Waypoint, ...] = ()
    hold: float = key(0.0, 0, 1e5, "s")
    settings: _Overrides = _Overrides()
    simulation: Simulation = Simulation()


@dataclass(frozen=True)
class Task:
    """A task with its rig; the rig carries the task's overrides."""

    place: Entry
    rig: Rig
    pickup_area: Area | None
    blocks: dict[int, Block]
    obstacles: tuple[Box, ...]
    schedule: tuple[Placement, ...]
    tour: tuple[Waypoint, ...]
    hold: float
    simulation: Simulation
    slots: tuple[Slot, ...] = ()
    """A structure's places, as described: `job.order` puts them in order. Then there is no schedule."""
    table: Path | None = None
    """The structure's CSV file."""

    @property
    def handled(self) -> set[int]:
        """The blocks that the crane may pick up."""
        return {step.block for step in self.schedule} | {id for slot in self.slots for id in slot.blocks}

    @property
    def places(self) -> list[Box]:
        """The goals that are known beforehand."""
        scheduled = [self.blocks[step.block].box(self.goal(step, {})) for step in self.schedule if step.at]
        return scheduled + [slot.box for slot in self.slots]

    def placements(self, poses: dict[int, Array]) -> list[Placement]:
        """What the blocks at `poses` are judged by: the schedule, or for each slot the nearest block that fits."""
        gaps = [
            (math.dist(poses[id][:3], slot.box.pose[:3]) if id in poses else math.inf, index, id)
            for index, slot in enumerate(self.slots)
            for id in slot.blocks
        ]
        filled, used = dict[int, Placement](), set[int]()
        for _, index, id in sorted(gaps):
            if index not in filled and id not in used:
                filled[index] = placement_in(self.slots[index], id)
                used.add(id)
        return [*self.schedule, *(filled[index] for index in sorted(filled))]

    def goal(self, placement: Placement, poses: dict[int, Array]) -> Array:
        """Where the block's centre belongs, given the `poses` of the blocks that are down already."""
        if placement.on_block is None:
            return np.array([*(placement.at or ()), placement.yaw])
        support = self.blocks[placement.on_block].box(poses[placement.on_block])
        return np.array([*support.pose[:2], support.top + self.blocks[placement.block].size[2] / 2, placement.yaw])


def placement_in(slot: Slot, block: int) -> Placement:
    return Placement(place=slot.place, block=block, at=tuple(slot.box.pose[:3].tolist()), yaw=float(slot.box.pose[3]))


def _overridden(rig: Rig, section: str, entry: Entry) -> Rig:
    base = getattr(rig, section)
    return dataclasses.replace(rig, **{section: parse(type(base), entry, base)})


def with_settings(task: Task, section: str, entry: Entry) -> Task:
    """`task` with the keys of `entry` changed in one section of its rig."""
    return dataclasses.replace(task, rig=_overridden(task.rig, section, entry))


def load_task(path: Path, rig: Rig | None = None, table: Path | None = None) -> Task:
    """Reads a task and, unless they are given, its rig and its CSV. Geometry and reach are `job.check`'s part."""
    root = read_versioned(path, "task")
    file = parse(_TaskFile, root)
    rig = rig or load_rig(find_rig(file.rig, root["rig"]))
    for section, entry in (vars(file.settings) | {"plant": file.simulation.plant}).items():
        if entry is not None:
            rig = _overridden(rig, section, entry)
    blocks: dict[int, Block] = {}
    for block in file.blocks:
        for id in range(block.id, block.id + block.count):
            if id in blocks:
                raise block.place["id"].error(f"duplicate id {id}; it is also on line {blocks[id].place.line}")
            blocks[id] = dataclasses.replace(_with_defaults(block, rig), id=id, count=1)
    obstacles = tuple(item.box(f"obstacle {number}") for number, item in enumerate(file.obstacles, 1))
    task = Task(root, rig, file.pickup_area, blocks, obstacles, file.schedule, file.tour, file.hold, file.simulation)
    if structure := file.structure:
        if file.schedule:
            raise structure.place.error("give a structure or a schedule, not both")
        supply: dict[tuple[float, ...], list[int]] = {}
        for block in blocks.values():
            supply.setdefault(block.size, []).append(block.id)
        table = (table or path.parent / structure.file) if structure.kind == "csv" else None
        task = dataclasses.replace(task, slots=lay_out(structure, rig, supply, table), table=table)
    _check_schedule(task)
    _check_simulation(task)
    return task


def _with_defaults(block: Block, rig: Rig) -> Block:
    size = block.size or rig.blocks.size
    largest = MARKER_SHARE * min(size[:2])
    if block.marker_size > largest + 1e-9:
        raise block.place["marker_size"].error(f"leaves no white margin; accepted: up to {largest:g} m")
    marker_size = block.marker_size or min(rig.blocks.marker_size, largest)
    return dataclasses.replace(block, size=size, mass=block.mass or rig.blocks.mass, marker_size=marker_size)


def _require_block(task: Task, block: int | None, place: Entry) -> None:
    if block is not None and block not in task.blocks:
        raise place.error(f"there is no block {block}; blocks lists: {', '.join(map(str, task.blocks)) or 'none'}")


def _check_schedule(task: Task) -> None:
    if task.handled and task.pickup_area is None:
        raise task.place["structure" if task.slots else "schedule"].error(
            "needs a pickup_area, where the camera looks for the blocks"
        )
    if (task.handled or task.tour) and not task.rig.mpc.enabled:
        raise task.rig.mpc.place["enabled"].error("the MPC can be off only in a task that moves nothing")
    order: dict[int, Placement] = {}
    for step in task.schedule:
        _require_block(task, step.block, step.place["block"])
        if step.block in order:
            raise step.place.error(f"block {step.block} is placed twice; also on line {order[step.block].place.line}")
        order[step.block] = step
    for step in task.schedule:
        if (step.at is None) == (step.on_block is None):
            raise step.place.error("give exactly one of at and on_block")
        _require_block(task, step.on_block, step.place["on_block"])
        if step.on_block == step.block:
            raise step.place["on_block"].error(f"block {step.block} cannot stand on itself")
        if step.on_block in order:
            raise step.place["on_block"].error(
                f"block {step.on_block} is placed later (line {order[step.on_block].place.line}); "
                f"schedule it before block {step.block}"
            )
        del order[step.block]


def _check_simulation(task: Task) -> None:
    for block, start in task.simulation.start.items():
        _require_block(task, block, start.place)
    for block in task.simulation.missing:
        _require_block(task, block, task.simulation.place["missing"])
    for event in task.simulation.events:
        given = {name for name in _EVENT_KINDS if getattr(event, name.removesuffix("_deg")) is not None}
        if len(given) != 1:
            raise event.place.error(f"give exactly one of {', '.join(_EVENT_KINDS)}")
        if (event.move_block is None) != (event.by is None):
            raise event.place.error("move_block and by go together")
        if (event.misread is None) != (event.error is None):
            raise event.place.error("misread and error go together")
        if event.stall is not None and event.duration is None:
            raise event.place["stall"].error("needs a duration, in seconds")
        if event.direction is not None and event.push is None:
            raise event.place["direction_deg"].error("goes with push_deg")
        if event.of_block is not None and event.phase is None:
            raise event.place["of_block"].error("goes with phase")
        if event.duration is not None and not given <= set(_LASTING_KINDS):
            raise event.place["duration"].error(f"goes with one of {', '.join(_LASTING_KINDS)}")
        for name in ("move_block", "hide_block", "of_block"):
            _require_block(task, getattr(event, name), event.place[name])
