"""Where the gripper can stand on the site: grasps, finger openings, and poses to hover or look from."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cranestack.files.task import Area, Block, Task
from cranestack.geometry import (
    UP,
    XY,
    XYZ,
    YAW,
    Array,
    Box,
    X,
    Y,
    Z,
    compose,
    invert,
    planar_rotation,
    rotation_about_z,
    wrap,
)
from cranestack.model.machine import Machine
from cranestack.planning.sweep import Sweep
from cranestack.planning.tool import ToolShape, floor_box, gripped_width

RELEASE_ROOM = 1.0
"""In units of `finger_room`: the most by which the fingers open when they let go of a block."""

_OPENINGS = ((4.0, 0.25), (2.0, 0.25), (1.0, 0.25), (0.5, 0.15), (0.3, 0.08))
"""In units of `finger_room`, widest first: by how much the fingers open, and what must then be left outside them."""
_TIP_ROOM = 0.45
"""In units of `finger_room`: how far the fingertips stay above the underside of the block that they grip."""
_PALM_SHARE = 0.8
"""How much of the room between the grip point and the palm a block may fill."""
_SHAFT_SAMPLES = 8
"""At so many heights, the open gripper is tested on its way down to a grasp."""

_HOVER_CLEARANCE = 1.25
"""In units of the planner's clearance, so that the planner needs no shaft to reach or leave a hovering pose."""
_HIGHEST_RISE = 2
"""In units of `view_height`."""
_RISE_SAMPLES = 65

_PAST_THE_LOAD = 0.7
"""With a block held, the camera looks at a spot this share of the way from under the grip to under itself."""
_QUARTER_TURNS = np.array([0, 1, -1, 2])
"""All four, the smallest first."""
_SWEEP_TURNS = (0, 1, -1)
"""By how many quarter turns the camera is turned in one sweep of an area after another."""
_AWAY_FROM_HOME_WEIGHT = 0.3
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Grasp:
    """One way to have the fingers round a block.

    Attributes:
        base_from_grip: The grip's pose in the base frame.
        grip_from_block: The block's pose in the grip frame.
        opening: The distance (m) between the fingers while they are open round the block.
    """

    base_from_grip: Array
    grip_from_block: Array
    opening: float


class Site:
    """Answers the routine's questions of geometry, from the tool's shape alone. The planner sees to the arm.

    In all methods, an `offset` is a block's pose in the grip frame, and other poses are in the base frame. `others`
    and `around` are the blocks that stand about, apart from the one being handled; the task's obstacles are added.

    Attributes:
        task: The task, which may be replaced by one whose site was found elsewhere.
        mapped: What the site map shows besides.
        tool_radius: How far (m) the open tool reaches from the grip's axis.
        camera_in_grip: The camera's position (m) in the grip frame.
        home: The grip's pose with the joints at home.
        swing_period: The period (s) of the empty gripper's swing.
        pendulum_length: The distance (m) from the suspension to the grip point.
        yaw_turns_the_imus: Whether the joint that turns the gripper lies above the passive ones.
        can_turn_suspension: Whether any joint above them turns about the vertical.
        camera_swings: Whether the camera hangs below them.
    """

    def __init__(self, task: Task, machine: Machine) -> None:
        self.task = task
        self._listed_task = task
        self.mapped: list[Box] = []
        self._routine = task.rig.routine
        self._gripper = task.rig.gripper
        self._tool = ToolShape(machine)
        self.tool_radius = self._tool.radius
        self.home = machine.grip_pose(machine.home)
        self.swing_period = math.tau / machine.frequency
        self.pendulum_length = machine.pendulum_length
        self.yaw_turns_the_imus = machine.joints_above(machine.grip_frame)[-1] == machine.passive[-1]
        self.can_turn_suspension = machine.can_turn_suspension
        camera = machine.frame(task.rig.camera.frame, task.rig.camera.place["frame"])
        self.camera_swings = machine.passive[-1] in machine.joints_above(camera)
        grip_to_camera = machine.base_from_frame(machine.home, camera)[XYZ, 3] - self.home[XYZ]
        self.camera_in_grip = grip_to_camera @ rotation_about_z(self.home[YAW])

    @property
    def as_listed(self) -> "Site":
        """This site with the task that it was made for."""
        listed = copy.copy(self)
        listed.task = self._listed_task
        return listed

    # Grasping

    def offsets(self, block: Block) -> list[Array]:
        """The poses in the grip frame at which `block` can be held, narrowest grip first; none if it is too wide."""
        gripper = self._gripper
        finger_room = self._routine.finger_room
        half_height = block.size[Z] / 2
        # The grip is at the block's centre, unless the fingertips would be too low or the palm too close.
        least_above_bottom = gripper.tip + min(_TIP_ROOM * finger_room, half_height)
        most_below_top = _PALM_SHARE * (gripper.finger_size[Z] - gripper.tip)
        above_center = max(0.0, least_above_bottom - half_height, half_height - most_below_top)
        offsets = [np.array([0, 0, -above_center, wrap(turns * math.pi / 2)]) for turns in range(4)]
        least_extra, _ = _OPENINGS[-1]
        widest = gripper.stroke - least_extra * finger_room
        fitting = [offset for offset in offsets if gripped_width(block, offset) <= widest]
        return sorted(fitting, key=lambda offset: gripped_width(block, offset))

    def grasp(
        self, block: Block, block_pose: Array, offset: Array, others: Sequence[Box], room: float = math.inf
    ) -> Grasp | None:
        """The grasp at `offset` with the widest opening that fits, or None if the gripper cannot come down there.

        The fingers open by at most `room`, in units of `finger_room`.
        """
        finger_room = self._routine.finger_room
        grip_pose = compose(block_pose, invert(offset))
        box = block.box(block_pose)
        fingertip_height = box.bottom + _TIP_ROOM * finger_room
        neighbours = [
            other
            for other in (*self.task.obstacles, *others)
            if other.top > fingertip_height and box.near(other, self.tool_radius + finger_room)
        ]
        shaft = grip_pose + np.outer(np.linspace(0, self.lift(block, offset), _SHAFT_SAMPLES), UP)
        for extra, margin in _OPENINGS:
            if extra > room:
                continue
            opening = min(self._gripper.stroke, gripped_width(block, offset) + extra * finger_room)
            if Sweep(self._tool.boxes(opening), neighbours).gaps(shaft).min() >= margin * finger_room:
                return Grasp(grip_pose, offset, opening)
        return None

    def grasps(self, block: Block, block_pose: Array, others: Sequence[Box], room: float = math.inf) -> list[Grasp]:
        """All the ways to pick `block` up from `block_pose`, narrowest grip first."""
        grasps = (self.grasp(block, block_pose, offset, others, room) for offset in self.offsets(block))
        return [grasp for grasp in grasps if grasp is not None]

    def releases(self, block: Block, goal: Array, offset: Array, others: Sequence[Box]) -> list[Grasp]:
        """The ways to set down at `goal`, give or take its symmetry, a block that is held at `offset`."""
        turns = np.arange(round(math.tau / block.symmetry)) * block.symmetry
        grasps = (self.grasp(block, goal + (0, 0, 0, turn), offset, others, RELEASE_ROOM) for turn in turns)
        return [grasp for grasp in grasps if grasp is not None]

    def lift(self, block: Block, offset: Array) -> float:
        """How far (m) above a grasp the grip hovers, with its fingertips `pick_hover` over the block's top."""
        block_top = float(offset[Z]) + block.size[Z] / 2
        return block_top + self._gripper.tip + self._routine.pick_hover

    def turn_cost(self, start: Array, goal: Array) -> float:
        """Ranks goals by how far (rad) the gripper turns against the slewing crane, and a little by where it ends."""
        home = _heading(self.home)
        before = wrap(_heading(start) - home)
        after = wrap(_heading(goal) - home)
        return abs(after - before) + _AWAY_FROM_HOME_WEIGHT * abs(after)

    # Clearance

    def clear_above(
        self,
        grip_pose: Array,
        around: Sequence[Box],
        width: float,
        held: Block | None = None,
        offset: Array | None = None,
    ) -> Array:
        """`grip_pose`, raised until the tool has more than the planner's clearance, if rising gives it that."""
        rises = np.linspace(0, _HIGHEST_RISE * self._routine.view_height, _RISE_SAMPLES)
        gaps = self._sweep(around, width, held, offset).gaps(grip_pose + np.outer(rises, UP), math.inf)
        clear = np.flatnonzero(gaps >= _HOVER_CLEARANCE * self.task.rig.planner.clearance)
        rise = rises[clear[0]] if clear.size else 0.0
        return grip_pose + UP * rise

    def gap(self, grip_pose: Array, around: Sequence[Box], width: float, held: Block | None, offset: Array) -> float:
        """A lower bound (m) on the distance from the gripper at `grip_pose`, with its load, to anything known."""
        return self._sweep(around, width, held, offset).gap(grip_pose)

    def ground(self, spot: Array) -> float:
        """The height (m) on which blocks stand at `spot` (x, y).

        That is the floor's, or that of a table: an obstacle that is as wide as the pickup area and stands on the
        floor or on another table.
        """
        area = self.task.pickup_area
        height = self.task.rig.floor
        if area is None:
            return height
        for box in sorted(self.task.obstacles, key=lambda box: box.bottom):
            is_table = box.covers(spot) and (box.size[XY] >= min(area.size)).all()
            if is_table and box.bottom < height + self._routine.finger_room:
                height = max(height, box.top)
        return height

    def tool_among(self, boxes: Sequence[Box], width: float, held: Block | None, offset: Array | None) -> Sweep:
        """The tool with its load among these `boxes` alone."""
        return Sweep(self._tool.boxes(width, held, offset), boxes)

    def _sweep(self, around: Sequence[Box], width: float, held: Block | None, offset: Array | None) -> Sweep:
        everything = [floor_box(self.task.rig.floor), *self.task.obstacles, *self.mapped, *around]
        return self.tool_among(everything, width, held, offset)

    # Viewpoints

    def views_of(
        self, box: Box, start: Array, around: Sequence[Box], held: Block | None = None, offset: Array | None = None
    ) -> list[Array]:
        """The grip poses that show the top of `box` to the camera, past a `held` block, by their turn from `start`."""
        routine = self._routine
        height = box.top + routine.view_height - self.task.rig.blocks.size[Z]
        aim = np.array(routine.view_center) if held is None else _PAST_THE_LOAD * self.camera_in_grip[XY]
        yaws = start[YAW] + _QUARTER_TURNS * math.pi / 2
        poses = [_pose_aiming_at(box.pose[XY], aim, height, yaw) for yaw in yaws]
        return [self.clear_above(pose, around, self._gripper.stroke, held, offset) for pose in poses]

    def views(self, area: Area, sweep: int, around: Sequence[Box]) -> list[Array]:
        """For each tile of `area`, the grip poses (4, 4) that show it to the camera, best first.

        `sweep` counts the searches of this area. Each looks from another side, in case something is in the way.
        """
        routine = self._routine
        center = np.array(area.center)
        # The gripper keeps its heading from home as the crane slews, but is squared up with the area.
        slewed_yaw = _heading(self.home) + math.atan2(center[Y], center[X])
        quarter_turns = round(slewed_yaw / (math.pi / 2)) + _SWEEP_TURNS[sweep % len(_SWEEP_TURNS)]
        yaws = (quarter_turns + _QUARTER_TURNS) * math.pi / 2
        # An odd number of quarter turns swaps the view's length and width.
        tile_size = np.roll(routine.view_size, quarter_turns)
        views = []
        for spot in _tile_centers(area, tile_size):
            height = self.ground(spot) + routine.view_height
            poses = [_pose_aiming_at(spot, np.array(routine.view_center), height, yaw) for yaw in yaws]
            views.append(np.array([self.clear_above(pose, around, self._gripper.stroke) for pose in poses]))
        return views


def _heading(grip_pose: Array) -> float:
    """The yaw (rad) against the direction from the base. It stays the same while the crane only slews."""
    return grip_pose[YAW] - math.atan2(grip_pose[Y], grip_pose[X])


def _pose_aiming_at(spot: Array, aim: Array, height: float, yaw: float) -> Array:
    """The grip pose at which the point `aim` (x, y) of the grip frame is over the `spot` (x, y) of the site."""
    x, y = spot - planar_rotation(yaw) @ aim
    return np.array([x, y, height, yaw])


def _tile_centers(area: Area, largest_tile: Array) -> list[Array]:
    """The centres (x, y) of equal tiles that cover `area`, up one column and down the next."""
    counts = np.ceil(np.array(area.size) / largest_tile - _ROUNDING).astype(int)
    xs, ys = (((np.arange(count) + 0.5) / count - 0.5) * size for count, size in zip(counts, area.size, strict=True))
    centers = []
    for column, x in enumerate(xs):
        in_order = ys if column % 2 == 0 else ys[::-1]
        centers += [np.array(area.center) + (x, y) for y in in_order]
    return centers
