"""Each error of the simulated machine acts as physics, at its stated size."""

import math
from types import SimpleNamespace

import mujoco
import numpy as np
import pytest
from plants import AS_DRAWN, plant_with, ring_down, run, task_with, true_joints

from cranestack.geometry import GRAVITY
from cranestack.model.machine import Machine
from cranestack.model.mujoco_spec import joint_addresses
from cranestack.simulation.hydraulics import HydraulicDrives
from cranestack.simulation.scene import CAMERA
from cranestack.simulation.servo import TorqueDrives

PERIOD = 0.001
STRETCHED_OUT = (0.17, 1.32, 2.8)
"""The positions of the boom, the arm and the telescope at full reach."""


@pytest.fixture(scope="module")
def boom():
    return Machine.load("boom")


def stiffness(plant, joint):
    """N m/rad: m g l of all that hangs from a joint."""
    body = plant.model.joint(joint).bodyid[0]
    depth = np.linalg.norm(plant.data.subtree_com[body] - plant.data.joint(joint).xanchor)
    return plant.model.body_subtreemass[body] * GRAVITY * depth


def reference(position, velocity, acceleration=0.0, trims=(0.0, 0.0, 0.0)):
    """A receiver's reference for one joint."""
    return SimpleNamespace(position=[position], velocity=[velocity], acceleration=[acceleration], trims=np.c_[[*trims]])


def test_the_lab_rig_rings_down_as_the_papers_did():
    """The paper measured 1.54 Hz and a decay of 0.12 per second."""
    for joint in ("cardan_x", "cardan_y"):
        times, peaks = ring_down(plant_with("lab", **AS_DRAWN), joint, 0.1, seconds=4)
        assert 1 / np.diff(times).mean() == pytest.approx(1.54, rel=0.05)
        assert math.log(peaks[0] / peaks[-1]) / times[-1] == pytest.approx(0.12, rel=0.1)


@pytest.mark.parametrize(("width", "period", "half_time"), [(0.0, 2.28, 33), (0.9, 2.47, 37)])
def test_the_boom_rings_down_as_the_real_crane_did(width, period, half_time):
    """That was measured from 0.435 rad, with the gripper closed and open."""
    plant = plant_with("boom", **AS_DRAWN)
    plant.drive_fingers(width)
    run(plant, (0.9 - width) / plant.task.rig.gripper.speed)
    times, peaks = ring_down(plant, "tilt", 0.435, seconds=10)
    assert np.diff(times).mean() == pytest.approx(period, rel=0.05)
    assert times[-1] / math.log2(peaks[0] / peaks[-1]) == pytest.approx(half_time, rel=0.2)


@pytest.mark.parametrize(("rig", "joint", "spring"), [("lab", "cardan_x", 0.1), ("boom", "tilt", 200)])
def test_a_cable_leans_the_gripper_until_gravity_balances_it(rig, joint, spring):
    free = plant_with(rig)
    plant = plant_with(rig, passive_spring=spring)
    lean = plant.data.joint(joint).qpos[0] - free.data.joint(joint).qpos[0]
    assert abs(lean) == pytest.approx(0.3 * spring / (spring + stiffness(free, joint)), rel=0.02)


@pytest.mark.parametrize(("rig", "joint", "friction"), [("lab", "cardan_x", 0.005), ("boom", "tilt", 10)])
@pytest.mark.parametrize(("start", "end"), [(0.9, 0.9), (1.5, 0.5)])
def test_a_bearing_sticks_within_its_band_and_else_slides_to_the_mirror_point(rig, joint, friction, start, end):
    """With dry friction, half a swing is a free one about the edge of the band."""
    plant = plant_with(rig, passive_friction=friction)
    band = friction / stiffness(plant, joint)
    angle = plant.data.joint(joint).qpos
    angle[0] = start * band
    run(plant, 2)
    assert angle[0] == pytest.approx(end * band, abs=0.04 * band)


def test_on_a_tilted_base_the_gripper_hangs_along_gravity():
    plant = plant_with("lab", base_tilt_deg=0.2)
    down = plant.model.opt.gravity / GRAVITY
    assert math.acos(-down[2]) == pytest.approx(math.radians(0.2))
    assert plant.swing()[:2] - plant_with("lab").swing()[:2] == pytest.approx(-down[:2], abs=5e-5)


@pytest.mark.parametrize(("rig", "turns"), [("lab", [1] * 7), ("boom", [1, 1, 1, 0, 1])])
def test_the_encoder_of_each_joint_that_turns_is_off(rig, turns):
    plant = plant_with(rig, joint_zero_deg=0.2)
    machine = Machine.load(rig)
    run(plant, 0.2)
    error = plant.position - true_joints(plant, machine)[machine.actuated]
    assert np.abs(error) == pytest.approx(math.radians(0.2) * np.array(turns), abs=1e-12)


def test_the_camera_is_shifted_and_turned_on_its_mount():
    plant = plant_with("lab", hand_eye_error=0.002, hand_eye_tilt_deg=0.5)
    camera = plant.data.camera(CAMERA)
    mount = plant.data.body("camera")
    mount_from_optical = mount.xmat.reshape(3, 3).T @ camera.xmat.reshape(3, 3) @ np.diag([1, -1, -1])
    assert math.dist(camera.xpos, mount.xpos) == pytest.approx(0.002)
    assert math.acos((mount_from_optical.trace() - 1) / 2) == pytest.approx(math.radians(0.5))


def test_the_servos_reference_answers_a_step_as_a_first_order_filter():
    drives = TorqueDrives(task_with("lab", servo_lag=0.04).rig.plant, np.zeros(1))
    positions = [drives.cycle(reference(1.0, 0.0), np.zeros(1))[0, 0] for _ in range(200)]
    assert positions == pytest.approx(1 - np.exp(-PERIOD * np.arange(1, 201) / 0.04), abs=0.006)


@pytest.mark.parametrize(("trim", "trail"), [(0.0, 0.04), (0.04, 0.0)])
def test_the_joints_trail_a_ramp_by_the_lag_unless_a_trim_leads_by_it(trim, trail):
    plant = plant_with("lab", servo_lag=0.04)
    receiver = plant.receiver
    receiver.trims[0] = trim
    receiver.velocity[0] = 0.01
    receiver.cycle = lambda now: receiver.position.__setitem__(0, 0.01 * now)
    run(plant, 0.5)
    assert plant.time - plant.position[0] / 0.01 == pytest.approx(trail, abs=0.002)


def valve_speed(asked, seed=0, trims=(0.0, 0.0, 0.0)):
    """The steady speed of a valve with the field profile's errors, with its position loop out of play."""
    rig = task_with("boom", valve_gain_error=0.15, valve_dead_band=0.003).rig
    drives = HydraulicDrives(rig, np.zeros(1), seed)
    for _ in range(1500):
        _, speed, _ = drives.cycle(reference(0.0, asked, trims=trims), np.zeros(1))
    return speed[0]


def test_a_valve_stays_shut_in_its_dead_band_and_has_its_own_gain_beyond():
    assert valve_speed(0.0029) == valve_speed(-0.0029) == 0
    gains = {round(valve_speed(-0.103, seed) / -0.1, 4) for seed in range(6)}
    assert gains == {0.85, 1.15}


def test_the_right_trims_make_a_valve_ideal():
    gain_error = valve_speed(0.103) / 0.1 - 1
    for asked in (0.001, -0.1):
        assert valve_speed(asked, trims=(0.0, gain_error, 0.003)) == pytest.approx(asked, rel=1e-3)


def tip_sag(boom, sag):
    """How far (m) the payload pulls the tip down with the boom, the arm and the telescope stretched out level."""
    plant = plant_with("boom", sag=sag)
    stretched = boom.hanging([0.0, *STRETCHED_OUT, 0.0])
    plant.data.qpos[joint_addresses(plant.model, boom.names).qpos] = stretched
    plant.resume(plant.snapshot())
    tip = plant.data.joint("tip").xanchor
    heights = []
    for load in (0.0, 1200 * GRAVITY):
        for share in np.linspace(0, 1, 1000).tolist() + [1.0] * 1000:
            plant.data.body("grip").xfrc_applied[2] = -share * load
            plant.step()
        seen = boom.join(plant.position, true_joints(plant, boom)[boom.passive])
        heights.append(tip[2] - boom.base_from_frame(seen, boom.frame("shackle"))[2, 3])
    return heights[0] - heights[1]


@pytest.mark.parametrize("sag", [0.05, 0.1])
def test_the_payload_at_full_reach_pulls_the_tip_down_unseen_by_the_encoders(boom, sag):
    assert tip_sag(boom, sag) == pytest.approx(sag, rel=0.05)


def test_a_very_soft_boom_stays_stable():
    plant = plant_with("boom", sag=1.5)
    run(plant, 0.5)
    assert np.abs(plant.velocity).max() < 1e-3


def test_a_steady_wind_drags_with_its_dynamic_pressure_on_the_shapes_that_hang():
    plant = plant_with("boom", wind=8)
    force = plant.data.xfrc_applied[:, :3].sum(0)
    downwind = force / np.linalg.norm(force)
    finger = plant.data.body("finger_left")
    along_x, along_y, along_z = np.abs(downwind @ finger.xmat.reshape(3, 3))
    area = 0.08 * 0.75 * along_x + 0.25 * 0.75 * along_y + 0.25 * 0.08 * along_z
    assert finger.xfrc_applied[:3] == pytest.approx(1.2 * (1.225 * 8**2 / 2) * area * downwind, rel=1e-3)
    assert plant.swing()[:2] @ downwind[:2] < -1e-3  # the lower end is blown downwind


def test_the_gusts_have_their_standard_deviation():
    plant = plant_with("boom", wind=8, gust=3)
    speeds = [plant.wind._next_speed(1.0) for _ in range(20_000)]
    assert (np.mean(speeds), np.std(speeds)) == pytest.approx((8, 3), abs=0.15)


def test_the_efforts_show_a_load_and_stay_when_no_time_has_passed(machine):
    plant = plant_with("lab", sensor_noise=0)
    at_the_start, _ = plant.read_drives()
    run(plant, 0.1)
    empty, _ = plant.read_drives()
    assert at_the_start == pytest.approx(empty, abs=0.1)
    assert plant.read_drives()[0].tolist() == empty.tolist()

    plant.grip.xfrc_applied[2] = -2.0
    run(plant, 0.5)
    plant.read_drives()
    run(plant, 0.1)
    loaded, _ = plant.read_drives()
    jacobian = np.zeros((3, plant.model.nv))
    mujoco.mj_jacBody(plant.model, plant.data, jacobian, None, plant.grip.id)
    assert loaded - empty == pytest.approx(2.0 * jacobian[2, machine.actuated], rel=0.03, abs=0.01)
