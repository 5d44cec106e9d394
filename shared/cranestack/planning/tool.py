"""The gripper, camera and held block as upright boxes in the grip frame."""

import math

import mujoco
import numpy as np

from cranestack.files.task import Block
from cranestack.geometry import Array, Box
from cranestack.model.machine import Machine
from cranestack.model.mujoco_spec import FINGERS, joint_addresses, machine_spec

_FLOOR_SIZE = 1000.0


def floor_box(height: float) -> Box:
    return Box("the floor", np.array([0, 0, height - _FLOOR_SIZE / 2, 0]), np.full(3, _FLOOR_SIZE))


class ToolShape:
    """The rig's `gripper.links` as they hang at home, each widened by how far a small swing moves it."""

    def __init__(self, machine: Machine) -> None:
        rig = machine.rig
        self._gripper, self._lean = rig.gripper, math.tan(rig.planner.swing_allowance)
        model = machine_spec(machine).compile()
        data = mujoco.MjData(model)
        data.qpos[joint_addresses(model, machine.names)[0]] = machine.hanging(machine.home[machine.actuated])
        mujoco.mj_kinematics(model, data)
        grip = data.body(rig.gripper.frame)
        grip_from_base = grip.xmat.reshape(3, 3).T
        self._links = []
        for link in rig.gripper.links:
            machine.frame(link, rig.gripper.place["links"])
            for geom in np.flatnonzero((model.geom_bodyid == model.body(link).id) & (model.geom_contype > 0)):
                rotation = grip_from_base @ data.geom_xmat[geom].reshape(3, 3)
                center = grip_from_base @ (data.geom_xpos[geom] - grip.xpos) + rotation @ model.geom_aabb[geom, :3]
                size = 2 * np.abs(rotation) @ model.geom_aabb[geom, 3:]
                size[:2] += 2 * self._lean * (abs(center[2]) + size[2] / 2)
                self._links.append(Box(f"the link {link}", np.append(center, 0.0), size))

    def boxes(self, width: float, held: Block | None = None, held_offset: Array | None = None) -> list[Box]:
        """With the fingers `width` (m) apart, and perhaps a block at the pose `held_offset`."""
        size = np.array(self._gripper.finger_size)
        fingers = [
            Box(
                "a finger",
                np.array([0, side * (width + size[1]) / 2, size[2] / 2 - self._gripper.tip, 0]),
                size,
            )
            for side in FINGERS.values()
        ]
        load = [] if held is None or held_offset is None else [held.box(held_offset)]
        return [*self._links, *fingers, *load]
