"""Everything about a task that can be known to be wrong before anything moves."""

import math
from pathlib import Path

import numpy as np

from cranestack.files.calibration import load_calibration
from cranestack.files.document import Entry
from cranestack.files.task import Block, Placement, Task
from cranestack.geometry import Array, Box
from cranestack.job.site import UP, Grasp, Site, span
from cranestack.link.protocol import max_knots
from cranestack.model.machine import Machine
from cranestack.perception.markers import aruco_dictionary
from cranestack.perception.passive_joints import PassiveJoints
from cranestack.planning.planner import NoPath, Planner
from cranestack.planning.scene import TOUCH
from cranestack.planning.tool import floor_box


def check_task(task: Task, machine: Machine, project: Path) -> None:
    """Raises `InputError` at the first fault."""
    _check_rig(task, machine, project)
    checker = _Checker(task, machine)
    checker.home()
    for block in task.blocks.values():
        checker.block(block, any(step.block == block.id for step in task.schedule))
    checker.pickup_area()
    checker.tour()
    checker.schedule(checker.starts())


def _check_rig(task: Task, machine: Machine, project: Path) -> None:
    rig = task.rig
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
        markers = len(aruco_dictionary(rig.blocks.dictionary).bytesList)
    except ValueError as error:
        raise rig.blocks.place["dictionary"].error(str(error)) from error
    for block in task.blocks.values():
        if block.id >= markers:
            raise block.place["id"].error(f"the rig's markers, {rig.blocks.dictionary}, have ids 0 to {markers - 1}")


def _units_hint(point: Array, reach: float) -> str:
    return " (lengths are in metres, not centimetres or millimetres)" if math.hypot(*point) > 8 * reach else ""


class _Checker:
    def __init__(self, task: Task, machine: Machine) -> None:
        self._task, self._machine = task, machine
        self._site, self._planner = Site(task, machine), Planner(machine)
        self._fixed = [floor_box(task.rig.floor), *task.obstacles]
        self._reach = float(np.linalg.norm(self._site.home[:3]))

    def home(self) -> None:
        self._planner.set_scene(self._task.obstacles, self._task.rig.gripper.stroke)
        try:
            self._planner.posture_at(self._site.home, "the crane's home pose")
        except NoPath as error:
            raise self._task.place["obstacles"].error(str(error)) from error

    def block(self, block: Block, handled: bool) -> None:
        gripper = self._task.rig.gripper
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
            if box.gap(other) < -TOUCH / 2:
                raise place.error(f"{box.name} {verb} {-1000 * box.gap(other):.1f} mm inside {other.name}")

    def schedule(self, starts: dict[int, Array]) -> None:
        """A block that goes on one whose start is random cannot be checked."""
        task = self._task
        scheduled = {step.block for step in task.schedule}
        poses = {id: pose for id, pose in starts.items() if id not in scheduled}
        for step in task.schedule:
            if step.on_block is None or step.on_block in poses:
                goal = task.goal(step, poses)
                self._placement(step, goal, self._boxes(poses))
                poses[step.block] = goal

    def _placement(self, step: Placement, goal: Array, others: list[Box]) -> None:
        block, site = self._task.blocks[step.block], self._site
        box, place = block.box(goal), step.place["at" if step.at else "on_block"]
        self._planner.set_scene((), 0.0)
        if self._objection([goal + (0, 0, box.size[2], turn * math.pi / 2) for turn in range(4)], "") and (
            math.hypot(*goal[:3]) > self._reach
        ):
            raise place.error(f"block {block.id}'s goal is out of reach{_units_hint(goal[:3], self._reach)}")
        self._require_free(box, others, place, "would be")
        self._require_support(box, others, place)
        releases = site.grasps(block, goal, others, room=1.0)
        if not releases:
            raise place.error(f"there is no room for the gripper beside block {block.id} at its goal")
        reasons = []
        for release in releases:
            reasons.append(self._release_objection(block, release, others))
            if not reasons[-1]:
                return
        raise place.error(reasons[0])

    def _release_objection(self, block: Block, release: Grasp, others: list[Box]) -> str:
        self._planner.set_scene([*self._task.obstacles, *others], span(block, release.offset), block, release.offset)
        above = release.pose + UP * self._site.lift(block, release.offset)
        name = f"block {block.id}'s goal"
        return self._objection([release.pose], name) or self._objection([above], f"the way down to {name}")

    def _require_support(self, box: Box, others: list[Box], place: Entry) -> None:
        below = [other for other in (*self._fixed, *others) if box.side_gap(other) < 0 and other.top < box.pose[2]]
        top = max(other.top for other in below)
        if box.bottom - top > TOUCH:
            raise place.error(
                f"{box.name} would float {1000 * (box.bottom - top):.1f} mm above what is under it; "
                f"its centre belongs at z = {top + box.size[2] / 2:.6g}"
            )
        if not stands(box, [other for other in below if other.top > top - TOUCH]):
            raise place.error(f"{box.name} would topple: its centre is not over what it stands on")


def stands(box: Box, supports: list[Box]) -> bool:
    """Whether the centre of `box` lies inside the hull of where it touches `supports`."""
    spots = [box.pose[:2] + (corner - box.pose[:2]) * share for share in (0.05, 0.5, 1) for corner in _outline(box)]
    borne = np.array([spot - box.pose[:2] for spot in spots if any(other.covers(spot) for other in supports)])
    if not len(borne):
        return False
    bearings = np.sort(np.arctan2(borne[:, 1], borne[:, 0]))
    return bool(np.diff(bearings, append=bearings[0] + math.tau).max() < math.pi - 1e-6)


def _outline(box: Box) -> Array:
    corners = box.footprint()
    return np.concatenate([corners, (corners + np.roll(corners, 1, axis=0)) / 2])
