"""The rig's URDF in MuJoCo, with fingers and a floor: the common part of every MuJoCo scene."""

import itertools
from typing import NamedTuple
from xml.etree import ElementTree

import mujoco
import numpy as np

from cranestack.errors import InputError
from cranestack.files.rig import Gripper
from cranestack.geometry import XYZ, YAW, Array, Box, Y, Z, quaternion_from_rotation, rotation_about_z
from cranestack.model.machine import Machine

FINGERS = {"finger_left": 1.0, "finger_right": -1.0}
"""The name of each finger's body, slide joint and geom, and its side along y of the grip frame."""

FLOOR = "the floor"
"""The name of the floor's geom."""
WORLD_BODY = 0

_NEIGHBOUR_JOINTS = 2
"""Links this few joints apart overlap by design, and are not tested against each other."""


class JointAddresses(NamedTuple):
    """Where some joints are in MuJoCo's `qpos` and in its `qvel`, as arrays of indices."""

    qpos: Array
    qvel: Array


def machine_spec(machine: Machine) -> mujoco.MjSpec:
    """A new MuJoCo description of the crane on its floor, for the caller to add to and compile."""
    rig = machine.rig
    spec = _import_urdf(machine)
    _add_fingers(spec, rig.gripper)
    _exclude_neighbours(spec, rig.gripper.frame)
    spec.worldbody.add_geom(name=FLOOR, type=mujoco.mjtGeom.mjGEOM_PLANE, size=[0, 0, 1], pos=[0, 0, rig.floor])
    return spec


def add_box(body: mujoco.MjsBody, box: Box) -> mujoco.MjsGeom:
    """Gives `body` a geom with the name and shape of `box`, whose pose is taken to be in the body's frame."""
    return body.add_geom(
        name=box.name,
        type=mujoco.mjtGeom.mjGEOM_BOX,
        size=box.size / 2,
        pos=box.pose[XYZ],
        quat=yaw_quaternion(box.pose[YAW]),
    )


def yaw_quaternion(yaw: float) -> Array:
    """The quaternion (w, x, y, z) of a turn by `yaw` (rad) about the vertical."""
    return quaternion_from_rotation(rotation_about_z(yaw))


def joint_addresses(model: mujoco.MjModel, names: list[str]) -> JointAddresses:
    """Looks up the joints `names`, since MuJoCo need not order them as Pinocchio does."""
    joints = [model.joint(name) for name in names]
    return JointAddresses(
        qpos=np.array([joint.qposadr[0] for joint in joints]),
        qvel=np.array([joint.dofadr[0] for joint in joints]),
    )


def _import_urdf(machine: Machine) -> mujoco.MjSpec:
    robot, meshes = machine.urdf.portable()
    for foreign_options in robot.findall("mujoco"):
        robot.remove(foreign_options)
    # By default MuJoCo merges fixed links, whose frames we need, and drops the visual shapes.
    options = ElementTree.SubElement(robot, "mujoco")
    ElementTree.SubElement(options, "compiler", fusestatic="false", discardvisual="false")
    try:
        assets = {name: path.read_bytes() for name, path in meshes.items()}
        spec = mujoco.MjSpec.from_string(ElementTree.tostring(robot, encoding="unicode"), assets=assets)
        spec.compile()
    except (OSError, ValueError) as error:
        raise InputError(f"{machine.rig.folder / machine.rig.urdf}: MuJoCo cannot load it: {error}") from error
    return spec


def _add_fingers(spec: mujoco.MjSpec, gripper: Gripper) -> None:
    """Each finger's joint is at 0 when the gripper is closed, and at half the width when it is open."""
    half_size = np.array(gripper.finger_size) / 2
    for name, side in FINGERS.items():
        center = [0, side * half_size[Y], half_size[Z] - gripper.tip]
        body = spec.body(gripper.frame).add_body(name=name, pos=center)
        body.add_joint(
            name=name,
            type=mujoco.mjtJoint.mjJNT_SLIDE,
            axis=[0, side, 0],
            range=[0, gripper.stroke / 2],
            limited=True,
        )
        body.add_geom(name=name, type=mujoco.mjtGeom.mjGEOM_BOX, size=half_size, mass=gripper.finger_mass)


def _exclude_neighbours(spec: mujoco.MjSpec, grip_name: str) -> None:
    model = spec.compile()
    # The grip frame has no shape of its own, but may be given that of a held block.
    solid = [body for body in range(1, model.nbody) if model.body_geomnum[body] or model.body(body).name == grip_name]
    for first, second in itertools.combinations(solid, 2):
        joints_between = _jointed_ancestors(model, first) ^ _jointed_ancestors(model, second)
        if len(joints_between) <= _NEIGHBOUR_JOINTS:
            spec.add_exclude(bodyname1=model.body(first).name, bodyname2=model.body(second).name)


def _jointed_ancestors(model: mujoco.MjModel, body: int) -> set[int]:
    """The bodies that have a joint, on the way from `body` itself up to the world."""
    jointed = set()
    while body != WORLD_BODY:
        if model.body_jntnum[body]:
            jointed.add(body)
        body = model.body_parentid[body]
    return jointed
