"""Everything about a task that can be known to be wrong before anything moves."""

import math
from pathlib import Path

import numpy as np

from cranestack.files.calibration import load_calibration
from cranestack.files.document import Entry
from cranestack.files.structure import Slot
from cranestack.files.task import Block, Placement, Task
from cranestack.geometry import Array, Box
from cranestack.job.order import build_order
from cranestack.job.site import UP, Site, span
from cranestack.job.statics import Statics
from cranestack.link.protocol import max_knots
from cranestack.model.machine import Machine
from cranestack.perception.markers import aruco_dictionary
from cranestack.perception.passive_joints import PassiveJoints
from cranestack.planning.planner import NoPath, Planner
from cranestack.planning.tool import ToolShape, floor_box

_PARKING = 1000 * UP


def check_task(task: Task, machine: Machine, project: Path) -> list[Slot]:
    """Raises `InputError` at the first fault. Returns a structure's slots in the order of building."""
    check_rig(machine, project)
    checker, handled = _Checker(task, machine), task.handled
    checker.home()
    for block in task.blocks.values():
        checker.block(block, block.id in handled)
    checker.pickup_area()
    checker.tour()
    checker.schedule(checker.starts())
    return checker.structure()


def check_rig(machine: Machine, project: Path) -> None:
    rig = machine.rig
    ToolShape(machine)
    calibration = load_calibration(rig, project)
    machine.frame(calibration.hand_eye.parent, calibration.hand_eye.place["parent"])
    machine.frame(rig.camera.frame, rig.camera.place["frame"])
    for name in ("upper_frame", "lower_frame"):
        machine.frame(getattr(rig.imus, name), rig.imus.place[name])
    PassiveJoints(machine, calibration.imus)
    if calibration.pendulum:
        Machine(rig, calibration.pendulum)
    if rig.mpc.steps >= (most := max_knots(len(machine.actuated))):
        raise rig.mpc.place["steps"].error(f"a plan must fit in one datagram; accepted: up to {most - 1}")
    try:
        aruco_dictionary(rig.blocks.dictionary)
    except ValueError as error:
        raise rig.blocks.place["dictionary"].error(str(error)) from error


def _units_hint(point: Array, reach: float) -> str:
    return " (lengths are in metres, not centimetres or millimetres)" if math.hypot(*point) > 8 * reach else ""


class _Checker:
    def __init__(self, task: Task, machine: Machine) -> None:
        self._task, self._machine = task, machine
        self._site, self._planner = Site(task, machine), Planner(machine)
        self._fixed = [floor_box(task.rig.floor), *task.obstacles]
        self._markers = len(aruco_dictionary(task.rig.blocks.dictionary).bytesList)
        self._touch = task.rig.planner.touch
        self._reach = float(np.linalg.norm(self._site.home[:3]))

    def home(self) -> None:
        self._planner.set_scene(self._task.obstacles, self._task.rig.gripper.stroke)
        try:
            self._planner.posture_at(self._site.home, "the crane's home pose")
        except NoPath as error:
            raise self._task.place["obstacles"].error(str(error)) from error

    def block(self, block: Block, handled: bool) -> None:
        gripper, dictionary = self._task.rig.gripper, self._task.rig.blocks.dictionary
        if block.id >= self._markers:
            raise block.place["id"].error(f"the rig's markers, {dictionary}, have ids 0 to {self._markers - 1}")
        if handled and not self._site.offsets(block):
            raise block.place["size"].error(
                f"block {block.id} is too wide for the gripper, which opens {gripper.stroke:g} m"
            )
        if handled and block.mass > gripper.payload:
            raise block.place["mass"].error(
                f"heavier than the gripper's payload; accepted: up to {gripper.payload:g} kg"
            )

    def pickup_area(self) -> None:
        area = self._task.pickup_area
        if area is None:
            return
        center = np.array(area.center)
        self._planner.set_scene(self._task.obstacles, self._task.rig.gripper.stroke)
        if np.prod(np.array(area.size) / self._task.rig.routine.view_size) > 200:
            raise area.place["size"].error("takes more than 200 camera views; lengths are in metres")
        for view in self._site.views(area, 0, ()):
            if reason := self._objection(list(view), "a viewpoint over the pickup area"):
                raise area.place.error(reason + _units_hint(center, self._reach))

    def tour(self) -> None:
        self._planner.set_scene(self._task.obstacles, self._task.rig.gripper.stroke)
        for waypoint in self._task.tour:
            if reason := self._objection([waypoint.pose], "this stop"):
                raise waypoint.place.error(reason + _units_hint(waypoint.pose[:3], self._reach))

    def _objection(self, poses: list[Array], name: str) -> str:
        """Why the machine can stand at none of `poses`; empty if it can."""
        reasons = []
        for pose in poses:
            try:
                self._planner.posture_at(pose, name)
            except NoPath as error:
                reasons.append(str(error))
            else:
                return ""
        return reasons[0]

    def starts(self) -> dict[int, Array]:
        """The poses of the blocks whose start the task gives."""
        task, poses = self._task, dict[int, Array]()
        for id, start in task.simulation.start.items():
            block = task.blocks[id]
            pose = np.array([*start.at, self._site.ground(np.array(start.at)) + block.size[2] / 2, start.yaw])
            self._require_free(block.box(pose), self._boxes(poses), start.place, "starts")
            poses[id] = pose
        if len(poses) + len(task.simulation.missing) < len(task.blocks) and task.pickup_area is None:
            raise task.place["blocks"].error("blocks need a pickup_area to start in, or a simulation.start each")
        return poses

    def _boxes(self, poses: dict[int, Array]) -> list[Box]:
        return [self._task.blocks[id].box(pose) for id, pose in poses.items()]

    def _require_free(self, box: Box, others: list[Box], place: Entry, verb: str) -> None:
        for other in (*self._fixed, *others):
            if box.gap(other) < -self._touch / 2:
                raise place.error(f"{box.name} {verb} {-1000 * box.gap(other):.1f} mm inside {other.name}")

    def schedule(self, starts: dict[int, Array]) -> None:
        """A block that goes on one whose start is random cannot be checked."""
        task = self._task
        scheduled = task.handled
        poses = {id: pose for id, pose in starts.items() if id not in scheduled}
        for step in task.schedule:
            if step.on_block is None or step.on_block in poses:
                goal = task.goal(step, poses)
                self._placement(step, goal, self._boxes(poses))
                poses[step.block] = goal

    def structure(self) -> list[Slot]:
        order = build_order(self._task, self._site)
        # Blocks that are not on yet wait out of the way, so that the collision model is not compiled again.
        scene = [Box(slot.box.name, slot.box.pose + _PARKING, slot.box.size) for slot in order]
        for index, slot in enumerate(order):
            self._require_release(self._task.blocks[slot.blocks[0]], slot.box, scene, slot.place)
            scene[index] = slot.box
        return order

    def _placement(self, step: Placement, goal: Array, others: list[Box]) -> None:
        block = self._task.blocks[step.block]
        box, place = block.box(goal), step.place["at" if step.at else "on_block"]
        self._require_reach(box, place)
        self._require_free(box, others, place, "would be")
        self._require_support(box, others, place)
        self._require_release(block, box, others, place)

    def _require_reach(self, box: Box, place: Entry) -> None:
        poses = (box.pose + (0, 0, box.size[2], turn * math.pi / 2) for turn in range(4))
        if all(self._planner.kinematics.approach(pose) is None for pose in poses):
            raise place.error(f"the goal of {box.name} is out of reach{_units_hint(box.pose[:3], self._reach)}")

    def _require_release(self, block: Block, box: Box, others: list[Box], place: Entry) -> None:
        """The whole machine must be able to stand at the goal `box`, and above it, with one of the grasps."""
        reasons, name = [], f"the goal of {box.name}"
        for offset in self._site.offsets(block):
            if release := self._site.grasp(block, box.pose, offset, others, room=1.0):
                self._planner.set_scene([*self._task.obstacles, *others], span(block, offset), block, offset)
                above = release.pose + UP * self._site.lift(block, offset)
                reasons.append(
                    self._objection([release.pose], name) or self._objection([above], f"the way down to {name}")
                )
                if not reasons[-1]:
                    return
        raise place.error(reasons[0] if reasons else f"there is no room for the gripper beside {box.name} at its goal")

    def _require_support(self, box: Box, others: list[Box], place: Entry) -> None:
        below = [other for other in (*self._fixed, *others) if box.side_gap(other) < 0 and other.top < box.pose[2]]
        top = max(other.top for other in below)
        if box.bottom - top > self._touch:
            raise place.error(
                f"{box.name} would float {1000 * (box.bottom - top):.1f} mm above what is under it; "
                f"its centre belongs at z = {top + box.size[2] / 2:.6g}"
            )
        if not Statics([box], [1.0], below, self._touch, 1e-6).stands([0]):
            raise place.error(f"{box.name} would topple: its centre is not over what it stands on")
