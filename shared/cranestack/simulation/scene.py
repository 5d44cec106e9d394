"""The simulated world as a MuJoCo model. The seed decides how it differs from what the controller believes."""

import math

import mujoco
import numpy as np
import pinocchio as pin

from cranestack.files.task import MARKER_SHARE, Block, Task
from cranestack.geometry import Array, quaternion_from_rotation
from cranestack.model.machine import Machine
from cranestack.model.mujoco_spec import FINGERS, add_box, machine_spec
from cranestack.perception.markers import aruco_dictionary
from cranestack.simulation.layout import floor_offset, label_offset

CAMERA = "camera"

_TEXELS_PER_CELL = 24
_PAPER, _INK = 245, 20
_PAPER_THICKNESS = 0.001
"""As a share of the label's width."""
_BLOCK_COLOURS = ((232, 196, 140), (226, 168, 150), (178, 204, 222), (190, 214, 170), (214, 190, 220))
_OPENGL_FROM_OPTICAL = np.diag([1.0, -1.0, -1.0])
_CONTACT_TIME = 0.004
_FINGER_GEARING = 25.0
"""The drive's inertia, as a multiple of the finger's own mass."""
_FINGER_BAND = 0.01
"""The share of its stroke, short of the target, at which a finger pushes with full force."""


def block_name(id: int) -> str:
    return f"block {id}"


def label_name(id: int) -> str:
    return f"label {id}"


def build_model(task: Task, machine: Machine, seed: int, textured: bool = False) -> mujoco.MjModel:
    spec, rng = machine_spec(machine), np.random.default_rng([seed, 2])
    plant = task.rig.plant
    spec.option.timestep = plant.control_period
    spec.option.cone, spec.option.impratio = mujoco.mjtCone.mjCONE_ELLIPTIC, 10
    for name, inertia in zip(machine.names, machine.rotor_inertia, strict=True):
        spec.joint(name).armature = inertia
    _vary_masses(spec, machine, rng)
    _add_finger_drives(spec, machine)
    _add_sensors(spec, machine, rng)
    _add_site(spec, task, floor_offset(task, seed))
    for index, block in enumerate(task.blocks.values()):
        mass = block.mass * (1 + plant.block_mass_error * rng.uniform(-1, 1))
        if block.id not in task.simulation.missing:
            body = spec.worldbody.add_body(name=block_name(block.id))
            body.add_freejoint(name=block_name(block.id))
            geom = add_box(body, block.box(np.zeros(4)))
            geom.mass, geom.rgba = mass, (*np.divide(_BLOCK_COLOURS[index % len(_BLOCK_COLOURS)], 255), 1)
            if textured:
                _add_label(spec, body, block, task.rig.blocks.dictionary, label_offset(task, seed, block.id))
    for geom in spec.geoms:
        geom.solref, geom.solimp, geom.friction = (
            (_CONTACT_TIME, 1),
            (0.97, 0.995, 0.001, 0.5, 2),
            (0.7, 0.005, 1e-4),
        )
    _add_looks(spec, machine)
    return spec.compile()


def _add_site(spec: mujoco.MjSpec, task: Task, lift: float) -> None:
    """The obstacles, listed or not, which like the floor are `lift` (m) higher than the files say."""
    spec.geom("the floor").pos[2] += lift
    unlisted = [item.box(f"unlisted box {number}") for number, item in enumerate(task.simulation.unlisted, 1)]
    for box in (*task.obstacles, *unlisted):
        obstacle = add_box(spec.worldbody, box)
        obstacle.pos[2] += lift
        obstacle.rgba = 0.62, 0.36, 0.3, 1


def _vary_masses(spec: mujoco.MjSpec, machine: Machine, rng: np.random.Generator) -> None:
    """Each link gets its own mass error. The swinging mass moves along the pendulum, which changes its length."""
    rig = machine.rig
    model = spec.compile()
    data = mujoco.MjData(model)
    mujoco.mj_kinematics(model, data)
    pivot = model.joint(machine.names[machine.passive[-1]])
    stretch = rig.plant.length_error * rng.uniform(-1, 1)
    heaviest = max(rig.gripper.links, key=lambda link: spec.body(link).mass)
    spec.body(heaviest).mass -= min(2 * rig.gripper.finger_mass, spec.body(heaviest).mass / 2)
    swinging = {int(pivot.bodyid[0])}
    for index in range(1, model.nbody):
        body = spec.body(model.body(index).name)
        if model.body_parentid[index] in swinging:
            swinging.add(index)
        if body.name in FINGERS:
            continue
        scale = 1 + rig.plant.mass_error * rng.uniform(-1, 1)
        body.mass, body.inertia, body.fullinertia = (
            scale * body.mass,
            scale * body.inertia,
            scale * body.fullinertia,
        )
        if index in swinging:
            body.ipos = body.ipos + stretch * (data.xipos[index] - data.xanchor[pivot.id]) @ data.xmat[index].reshape(
                3, 3
            )


def _add_finger_drives(spec: mujoco.MjSpec, machine: Machine) -> None:
    """Force-limited position servos, geared together. Their damping sets the top speed."""
    gripper = machine.rig.gripper
    stiffness = gripper.force / (_FINGER_BAND * gripper.stroke / 2)
    for name in FINGERS:
        joint = spec.joint(name)
        joint.armature, joint.damping[0] = (
            _FINGER_GEARING * gripper.finger_mass,
            2 * gripper.force / gripper.speed,
        )
        drive = spec.add_actuator(name=name, target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT)
        drive.set_to_position(kp=stiffness)
        drive.forcelimited, drive.forcerange = True, (-gripper.force, gripper.force)
        spec.geom(name).rgba = 0.25, 0.25, 0.27, 1
    left, right = FINGERS
    gear = spec.add_equality(type=mujoco.mjtEq.mjEQ_JOINT, name1=left, name2=right, objtype=mujoco.mjtObj.mjOBJ_JOINT)
    gear.data[:5], gear.solref = (0, 1, 0, 0, 0), (_CONTACT_TIME, 1)


def _add_sensors(spec: mujoco.MjSpec, machine: Machine, rng: np.random.Generator) -> None:
    """The sensors sit at the URDF's frames, the camera a little off; the calibration files play no part."""
    rig = machine.rig
    for frame in (rig.imus.upper_frame, rig.imus.lower_frame):
        site = spec.body(frame).add_site(name=f"{frame} site", rgba=(0, 0, 0, 0))
        for kind in (mujoco.mjtSensor.mjSENS_GYRO, mujoco.mjtSensor.mjSENS_ACCELEROMETER):
            spec.add_sensor(type=kind, objtype=mujoco.mjtObj.mjOBJ_SITE, objname=site.name)
    shift, axis = (way / np.linalg.norm(way) for way in rng.standard_normal((2, 3)))
    turn = pin.exp3(rig.plant.hand_eye_tilt * axis) @ _OPENGL_FROM_OPTICAL
    spec.body(rig.camera.frame).add_camera(
        name=CAMERA, pos=rig.plant.hand_eye_error * shift, quat=quaternion_from_rotation(turn)
    )


def _add_label(spec: mujoco.MjSpec, body: mujoco.MjsBody, block: Block, dictionary: str, offset: Array) -> None:
    """A paper label on the block's top face, with its marker to scale and a white margin.

    Its centre is at `offset` (x and y in the block's frame, m). The paper is cut where it would overhang.
    """
    markers, name = aruco_dictionary(dictionary), label_name(block.id)
    cells = markers.markerSize + 2
    margin = round(cells * _TEXELS_PER_CELL * (1 / MARKER_SHARE - 1) / 2)
    pattern = markers.generateImageMarker(block.id, cells * _TEXELS_PER_CELL)
    pixels = np.where(np.pad(pattern, margin, constant_values=255), _PAPER, _INK).astype(np.uint8)
    texel = block.marker_size / len(pattern)
    columns, x = _cut_to_face(len(pixels), texel, offset[0], block.size[0])
    rows, minus_y = _cut_to_face(len(pixels), texel, -offset[1], block.size[1])  # rows count against y
    pixels = pixels[rows, columns]
    if not pixels.size:
        raise block.place.error(f"a label_offset of {math.hypot(*offset):g} m puts the label beside this block")
    height, width = pixels.shape
    texture = spec.add_texture(name=name, type=mujoco.mjtTexture.mjTEXTURE_2D, width=width, height=height, nchannel=3)
    texture.data = pixels.repeat(3).tobytes()
    spec.add_material(name=name, specular=0).textures[mujoco.mjtTextureRole.mjTEXROLE_RGB] = name
    half_size = texel / 2 * np.array([width, height, _PAPER_THICKNESS * (len(pattern) + 2 * margin)])
    label = body.add_geom(name=name, type=mujoco.mjtGeom.mjGEOM_BOX, size=half_size, material=name)
    label.pos = x, -minus_y, block.size[2] / 2
    label.mass = label.contype = label.conaffinity = 0


def _cut_to_face(count: int, texel: float, offset: float, face: float) -> tuple[slice, float]:
    """Of a row of `count` texels centred at `offset`: those that lie on a face of that width, and their centre.

    Lengths are in m, and positions count from the face's centre.
    """
    start = offset - count * texel / 2
    first = max(0, round((-face / 2 - start) / texel))
    end = max(first, min(count, round((face / 2 - start) / texel)))
    return slice(first, end), start + (first + end) / 2 * texel


def _add_looks(spec: mujoco.MjSpec, machine: Machine) -> None:
    reach = float(np.linalg.norm(machine.grip_pose(machine.home)[:3]))
    floor = spec.geom("the floor")
    floor.size, floor.rgba = (20 * reach, 20 * reach, 40 * reach), (0.56, 0.58, 0.6, 1)
    spec.stat.extent = reach
    visual = spec.visual
    visual.map.znear, visual.map.zfar = 0.02, 30
    visual.map.shadowclip = 2.5
    visual.quality.numslices, visual.quality.numstacks, visual.quality.numquads = 16, 8, 1
    visual.headlight.ambient, visual.headlight.diffuse, visual.headlight.specular = (
        [0.45] * 3,
        [0.2] * 3,
        [0] * 3,
    )
    sun = spec.worldbody.add_light(pos=(0.6 * reach, -0.5 * reach, 3 * reach), dir=(-0.1, 0.25, -1))
    sun.type, sun.diffuse, sun.specular = mujoco.mjtLightType.mjLIGHT_DIRECTIONAL, [0.4] * 3, [0] * 3
