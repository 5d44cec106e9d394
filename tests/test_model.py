from xml.etree import ElementTree

import casadi as ca
import mujoco
import numpy as np
import pinocchio as pin
import pytest
from scipy.spatial.transform import Rotation

from cranestack.control.controller import block_load
from cranestack.geometry import compose, invert, quaternion_from_rotation, rotation_from_quaternion, wrap
from cranestack.model.inverse_kinematics import InverseKinematics
from cranestack.model.symbolic import LOAD_SIZE

ARM_CHECK_VALUES = [
    ([0] * 7, [0, 0, 1.306], [1, 0, 0, 0], [0, 0.0221, 0, -0.0034, 0, 0, 0]),
    (
        [0, 0.5, 0, -1.2, 0, 1.0, 0],
        [0.651875, 0, 0.563134],
        [0.219007, 0, 0.975723, 0],
        [0, -50.3431, -0.4081, 23.3380, -0.7080, -0.5127, 0],
    ),
    (
        [0.3, -0.6, 0.9, -1.4, 0.5, 1.1, -0.8],
        [-0.138381, 0.375345, 0.830808],
        [0.454493, -0.782995, 0.407278, 0.120334],
        [0, 21.2037, -10.2765, 18.3782, -0.6522, -0.9950, 0],
    ),
]


def random_states(machine, count=20):
    rng = np.random.default_rng(0)
    return [(rng.uniform(machine.lower, machine.upper), *rng.normal(size=(2, machine.size))) for _ in range(count)]


def inverse_dynamics(symbolic, q, rate, acceleration, load=(0,) * LOAD_SIZE):
    return ca.evalf(symbolic.inverse_dynamics(*(ca.SX(ca.DM(x)) for x in (q, rate, acceleration, load)))).full().ravel()


def test_casadi_pinocchio_and_mujoco_agree_on_the_dynamics(machine, symbolic):
    model = mujoco.MjModel.from_xml_string(machine.urdf.text)
    data, effort = mujoco.MjData(model), np.zeros(machine.size)
    for q, rate, acceleration in random_states(machine):
        ours = inverse_dynamics(symbolic, q, rate, acceleration)
        assert ours == pytest.approx(
            pin.rnea(machine.model, machine.model.createData(), q, rate, acceleration), abs=1e-9
        )
        data.qpos, data.qvel = q, rate
        mujoco.mj_forward(model, data)
        data.qacc = acceleration
        mujoco.mj_rne(model, data, 1, effort)
        assert ours == pytest.approx(effort, abs=1e-6)


def test_a_held_block_weighs_as_it_does_in_pinocchio(machine, symbolic):
    model, offset = machine.model.copy(), np.array([0.004, 0, -0.01, np.pi / 2])
    grip = model.frames[machine.grip_frame]
    placement = grip.placement * pin.SE3(pin.utils.rotate("z", offset[3]), offset[:3])
    model.appendBodyToJoint(grip.parentJoint, pin.Inertia.FromBox(0.7, 0.08, 0.04, 0.03), placement)
    for state in random_states(machine, 5):
        ours = inverse_dynamics(symbolic, *state, block_load(0.7, (0.08, 0.04, 0.03), offset))
        assert ours == pytest.approx(pin.rnea(model, model.createData(), *state), abs=1e-9)


@pytest.mark.parametrize(("q", "position", "quaternion", "torque"), ARM_CHECK_VALUES)
def test_the_bare_arm_gives_the_published_values(machine, q, position, quaternion, torque):
    robot = ElementTree.fromstring(machine.urdf.text)
    below = {"flange"}
    for joint in robot.findall("joint"):
        if joint.find("parent").get("link") in below:
            below.add(joint.find("child").get("link"))
            robot.remove(joint)
    for link in robot.findall("link"):
        if link.get("name") in below - {"flange"}:
            robot.remove(link)
    arm = pin.buildModelFromXML(ElementTree.tostring(robot, encoding="unicode"))
    data, q = arm.createData(), np.array(q, float)
    pin.framesForwardKinematics(arm, data, q)
    flange = data.oMf[arm.getFrameId("flange")]
    assert flange.translation == pytest.approx(position, abs=1e-6)
    assert quaternion_from_rotation(flange.rotation) == pytest.approx(quaternion, abs=1e-6)
    assert pin.computeGeneralizedGravity(arm, data, q) == pytest.approx(torque, abs=1e-4)


def test_inverse_kinematics_hangs_the_gripper_at_the_pose(machine, symbolic):
    kinematics, rng = InverseKinematics(symbolic), np.random.default_rng(1)
    for pose in rng.uniform((0.45, -0.3, 0.02, -1.5), (0.68, 0.3, 0.2, 1.5), (8, 4)):
        for q in (kinematics.solve(pose), kinematics.approach(pose)):
            assert machine.grip_pose(q) == pytest.approx(pose, abs=1e-6)
            assert q == pytest.approx(machine.hanging(q[machine.actuated]), abs=1e-6)
    assert kinematics.solve(np.array([2.0, 0, 0.1, 0])) is None


def test_quaternions_mean_the_same_in_every_library():
    quaternion = np.array([1.0, 2, -3, 4]) / np.sqrt(30)
    rotation, in_mujoco = rotation_from_quaternion(quaternion), np.zeros(9)
    mujoco.mju_quat2Mat(in_mujoco, quaternion)
    assert rotation == pytest.approx(Rotation.from_quat(quaternion, scalar_first=True).as_matrix())
    assert rotation.ravel() == pytest.approx(in_mujoco)
    assert quaternion_from_rotation(rotation_from_quaternion(-quaternion)) == pytest.approx(quaternion)


def test_poses_form_a_group():
    for a, b, c in np.random.default_rng(2).normal(size=(20, 3, 4)):
        assert compose(compose(a, b), c) == pytest.approx(compose(a, compose(b, c)))
        assert compose(invert(a), a) == pytest.approx(np.zeros(4))
    assert wrap(np.radians(-179) - np.radians(179)) == pytest.approx(np.radians(2))
