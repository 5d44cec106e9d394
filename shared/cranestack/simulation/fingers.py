"""The simulated gripper's fingers: their drives, the arc that they move on, and their taper."""

import itertools

import mujoco
import numpy as np
from numpy.typing import ArrayLike

from cranestack.files.rig import Gripper
from cranestack.geometry import Array, Y
from cranestack.model.mujoco_spec import FINGERS

_GEARING = 25.0
"""The drive's inertia, as a multiple of the finger's own mass."""
_BAND = 0.01
"""The share of its stroke, short of the target, at which a finger pushes with full force."""
_RIGID = (0.999, 0.999, 0.001, 0.5, 2)
"""The `solimp` of the linkage that guides a finger along its arc."""
_COLOUR = (0.25, 0.25, 0.27, 1)


def arc_joint_name(finger: str) -> str:
    """The joint along which a finger rises as it opens. Only fingers that move on an arc have one."""
    return f"{finger} arc"


def build_fingers(spec: mujoco.MjSpec, gripper: Gripper, solref: tuple[float, float]) -> None:
    """Completes the plain fingers in `spec`. `solref` is MuJoCo's, for the gears between the joints."""
    left, right = FINGERS
    couple(spec, left, right, (1.0, 0.0, 0.0, 0.0), solref)
    for name, side in FINGERS.items():
        _add_drive(spec, name, gripper)
        spec.geom(name).rgba = _COLOUR
        if gripper.taper:
            _taper(spec, name, side, gripper)
        if any(gripper.arc):
            rising = arc_joint_name(name)
            armature = _GEARING * gripper.finger_mass
            spec.body(name).add_joint(name=rising, type=mujoco.mjtJoint.mjJNT_SLIDE, axis=[0, 0, 1], armature=armature)
            quadratic, quartic = gripper.arc_coefficients
            couple(spec, rising, name, (0.0, quadratic, 0.0, quartic), solref).solimp = _RIGID


def with_arcs(model: mujoco.MjModel, gripper: Gripper, qpos: ArrayLike, qvel: ArrayLike = ()) -> tuple[Array, Array]:
    """MuJoCo's `qpos` and `qvel` for `model`, from ones that may have been stored when its fingers had no arcs."""
    positions = np.array(qpos, float)
    velocities = np.array(qvel, float)
    if len(positions) == model.nq or not any(gripper.arc):
        return positions, velocities
    for name in FINGERS:
        joint = model.joint(arc_joint_name(name))
        width = 2 * positions[model.joint(name).qposadr[0]]
        positions = np.insert(positions, joint.qposadr[0], gripper.rise(width))
        if velocities.size:
            velocities = np.insert(velocities, joint.dofadr[0], 0.0)
    return positions, velocities


def _add_drive(spec: mujoco.MjSpec, name: str, gripper: Gripper) -> None:
    """A force-limited position servo. Its damping sets the top speed."""
    joint = spec.joint(name)
    joint.armature = _GEARING * gripper.finger_mass
    joint.damping[0] = 2 * gripper.force / gripper.speed  # each finger makes half of the width's speed
    drive = spec.add_actuator(name=name, target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT)
    drive.set_to_position(kp=gripper.force / (_BAND * gripper.stroke / 2))
    drive.forcelimited = True
    drive.forcerange = -gripper.force, gripper.force


def couple(
    spec: mujoco.MjSpec, follower: str, leader: str, coefficients: tuple[float, ...], solref: tuple[float, float]
) -> mujoco.MjsEquality:
    """Keeps the joint `follower` at a polynomial of the joint `leader`, with the `coefficients` of x to x^4."""
    gear = spec.add_equality(
        type=mujoco.mjtEq.mjEQ_JOINT, name1=follower, name2=leader, objtype=mujoco.mjtObj.mjOBJ_JOINT
    )
    gear.data[:5] = (0, *coefficients)
    gear.solref = solref
    return gear


def _taper(spec: mujoco.MjSpec, name: str, side: float, gripper: Gripper) -> None:
    """Thins the finger's box down to its pad, and puts a convex piece on its back for each part of the outline."""
    width, plain_thickness, length = gripper.finger_size
    _, pad_thickness = gripper.outline[0]
    pad_face = -side * plain_thickness / 2
    pad = spec.geom(name)
    pad.size[Y] = pad_thickness / 2
    pad.pos[Y] = pad_face + side * pad_thickness / 2
    for number, ends in enumerate(itertools.pairwise(gripper.outline)):
        corners = [
            (x, pad_face + side * depth, height - length / 2)
            for height, thickness in ends
            for x in (-width / 2, width / 2)
            for depth in (pad_thickness / 2, thickness)
        ]
        mesh = spec.add_mesh(name=f"{name} back {number}", uservert=np.ravel(corners))
        spec.body(name).add_geom(type=mujoco.mjtGeom.mjGEOM_MESH, meshname=mesh.name, mass=0, rgba=_COLOUR)
