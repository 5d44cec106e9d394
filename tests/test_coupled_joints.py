"""Joints that follow another: in the model, the MPC's equations, the planner and the simulator."""

from dataclasses import replace

import casadi as ca
import mujoco
import numpy as np
import pinocchio as pin
import pytest
from cranes import Gantry, notes_of

import cranestack
from cranestack.files.document import parse_document
from cranestack.files.measured import MeasuredMachine
from cranestack.files.schema import parse
from cranestack.geometry import GRAVITY, Box
from cranestack.model.machine import Machine
from cranestack.model.symbolic import LOAD_SIZE, SymbolicModel
from cranestack.planning.scene import CollisionScene
from cranestack.simulation.plant import Plant
from cranestack.simulation.servo import ComputedTorque

FOLLOWERS = {"stage": ("mast", 0.5, 0.1), "gear": ("rotator", -0.25, 0.2), "arm": ("mast", 0.2, 0.05)}
"""Each one's leader, multiplier and offset. `arm` follows by way of `stage`."""


@pytest.fixture
def gantry(tmp_path):
    """With a second stage in the mast, a gear under the rotator, and a lever on a branch that sorts first."""
    gantry = Gantry(tmp_path)
    mimic = '<mimic joint="{}" multiplier="{}" offset="{}"/>'.format
    gantry.add_joint("stage", "prismatic", "mast", "0 0 -1", mimic("mast", 0.5, 0.1), mass=8, limits=(0, 0.9))
    gantry.part("joint", "rotator", "parent").set("link", "stage_link")
    gantry.add_joint("gear", "continuous", "head", "0 0 1", mimic("rotator", -0.25, 0.2), mass=0)
    for name in ("cardan_y", "imu_upper_mount", "camera_optics"):
        gantry.part("joint", name, "parent").set("link", "gear_link")
    gantry.add_joint("arm", "revolute", "trolley", "0 1 0", mimic("stage", 0.4, 0.01), mass=5, xyz="0.3 0 0")
    gantry.rig["joints"]["mast"]["home"] = 0.8
    return gantry


def plain_model(gantry, machine):
    """Pinocchio's model of the file with every joint free, and the matrix and offsets that take `q` to its joints."""
    robot = gantry.robot
    for joint in robot.iterfind("joint[@type='continuous']"):
        joint.set("type", "revolute")
        if joint.find("limit") is None:
            joint.append(joint.makeelement("limit", {"velocity": "1"}))
    for limit in robot.iter("limit"):
        limit.set("effort", "1")
    model = pin.buildModelFromXML(gantry.xml())
    rules = [FOLLOWERS.get(name, (name, 1, 0)) for name in list(model.names)[1:]]
    matrix = np.array([[multiplier * (name == leader) for name in machine.names] for leader, multiplier, _ in rules])
    return model, matrix, np.array([offset for *_, offset in rules])


def test_coupled_joints_have_no_coordinate_and_lend_their_limits(gantry):
    machine = gantry.machine()
    assert machine.names == ["bridge", "trolley", "mast", "rotator", "cardan_y", "cardan_x"]
    assert machine.upper[2] == pytest.approx((0.9 - 0.1) / 0.5)
    pose = machine.grip_pose([2, 0, 1, 0.8, 0, 0])
    assert pose == pytest.approx([2, 0, 2.8 - 1 - 0.6 - 0.78, 0.8 - 0.2 + 0.2])


def test_the_dynamics_are_those_of_the_free_joints_by_virtual_work(gantry):
    machine = gantry.machine()
    model, matrix, offsets = plain_model(gantry, machine)
    data = model.createData()
    q, rate, acceleration = np.random.default_rng(0).uniform(-1, 1, (3, machine.size))
    expected = matrix.T @ pin.rnea(model, data, matrix @ q + offsets, matrix @ rate, matrix @ acceleration)
    assert pin.rnea(machine.model, machine.model.createData(), q, rate, acceleration) == pytest.approx(expected)
    inertia = matrix.T @ pin.crba(model, data, matrix @ q + offsets) @ matrix
    assert pin.crba(machine.model, machine.model.createData(), q) == pytest.approx(inertia)
    stiffness = matrix.T @ pin.computeGeneralizedGravityDerivatives(model, data, matrix @ q + offsets) @ matrix
    assert machine.stiffness(q) == pytest.approx(stiffness[4:, 4:])

    symbolic = SymbolicModel(machine)
    efforts = symbolic.inverse_dynamics(ca.SX(q), ca.SX(rate), ca.SX(acceleration), ca.SX(LOAD_SIZE, 1))
    assert ca.evalf(efforts).elements() == pytest.approx(expected)
    assert ca.evalf(symbolic.pose_error(ca.SX(q), ca.SX(machine.grip_pose(q)))).elements() == pytest.approx(4 * [0])

    motion = np.array([q, rate, acceleration]) * (1, 1, 1, 1, 0, 0)
    expected = matrix.T @ pin.rnea(model, data, matrix @ motion[0] + offsets, *motion[1:] @ matrix.T)
    assert ComputedTorque(machine, 60).torque(motion[:, :4], *motion[:2, :4]) == pytest.approx(expected[:4])


def test_an_encoders_zero_moves_the_followers_too(gantry):
    described = gantry.machine()
    measured = parse(MeasuredMachine, parse_document(gantry.folder, "joints: {mast: {zero: 0.01}}"))
    machine = Machine(replace(described.rig, measured=measured))
    assert machine.grip_pose(machine.home)[2] == pytest.approx(described.grip_pose(machine.home)[2] - 0.015)


def test_the_planner_sees_the_follower_where_it_is(gantry):
    machine = gantry.machine()
    scene = CollisionScene(machine, link_margin=0.01)
    # With the mast at 1 m the fingertips are 0.38 m high. The mast alone would leave them at 0.98 m.
    for top, is_hit in ((0.36, False), (0.4, True)):
        scene.update([Box("a crate", np.array([2, 0, top / 2, 0]), np.array([1, 1, top]))], 0.1, None, 0.0)
        assert (scene.first_collision(np.array([[2, 0, 1, 0, 0, 0]])) is not None) == is_hit


def test_in_the_simulator_the_leaders_drive_bears_the_load_of_its_followers(gantry):
    gantry.rig["plant"] = {"mass_error": 0}
    machine = gantry.machine()
    plant = Plant(gantry.task(), machine, seed=0)
    for _ in range(300):
        plant.step()
    mujoco.mj_forward(plant.model, plant.data)
    assert plant.base_from_grip()[2] == pytest.approx(2.8 - 0.8 - 0.5 - 0.78, abs=1e-4)
    lever_angle = 0.2 * 0.8 + 0.05
    lever = 0.1 * np.cos(lever_angle) + 0.05 * np.sin(lever_angle)
    weight = GRAVITY * (30 + 1.5 * (8 + 6 + 0.3 + 12) + 0.2 * 5 * lever)
    assert plant.data.joint("mast").qfrc_applied[0] == pytest.approx(-weight, rel=1e-3)


def test_the_rig_file_can_couple_joints_and_the_first_on_the_chain_leads(gantry):
    gantry.part("joint", "stage").remove(gantry.part("joint", "stage", "mimic"))
    gantry.rig["joints"]["mast"] |= {"mimic": {"joint": "stage", "multiplier": 2}}
    machine = gantry.machine()
    assert machine.grip_pose([2, 0, 1, 0, 0, 0])[2] == pytest.approx(2.8 - 1.5 - 0.78)
    assert "mast mimics stage, but comes first" in notes_of(machine)


def test_joints_that_mimic_each_other_are_refused(gantry):
    gantry.part("joint", "stage", "mimic").set("joint", "arm")
    assert "joint stage: it mimics itself" in gantry.refusal()


@pytest.mark.long
def test_a_crane_with_coupled_joints_places_a_block(gantry, tmp_path):
    task = cranestack.load_task(gantry.task().place.file)
    result = cranestack.simulate(task, seed=0, out=tmp_path / "run")
    assert result.success
    assert result.blocks[0].position_error_mm < 2
