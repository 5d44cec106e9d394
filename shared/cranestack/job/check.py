"""Everything about a task that can be known to be wrong before anything moves."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from cranestack.files.calibration import load_calibration
from cranestack.files.document import Entry
from cranestack.files.structure import Slot
from cranestack.files.task import Block, Landmark, Placement, Task
from cranestack.geometry import UP, XYZ, Array, Box, Z
from cranestack.job.order import build_order
from cranestack.job.shape_check import check_unmarked_sizes
from cranestack.job.site import RELEASE_ROOM, Site
from cranestack.job.statics import Statics
from cranestack.job.unit_check import check_units
from cranestack.link.protocol import max_knots
from cranestack.model.machine import Machine
from cranestack.perception.markers import aruco_dictionary
from cranestack.perception.passive_joints import PassiveJoints
from cranestack.planning.planner import NoPath, Planner
from cranestack.planning.tool import ToolShape, floor_box, gripped_width

_MOST_VIEWS = 200
_WRONG_UNITS = 8
"""A point this many times as far from the base as the home pose was probably not given in metres."""
_PARKING = 1000 * UP
"""A shift that takes a box out of everything's way."""
_BALANCE_MARGIN = 1e-6
"""m. A scheduled block's centre need only be just over what it stands on."""


def check_task(task: Task, machine: Machine, project: Path) -> list[Slot]:
    """Checks a task and its rig, and returns the slots of its structure, if it has one, in the order of building.

    `project` is the folder in which calibrations are looked for.

    Raises:
        InputError: For the first fault, with its file and line.
    """
    check_rig(machine, project)
    checker = _TaskChecker(task, machine)
    check_units(task, machine)
    checker.check_home()
    checker.check_blocks()
    checker.check_pickup_area()
    check_unmarked_sizes(task, machine)
    checker.check_tour()
    start_poses = checker.check_starts()
    checker.check_schedule(start_poses)
    return checker.check_structure()


def check_rig(machine: Machine, project: Path) -> None:
    """Raises the `InputError` that a node would otherwise meet in the rig or its calibration as it starts.

    Most of the checks are in the constructors and look-ups that the nodes use, so those are called for their errors.
    """
    rig = machine.rig
    ToolShape(machine)
    calibration = load_calibration(rig, project)
    machine.frame(calibration.hand_eye.parent, calibration.hand_eye.place["parent"])
    machine.frame(rig.camera.frame, rig.camera.place["frame"])
    if rig.lidar is not None:
        machine.frame(rig.lidar.parent, rig.lidar.place["parent"])
    machine.frame(rig.imus.upper_frame, rig.imus.place["upper_frame"])
    machine.frame(rig.imus.lower_frame, rig.imus.place["lower_frame"])
    PassiveJoints(machine, calibration.imus)
    if calibration.pendulum is not None or calibration.machine is not None:
        Machine(replace(rig, measured=calibration.machine), calibration.pendulum)
    most_steps = max_knots(len(machine.actuated)) - 1
    if rig.mpc.steps > most_steps:
        raise rig.mpc.place["steps"].error(f"a plan must fit in one datagram; accepted: up to {most_steps}")
    try:
        aruco_dictionary(rig.blocks.dictionary)
    except ValueError as error:
        raise rig.blocks.place["dictionary"].error(str(error)) from error


class _TaskChecker:
    """Has one method for each part of a task. Each raises an `InputError` that points into the task file."""

    def __init__(self, task: Task, machine: Machine) -> None:
        self._task = task
        self._site = Site(task, machine)
        self._planner = Planner(machine)
        self._fixed = [floor_box(task.rig.floor), *task.obstacles]
        self._touch = task.rig.planner.touch

    def check_home(self) -> None:
        """The crane must be able to stand where it starts."""
        self._planner.set_scene(self._task.obstacles)
        objection = self._objection(self._site.home, "the crane's home pose")
        if objection:
            raise self._task.place["obstacles"].error(objection)

    def check_blocks(self) -> None:
        """Each marker must exist, and the gripper must be able to hold those that it handles."""
        gripper = self._task.rig.gripper
        dictionary = self._task.rig.blocks.dictionary
        markers = len(aruco_dictionary(dictionary).bytesList)
        handled = self._task.handled_ids
        marked: list[Block | Landmark] = [block for block in self._task.blocks.values() if block.marker]
        marked += self._task.landmarks.values()
        for thing in marked:
            if thing.id >= markers:
                raise thing.place["id"].error(f"the rig's markers, {dictionary}, have ids 0 to {markers - 1}")
        for block in self._task.blocks.values():
            if block.id not in handled:
                continue
            if not self._site.offsets(block):
                raise block.place["size"].error(
                    f"block {block.id} is too wide for the gripper, which opens {gripper.stroke:g} m"
                )
            if block.mass > gripper.payload:
                raise block.place["mass"].error(
                    f"heavier than the gripper's payload; accepted: up to {gripper.payload:g} kg"
                )

    def check_pickup_area(self) -> None:
        """The camera must be able to see each tile of the pickup area from one side at least."""
        area = self._task.pickup_area
        if area is None:
            return
        if np.prod(np.array(area.size) / self._task.rig.routine.view_size) > _MOST_VIEWS:
            raise area.place["size"].error(f"takes more than {_MOST_VIEWS} camera views; lengths are in metres")
        self._planner.set_scene(self._task.obstacles)
        name = "a viewpoint over the pickup area"
        for viewpoints in self._site.views(area, sweep=0, around=()):
            if all(self._objection(viewpoint, name) for viewpoint in viewpoints):
                raise area.place.error(self._objection(viewpoints[0], name) + self._units_hint(np.array(area.center)))

    def check_tour(self) -> None:
        """The crane must be able to stand at each stop."""
        self._planner.set_scene(self._task.obstacles)
        for waypoint in self._task.tour:
            objection = self._objection(waypoint.base_from_grip, "this stop")
            if objection:
                raise waypoint.place.error(objection + self._units_hint(waypoint.base_from_grip[XYZ]))

    def check_starts(self) -> dict[int, Array]:
        """Each block needs somewhere to start. Returns the poses, by id, of those whose start the task gives."""
        task = self._task
        poses: dict[int, Array] = {}
        for block_id, start in task.simulation.start.items():
            block = task.blocks[block_id]
            height = self._site.ground(np.array(start.at)) + block.size[Z] / 2
            block_pose = np.array([*start.at, height, start.yaw])
            self._require_free(block.box(block_pose), self._boxes(poses), start.place, "starts")
            poses[block_id] = block_pose
        some_start_at_random = len(poses) + len(task.simulation.missing) < len(task.blocks)
        if some_start_at_random and task.pickup_area is None:
            raise task.place["blocks"].error("blocks need a pickup_area to start in, or a simulation.start each")
        return poses

    def check_schedule(self, start_poses: dict[int, Array]) -> None:
        """Each placement must be possible among those before it and the blocks that are never moved."""
        task = self._task
        handled = task.handled_ids
        poses = {block_id: pose for block_id, pose in start_poses.items() if block_id not in handled}
        for step in task.schedule:
            # A block that goes on one whose start is random cannot be checked.
            if step.on_block is None or step.on_block in poses:
                goal = task.goal(step, poses)
                self._check_placement(step, goal, self._boxes(poses))
                poses[step.block] = goal

    def check_structure(self) -> list[Slot]:
        """There must be an order in which the whole crane can place the structure's blocks. Returns that order."""
        order = build_order(self._task, self._site)
        # Blocks that are not on yet wait out of the way, so that the collision model is not compiled again.
        scene = [Box(slot.box.name, slot.box.pose + _PARKING, slot.box.size) for slot in order]
        for index, slot in enumerate(order):
            self._require_release(self._task.blocks[slot.blocks[0]], slot.box, scene, slot.place)
            scene[index] = slot.box
        return order

    def _check_placement(self, step: Placement, goal: Array, others: list[Box]) -> None:
        block = self._task.blocks[step.block]
        box = block.box(goal)
        place = step.place["at" if step.at else "on_block"]
        self._require_reach(box, place)
        self._require_free(box, others, place, "would be")
        self._require_support(box, others, place)
        self._require_release(block, box, others, place)

    def _require_reach(self, box: Box, place: Entry) -> None:
        above = (box.pose + (0, 0, box.size[Z], turns * math.pi / 2) for turns in range(4))
        if all(self._planner.kinematics.approach(grip_pose) is None for grip_pose in above):
            raise place.error(f"the goal of {box.name} is out of reach{self._units_hint(box.pose[XYZ])}")

    def _require_free(self, box: Box, others: list[Box], place: Entry, verb: str) -> None:
        for other in (*self._fixed, *others):
            depth = -box.gap(other)
            if depth > self._touch / 2:
                raise place.error(f"{box.name} {verb} {1000 * depth:.1f} mm inside {other.name}")

    def _require_support(self, box: Box, others: list[Box], place: Entry) -> None:
        below = [other for other in (*self._fixed, *others) if box.side_gap(other) < 0 and other.top < box.pose[Z]]
        top = max(other.top for other in below)
        if box.bottom - top > self._touch:
            raise place.error(
                f"{box.name} would float {1000 * (box.bottom - top):.1f} mm above what is under it; "
                f"its centre belongs at z = {top + box.size[Z] / 2:.6g}"
            )
        alone = Statics([box], masses=[1.0], fixed=below, touch=self._touch, margin=_BALANCE_MARGIN)
        if not alone.stands([0]):
            raise place.error(f"{box.name} would topple: its centre is not over what it stands on")

    def _require_release(self, block: Block, box: Box, others: list[Box], place: Entry) -> None:
        """The whole machine must be able to stand at the goal `box`, and above it, with one of the grasps."""
        name = f"the goal of {box.name}"
        objections = []
        for offset in self._site.offsets(block):
            release = self._site.grasp(block, box.pose, offset, others, RELEASE_ROOM)
            if release is None:
                continue
            self._planner.set_scene([*self._task.obstacles, *others], gripped_width(block, offset), block, offset)
            above = release.base_from_grip + UP * self._site.lift(block, offset)
            objection = self._objection(release.base_from_grip, name)
            if not objection:
                objection = self._objection(above, f"the way down to {name}")
            if not objection:
                return
            objections.append(objection)
        if objections:
            raise place.error(objections[0])
        raise place.error(f"there is no room for the gripper beside {box.name} at its goal")

    def _objection(self, grip_pose: Array, name: str) -> str:
        """Why the machine cannot stand at `grip_pose`, which the text calls `name`; empty if it can."""
        try:
            self._planner.posture_at(grip_pose, name)
        except NoPath as error:
            return str(error)
        return ""

    def _units_hint(self, point: Array) -> str:
        """A remark for the end of a message about a `point` that is absurdly far away; else empty."""
        home_distance = float(np.linalg.norm(self._site.home[XYZ]))
        if math.hypot(*point) > _WRONG_UNITS * home_distance:
            return " (lengths are in metres, not centimetres or millimetres)"
        return ""

    def _boxes(self, poses: dict[int, Array]) -> list[Box]:
        return [self._task.blocks[block_id].box(pose) for block_id, pose in poses.items()]
