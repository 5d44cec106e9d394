"""The whole machine among the obstacles in MuJoCo: the last word on every path."""

from collections.abc import Sequence
from typing import NamedTuple

import mujoco
import numpy as np

from cranestack.errors import InputError
from cranestack.geometry import POSE_SIZE, XYZ, YAW, Array, Box, Z
from cranestack.model.machine import Machine
from cranestack.model.mujoco_spec import (
    FINGERS,
    FLOOR,
    WORLD_BODY,
    Poser,
    add_box,
    joint_addresses,
    machine_spec,
    yaw_quaternion,
)

_HELD = "the held block"


class Collision(NamedTuple):
    """Which of several postures is not clear, and a `description` of what meets what."""

    posture_index: int
    description: str


class CollisionScene:
    """Tests postures of the whole crane for collisions. Call `update` before the first test.

    The arm's links must keep `link_margin` (m) from the site, and the planner's clearance from the rest of the
    machine. The tool only must not press into anything, since `Sweep` sees to its clearance.
    """

    def __init__(self, machine: Machine, link_margin: float) -> None:
        self._machine = machine
        self._link_margin = link_margin
        self._compiled_shapes: object = None

    def update(self, obstacles: Sequence[Box], width: float, held: Box | None, floor: float) -> None:
        """Sets the `obstacles`, the fingers' `width` (m), the `held` block in the grip frame, and the `floor` (m).

        Moving an obstacle is quick. A change of any shape has the model compiled again.
        """
        obstacle_shapes = [(box.name, box.size.tobytes()) for box in obstacles]
        held_shape = None if held is None else (held.size.tobytes(), held.pose.tobytes())
        shapes = (obstacle_shapes, held_shape)
        if shapes != self._compiled_shapes:
            self._compile(obstacles, held)
            self._compiled_shapes = shapes
        for index, box in enumerate(obstacles):
            self._data.mocap_pos[index] = box.pose[XYZ]
            self._data.mocap_quat[index] = yaw_quaternion(box.pose[YAW])
        self._data.qpos[self._fingers] = width / 2
        self._model.geom(FLOOR).pos[Z] = floor
        self._data.geom(FLOOR).xpos[Z] = floor

    def first_collision(self, postures: Array) -> Collision | None:
        """The first of `postures` (n, joints) that is not clear, or None if all are."""
        model = self._model
        data = self._data
        for index, posture in enumerate(postures):
            self._poser.pose(data, posture)
            mujoco.mj_kinematics(model, data)
            mujoco.mj_collision(model, data)
            if not data.ncon:
                continue
            contacts = data.contact
            for (first, second), distance in zip(contacts.geom.tolist(), contacts.dist.tolist(), strict=True):
                if self._too_close(first, second, distance):
                    return Collision(index, f"{self._name(first)} comes too close to {self._name(second)}")
        return None

    def _too_close(self, first: int, second: int, distance: float) -> bool:
        """Judges two geoms, `distance` (m) apart, that MuJoCo reports because they are within their margin."""
        settings = self._machine.rig.planner
        margins = self._model.geom_margin
        if not (margins[first] or margins[second]):
            # Neither is a link of the arm.
            return distance < -settings.touch
        if first in self._crane_geoms and second in self._crane_geoms:
            return distance < settings.clearance
        return True

    def _compile(self, obstacles: Sequence[Box], held: Box | None) -> None:
        machine = self._machine
        gripper = machine.rig.gripper
        spec = machine_spec(machine)
        # MuJoCo would never look at the position of a geom that was compiled at its body's origin.
        spec.geom(FLOOR).pos[Z] = 1.0
        tool = {*gripper.links, gripper.frame, *FINGERS}
        _world, *bodies = spec.bodies
        for body in bodies:
            if body.name not in tool:
                for geom in body.geoms:
                    geom.margin = self._link_margin
        if held is not None:
            add_box(spec.body(gripper.frame), Box(_HELD, held.pose, held.size))
        try:
            for box in obstacles:
                _add_obstacle(spec, box)
            model = spec.compile()
        except ValueError as error:
            raise InputError(f"obstacles: each needs a name that no other and no link has ({error})") from error
        self._model = model
        self._data = mujoco.MjData(model)
        is_obstacle = model.body_mocapid[model.geom_bodyid] >= 0
        self._crane_geoms = set(np.flatnonzero((model.geom_bodyid != WORLD_BODY) & ~is_obstacle).tolist())
        self._poser = Poser(model, machine)
        self._fingers = joint_addresses(model, list(FINGERS)).qpos

    def _name(self, geom: int) -> str:
        link = self._model.body(self._model.geom_bodyid[geom]).name
        return self._model.geom(geom).name or f"the link {link}"


def _add_obstacle(spec: mujoco.MjSpec, box: Box) -> None:
    """As a mocap body, which can be moved without compiling the model again."""
    body = spec.worldbody.add_body(name=box.name, mocap=True)
    geom = add_box(body, Box(box.name, np.zeros(POSE_SIZE), box.size))
    # With these masks it collides with the crane, but not with other obstacles.
    geom.contype = 1
    geom.conaffinity = 0
