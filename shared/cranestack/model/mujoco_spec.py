"""The rig's URDF in MuJoCo, with fingers and a floor: the common part of every MuJoCo scene."""

import itertools
from xml.etree import ElementTree

import mujoco
import numpy as np

from cranestack.errors import InputError
from cranestack.geometry import Array, Box, quaternion_from_rotation, rotation_about_z
from cranestack.model.machine import Machine

FINGERS = {"finger_left": 1.0, "finger_right": -1.0}
"""Each finger's body, slide joint and geom, and its side along y of the grip frame."""

_NEIGHBOUR_JOINTS = 2
"""Links this few joints apart overlap by design, and are not tested against each other."""


def machine_spec(machine: Machine) -> mujoco.MjSpec:
    rig = machine.rig
    robot, meshes = machine.urdf.portable()
    for old in robot.findall("mujoco"):
        robot.remove(old)
    options = {
        "fusestatic": "false",
        "discardvisual": "false",
    }
    ElementTree.SubElement(ElementTree.SubElement(robot, "mujoco"), "compiler", options)
    try:
        assets = {name: path.read_bytes() for name, path in meshes.items()}
        spec = mujoco.MjSpec.from_string(ElementTree.tostring(robot, encoding="unicode"), assets=assets)
        spec.compile()
    except (OSError, ValueError) as error:
        raise InputError(f"{rig.folder / rig.urdf}: MuJoCo cannot load it: {error}") from error
    gripper = rig.gripper
    half = np.array(gripper.finger_size) / 2
    for name, side in FINGERS.items():
        body = spec.body(gripper.frame).add_body(name=name, pos=[0, side * half[1], half[2] - gripper.tip])
        body.add_joint(
            name=name,
            type=mujoco.mjtJoint.mjJNT_SLIDE,
            axis=[0, side, 0],
            range=[0, gripper.stroke / 2],
            limited=True,
        )
        body.add_geom(name=name, type=mujoco.mjtGeom.mjGEOM_BOX, size=half, mass=gripper.finger_mass)
    _exclude_neighbours(spec, spec.compile(), gripper.frame)
    spec.worldbody.add_geom(name="the floor", type=mujoco.mjtGeom.mjGEOM_PLANE, size=[0, 0, 1], pos=[0, 0, rig.floor])
    return spec


def _exclude_neighbours(spec: mujoco.MjSpec, model: mujoco.MjModel, grip: str) -> None:
    def joints_above(body: int) -> set[int]:
        own = {body} if model.body_jntnum[body] else set()
        return own | joints_above(model.body_parentid[body]) if body else own

    solid = [body for body in range(1, model.nbody) if model.body_geomnum[body] or model.body(body).name == grip]
    for first, second in itertools.combinations(solid, 2):
        if len(joints_above(first) ^ joints_above(second)) <= _NEIGHBOUR_JOINTS:
            spec.add_exclude(bodyname1=model.body(first).name, bodyname2=model.body(second).name)


def yaw_quaternion(yaw: float) -> Array:
    return quaternion_from_rotation(rotation_about_z(yaw))


def add_box(body: mujoco.MjsBody, box: Box) -> mujoco.MjsGeom:
    return body.add_geom(
        name=box.name,
        type=mujoco.mjtGeom.mjGEOM_BOX,
        size=box.size / 2,
        pos=box.pose[:3],
        quat=yaw_quaternion(box.pose[3]),
    )


def joint_addresses(model: mujoco.MjModel, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Where the joints `names` are in `qpos` and in `qvel`."""
    joints = [model.joint(name) for name in names]
    return np.array([j.qposadr[0] for j in joints]), np.array([j.dofadr[0] for j in joints])
