"""The machine's kinematics and dynamics, against Pinocchio, MuJoCo and published values."""

from xml.etree import ElementTree

import casadi as ca
import mujoco
import numpy as np
import pinocchio as pin
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from cranestack.control.load import block_load
from cranestack.errors import InputError
from cranestack.geometry import (
    XYZ,
    YAW,
    compose,
    invert,
    quaternion_from_rotation,
    rotation_from_quaternion,
    wrap,
    yaw_of,
)
from cranestack.model.inverse_kinematics import InverseKinematics
from cranestack.model.machine import Machine
from cranestack.model.symbolic import LOAD_SIZE, SymbolicModel

NO_LOAD = np.zeros(LOAD_SIZE)

# The iiwa's joints, its flange's position and quaternion, and the joints' gravity torques.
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

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=50)
four_numbers = st.tuples(*[st.floats(-5, 5)] * 4).map(np.array)


@pytest.fixture(scope="module", params=["lab", "boom"])
def model(request):
    """The boom crane has a sliding joint, and an actuated one below the passive ones."""
    return SymbolicModel(Machine.load(request.param))


def random_motions(machine, count=20):
    """Joint positions within their ranges, each with rates and accelerations."""
    rng = np.random.default_rng(0)
    return [(rng.uniform(machine.lower, machine.upper), *rng.normal(size=(2, machine.size))) for _ in range(count)]


def constants(*arrays):
    return [ca.SX(ca.DM(array)) for array in arrays]


def value(expression):
    return ca.evalf(expression).full().squeeze()


def pinocchio_acceleration(machine, q, rate, drive, torque, coriolis=True):
    """Every joint's acceleration, with the passive ones' from the paper's eq. 3 or 4 in Pinocchio's matrices."""
    data = machine.model.createData()
    passive = machine.passive
    mass = pin.crba(machine.model, data, q).copy()
    effort = torque - mass[np.ix_(passive, machine.actuated)] @ drive
    effort -= pin.computeGeneralizedGravity(machine.model, data, q)[passive]
    effort -= machine.model.damping[passive] * rate[passive]
    if coriolis:
        effort -= pin.computeCoriolisMatrix(machine.model, data, q, rate)[passive] @ rate
    return machine.join(drive, np.linalg.solve(mass[np.ix_(passive, passive)], effort))


def test_the_dynamics_agree_with_pinocchio_and_mujoco(machine, symbolic):
    mujoco_model = mujoco.MjModel.from_xml_string(machine.urdf.text)
    data = mujoco.MjData(mujoco_model)
    by_mujoco = np.zeros(machine.size)
    for q, rate, acceleration in random_motions(machine):
        ours = value(symbolic.inverse_dynamics(*constants(q, rate, acceleration, NO_LOAD)))
        by_pinocchio = pin.rnea(machine.model, machine.model.createData(), q, rate, acceleration)
        assert ours == pytest.approx(by_pinocchio, abs=1e-9)
        data.qpos = q
        data.qvel = rate
        mujoco.mj_forward(mujoco_model, data)
        data.qacc = acceleration
        mujoco.mj_rne(mujoco_model, data, 1, by_mujoco)
        assert ours == pytest.approx(by_mujoco, abs=1e-6)


@pytest.mark.parametrize("coriolis", [True, False])
def test_the_passive_dynamics_are_the_papers_equations(model, coriolis):
    machine = model.machine
    assert machine.model.damping[machine.passive].all()
    torque = np.array([0.3, -0.2])
    for q, rate, acceleration in random_motions(machine, 5):
        drive = acceleration[machine.actuated]
        ours = value(model.acceleration(*constants(q, rate, drive, NO_LOAD, torque), coriolis))
        assert ours == pytest.approx(pinocchio_acceleration(machine, q, rate, drive, torque, coriolis), abs=1e-8)


def test_a_step_follows_an_accurate_integrator(model):
    machine = model.machine
    q = machine.hanging_at_home() + 0.1
    rate = np.full(machine.size, 0.1)
    drive = np.full(len(machine.actuated), 0.5)
    torque = np.zeros(2)
    duration = 0.05 / machine.frequency

    def derivative(_, state):
        q, rate = np.split(state, 2)
        return np.concatenate([rate, pinocchio_acceleration(machine, q, rate, drive, torque)])

    before = np.concatenate([q, rate])
    after = solve_ivp(derivative, (0, duration), before, rtol=1e-10, atol=1e-12).y[:, -1]
    ours = value(ca.vertcat(*model.advance(*constants(q, rate, drive, NO_LOAD, torque), duration)))
    assert ours - before == pytest.approx(after - before, rel=0.01)


def test_the_grip_moves_as_it_does_in_pinocchio(model):
    machine = model.machine
    data = machine.model.createData()
    for q, rate, _ in random_motions(machine, 5):
        grip = model.grip(*constants(q, rate))
        pin.forwardKinematics(machine.model, data, q, rate)
        base_from_grip = pin.updateFramePlacement(machine.model, data, machine.grip_frame)
        velocity = pin.getFrameVelocity(machine.model, data, machine.grip_frame, pin.LOCAL_WORLD_ALIGNED)
        assert value(grip.position) == pytest.approx(base_from_grip.translation, abs=1e-9)
        assert value(grip.rotation) == pytest.approx(base_from_grip.rotation, abs=1e-9)
        assert value(grip.angular_velocity) == pytest.approx(velocity.angular, abs=1e-9)


def test_a_held_block_weighs_as_it_does_in_pinocchio(machine, symbolic):
    mass = 0.7
    size = (0.08, 0.04, 0.03)
    offset = np.array([0.004, 0, -0.01, np.pi / 2])
    loaded = machine.model.copy()
    grip = loaded.frames[machine.grip_frame]
    joint_from_block = grip.placement * pin.SE3(pin.utils.rotate("z", offset[YAW]), offset[XYZ])
    loaded.appendBodyToJoint(grip.parentJoint, pin.Inertia.FromBox(mass, *size), joint_from_block)
    for motion in random_motions(machine, 5):
        ours = value(symbolic.inverse_dynamics(*constants(*motion, block_load(mass, size, offset))))
        assert ours == pytest.approx(pin.rnea(loaded, loaded.createData(), *motion), abs=1e-9)


def bare_arm(machine):
    """The lab rig's URDF without all that hangs from the flange."""
    robot = ElementTree.fromstring(machine.urdf.text)
    removed = set()
    for joint in robot.findall("joint"):
        if joint.find("parent").get("link") in {"flange", *removed}:
            removed.add(joint.find("child").get("link"))
            robot.remove(joint)
    for link in robot.findall("link"):
        if link.get("name") in removed:
            robot.remove(link)
    return pin.buildModelFromXML(ElementTree.tostring(robot, encoding="unicode"))


@pytest.mark.parametrize(("q", "position", "quaternion", "torque"), ARM_CHECK_VALUES)
def test_the_lab_rigs_urdf_gives_the_arms_published_values(machine, q, position, quaternion, torque):
    arm = bare_arm(machine)
    data = arm.createData()
    q = np.array(q, float)
    pin.framesForwardKinematics(arm, data, q)
    base_from_flange = data.oMf[arm.getFrameId("flange")]
    assert base_from_flange.translation == pytest.approx(position, abs=1e-6)
    assert quaternion_from_rotation(base_from_flange.rotation) == pytest.approx(quaternion, abs=1e-6)
    assert pin.computeGeneralizedGravity(arm, data, q) == pytest.approx(torque, abs=1e-4)


def test_inverse_kinematics_hangs_the_gripper_at_the_pose(machine, symbolic):
    kinematics = InverseKinematics(symbolic)
    rng = np.random.default_rng(1)
    for grip_pose in rng.uniform((0.45, -0.3, 0.02, -1.5), (0.68, 0.3, 0.2, 1.5), (8, 4)):
        for q in (kinematics.solve(grip_pose), kinematics.approach(grip_pose)):
            assert machine.grip_pose(q) == pytest.approx(grip_pose, abs=1e-6)
            assert q == pytest.approx(machine.hanging(q[machine.actuated]), abs=1e-6)
    assert kinematics.solve(np.array([2.0, 0, 0.1, 0])) is None


def test_a_machine_takes_lists_and_explains_wrong_arguments(machine):
    assert machine.grip_pose(machine.home.tolist()) == pytest.approx(machine.grip_pose(machine.home))
    with pytest.raises(InputError, match=r"q: got an array of shape \(7,\); accepted: 9 numbers"):
        machine.grip_pose(machine.home[machine.actuated])
    with pytest.raises(InputError, match=r"actuated: got an array of shape \(9,\); accepted: 7 numbers"):
        machine.hanging(machine.home)
    with pytest.raises(InputError, match=r"no link 'hook'; it has: .*flange"):
        machine.frame("hook")
    with pytest.raises(InputError, match=r"Machine\.load takes a name"):
        Machine("lab")
    with pytest.raises(InputError, match="accepted: boom, lab, tower"):
        Machine.load("derrick")


@seeded
@given(four_numbers.filter(lambda numbers: abs(numbers[0]) > 0.01))
def test_our_quaternions_mean_what_scipys_and_mujocos_do(numbers):
    unit = numbers / np.linalg.norm(numbers)
    rotation = rotation_from_quaternion(numbers)
    by_mujoco = np.zeros(9)
    mujoco.mju_quat2Mat(by_mujoco, unit)
    assert rotation == pytest.approx(Rotation.from_quat(unit, scalar_first=True).as_matrix())
    assert rotation.ravel() == pytest.approx(by_mujoco)
    assert quaternion_from_rotation(rotation) == pytest.approx(np.sign(unit[0]) * unit)


@seeded
@given(four_numbers, four_numbers)
def test_poses_compose_and_invert_as_rigid_transforms_do(first, second):
    def rigid(pose):
        return pin.SE3(pin.utils.rotate("z", pose[YAW]), pose[XYZ])

    assert rigid(compose(first, second)).homogeneous == pytest.approx((rigid(first) * rigid(second)).homogeneous)
    assert rigid(invert(first)).homogeneous == pytest.approx(rigid(first).inverse().homogeneous)
    assert wrap(yaw_of(rigid(first).rotation) - first[YAW]) == pytest.approx(0)


@seeded
@given(st.floats(-100, 100), st.sampled_from([np.pi / 2, np.pi, 2 * np.pi]))
def test_wrapping_takes_off_whole_periods_down_to_the_least_angle(angle, period):
    wrapped = wrap(angle, period)
    periods = (angle - wrapped) / period
    assert abs(wrapped) <= period / 2
    assert periods == pytest.approx(round(periods))
