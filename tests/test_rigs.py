import json
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from conftest import EXAMPLES, assert_safe_success, boom_job

from cranestack import resources
from cranestack.bench.trial import example, simulate
from cranestack.files.rig import load_rig
from cranestack.model.machine import Machine
from cranestack.recording.reader import Recording
from cranestack.simulation.hydraulics import HydraulicDrives


@pytest.fixture
def gantry(tmp_path):
    return shutil.copytree(EXAMPLES / "gantry", tmp_path / "gantry")


def test_the_boom_swings_as_the_real_crane_was_measured_to(cli):
    assert json.loads(cli("rig", "boom", "--json")[1])["sway_periods_s"] == pytest.approx([2.47, 2.28], abs=0.06)


def test_the_hydraulics_answer_after_their_dead_time_and_with_their_lag():
    drives, speeds = HydraulicDrives(load_rig(resources.RIGS / "boom" / "rig.yaml"), np.zeros(1), 0), []
    for tick in range(3000):
        drives.cycle(SimpleNamespace(position=[tick / 1000], velocity=[1.0], acceleration=[0.0]), drives.position)
        speeds.append(drives.velocity[0])
    assert not any(speeds[:60]) and speeds[160] == pytest.approx(0.65, abs=0.07)
    assert drives.position[0] == pytest.approx(3 - 0.06, abs=0.005)


def test_the_boom_damps_a_swing_within_two_periods():
    (swing,) = simulate(example("boom_sway"), 0)["sway"]
    assert swing["peak_deg"] > 9 and swing["settle_s"] < 2 * 2.28


def test_the_boom_sets_a_block_down_within_its_tolerance():
    result = simulate(boom_job(), 0)
    assert_safe_success(result)
    assert result["claimed_success"] and not result["stops"]


def test_the_gantry_stacks_two_blocks_and_its_recording_keeps_the_mesh(cli, gantry):
    (table := gantry.parent / "a.csv").write_text("x,y,z,yaw_deg\n2.4,0.6,0.075,0\n2.4,0.6,0.225,90\n")
    task = example("gantry_stack") | {"rig": "gantry", "structure": {"kind": "csv", "file": table.name}}
    (path := gantry.parent / "task.yaml").write_text(yaml.safe_dump(task))
    out = gantry.parent / "run"
    assert_safe_success(json.loads(cli("run", path, "--lockstep", "--record", "no-images", "--out", out, "--json")[1]))
    shutil.rmtree(gantry)
    table.unlink()
    recorded = Recording(out).task
    assert len(recorded.slots) == 2 and str(out) in Machine(recorded.rig).urdf.text


def test_the_gantrys_settings_are_the_proposed_ones(cli):
    proposed = yaml.safe_load(cli("rig", EXAMPLES / "gantry" / "rig.yaml")[1])
    assert set(proposed) == {"mpc", "planner", "routine"}
    assert proposed.items() <= yaml.safe_load((EXAMPLES / "gantry" / "rig.yaml").read_text()).items()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('<mass value="40"/>', '<mass value="0"/>', "joint trolley moves has no inertia"),
        ('<origin xyz="0 0 -0.42"/>', '<origin xyz="0 0 0.42"/>', "unstable"),
        ('<joint name="mast"', '<joint name="hoist"', "no such moving joint"),
        ("head.obj", "gone.obj", "link head: the mesh package://gantry/gone.obj is missing"),
        ("head.obj", "head.dae", "accepted: STL and OBJ"),
        ('<axis xyz="0 0 -1"/>', '<mimic joint="bridge"/>', "joint mast mimics another"),
        ('<link name="grip"/>', "<xacro:grip/>", "xacro"),
    ],
)
def test_a_urdf_that_cannot_work_is_refused_with_the_cause(cli, gantry, old, new, cause):
    (gantry / "gantry.urdf").write_text((gantry / "gantry.urdf").read_text().replace(old, new))
    code, _, error = cli("rig", gantry)
    assert code == 2 and cause in error


def test_a_package_is_found_on_the_ros_path(cli, gantry, tmp_path, monkeypatch):
    (package := tmp_path / "ros" / "parts" / "meshes").mkdir(parents=True)
    (gantry / "head.obj").rename(package / "head.obj")
    (gantry / "gantry.urdf").write_text((gantry / "gantry.urdf").read_text().replace("//gantry/", "//parts/meshes/"))
    assert cli("rig", gantry)[0] == 2
    monkeypatch.setenv("ROS_PACKAGE_PATH", str(tmp_path / "ros"))
    assert cli("rig", gantry)[0] == 0
