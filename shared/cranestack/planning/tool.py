"""The *tool* is all that hangs from the passive joints. The planner sees it as upright boxes in the grip frame."""

import itertools
import math

import mujoco
import numpy as np

from cranestack.files.rig import Gripper
from cranestack.files.task import Block
from cranestack.geometry import XY, YAW, Array, Box, X, Y, Z
from cranestack.model.machine import Machine
from cranestack.model.mujoco_spec import FINGERS, Poser, machine_spec
from cranestack.model.rope import ROPE_WIDTH, Rope, rope_ends

_FLOOR_SIZE = 1000.0
"""m."""


def floor_box(height: float) -> Box:
    """The floor as an obstacle like any other: a huge box whose top is at `height` (m)."""
    return Box("the floor", np.array([0, 0, height - _FLOOR_SIZE / 2, 0]), np.full(3, _FLOOR_SIZE))


def gripped_width(block: Block, grip_from_block: Array) -> float:
    """The distance (m) between the fingers when they hold `block` at the pose `grip_from_block`."""
    turned_across = abs(math.sin(grip_from_block[YAW])) > math.sqrt(0.5)
    return block.size[X] if turned_across else block.size[Y]


class ToolShape:
    """Bounds the tool by boxes: one for each shape of the rig's `gripper.links`, the fingers, a rope and a held block.

    The links are taken as they hang at home, and widened by how far a swing of `swing_allowance` moves them.
    """

    def __init__(self, machine: Machine) -> None:
        self._gripper = machine.rig.gripper
        self._finger_steps = _finger_steps(self._gripper)
        self._links = _link_boxes(machine.described) + _rope_boxes(machine.described)

    @property
    def radius(self) -> float:
        """How far (m) the open tool reaches from the grip's axis."""
        return max(math.hypot(*box.pose[XY]) + box.radius for box in self.boxes(self._gripper.stroke))

    def boxes(self, width: float, held: Block | None = None, held_offset: Array | None = None) -> list[Box]:
        """The tool with its fingers `width` (m) apart, and perhaps a block at the pose `held_offset` in the grip."""
        parts = list(self._links)
        gripper = self._gripper
        finger_width, _, _ = gripper.finger_size
        rise = gripper.rise(width)
        for bottom, top, thickness in self._finger_steps:
            # The tips come down as the fingers close, so the lowest step reaches as far as they ever do.
            low = bottom + rise if bottom else 0.0
            size = np.array([finger_width, thickness, top + rise - low])
            for side in FINGERS.values():
                grip_from_step = np.array([0, side * (width + thickness) / 2, low + size[Z] / 2 - gripper.tip, 0])
                parts.append(Box("a finger", grip_from_step, size))
        if held is not None and held_offset is not None:
            parts.append(held.box(held_offset))
        return parts


def _finger_steps(gripper: Gripper) -> list[tuple[float, float, float]]:
    """A finger as a staircase of boxes that bounds it: each one's bottom and top above the tip, and thickness (m)."""
    steps: list[tuple[float, float, float]] = []
    for (bottom, _), (top, thickness) in itertools.pairwise(gripper.outline):
        if steps and steps[-1][2] == thickness:
            bottom, _, _ = steps.pop()
        steps.append((bottom, top, thickness))
    return steps


def _link_boxes(machine: Machine) -> list[Box]:
    gripper = machine.rig.gripper
    model = machine_spec(machine).compile()
    data = mujoco.MjData(model)
    Poser(model, machine).pose(data, machine.hanging_at_home())
    mujoco.mj_kinematics(model, data)
    lean = math.tan(machine.rig.planner.swing_allowance)
    boxes = []
    for link in gripper.links:
        # For a link that the URDF lacks, this raises an error that points at the rig file.
        machine.frame(link, gripper.place["links"])
        collision_geoms = np.flatnonzero((model.geom_bodyid == model.body(link).id) & (model.geom_contype > 0))
        for geom in collision_geoms.tolist():
            center, size = _bounding_box(model, data, geom, gripper.frame)
            # The path fixes the grip point, so a lean moves each part by its height above that.
            size[XY] += 2 * lean * (abs(center[Z]) + size[Z] / 2)
            boxes.append(Box(f"the link {link}", np.append(center, 0.0), size))
    return boxes


def _rope_boxes(machine: Machine) -> list[Box]:
    """A hoist's rope stands upright over the grip. It counts at its full length, so no load passes under anything."""
    ends = rope_ends(machine)
    if ends is None:
        return []
    _, hook = ends
    hanging = machine.hanging_at_home()
    bottom = machine.base_from_frame(hanging, machine.frame(hook))[Z, 3] - machine.grip_pose(hanging)[Z]
    top = max(Rope(machine).length(end) for end in (machine.lower, machine.upper))
    return [Box("the rope", np.array([0, 0, (bottom + top) / 2, 0]), np.array([ROPE_WIDTH, ROPE_WIDTH, top - bottom]))]


def _bounding_box(model: mujoco.MjModel, data: mujoco.MjData, geom: int, grip_name: str) -> tuple[Array, Array]:
    """The centre and the edge lengths (m) of a box round `geom`, in and along the grip frame."""
    grip = data.body(grip_name)
    grip_from_base = grip.xmat.reshape(3, 3).T
    grip_from_geom = grip_from_base @ data.geom_xmat[geom].reshape(3, 3)
    center_in_geom, half_size = model.geom_aabb[geom].reshape(2, 3)
    center = grip_from_base @ (data.geom_xpos[geom] - grip.xpos) + grip_from_geom @ center_in_geom
    return center, 2 * np.abs(grip_from_geom) @ half_size
