"""The task file: what to build, with which rig, among which obstacles. See docs/task-file.md.

Its sections are in `blocks`, `site`, `schedule`, `structure` and `simulation`. This module puts them together, and
offers the types that users of a task need.
"""

import dataclasses
import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cranestack import resources
from cranestack.files.blocks import MARKER_SHARE, Block, blocks_by_id
from cranestack.files.document import Entry
from cranestack.files.keys import key
from cranestack.files.plant import refuse_valve_errors, with_profile
from cranestack.files.rig import Rig, find_rig, load_rig
from cranestack.files.schedule import Placement, check_schedule, placement_in
from cranestack.files.schema import parse, read_versioned
from cranestack.files.settings import GuardSettings, MpcSettings, PlannerSettings, RoutineSettings
from cranestack.files.simulation import Event, Simulation, Start, check_block_errors, check_simulation
from cranestack.files.site import Area, Landmark, Obstacle, Waypoint
from cranestack.files.slots import lay_out
from cranestack.files.structure import Slot, Structure
from cranestack.files.typed_text import keyword
from cranestack.geometry import Array, Box, Z, compose

__all__ = [
    "MARKER_SHARE",
    "Area",
    "Block",
    "Event",
    "Landmark",
    "Obstacle",
    "Overrides",
    "Placement",
    "Simulation",
    "Start",
    "Task",
    "TaskFile",
    "Waypoint",
    "load_task",
    "parse_task",
    "placement_in",
    "with_settings",
]


@dataclass(frozen=True, kw_only=True)
class Overrides:
    """A task's changes to its rig's settings. They stay entries until the rig that they change has been read."""

    mpc: Entry | None = key(None, overrides=MpcSettings)
    """Overrides of the rig file's mpc section."""
    planner: Entry | None = key(None, overrides=PlannerSettings)
    """Overrides of the rig file's planner section."""
    routine: Entry | None = key(None, overrides=RoutineSettings)
    """Overrides of the rig file's routine section."""
    guard: Entry | None = key(None, overrides=GuardSettings)
    """Overrides of the rig file's guard section."""


@dataclass(frozen=True, kw_only=True)
class TaskFile:
    """What a crane shall build, and among which obstacles. Everything is in the crane's base frame.

    These are the keys as the file gives them. `load_task` makes a `Task` of them.
    """

    rig: str = "lab"
    """A bundled rig, `lab`, `boom` or `tower`, or the path of a rig file relative to this file."""
    pickup_area: Area | None = None
    """Where the camera searches for blocks. If an obstacle at least as large lies under it, the blocks are on that."""
    blocks: tuple[Block, ...] = ()
    """The blocks on the site. One that is not scheduled is an obstacle, or a base for others."""
    obstacles: tuple[Obstacle, ...] = ()
    """Upright boxes. Without a `map`, the crane avoids only these and the blocks that it has seen."""
    landmarks: tuple[Landmark, ...] = ()
    """Surveyed markers on the site. The crane is commissioned over them, and finds its place on the site by them."""
    schedule: tuple[Placement, ...] = ()
    """Which block goes where, in order."""
    structure: Structure | None = None
    """A wall, corner, tower, pyramid or CSV file, in place of a schedule. The blocks are then its supply."""
    tour: tuple[Waypoint, ...] = ()
    """Stops of the grip point after the schedule. Calibration uses them."""
    hold: float = key(0.0, low=0, high=1e5, unit="s")
    """How long to hold still and damp the swing at the end."""
    map: bool = False
    """Whether the crane maps the site with its range sensor, and keeps clear of all that it finds."""
    wait_for_operator: bool = False
    """Whether the job begins paused, once the crane has checked itself. It then needs the console."""
    settings: Overrides = Overrides()
    """Overrides of the rig file's sections."""
    simulation: Simulation = Simulation()
    """What is true in the simulation, but unknown to the crane. The simulator alone reads it."""


class _Pairing(NamedTuple):
    """A block that could fill a slot, and its distance from it in m. Pairings sort from the nearest on."""

    distance: float
    slot_index: int
    block_id: int


@dataclass(frozen=True)
class Task:
    """A loaded task with its rig, which carries the task's overrides.

    The attributes mean what those of `TaskFile` do. A block's pose is the x, y, z (m) and yaw (rad) of its centre in
    the base frame.
    """

    place: Entry
    """The top of the task file, for messages."""
    rig: Rig
    pickup_area: Area | None
    blocks: dict[int, Block]
    """Each single block, by id."""
    obstacles: tuple[Box, ...]
    schedule: tuple[Placement, ...]
    tour: tuple[Waypoint, ...]
    hold: float
    simulation: Simulation
    slots: tuple[Slot, ...] = ()
    """A structure's places, as described: `job.order` puts them in order. A task with slots has no schedule."""
    csv_file: Path | None = None
    """The structure's CSV file, if it has one."""
    landmarks: dict[int, Landmark] = dataclasses.field(default_factory=dict)
    """By id."""
    map: bool = False
    wait_for_operator: bool = False

    @property
    def unmarked_ids(self) -> list[int]:
        """The ids of the blocks that are found by their shape."""
        return [id for id, block in self.blocks.items() if not block.marker]

    @property
    def needs_markers(self) -> bool:
        """Whether the job reads markers. All do, but for those whose blocks are unmarked and that have no landmarks."""
        return not self.unmarked_ids or bool(self.landmarks) or any(block.marker for block in self.blocks.values())

    def alike(self, id: int) -> list[int]:
        """The ids of the blocks that are interchangeable with this one, its own included."""
        block = self.blocks[id]
        return [id] if block.marker else [other for other in self.unmarked_ids if self.blocks[other].size == block.size]

    @property
    def needs_range(self) -> bool:
        """Whether the job uses the rig's depth camera or lidar."""
        return self.map or bool(self.unmarked_ids)

    @property
    def depth_stride(self) -> int | None:
        """Every so manyth row and column of the camera's depth is wanted. None if the job uses no depth image."""
        stereo = self.rig.camera.depth
        return stereo.stride if stereo is not None and self.needs_range else None

    @property
    def handled_ids(self) -> set[int]:
        """The ids of the blocks that the crane may pick up."""
        scheduled = {step.block for step in self.schedule}
        supply = {block_id for slot in self.slots for block_id in slot.blocks}
        return scheduled | supply

    @property
    def known_goals(self) -> list[Box]:
        """The goals that are known beforehand, which are all but those on another block."""
        scheduled = [self.blocks[step.block].box(self.goal(step, {})) for step in self.schedule if step.at]
        return scheduled + [slot.box for slot in self.slots]

    def on_site(self, base_from_site: Array) -> "Task":
        """The task with its floor, obstacles and pickup area where they really are. Its goals stay as listed.

        `base_from_site` is the pose of the frame that its coordinates are in. An empty one changes nothing.
        """
        if not base_from_site.any():
            return self
        area = self.pickup_area
        if area is not None:
            x, y, _, _ = compose(base_from_site, np.array([*area.center, 0.0, 0.0]))
            area = dataclasses.replace(area, center=(x, y))
        return dataclasses.replace(
            self,
            rig=dataclasses.replace(self.rig, floor=self.rig.floor + float(base_from_site[Z])),
            obstacles=tuple(Box(box.name, compose(base_from_site, box.pose), box.size) for box in self.obstacles),
            pickup_area=area,
        )

    def placements(self, block_poses: dict[int, Array]) -> list[Placement]:
        """What the blocks at `block_poses` are judged by: the schedule, or each slot with the nearest block to fit."""
        by_slot: dict[int, Placement] = {}
        used: set[int] = set()
        for pairing in sorted(self._pairings(block_poses)):
            if pairing.slot_index not in by_slot and pairing.block_id not in used:
                by_slot[pairing.slot_index] = placement_in(self.slots[pairing.slot_index], pairing.block_id)
                used.add(pairing.block_id)
        return [*self.schedule, *(by_slot[index] for index in sorted(by_slot))]

    def _pairings(self, block_poses: dict[int, Array]) -> list[_Pairing]:
        pairings = []
        for index, slot in enumerate(self.slots):
            for block_id in slot.blocks:
                block_pose = block_poses.get(block_id)
                distance = math.inf if block_pose is None else math.dist(block_pose[:3], slot.box.pose[:3])
                pairings.append(_Pairing(distance, index, block_id))
        return pairings

    def goal(self, placement: Placement, block_poses: dict[int, Array]) -> Array:
        """The pose at which a block belongs, given the poses, by id, of the blocks that are down already."""
        if placement.on_block is None:
            return np.array([*(placement.at or ()), placement.yaw])
        support = self.blocks[placement.on_block].box(block_poses[placement.on_block])
        x, y, _, _ = support.pose
        _, _, height = self.blocks[placement.block].size
        return np.array([x, y, support.top + height / 2, placement.yaw])


def load_task(path: Path, rig: Rig | None = None, table: Path | None = None) -> Task:
    """Reads a task file, and raises `InputError` at the first fault. Geometry and reach are `job.check`'s part.

    `rig` and `table` replace the rig and the CSV file that the task names, as a recording's own copies do.
    """
    return parse_task(read_versioned(path, "task"), rig, table)


def parse_task(root: Entry, rig: Rig | None = None, table: Path | None = None) -> Task:
    """The same for the entries of a task file that has been read."""
    file = parse(TaskFile, root)
    rig = _with_overrides(rig or load_rig(find_rig(_rig_name(file.rig, root), root["rig"])), file)
    task = Task(
        place=root,
        rig=rig,
        pickup_area=file.pickup_area,
        blocks=blocks_by_id(file.blocks, rig.blocks),
        obstacles=tuple(obstacle.box(f"obstacle {number}") for number, obstacle in enumerate(file.obstacles, 1)),
        schedule=file.schedule,
        tour=file.tour,
        hold=file.hold,
        simulation=file.simulation,
        map=file.map,
        wait_for_operator=file.wait_for_operator,
    )
    task = dataclasses.replace(task, landmarks=_landmarks_by_id(file.landmarks, task.blocks))
    if file.structure:
        task = _with_structure(task, file.structure, table)
    _check_prerequisites(task)
    check_schedule(task.schedule, task.blocks)
    check_simulation(task.simulation, task.blocks)
    check_block_errors(rig.plant, task.blocks)
    return task


def with_settings(task: Task, section: str, entry: Entry) -> Task:
    """A copy of `task` with the keys of `entry` changed in one section of its rig, such as "mpc"."""
    return dataclasses.replace(task, rig=_with_section_changed(task.rig, section, entry))


def _rig_name(text: str, root: Entry) -> str:
    """A bundled rig's name in its own spelling, as `lab` for `LAB`, unless `text` is a path beside the task."""
    is_bundled = any(folder.name == keyword(text) for folder in resources.RIGS.iterdir())
    return keyword(text) if is_bundled and not (root.file.parent / text).exists() else text


def _with_overrides(rig: Rig, file: TaskFile) -> Rig:
    overrides = vars(file.settings) | {"plant": file.simulation.plant}
    for section, entry in overrides.items():
        if entry is not None:
            rig = _with_section_changed(rig, section, entry)
    if rig.hydraulics is None and file.simulation.plant is not None:
        refuse_valve_errors(rig.plant, file.simulation.plant)
    plant_entries = [entry for entry in (rig.place.find("plant"), file.simulation.plant) if entry is not None]
    return dataclasses.replace(rig, plant=with_profile(rig.plant, plant_entries))


def _landmarks_by_id(listed: tuple[Landmark, ...], blocks: dict[int, Block]) -> dict[int, Landmark]:
    landmarks: dict[int, Landmark] = {}
    for landmark in listed:
        namesake = landmarks.get(landmark.id) or blocks.get(landmark.id)
        if namesake is not None:
            raise landmark.place["id"].error(f"duplicate id {landmark.id}; it is also on line {namesake.place.line}")
        landmarks[landmark.id] = landmark
    return landmarks


def _with_section_changed(rig: Rig, section: str, entry: Entry) -> Rig:
    before = getattr(rig, section)
    after = parse(type(before), entry, base=before)
    return dataclasses.replace(rig, **{section: after})


def _with_structure(task: Task, structure: Structure, table: Path | None) -> Task:
    if task.schedule:
        raise structure.place.error("give a structure or a schedule, not both")
    if structure.kind != "csv":
        table = None
    elif table is None:
        table = task.place.file.parent / structure.file
    slots = lay_out(structure, task.rig, task.blocks.values(), table)
    return dataclasses.replace(task, slots=slots, csv_file=table)


def _check_prerequisites(task: Task) -> None:
    """Picking needs a place to search, any motion needs the MPC, and shapes and the map need a range sensor."""
    if task.needs_range and task.rig.range_sensor is None:
        asked_at = task.place["map"] if task.map else task.blocks[task.unmarked_ids[0]].place["marker"]
        raise asked_at.error(f"needs a range sensor; give {task.rig.place.file} a camera.depth or a lidar")
    for event in task.simulation.events:
        if event.range_fault and not task.needs_range:
            raise event.place["range_fault"].error(
                "this task uses no range sensor; it needs an unmarked block or a map"
            )
    if task.handled_ids and task.pickup_area is None:
        section = "structure" if task.slots else "schedule"
        raise task.place[section].error("needs a pickup_area, where the camera looks for the blocks")
    if (task.handled_ids or task.tour or task.wait_for_operator) and not task.rig.mpc.enabled:
        raise task.rig.mpc.place["enabled"].error("the MPC can be off only in a task that moves nothing")
