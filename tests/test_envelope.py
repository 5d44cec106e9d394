"""The crane keeps to its checked path, or stops and says why. Whole jobs in lock-step, judged by ground truth."""

import math
import shutil

import numpy as np
import pytest
import yaml
from conftest import (
    CLEARANCE_MM,
    START,
    assert_safe_success,
    boom_job,
    collect,
    long,
    one_block,
    said,
    with_a_second_block,
)
from scipy.spatial.transform import Rotation

from cranestack import resources
from cranestack.bench.trial import example, simulate
from cranestack.control.controller import Controller
from cranestack.errors import InputError
from cranestack.link.receiver import Receiver
from cranestack.messages import Plan
from cranestack.perception.imu_check import ImuWiggleCheck

SHOVED = {"version": 1, "hold": 5, "simulation": {"events": [{"time": 2, "push_deg": 3}]}}


def kinds_of_stops(result):
    return {stop["kind"] for stop in result["stops"]}


def largest_lean_deg(scenes):
    return max(math.degrees(math.hypot(*scene.swing[:2])) for scene in scenes)


def miscalibrated_lab(folder, sensor, axis, degrees):
    """The path of a rig whose calibration has one sensor turned about an axis of the link that carries it."""
    rig = shutil.copytree(resources.RIGS / "lab", folder / "rig")
    calibration = shutil.copytree(resources.PROJECT / "calibration" / "lab", rig / "lab")
    path = calibration / ("hand_eye.yaml" if sensor == "camera" else "imus.yaml")
    content = yaml.safe_load(path.read_text())
    mount = content.get(sensor, content)
    turned = Rotation.from_euler(axis, degrees, degrees=True) * Rotation.from_quat(
        mount["quat_wxyz"], scalar_first=True
    )
    mount["quat_wxyz"] = turned.as_quat(scalar_first=True).tolist()
    path.write_text(yaml.safe_dump(content))
    return str(rig)


@pytest.mark.parametrize("jitter", [long(0.15), 0.3])
def test_the_job_goes_on_through_late_datagrams(jitter):
    result = one_block({"time": 2, "jitter": jitter, "duration": 12}, seed=7)
    assert_safe_success(result)
    assert result["off_path_mm"] < CLEARANCE_MM["lab"] / 2
    assert not result["stops"]


@pytest.mark.long
def test_a_link_that_is_too_slow_is_waited_out():
    result = one_block({"phase": "carry", "time": 1, "jitter": 0.5, "duration": 3})
    assert_safe_success(result)
    assert result["off_path_mm"] < CLEARANCE_MM["lab"]
    assert said(result, "too slow")


def test_a_stall_of_any_stage_of_the_control_loop_ends_in_a_stop_on_the_path():
    moments = {
        "mpc": ("approach", 1.2),
        "udp_sink": ("descend", 0.5),
        "guard": ("carry", 1.5),
        "simulator": ("lower", 0.3),
    }
    events = [{"phase": phase, "time": time, "stall": node, "duration": 0.6} for node, (phase, time) in moments.items()]
    result = one_block(*events)
    assert_safe_success(result)
    assert result["off_path_mm"] < CLEARANCE_MM["lab"]
    assert said(result, "the guard is silent")
    assert all(stop["cause"] and stop["time"] > 0 for stop in result["stops"])
    assert max(stop["distance_mm"] for stop in result["stops"]) > 10


def test_a_stall_of_a_node_that_is_not_there_is_refused():
    with pytest.raises(InputError, match=r"no node mcp; accepted: .*mpc"):
        one_block({"time": 1, "stall": "mcp", "duration": 1})


def test_a_controller_that_speaks_only_version_1_still_does_the_job(monkeypatch):
    monkeypatch.setattr(Receiver, "measure", lambda *arguments: None)
    plans, observe = collect("plan")
    result = one_block({"phase": "carry", "time": 1.2, "stall": "mpc", "duration": 0.4}, observe=observe)
    assert_safe_success(result)
    assert result["off_path_mm"] < CLEARANCE_MM["lab"]
    assert {plan.link_version for plan in plans} == {1}


@pytest.mark.long
@pytest.mark.parametrize("plant", [{"wind": 8, "gust": 3}, {"base_tilt_deg": 0.5}], ids=["wind", "off level"])
def test_the_boom_does_not_run_away(plant):
    scenes, observe = collect("true_scene")
    result = simulate(boom_job(plant=plant), 0, observe, lambda graph: graph.run(until=25))
    assert result["off_path_mm"] < CLEARANCE_MM["boom"]
    assert math.dist(scenes[0].grip[:3], scenes[-1].grip[:3]) > 1


def test_an_mpc_that_pulls_away_is_cut_off(monkeypatch):
    """From the second second on it sends a steady pull, and nothing that the guard says reaches it."""

    def pull(self, now, joints, passive, step=Controller.step):
        plan, tracking = step(self, now, joints, passive)
        if now > 2:
            plan = Plan(now, now, 0.03, np.tile([0.02, 0, 0, 0, 0, 0, 0], (40, 1)), joints.clock_offset)
        return plan, tracking

    monkeypatch.setattr(Controller, "step", pull)
    result = simulate({"version": 1, "hold": 3}, 0, drive=lambda graph: graph.run(until=3.7))
    assert kinds_of_stops(result) == {"off_path"}
    assert CLEARANCE_MM["lab"] / 2 < result["off_path_mm"] < CLEARANCE_MM["lab"]


@pytest.mark.parametrize(
    ("imu", "axis", "degrees", "cause"),
    [
        ("lower", "z", 90, "lower IMU's readings are turned by about"),
        ("lower", "z", 180, "lower IMU's readings are turned"),
        ("upper", "z", -90, "upper IMU's readings are turned"),
        ("lower", "x", 180, "lower IMU feels gravity 1"),
        ("lower", "y", 90, "lower IMU feels gravity"),
    ],
)
def test_a_wrong_imu_mount_is_found_before_it_can_pump_a_swing(tmp_path, imu, axis, degrees, cause):
    scenes, observe = collect("true_scene")
    result = simulate(SHOVED | {"rig": miscalibrated_lab(tmp_path, imu, axis, degrees)}, 0, observe)
    assert cause in result["reason"] and "imus.yaml" in result["reason"]
    assert not result["claimed_success"]
    assert largest_lean_deg(scenes) < 4


@pytest.mark.parametrize(("degrees", "seed"), [(90, 0), (90, 3), (180, 0), (180, 3)])
def test_the_guard_stops_a_pumped_swing_that_the_wiggle_test_did_not_prevent(tmp_path, monkeypatch, degrees, seed):
    """As when a mount works loose during the job. The torque that this feigns must not pass for gusts."""
    monkeypatch.setattr(ImuWiggleCheck, "add_samples", lambda self, samples: setattr(self, "passed", True))
    scenes, observe = collect("true_scene")
    result = simulate(SHOVED | {"rig": miscalibrated_lab(tmp_path, "lower", "z", degrees)}, seed, observe)
    assert "check the IMUs' mounts" in result["reason"] and not result["claimed_success"]
    assert largest_lean_deg(scenes) < 20


def test_a_camera_that_is_turned_against_its_calibration_fails_the_wiggle_test(tmp_path):
    jobs, observe = collect("job")
    result = one_block(rig=miscalibrated_lab(tmp_path, "camera", "z", 60), observe=observe)
    assert "the wiggle test failed: block 1 seems to move" in result["reason"]
    assert result["collisions"] == 0
    assert all(job.slow and job.phase != "descend" for job in jobs)


def test_a_finger_that_lands_on_a_block_stops_the_crane():
    start = {"phase": "descend", "time": 0.1}
    result = one_block(
        start | {"hide_block": 1, "duration": 2},
        start | {"move_block": 1, "by": [0, 0.03]},
        simulation=START,
        settings={"routine": {"patience": 3}},
    )
    assert "contact" in kinds_of_stops(result)
    assert 10 < result["peak_contact_n"] < 150
    assert result["collisions"] and not result["claimed_success"]


def test_an_unlisted_box_in_the_way_stops_the_crane_with_its_load_held():
    jobs, observe = collect("job")
    box = {"center": [0.58, 0.05, 0.04], "size": [0.2, 0.02, 0.08]}
    result = one_block(simulation=START | {"unlisted": [box]}, observe=observe)
    assert "the task does not list" in result["reason"] and "unlisted box 1" in result["reason"]
    assert 10 < result["peak_contact_n"] < 250
    assert jobs[-1].held == 1 and not result["simulation"]["dropped_blocks"]


@pytest.mark.long
def test_a_descent_that_becomes_blocked_is_broken_off():
    event = {"phase": "lower", "time": 0, "move_block": 2, "by": [0.03, 0]}
    result = with_a_second_block([0.485, 0.14], event, settings={"routine": {"approach_speed": 0.02, "attempts": 1}})
    assert "there is no path" in result["reason"] and "block 2" in result["reason"]
    assert result["collisions"] == 0


def test_a_path_is_not_followed_on_while_its_planner_is_down():
    jobs, paths, scenes = [], [], []

    def observe(stream, message):
        {"job": jobs, "path": paths, "true_scene": scenes}.get(stream, []).append(message)

    def drive(graph):
        while not (jobs and jobs[-1].phase == "carry" and jobs[-1].motion == "go"):
            graph.step()
        graph.kill("planner")
        back = graph.now + 3
        while graph.now < back:
            graph.step()
        assert scenes[-1].grip[1] < 0.05 and math.dist(scenes[-1].grip[:3], scenes[-10].grip[:3]) < 0.001
        last_move = paths[-1].move
        graph.launch("planner")
        graph.run()
        assert next(path.move for path in paths if path.stamp > back - 0.1) > last_move

    result = simulate(example("one_block") | {"simulation": START}, 0, observe, drive)
    assert_safe_success(result)
    assert said(result, "the planner is silent")
