"""Where the gripper can stand on the site: grasps, finger openings, hover and viewing poses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cranestack.files.task import Area, Block, Task
from cranestack.geometry import Array, Box, compose, invert, rotation_about_z, wrap
from cranestack.model.machine import Machine
from cranestack.planning.sweep import Sweep
from cranestack.planning.tool import ToolShape, floor_box

UP = np.array([0.0, 0.0, 1.0, 0.0])

_PALM_SHARE = 0.8
"""How much of the room between the grip point and the palm a block may fill."""
_PAST_THE_LOAD = 0.7
"""With a block held, the camera looks at a spot this share of the way from under the grip to under itself."""
_OPENINGS = ((4.0, 0.25), (2.0, 0.25), (1.0, 0.25), (0.5, 0.15), (0.3, 0.08))
"""In units of `finger_room`: by how much the fingers open, and what must then be left outside them."""


@dataclass(frozen=True, eq=False)
class Grasp:
    """The grip's `pose`, the block's pose in the grip frame, and the fingers' `opening` (m) around it."""

    pose: Array
    offset: Array
    opening: float


def span(block: Block, offset: Array) -> float:
    """The width (m) between the fingers with `block` at the pose `offset`."""
    return block.size[0] if abs(math.sin(offset[3])) > math.sqrt(0.5) else block.size[1]


class Site:
    """`others` are always the blocks that stand around, apart from the one being handled."""

    def __init__(self, task: Task, machine: Machine) -> None:
        self._task, self._routine, self._gripper = task, task.rig.routine, task.rig.gripper
        self._tool = ToolShape(machine)
        self._tool_radius = max(
            math.hypot(*box.pose[:2]) + box.radius for box in self._tool.boxes(self._gripper.stroke)
        )
        self.home = machine.grip_pose(machine.home)
        camera = machine.frame(task.rig.camera.frame, task.rig.camera.place["frame"])
        eye = machine.base_from_frame(machine.home, camera)[:3, 3] - self.home[:3]
        self._eye = (eye @ rotation_about_z(self.home[3]))[:2]
        self.swing_period = math.tau / machine.frequency

    def offsets(self, block: Block) -> list[Array]:
        """The block's possible poses in the grip frame, narrowest grip first."""
        gripper, half = self._gripper, block.size[2] / 2
        above_bottom = gripper.tip + min(self._routine.finger_room / 4, half)
        below_top = _PALM_SHARE * (gripper.finger_size[2] - gripper.tip)
        height = max(0.0, above_bottom - half, half - below_top)
        offsets = [np.array([0, 0, -height, wrap(turn * math.pi / 2)]) for turn in range(4)]
        widest = gripper.stroke - _OPENINGS[-1][0] * self._routine.finger_room
        return sorted((o for o in offsets if span(block, o) <= widest), key=lambda o: span(block, o))

    def grasp(
        self, block: Block, pose: Array, offset: Array, others: Sequence[Box], room: float = math.inf
    ) -> Grasp | None:
        """The widest opening, up to `room` finger rooms, with which the gripper fits around the block."""
        grip, bottom = compose(pose, invert(offset)), block.box(pose).bottom
        unit = self._routine.finger_room
        here = block.box(pose)
        around = [box for box in (*self._task.obstacles, *others) if box.top > bottom + unit / 4]
        around = [box for box in around if here.near(box, self._tool_radius + unit)]
        shaft = grip + np.outer(np.linspace(0, self.lift(block, offset), 8), UP)
        for extra, margin in _OPENINGS:
            opening = min(self._gripper.stroke, span(block, offset) + extra * unit)
            if extra <= room and Sweep(self._tool.boxes(opening), around).gaps(shaft).min() >= margin * unit:
                return Grasp(grip, offset, opening)
        return None

    def grasps(self, block: Block, pose: Array, others: Sequence[Box], room: float = math.inf) -> list[Grasp]:
        grasps = (self.grasp(block, pose, offset, others, room) for offset in self.offsets(block))
        return [grasp for grasp in grasps if grasp is not None]

    def releases(self, block: Block, goal: Array, offset: Array, others: Sequence[Box]) -> list[Grasp]:
        """The ways to set down at `goal`, give or take its symmetry, a block that is held at `offset`."""
        turns = np.arange(round(math.tau / block.symmetry)) * block.symmetry
        grasps = (self.grasp(block, goal + (0, 0, 0, turn), offset, others, room=1.0) for turn in turns)
        return [grasp for grasp in grasps if grasp is not None]

    def lift(self, block: Block, offset: Array) -> float:
        """How far (m) above a grasp the open fingers hover."""
        return float(offset[2]) + block.size[2] / 2 + self._gripper.tip + self._routine.pick_hover

    def clear_above(
        self,
        pose: Array,
        around: Sequence[Box],
        width: float,
        held: Block | None = None,
        offset: Array | None = None,
    ) -> Array:
        """`pose`, raised until the gripper has the planner's clearance, if rising gives it that."""
        rig = self._task.rig
        sweep = Sweep(self._tool.boxes(width, held, offset), [floor_box(rig.floor), *self._task.obstacles, *around])
        rises = np.linspace(0, 2 * self._routine.view_height, 65)
        clear = np.flatnonzero(sweep.gaps(pose + np.outer(rises, UP), math.inf) >= 1.25 * rig.planner.clearance)
        return pose + UP * (rises[clear[0]] if clear.size else 0.0)

    def gap(self, pose: Array, around: Sequence[Box], width: float, held: Block | None, offset: Array) -> float:
        """A lower bound (m) on the distance from the gripper at `pose`, with its load, to anything known."""
        things = [floor_box(self._task.rig.floor), *self._task.obstacles, *around]
        return Sweep(self._tool.boxes(width, held, offset), things).gap(pose)

    def views_of(
        self, box: Box, start: Array, around: Sequence[Box], held: Block | None = None, offset: Array | None = None
    ) -> list[Array]:
        """The poses that show the top of `box` to the camera, past a `held` block, by their turn from `start`."""
        routine = self._routine
        height = box.top + routine.view_height - self._task.rig.blocks.size[2]
        aim = np.array(routine.view_center) if held is None else _PAST_THE_LOAD * self._eye
        poses = []
        for yaw in start[3] + np.array([0, 1, -1, 2]) * math.pi / 2:
            spot = box.pose[:2] - rotation_about_z(yaw)[:2, :2] @ aim
            poses.append(self.clear_above(np.array([*spot, height, yaw]), around, self._gripper.stroke, held, offset))
        return poses

    def turn_cost(self, start: Array, goal: Array) -> float:
        """How far (rad) the gripper turns against the slewing crane, and a little for ending far from home."""
        home, before, after = (p[3] - math.atan2(p[1], p[0]) for p in (self.home, start, goal))
        return abs(wrap(after - home) - wrap(before - home)) + 0.3 * abs(wrap(after - home))

    def views(self, area: Area, sweep: int, around: Sequence[Box]) -> list[Array]:
        """For each tile of `area`, the poses (n, 4) that show it to the camera, best first.

        Each later `sweep` looks from another side, in case something is in the way.
        """
        routine, center = self._routine, np.array(area.center)
        facing = self.home[3] - math.atan2(self.home[1], self.home[0]) + math.atan2(center[1], center[0])
        quarter = round(facing / (math.pi / 2)) + (0, 1, -1)[sweep % 3]
        counts = np.ceil(np.array(area.size) / np.roll(routine.view_size, quarter) - 1e-9).astype(int)
        xs, ys = (((np.arange(n) + 0.5) / n - 0.5) * size for n, size in zip(counts, area.size, strict=True))
        views = []
        for column, x in enumerate(xs):
            for y in ys[:: -1 if column % 2 else 1]:
                poses = []
                for yaw in (quarter + np.array([0, 1, -1, 2])) * math.pi / 2:
                    spot = center + (x, y) - rotation_about_z(yaw)[:2, :2] @ routine.view_center
                    pose = np.array([*spot, self.ground(center + (x, y)) + routine.view_height, yaw])
                    poses.append(self.clear_above(pose, around, self._gripper.stroke))
                views.append(np.array(poses))
        return views

    def ground(self, spot: Array) -> float:
        """The height (m) of the floor at `spot` (x, y), or of an obstacle that covers the whole pickup area."""
        area, height = self._task.pickup_area, self._task.rig.floor
        for box in sorted(self._task.obstacles, key=lambda box: box.bottom):
            on_top = area is not None and box.covers(spot) and (box.size[:2] >= min(area.size)).all()
            if on_top and box.bottom < height + self._routine.finger_room:
                height = max(height, box.top)
        return height
