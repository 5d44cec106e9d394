"""What an operator's commands and controls do to the job and the crane, by ground truth and without a browser."""

import math

import numpy as np
import pytest
from conftest import CLEARANCE_MM, assert_safe_success, boom_job, long, said
from operating import operate

from cranestack.bench.trial import example, task_file
from cranestack.console.desk import strongest_wind
from cranestack.files.task import load_task
from cranestack.job.operator import HOLD_TIMEOUT
from cranestack.job.sequencer import Sequencer
from cranestack.job.site import Site
from cranestack.messages import NO_BLOCK, Controls

WALL = {"center": [0.58, 0.2, 0.2], "size": [0.6, 0.04, 0.4]}
IDLE = {"version": 1, "rig": "lab", "wait_for_operator": True, "obstacles": [WALL]}
ONE_BLOCK = {"lab": example("one_block"), "boom": boom_job()}


def assert_harmless(result, rig="lab"):
    assert not result["collisions"]
    assert not result["simulation"]["dropped_blocks"]
    assert not result["simulation"]["joint_limit_passed"]
    assert result["off_path_mm"] < CLEARANCE_MM[rig]


def test_it_asks_before_the_pick_and_the_release_and_keeps_to_the_speed_override(machine):
    def script(operator):
        assert operator.command("confirm") == "nothing is waiting to be confirmed"
        assert "accepted: 10 to 100 %" in operator.command("speed", 0.01)
        assert operator.command("speed", 0.5, age=2) == "it arrived too late"
        assert operator.command("skip") == "the job is running; pause it first"
        assert operator.command("set_down") == "the gripper holds nothing"
        assert not operator.command("ask", 1)
        operator.until_mode("asking")
        assert operator.job.operator.notice == "Pick up block 1?"
        assert operator.stands_for(1)
        operator.command("confirm")

        operator.until(lambda: operator.job.phase == "carry")
        operator.command("speed", 0.2)
        speeds = []
        operator.until(lambda: speeds.append(operator.newest["tracking"].path_rate) or operator.job.phase == "lower")
        assert max(speeds) == pytest.approx(0.2 * machine.rig.mpc.speed, rel=0.15)
        operator.command("speed", 1)

        operator.until_mode("asking")
        assert operator.job.operator.notice == "Let go of block 1?"
        operator.wait(1.5)
        assert operator.newest["gripper_state"].holding
        operator.command("confirm")

    result = operate(ONE_BLOCK["lab"], script)
    assert_safe_success(result)


@pytest.mark.long
@pytest.mark.parametrize("rig", ["lab", "boom"])
@pytest.mark.parametrize("phase", ["start", "approach", "descend", "grasp", "carry", "lower", "release", "retreat"])
def test_a_long_pause_in_any_phase_is_resumed(rig, phase):
    def script(operator):
        operator.until(lambda: operator.job.phase == phase)
        operator.wait(0.1 if phase in ("grasp", "release") else 0.5)
        operator.command("pause")
        operator.wait(15)
        assert operator.job.operator.mode == "paused"
        assert np.abs(operator.newest["joint_state"].velocity).max() < 0.01
        operator.command("resume")

    result = operate(ONE_BLOCK[rig], script)
    assert_safe_success(result)
    assert_harmless(result, rig)


@pytest.mark.long
@pytest.mark.parametrize("rig", ["lab", "boom"])
@pytest.mark.parametrize("phase", ["carry", "lower"])
def test_a_block_that_was_set_down_is_taken_up_again(rig, phase):
    def script(operator):
        operator.until(lambda: operator.job.phase == "carry")
        ground = operator.block()[2]
        operator.until(lambda: operator.job.phase == phase)
        operator.wait(1)
        assert not operator.command("set_down")
        operator.until_mode("paused")
        assert operator.job.operator.notice == "Block 1 stands on the ground."
        assert operator.job.held == NO_BLOCK
        assert not operator.job.placed
        assert operator.block()[2] == pytest.approx(ground, abs=0.002)
        operator.command("resume")

    result = operate(ONE_BLOCK[rig], script)
    assert_safe_success(result)
    assert_harmless(result, rig)


@pytest.mark.long
def test_a_block_is_not_let_go_if_its_support_is_pulled_away_while_the_job_asks(monkeypatch):
    # The usual hand is too weak to pull a block out from under one that is pressed onto it.
    monkeypatch.setattr("cranestack.simulation.disturbances._STRONGEST_PUSH", 20)
    task = example("one_block") | {"blocks": [{"id": 1}, {"id": 2}], "schedule": [{"block": 1, "on_block": 2}]}
    task["pickup_area"] = {"center": [0.58, 0.0], "size": [0.12, 0.3]}
    task["simulation"] = {"start": {1: {"at": [0.58, -0.08]}, 2: {"at": [0.58, 0.08]}}}

    def script(operator):
        operator.until(lambda: operator.job.phase == "carry")
        operator.command("ask", 1)
        operator.until_mode("asking")
        operator.disturb("move_block", 0.0, 0.1, target="2")
        operator.wait(2)
        assert operator.block(1)[1] > 0.15
        assert operator.command("confirm") == "nothing is waiting to be confirmed"
        assert operator.job.held == 1

    assert not operate(task, script, finish=False)["simulation"]["dropped_blocks"]


@pytest.mark.long
def test_a_pause_and_a_set_down_outlast_a_restart_of_the_sequencer():
    def script(operator):
        operator.until_in_mid_carry()
        operator.command("pause")
        operator.disturb("kill", target="sequencer")
        operator.wait(4)
        assert operator.job.operator.mode == "paused"
        assert operator.stands_for(1)
        height = operator.grip[2]
        operator.jog = [0, 0, 1, 0]
        operator.until(lambda: operator.grip[2] > height + 0.03)
        operator.jog = [0, 0, 0, 0]
        operator.command("set_down")
        operator.until(lambda: operator.job.phase == "lower")
        operator.disturb("kill", target="sequencer")
        operator.until_mode("paused")
        assert operator.job.held == NO_BLOCK
        operator.command("resume")

    result = operate(ONE_BLOCK["lab"], script)
    assert_safe_success(result)
    assert said(result, "Block 1 stands on the ground.")


def missing_block_task():
    task = example("one_block") | {"blocks": [{"id": 1, "count": 3}], "settings": {"routine": {"attempts": 1}}}
    task["pickup_area"] = {"center": [0.58, -0.12], "size": [0.2, 0.2]}
    task["schedule"] += [{"block": 2, "on_block": 1}, {"block": 3, "at": [0.58, 0.25, 0.02]}]
    return task | {"simulation": {"missing": [1]}}


@pytest.mark.long
def test_a_job_that_is_stuck_waits_for_its_operator_to_retry_or_skip():
    def script(operator):
        operator.until_mode("stuck")
        assert "cannot find block 1" in operator.job.operator.notice
        assert not operator.command("retry")
        operator.until_mode("stuck")
        assert not operator.command("skip")
        assert operator.command("skip") == "the job is running; pause it first"
        assert operator.job.skipped == (0, 1)

    result = operate(missing_block_task(), script)
    assert not result["claimed_success"]
    assert "the operator skipped block 1, block 2" in result["doubts"]
    (third,) = (block for block in result["blocks"] if block["id"] == 3)
    assert third["position_error_mm"] < 3


@pytest.mark.long
def test_a_stuck_job_fails_as_usual_once_its_operator_has_gone():
    def script(operator):
        operator.until_mode("stuck")
        operator.is_present = False

    assert "cannot find block 1" in operate(missing_block_task(), script)["reason"]


@pytest.mark.long
def test_skipping_a_place_in_a_structure_leaves_out_what_would_stand_on_it():
    wall = {"kind": "wall", "at": [0.5, 0.2], "length": 0.17, "courses": 2, "bond": "stack", "gap": 0.01}
    task = {"version": 1, "rig": "lab", "blocks": [{"id": 1, "count": 4}], "structure": wall}
    task["pickup_area"] = {"center": [0.58, -0.2], "size": [0.26, 0.26]}

    def script(operator):
        operator.until(lambda: operator.job.phase == "descend")
        operator.command("pause")
        assert not operator.command("skip")
        assert len(operator.job.skipped) == 2

    result = operate(task, script)
    assert sum(block["position_error_mm"] < 3 for block in result["blocks"]) == 2
    assert not result["claimed_success"]
    assert_harmless(result)


def test_a_jog_lasts_only_while_it_is_held_and_a_picked_place_is_planned_first():
    def script(operator):
        operator.jog = [1, 0, 0, 0]
        operator.until_mode("paused")
        operator.wait(1)
        assert operator.job.operator.driving == "idle", "a control that was held from before counts"

        for lapse in ("is_frozen", "is_present"):
            operator.jog = [0, -1 if lapse == "is_frozen" else 1, 0, 0]
            operator.until(lambda: operator.newest["tracking"].speed > 0.05)
            setattr(operator, lapse, not getattr(operator, lapse))
            operator.until(lambda: operator.job.motion == "hold", limit=HOLD_TIMEOUT + 0.1)
            operator.wait(1.2)
            assert operator.stands_for(0.3)
            operator.jog = [0, 0, 0, 0]
            setattr(operator, lapse, not getattr(operator, lapse))

        operator.goal = [0.5, -0.2]
        operator.until_driving("planned")
        assert operator.stands_for(0.5)
        operator.go = True
        operator.until_driving("arrived")
        assert math.dist(operator.grip[:2], operator.goal) < 0.003
        operator.go = False
        operator.goal = [3.0, 0.0]
        operator.until_driving("blocked")
        assert "out of reach" in operator.job.operator.notice

    assert_harmless(operate(IDLE, script, finish=False))


@pytest.mark.parametrize("stick", [1e-200, 1e200, math.nan])
def test_a_stick_without_a_direction_is_no_jog(machine, stick):
    with task_file(IDLE) as path:
        task = load_task(path)
    sequencer = Sequencer(task, Site(task, machine), None, lambda line: None)
    sequencer.feedback.now = 1.0
    sequencer.hear_controls(Controls(1.0, 1.0, np.array([stick, 0, 0, 0]), np.empty(0), False))
    assert sequencer._cell.operator.held_controls is None
    sequencer.hear_controls(Controls(1.0, 1.0, np.array([0.1, 0, 0, 0]), np.empty(0), False))
    assert sequencer._cell.operator.held_controls is not None


def test_a_jog_ends_when_the_block_slips_and_the_next_allows_for_it():
    task = example("one_block") | {"simulation": {"events": [{"phase": "carry", "time": 4.5, "slip": 0.012}]}}

    def script(operator):
        operator.until_in_mid_carry()
        operator.command("pause")
        operator.until_driving("idle")
        operator.command("speed", 0.2)
        as_gripped = operator.job.held_offset[2]
        operator.jog = [0, 0, 1, 0]
        operator.until_driving("blocked")
        assert "slipped" in operator.job.operator.notice
        assert operator.job.held_offset[2] == pytest.approx(as_gripped - 0.012, abs=0.004)
        operator.jog = [0, 0, 0, 0]
        operator.wait(0.3)
        operator.jog = [0, 0, 1, 0]
        operator.until(lambda height=operator.grip[2]: operator.grip[2] > height + 0.005, limit=5)

    assert_harmless(operate(task, script, finish=False))


@pytest.mark.parametrize("rig", [long("lab"), long("boom"), long("tower")])
def test_a_jog_in_any_direction_ends_by_itself_without_harm(rig):
    task = example({"lab": "wall_crossing", "boom": "boom_wall", "tower": "tower_wall"}[rig])
    task = {key: task[key] for key in ("version", "rig", "obstacles")} | {"wait_for_operator": True}
    ends = []

    def script(operator):
        operator.until_mode("paused")
        operator.until_driving("idle")
        for jog in ([0, 0, -1, 0], [0, 1, 0, 0], [0, 0, 0, 1], [1, 0, 0, 0], [0, 0, 1, 0], [-1, -1, 0, 0]):
            operator.jog = jog
            operator.wait(0.5)
            began = operator.now
            operator.until(lambda: operator.job.operator.driving == "blocked" or operator.now > began + 60)  # noqa: B023
            ends.append(operator.job.operator.notice)

    result = operate(task, script, finish=False)
    assert not result["collisions"], ends
    assert not result["simulation"]["joint_limit_passed"], ends
    assert sum(map(bool, ends)) >= 5, ends


@pytest.mark.long
def test_a_jog_stops_short_of_what_the_map_shows_or_has_not_seen():
    task = {"version": 1, "rig": "lab", "wait_for_operator": True, "map": True}
    task["pickup_area"] = {"center": [0.58, 0.0], "size": [0.3, 0.6]}
    task["simulation"] = {"unlisted": [{"center": [0.58, 0.0, 0.06], "size": [0.2, 0.2, 0.12]}]}

    def script(operator):
        operator.until_mode("paused")
        operator.wait(0.5)
        operator.jog = [0, 0, -1, 0]
        operator.until_driving("blocked")
        assert "floor" not in operator.job.operator.notice

    assert_harmless(operate(task, script, finish=False))


@pytest.mark.long
def test_play_shows_the_free_swing_and_survives_wind_and_hard_shoves(machine):
    def script(operator):
        operator.until_mode("paused")
        operator.command("damping", 0)
        operator.wait(0.5)
        operator.disturb("shove", math.radians(10), 0.0)
        operator.wait(4)
        swings = []
        end = operator.now + 1.5
        operator.until(lambda: swings.append(operator.swing) or operator.now > end)
        assert max(swings) > math.radians(4)
        operator.command("damping", 1)
        operator.wait(4)
        assert operator.stands_for(1)
        for heading in range(6):
            operator.disturb("shove", math.radians(20), heading)
            operator.wait(1.5 + heading)
        operator.disturb("wind", strongest_wind(machine.rig))
        operator.wait(12)
        operator.disturb("wind", 0.0)
        operator.wait(12)
        assert operator.stands_for(1)
        before = operator.grip
        operator.jog = [0, 0, 1, 0]
        operator.until(lambda: operator.grip[2] > before[2] + 0.02, limit=10)

    operate(IDLE | {"obstacles": []}, script, finish=False)
