"""The simulated world as a MuJoCo model. The seed decides how it differs from what the controller believes.

The colours and lights here are those that the simulated camera sees, so a run's results depend on them.
Pictures for people get their own from `daylight`.
"""

import mujoco
import numpy as np
import pinocchio as pin

from cranestack.files.task import Task
from cranestack.geometry import Array, Box, quaternion_from_rotation
from cranestack.model.machine import Machine
from cranestack.model.mujoco_spec import FINGERS, add_box, machine_spec
from cranestack.model.rope import ROPE_WIDTH, rope_ends
from cranestack.simulation.fingers import build_fingers, couple
from cranestack.simulation.hulls import add_hull
from cranestack.simulation.imperfections import floor_offset, machine_generator, slack_angles, true_block, true_label
from cranestack.simulation.intruders import HIDDEN_GROUP, intruders, show_intruders
from cranestack.simulation.labels import add_label, add_landmark
from cranestack.simulation.layout import present_blocks
from cranestack.simulation.randomness import RandomStream

CAMERA = "camera"
FLOOR = "the floor"
"""Names in the model."""

_OPTICAL_FROM_OPENGL = np.diag([1.0, -1.0, -1.0])

_CONTACT_SPRING = (0.004, 1)
"""MuJoCo's `solref`: the time constant (s) and the damping ratio."""
_CONTACT_IMPEDANCE = (0.97, 0.995, 0.001, 0.5, 2)
"""MuJoCo's `solimp`: from 0.97 at first touch to 0.995 at a depth of 1 mm, along MuJoCo's usual curve."""
_FRICTION = (0.7, 0.005, 1e-4)
"""Sliding, torsional (m) and rolling (m)."""
_FRICTION_HARDNESS = 10
"""MuJoCo's `impratio`. Friction that is harder than the normal force keeps a held block from creeping."""

_STICKING = (0.9999, 0.9999, 0.001, 0.5, 2)
"""The `solimp` of a bearing's dry friction, and of a coupling. MuJoCo's usual one would let a joint creep."""

_BLOCK_COLOURS = np.array([(232, 196, 140), (226, 168, 150), (178, 204, 222), (190, 214, 170), (214, 190, 220)]) / 255
_ROPE_COLOUR = (0.1, 0.1, 0.1, 1)
_OBSTACLE_COLOUR = (0.62, 0.36, 0.3, 1)
_INTRUDER_COLOUR = (0.95, 0.6, 0.1, 1)
_FLOOR_COLOUR = (0.56, 0.58, 0.6, 1)
_INVISIBLE = (0, 0, 0, 0)


def block_name(id: int) -> str:
    """The name of block `id`'s body, free joint and geom."""
    return f"block {id}"


def build_model(task: Task, machine: Machine, seed: int, textured: bool = False) -> mujoco.MjModel:
    """The crane, the site and the blocks. With `textured`, the blocks carry their labels, for rendering.

    The blocks are not yet in their places: those are part of the state, and come from `layout.start_poses`.
    """
    model = build_spec(task, machine, seed, textured).compile()
    show_intruders(model, task, faults=())
    return model


def build_spec(task: Task, machine: Machine, seed: int, textured: bool) -> mujoco.MjSpec:
    """The world of `build_model` before it is compiled, for a caller who wants to change it."""
    machine = machine.described
    spec = machine_spec(machine)
    rng = machine_generator(RandomStream.MODEL_ERRORS, task.rig.plant, seed)
    spec.option.timestep = task.rig.plant.control_period
    for name, inertia in zip(machine.names, machine.rotor_inertia, strict=True):
        spec.joint(name).armature = inertia
    _vary_masses(spec, machine, rng)
    _add_cables_and_bearings(spec, machine, seed)
    _couple_joints(spec, machine)
    _draw_rope(spec, machine)
    build_fingers(spec, task.rig.gripper, _CONTACT_SPRING)
    _add_imus(spec, machine)
    _add_camera(spec, machine, rng)
    _add_site(spec, task, floor_offset(task.rig.plant, seed))
    _add_blocks(spec, task, seed)
    if textured:
        _add_labels(spec, task, seed)
    _set_contact_properties(spec)
    _set_camera_lighting(spec, machine)
    return spec


def swinging_bodies(model: mujoco.MjModel, machine: Machine) -> set[int]:
    """The bodies that hang from the lower passive joint."""
    swinging = {int(model.joint(machine.names[machine.passive[-1]]).bodyid[0])}
    for body in range(model.nbody):  # a parent comes before its children
        if model.body_parentid[body] in swinging:
            swinging.add(body)
    return swinging


def _vary_masses(spec: mujoco.MjSpec, machine: Machine, rng: np.random.Generator) -> None:
    """Each link gets its own mass error. The swinging mass moves along the pendulum, which changes its length."""
    plant = machine.rig.plant
    model = spec.compile()
    data = mujoco.MjData(model)
    mujoco.mj_kinematics(model, data)
    pivot = data.joint(machine.names[machine.passive[-1]]).xanchor
    swinging = swinging_bodies(model, machine)
    stretch = plant.length_error * rng.uniform(-1, 1)
    _deduct_finger_masses(spec, machine)
    for index in range(1, model.nbody):
        body = spec.body(model.body(index).name)
        if body.name in FINGERS:
            continue
        scale = 1 + plant.mass_error * rng.uniform(-1, 1)
        body.mass = scale * body.mass
        body.inertia = scale * body.inertia
        body.fullinertia = scale * body.fullinertia
        if index in swinging:
            shift_in_base = stretch * (data.xipos[index] - pivot)
            base_from_body = data.xmat[index].reshape(3, 3)
            body.ipos = body.ipos + shift_in_base @ base_from_body


def _deduct_finger_masses(spec: mujoco.MjSpec, machine: Machine) -> None:
    """The URDF's gripper includes its fingers, which here are bodies of their own. Its heaviest link pays for them."""
    gripper = machine.rig.gripper
    heaviest = max((spec.body(link) for link in gripper.links), key=lambda body: body.mass)
    heaviest.mass -= min(len(FINGERS) * gripper.finger_mass, heaviest.mass / 2)


def _add_cables_and_bearings(spec: mujoco.MjSpec, machine: Machine, seed: int) -> None:
    plant = machine.rig.plant
    for index, slack_angle in zip(machine.passive, slack_angles(machine, seed), strict=True):
        joint = spec.joint(machine.names[index])
        joint.stiffness[0] = plant.passive_spring
        joint.springref = slack_angle
        joint.frictionloss += plant.passive_friction
        joint.solref_friction = _CONTACT_SPRING
        joint.solimp_friction = _STICKING


def _couple_joints(spec: mujoco.MjSpec, machine: Machine) -> None:
    """A coupled joint is pulled along by its leader, as by a chain, so the leader's drive bears the load of both."""
    coupling = machine.coupling
    for joint in coupling.followers:
        leader = machine.names[coupling.coordinates[joint]]
        gear = couple(spec, coupling.joint_names[joint], leader, (coupling.ratios[joint], 0, 0, 0), _CONTACT_SPRING)
        gear.solimp = _STICKING


def _draw_rope(spec: mujoco.MjSpec, machine: Machine) -> None:
    """The tendon is only a look. The hoist's joint bears the load."""
    ends = rope_ends(machine)
    if ends is None:
        return
    rope = spec.add_tendon(name="the rope", width=ROPE_WIDTH / 2, rgba=_ROPE_COLOUR)
    for link in ends:
        site = spec.body(link).add_site(name=f"the rope at {link}", group=HIDDEN_GROUP)
        rope.wrap_site(site.name)


def _add_imus(spec: mujoco.MjSpec, machine: Machine) -> None:
    """The IMUs sit at the URDF's frames; the calibration files play no part. Their order is `MotionColumn`'s."""
    imus = machine.rig.imus
    for frame in (imus.upper_frame, imus.lower_frame):
        site = spec.body(frame).add_site(name=f"{frame} site", rgba=_INVISIBLE)
        for kind in (mujoco.mjtSensor.mjSENS_GYRO, mujoco.mjtSensor.mjSENS_ACCELEROMETER):
            spec.add_sensor(type=kind, objtype=mujoco.mjtObj.mjOBJ_SITE, objname=site.name)


def _add_camera(spec: mujoco.MjSpec, machine: Machine, rng: np.random.Generator) -> None:
    """The camera is shifted and tilted from the URDF's frame by the plant's hand-eye errors."""
    plant = machine.rig.plant
    shift = plant.hand_eye_error * _random_direction(rng)
    tilt = plant.hand_eye_tilt * _random_direction(rng)
    mount_from_opengl = pin.exp3(tilt) @ _OPTICAL_FROM_OPENGL
    mount = spec.body(machine.rig.camera.frame)
    mount.add_camera(name=CAMERA, pos=shift, quat=quaternion_from_rotation(mount_from_opengl))


def _random_direction(rng: np.random.Generator) -> Array:
    vector = rng.standard_normal(3)
    return vector / np.linalg.norm(vector)


def _add_site(spec: mujoco.MjSpec, task: Task, lift: float) -> None:
    """The obstacles, listed or not, which like the floor are `lift` (m) higher than the files say."""
    spec.geom(FLOOR).pos[2] += lift
    unlisted = [item.box(f"unlisted box {number}") for number, item in enumerate(task.simulation.unlisted, 1)]
    for box in (*task.obstacles, *unlisted):
        obstacle = add_box(spec.worldbody, box)
        obstacle.pos[2] += lift
        obstacle.rgba = _OBSTACLE_COLOUR
    for box in task.obstacles:
        add_hull(spec, spec.worldbody, spec.geom(box.name))
    for _, box in intruders(task):
        intruder = add_box(spec.worldbody, box)
        intruder.pos[2] += lift
        intruder.rgba = _INTRUDER_COLOUR
        intruder.group = HIDDEN_GROUP


def _add_blocks(spec: mujoco.MjSpec, task: Task, seed: int) -> None:
    for index, block in enumerate(task.blocks.values()):
        if block.id in task.simulation.missing:
            continue
        real = true_block(block, task.rig.plant, seed)
        body = spec.worldbody.add_body(name=block_name(block.id))
        body.add_freejoint(name=block_name(block.id))
        body.explicitinertial = True
        body.mass = real.mass
        body.ipos = real.center_of_mass
        body.inertia = pin.Inertia.FromBox(real.mass, *real.size).inertia.diagonal()
        geom = add_box(body, Box(block_name(block.id), np.zeros(4), real.size))
        geom.rgba[:3] = _BLOCK_COLOURS[index % len(_BLOCK_COLOURS)]
        add_hull(spec, body, geom)


def _add_labels(spec: mujoco.MjSpec, task: Task, seed: int) -> None:
    plant = task.rig.plant
    dictionary = task.rig.blocks.dictionary
    for id in present_blocks(task):
        block = task.blocks[id]
        if not block.marker:
            continue
        size = true_block(block, plant, seed).size
        add_label(spec, spec.body(block_name(id)), block, size, dictionary, true_label(block, plant, seed))
    for landmark in task.landmarks.values():
        add_landmark(spec, landmark, dictionary, floor_offset(plant, seed))


def _set_contact_properties(spec: mujoco.MjSpec) -> None:
    spec.option.cone = mujoco.mjtCone.mjCONE_ELLIPTIC
    spec.option.impratio = _FRICTION_HARDNESS
    for geom in spec.geoms:
        geom.solref = _CONTACT_SPRING
        geom.solimp = _CONTACT_IMPEDANCE
        geom.friction = _FRICTION


def _set_camera_lighting(spec: mujoco.MjSpec, machine: Machine) -> None:
    """Even, matt light on coarse shapes, which is quick to draw without a GPU. Lengths scale with the crane."""
    reach = float(np.linalg.norm(machine.grip_pose(machine.home)[:3]))
    spec.stat.extent = reach
    visual = spec.visual
    visual.map.znear = 0.02  # both in units of the extent
    visual.map.zfar = 30
    visual.quality.numslices = 16
    visual.quality.numstacks = 8
    visual.quality.numquads = 1

    floor = spec.geom(FLOOR)
    half_width = 20 * reach
    floor.size = half_width, half_width, 2 * half_width  # the last is the tiles' width, so the floor is one tile
    floor.rgba = _FLOOR_COLOUR

    visual.headlight.ambient = [0.45] * 3
    visual.headlight.diffuse = [0.2] * 3
    visual.headlight.specular = [0] * 3
    spec.worldbody.add_light(
        type=mujoco.mjtLightType.mjLIGHT_DIRECTIONAL,
        pos=(0.6 * reach, -0.5 * reach, 3 * reach),
        dir=(-0.1, 0.25, -1),
        diffuse=[0.4] * 3,
        specular=[0] * 3,
    )
