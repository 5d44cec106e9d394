"""The whole machine among the obstacles in MuJoCo: the last word on every path."""

from collections.abc import Sequence

import mujoco
import numpy as np

from cranestack.geometry import Array, Box
from cranestack.model.machine import Machine
from cranestack.model.mujoco_spec import FINGERS, add_box, joint_addresses, machine_spec, yaw_quaternion

_HELD = "the held block"


class CollisionScene:
    """Arm links must keep `link_margin` (m) from the site, and the clearance from the rest of the machine.
    The tool must not press into anything."""

    def __init__(self, machine: Machine, link_margin: float) -> None:
        self._machine, self._link_margin = machine, link_margin
        self._key: object = None

    def update(self, obstacles: Sequence[Box], width: float, held: Box | None) -> None:
        """`held` is in the grip frame. The model is compiled again only when a shape changes."""
        key = (
            [(box.name, box.size.tobytes()) for box in obstacles],
            held and (held.size.tobytes(), held.pose.tobytes()),
        )
        if key != self._key:
            self._compile(obstacles, held)
            self._key = key
        for index, box in enumerate(obstacles):
            self._data.mocap_pos[index], self._data.mocap_quat[index] = (
                box.pose[:3],
                yaw_quaternion(box.pose[3]),
            )
        self._data.qpos[self._fingers] = width / 2

    def _compile(self, obstacles: Sequence[Box], held: Box | None) -> None:
        machine, gripper = self._machine, self._machine.rig.gripper
        spec = machine_spec(machine)
        if held is not None:
            add_box(spec.body(gripper.frame), Box(_HELD, held.pose, held.size))
        for box in obstacles:
            geom = add_box(spec.worldbody.add_body(name=box.name, mocap=True), Box(box.name, np.zeros(4), box.size))
            geom.contype, geom.conaffinity = 1, 0
        tool = {*gripper.links, gripper.frame, *FINGERS}
        obstacle_names = {box.name for box in obstacles}
        for body in spec.bodies[1:]:
            for geom in body.geoms:
                if body.name not in tool | obstacle_names:
                    geom.margin = self._link_margin
        self._model = spec.compile()
        self._data = mujoco.MjData(self._model)
        bodies = self._model.geom_bodyid
        self._own = set(np.flatnonzero((bodies > 0) & (self._model.body_mocapid[bodies] < 0)).tolist())
        self._joints = joint_addresses(self._model, machine.names)[0]
        self._fingers = joint_addresses(self._model, list(FINGERS))[0]

    def first_contact(self, postures: Array) -> tuple[int, str] | None:
        """The index of the first of `postures` that is not clear, and what is in the way."""
        model, data, planner = self._model, self._data, self._machine.rig.planner
        for index, posture in enumerate(postures):
            data.qpos[self._joints] = posture
            mujoco.mj_kinematics(model, data)
            mujoco.mj_collision(model, data)
            if data.ncon:
                contacts = data.contact
                for (first, second), distance in zip(contacts.geom.tolist(), contacts.dist.tolist(), strict=True):
                    if model.geom_margin[first] or model.geom_margin[second]:
                        too_close = not {first, second} <= self._own or distance < planner.clearance
                    else:
                        too_close = distance < -planner.touch
                    if too_close:
                        return index, f"{self._name(first)} comes too close to {self._name(second)}"
        return None

    def _name(self, geom: int) -> str:
        return self._model.geom(geom).name or f"the link {self._model.body(self._model.geom_bodyid[geom]).name}"
