"""Cranes other than the lab's: the hydraulic boom, the gantry example, and descriptions that cannot work."""

import json
import math
import re
import shutil
import subprocess
import sys
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
import yaml
from conftest import EXAMPLES, assert_safe_success, boom_job

from cranestack import resources
from cranestack.bench.trial import example, simulate
from cranestack.files.rig import load_rig
from cranestack.geometry import GRAVITY
from cranestack.model.machine import Machine
from cranestack.model.proposed_field import field_profile
from cranestack.recording.reader import Recording
from cranestack.simulation.hydraulics import HydraulicDrives


@pytest.fixture
def gantry(tmp_path):
    return shutil.copytree(EXAMPLES / "gantry", tmp_path / "gantry")


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def figures_of(cli, rig):
    code, out, _ = cli("rig", rig, "--json")
    assert code == 0
    return json.loads(out)


def test_the_links_joints_are_in_the_trees_order_whatever_the_files(cli, gantry):
    urdf = gantry / "gantry.urdf"
    bridge = re.search(r'<joint name="bridge".*?</joint>', urdf.read_text(), re.DOTALL)[0]
    edit(urdf, bridge, "")
    edit(urdf, "</robot>", f"{bridge}</robot>")
    listed = figures_of(cli, gantry / "rig.yaml")["following"]["limit"]
    machine = Machine(load_rig(gantry / "rig.yaml"))
    on_the_wire = [machine.names[index] for index in machine.actuated]
    assert list(listed) == on_the_wire == ["bridge", "trolley", "mast", "rotator"]


def test_the_boom_swings_as_the_real_crane_was_measured_to(cli):
    assert figures_of(cli, "boom")["sway_periods_s"] == pytest.approx([2.47, 2.28], abs=0.06)


def test_the_hydraulics_answer_after_their_dead_time_and_with_their_lag():
    """The reference sets off at 1 rad/s. A cycle is 1 ms, the dead time 60 ms and the lag 100 ms."""
    drives = HydraulicDrives(load_rig(resources.RIGS / "boom" / "rig.yaml"), np.zeros(1), seed=0)
    position = np.zeros(1)
    speeds = []
    for cycle in range(3000):
        reference = SimpleNamespace(position=[cycle / 1000], velocity=[1.0], acceleration=[0.0], trims=np.zeros((3, 1)))
        position, velocity, _ = drives.cycle(reference, position)
        speeds.append(velocity[0])
    assert np.flatnonzero(speeds)[0] == 60
    assert speeds[60 + 100] == pytest.approx(0.65, abs=0.07)
    assert position[0] == pytest.approx(3 - 0.06, abs=0.005)


@pytest.mark.long
def test_the_boom_damps_a_swing_within_two_periods():
    (swing,) = simulate(example("boom_sway"), 0)["sway"]
    assert swing["peak_deg"] > 9
    assert swing["settle_s"] < 2 * 2.28


@pytest.mark.long
def test_the_boom_sets_a_block_down_within_its_tolerance():
    result = simulate(boom_job(), 0)
    assert_safe_success(result)
    assert result["blocks"][0]["position_error_mm"] < 20
    assert result["claimed_success"]
    assert not result["stops"]


@pytest.mark.long
def test_the_gantry_stacks_two_blocks_and_its_recording_keeps_the_mesh(cli, gantry):
    table = gantry.parent / "a.csv"
    table.write_text("x,y,z,yaw_deg\n2.4,0.6,0.075,0\n2.4,0.6,0.225,90\n")
    task = example("gantry_stack") | {"rig": "gantry", "structure": {"kind": "csv", "file": table.name}}
    path = gantry.parent / "task.yaml"
    path.write_text(yaml.safe_dump(task))
    out = gantry.parent / "run"
    result = json.loads(cli("run", path, "--lockstep", "--record", "no-images", "--out", out, "--json")[1])
    assert_safe_success(result)
    centers = np.array([block["final_xyz"] for block in result["blocks"]])
    assert centers == pytest.approx(np.array([[2.4, 0.6, 0.075], [2.4, 0.6, 0.225]]), abs=0.008)

    shutil.rmtree(gantry)
    table.unlink()
    recorded = Recording(out).task
    assert len(recorded.slots) == 2
    assert str(out) in Machine(recorded.rig).urdf.text


def test_the_gantrys_proposed_settings_follow_from_its_pendulum_its_blocks_and_its_tolerance(cli, machine):
    """The expected values are worked out by hand from gantry.urdf and rig.yaml, and from the lab rig's settings."""
    mass = 12
    depth = 0.42
    own_inertias = np.array([0.3, 0.25])
    periods = math.tau * np.sqrt((own_inertias + mass * depth**2) / (mass * GRAVITY * depth))
    slower = periods.mean() / (math.tau / machine.frequency)
    larger = 0.15 / 0.04  # the blocks' heights
    coarser = 0.008 / 0.003  # the tolerances
    lab = machine.rig

    figures = figures_of(cli, EXAMPLES / "gantry")
    assert figures["sway_periods_s"] == pytest.approx(periods, rel=1e-3)
    mpc = figures["settings"]["mpc"]
    planner = figures["settings"]["planner"]
    routine = figures["settings"]["routine"]
    two_digits = 0.05
    assert periods.max() <= mpc["steps"] * mpc["step"] < 1.5 * periods.max()
    assert mpc["smoothing"] == pytest.approx(lab.mpc.smoothing * slower, rel=two_digits)
    assert mpc["weights"]["position"] == pytest.approx(lab.mpc.weights.position / slower**3, rel=two_digits)
    assert mpc["weights"]["swing_rate"] == pytest.approx(lab.mpc.weights.swing_rate * slower**2, rel=two_digits)
    assert planner["clearance"] == pytest.approx(lab.planner.clearance * larger, rel=two_digits)
    assert routine["approach_speed"] == pytest.approx(lab.routine.approach_speed * larger / slower, rel=two_digits)
    assert routine["settled_error"] == pytest.approx(lab.routine.settled_error * coarser, rel=two_digits)


def test_the_gantry_example_is_up_to_date_with_the_proposal(cli, tmp_path, monkeypatch):
    """So the gantry's job above also shows that proposed settings work."""
    monkeypatch.chdir(tmp_path)
    proposed = json.loads(cli("rig", EXAMPLES / "gantry", "--json", "--picture", "out/rig.png")[1])["settings"]
    green_area = (cv2.imread("out/rig.png") == (0xD5, 0xEF, 0xD9)).all(2)
    assert green_area.mean() > 0.05
    in_the_example = yaml.safe_load((EXAMPLES / "gantry" / "rig.yaml").read_text())
    assert proposed == {section: in_the_example[section] for section in ("mpc", "planner", "routine", "plant")}


@pytest.mark.parametrize("own_plant", ["", "plant: {mass_error: 0.1}\n"])
def test_the_proposal_can_be_appended_to_a_rig_file_that_has_none(cli, gantry, monkeypatch, own_plant):
    monkeypatch.chdir(gantry)
    path = gantry / "rig.yaml"
    whole = load_rig(path)
    path.write_text(path.read_text().partition("\nmpc:")[0] + "\n" + own_plant)
    path.write_text(path.read_text() + cli("rig", path)[1])
    assert load_rig(path).mpc.steps == whole.mpc.steps
    assert ("field" in yaml.safe_load(path.read_text())["plant"]) == (not own_plant)


@pytest.mark.parametrize("rig", ["lab", "boom"])
def test_a_bundled_rig_is_proposed_its_own_field_profile(rig):
    in_the_file = yaml.safe_load((resources.RIGS / rig / "rig.yaml").read_text())["plant"]["field"]
    assert field_profile(Machine.load(rig)) == pytest.approx(in_the_file)


def test_the_gantrys_field_profile_lies_between_the_bundled_ones_and_has_no_valves():
    lab, gantry, boom = (field_profile(Machine.load(rig)) for rig in ("lab", EXAMPLES / "gantry", "boom"))
    assert gantry.keys() == lab.keys()
    for name in lab.keys() & boom.keys():
        assert lab[name] < gantry[name] < boom[name] or lab[name] == gantry[name] == boom[name]


def test_a_reader_that_has_gone_causes_no_traceback():
    command = [sys.executable, "-m", "cranestack", "rig", "lab", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        process.stdout.close()
        assert process.stderr.read() == ""


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('<mass value="12"/>', '<mass value="0"/>', "joint cardan_x: all that it moves has no inertia"),
        ('<origin xyz="0 0 -0.42"/>', '<origin xyz="0 0 0.42"/>', "unstable"),
        ('<joint name="mast"', '<joint name="hoist"', "no such moving joint"),
        ("head.obj", "gone.obj", "link head: the mesh package://gantry/gone.obj is missing"),
        ('<axis xyz="0 0 -1"/>', '<mimic joint="bridge"/>', "joints.mast: follows bridge"),
        ('<link name="grip"/>', "<xacro:grip/>", "unknown macro name: xacro:grip"),
    ],
)
def test_a_urdf_that_cannot_work_is_refused_with_the_cause(cli, gantry, old, new, cause):
    edit(gantry / "gantry.urdf", old, new)
    code, _, error = cli("rig", gantry)
    assert code == 2
    assert cause in error


def test_a_package_is_found_on_the_ros_path(cli, gantry, tmp_path, monkeypatch):
    package = tmp_path / "ros" / "parts" / "meshes"
    package.mkdir(parents=True)
    (gantry / "head.obj").rename(package / "head.obj")
    edit(gantry / "gantry.urdf", "//gantry/", "//parts/meshes/")
    code, _, error = cli("rig", gantry)
    assert code == 2
    assert "package://parts/meshes/head.obj is missing" in error
    monkeypatch.setenv("ROS_PACKAGE_PATH", str(tmp_path / "ros"))
    assert cli("rig", gantry, "--json")[0] == 0
