"""The rig's URDF in MuJoCo, with fingers and a floor: the common part of every MuJoCo scene."""

import itertools
from typing import NamedTuple
from xml.etree import ElementTree

import mujoco
import numpy as np

from cranestack.description.tree import ZERO, Inertial, Tree
from cranestack.description.urdf_writer import urdf_text
from cranestack.errors import InputError
from cranestack.files.rig import Gripper
from cranestack.geometry import XYZ, YAW, Array, Box, Y, Z, quaternion_from_rotation, rotation_about_z
from cranestack.model.machine import Machine
from cranestack.model.neighbours import FINGERS as FINGERS
from cranestack.model.neighbours import Neighbours

FLOOR = "the floor"
"""The name of the floor's geom."""
WORLD_BODY = 0

_TRACE_SHARE = 1e-4
"""MuJoCo needs a mass on all that moves. A link without one gets this share of the mass that hangs from it."""
_LEAST_MASS = 1e-4
"""kg."""
_TRACE_RADIUS = 0.1
"""m: the radius of gyration of that trace."""


class JointAddresses(NamedTuple):
    """Where some joints are in MuJoCo's `qpos` and in its `qvel`, as arrays of indices."""

    qpos: Array
    qvel: Array


class Poser:
    """Puts the crane in a MuJoCo `model` into a posture."""

    def __init__(self, model: mujoco.MjModel, machine: Machine) -> None:
        self._coupling = machine.coupling
        self._addresses = joint_addresses(model, machine.coupling.joint_names).qpos

    def pose(self, data: mujoco.MjData, q: Array) -> None:
        """Sets the joints in `data` to `q`, and the coupled ones with them."""
        data.qpos[self._addresses] = self._coupling.spread(q)


def machine_spec(machine: Machine) -> mujoco.MjSpec:
    """A new MuJoCo description of the crane on its floor, for the caller to add to and compile."""
    rig = machine.rig
    spec = _import_urdf(machine)
    _add_fingers(spec, rig.gripper)
    _exclude_neighbours(spec, machine)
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
    tree, meshes = machine.urdf.portable()
    _give_traces_of_mass(tree)
    for joint in tree.joints.values():
        if joint.name in FINGERS:
            if joint.moves:
                raise InputError(
                    f"{machine.rig.urdf}: joint {joint.name}: the gripper's fingers have this name; lock it"
                )
            joint.name += "_"
    robot = ElementTree.fromstring(urdf_text(tree))
    for coupled in robot.iterfind("joint[mimic]"):
        # The simulator's scene couples these, a `Poser` does elsewhere, and their leaders' limits guard them.
        coupled[:] = [part for part in coupled if part.tag not in ("mimic", "limit")]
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


def _give_traces_of_mass(tree: Tree) -> None:
    """Without any, MuJoCo would refuse a joint's link, or else work out a mass from the link's shapes."""
    moving = {link.name: link for joint in tree.moving_joints for link in tree.branch(joint.child)}
    jointed = {joint.child for joint in tree.moving_joints}
    for link in moving.values():
        if link.inertial is None and (link.name in jointed or link.solids):
            mass = max(_LEAST_MASS, _TRACE_SHARE * sum(below.mass for below in tree.branch(link.name)))
            link.inertial = Inertial(mass, moments=3 * (mass * _TRACE_RADIUS**2,) + ZERO)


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


def _exclude_neighbours(spec: mujoco.MjSpec, machine: Machine) -> None:
    grip = machine.rig.gripper.frame
    _world, *bodies = spec.bodies
    # The grip frame has no shape of its own, but may be given that of a held block.
    solid = [body.name for body in bodies if body.geoms or body.name == grip]
    neighbours = Neighbours(machine.urdf.tree, grip)
    for first, second in itertools.combinations(solid, 2):
        if neighbours.are(first, second):
            spec.add_exclude(bodyname1=first, bodyname2=second)
