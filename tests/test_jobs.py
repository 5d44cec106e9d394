"""Whole jobs in lock-step, judged by ground truth."""

import numpy as np
import pytest
from conftest import START, assert_safe_success, collect, long, one_block, said, with_a_second_block

from cranestack.bench.trial import example, simulate


def test_the_wall_crossing_succeeds():
    result = simulate(example("wall_crossing"), 11)
    assert_safe_success(result)
    assert result["claimed_success"] and not result["stops"]
    assert 0 < result["off_path_mm"] < 4
    assert set(result["path_error_mm"]) == {"transit", "approach", "retreat", "hold"}
    assert min(*result["path_error_mm"].values(), result["path_yaw_error_deg"]) > 0
    assert result["blocks"][1]["final_xyz"] == pytest.approx([0.58, 0.22, 0.06], abs=0.003)
    assert abs(result["blocks"][1]["final_yaw_deg"]) == pytest.approx(90, abs=3)


@pytest.mark.long
def test_a_seed_repeats_exactly_and_another_differs():
    def truth(seed):
        scenes, observe = collect("true_scene")
        simulate(example("one_block"), seed, observe, lambda graph: graph.run(until=4))
        return np.array([scene.qpos for scene in scenes])

    assert (truth(3) == (first := truth(3))).all()
    assert (first[-1] != truth(4)[-1]).any()


@pytest.mark.parametrize(("phase", "time"), [long("approach", 1.0), ("descend", 0.2)])
def test_a_block_that_is_moved_by_20_mm_is_still_picked_up(phase, time):
    scenes, observe = collect("true_scene")
    event = {"phase": phase, "time": time, "move_block": 1, "by": [0.012, 0.016]}
    assert_safe_success(one_block(event, simulation=START, observe=observe))
    lying = [scene.blocks[0] for scene in scenes if scene.finger_width > 0.06 and scene.blocks[0, 1] < 0]
    assert lying[-1][:2] == pytest.approx([0.592, -0.064], abs=0.002)


@pytest.mark.parametrize(
    "change", [{"missing": [1]}, long({"events": [{"time": 0, "hide_block": 1}]})], ids=["missing", "hidden"]
)
def test_a_block_that_cannot_be_seen_ends_the_job_with_a_reason(change):
    result = simulate(example("one_block") | {"simulation": change}, 0)
    assert not result["success"]
    assert "cannot find block 1" in result["reason"]
    assert result["collisions"] == 0


@pytest.mark.long
def test_a_block_that_is_hidden_for_a_while_is_found_later():
    result = one_block({"phase": "approach", "time": 0.5, "hide_block": 1, "duration": 7})
    assert_safe_success(result)
    assert said(result, "missing or covered")


@pytest.mark.long
def test_an_empty_grasp_is_noticed_and_tried_again():
    hide = {"phase": "descend", "time": 0.1, "hide_block": 1, "duration": 2}
    result = one_block(hide, {"phase": "descend", "time": 0.15, "move_block": 1, "by": [0.08, 0]}, simulation=START)
    assert_safe_success(result)
    assert said(result, "closed without gripping")


@pytest.mark.long
def test_a_slip_in_the_fingers_is_measured_and_allowed_for():
    result = one_block({"phase": "carry", "time": 1.0, "slip": 0.008})
    assert_safe_success(result)
    assert said(result, "has slipped")


@pytest.mark.parametrize(("time", "falls_free"), [(1.5, False), long(2.2, True)])
def test_a_block_that_falls_out_is_picked_up_again(time, falls_free):
    """From low down it reaches the floor between the fingers, which then pinch its top edge."""
    result = one_block({"phase": "carry", "time": time, "slip": 1}, simulation=START)
    assert said(result, "slipped out of the gripper")
    assert result["simulation"]["dropped_blocks"] == falls_free
    assert sum("grasp" in line for line in result["log"]) == 2
    assert result["blocks"][0]["position_error_mm"] < 3
    assert not result["claimed_success"]
    if falls_free:
        assert result["collisions"] >= 1 and not result["success"]
    assert result["simulation"]["unsupported_releases"] == 0


@pytest.mark.parametrize("phase", ["descend", long("lower")])
def test_a_shove_breaks_a_descent_off(phase):
    result = one_block({"phase": phase, "time": 0.3, "push_deg": 5})
    assert_safe_success(result)
    assert sum(line.endswith(phase) for line in result["log"]) == 2


@pytest.mark.long
def test_a_block_goes_where_its_base_really_stands():
    event = {"phase": "grasp", "time": 0, "move_block": 2, "by": [0.006, -0.008]}
    result = with_a_second_block([0.58, 0.1], event, schedule=[{"block": 1, "on_block": 2}])
    assert_safe_success(result)
    assert result["blocks"][0]["final_xyz"] == pytest.approx([0.586, 0.092, 0.06], abs=0.0015)


@pytest.mark.long
def test_a_block_that_is_knocked_after_placing_is_set_right():
    result = one_block({"phase": "retreat", "time": 0.7, "move_block": 1, "by": [0.008, 0]})
    assert_safe_success(result)
    assert said(result, "from its place")


@pytest.mark.long
def test_a_path_that_becomes_blocked_is_planned_anew():
    paths, observe = collect("path")
    event = {"phase": "carry", "time": 0.1, "move_block": 2, "by": [0.08, 0]}
    assert_safe_success(with_a_second_block([0.5, 0.06], event, size=(0.06, 0.04, 0.07), observe=observe))
    assert any(path.revision for path in paths)


@pytest.mark.long
def test_a_goal_that_becomes_blocked_ends_the_job_with_the_block_still_held():
    jobs, observe = collect("job")
    event = {"phase": "descend", "time": 0, "move_block": 2, "by": [0.08, 0]}
    result = with_a_second_block([0.49, 0.14], event, observe=observe)
    assert "block 2" in result["reason"]
    assert (result["success"], result["collisions"], jobs[-1].held) == (False, 0, 1)


@pytest.mark.long
def test_the_score_counts_a_collision():
    """The camera cannot see the second block, which stands in the way."""
    result = with_a_second_block([0.58, 0.04], {"time": 0, "hide_block": 2}, size=(0.1, 0.04, 0.1))
    assert not result["success"]
    assert result["collisions"] > 0


@pytest.mark.parametrize("sensor", ["imus", long("camera"), long("link"), long("commands"), long("gripper")])
def test_a_dropout_stops_the_load_and_work_goes_on_afterwards(sensor):
    scenes, observe = collect("true_scene")
    result = one_block({"phase": "carry", "time": 0.9, "dropout": sensor, "duration": 2.6}, observe=observe)
    assert_safe_success(result)
    assert said(result, "Holding")
    assert result["off_path_mm"] < 12
    grips = [scene.grip[:3] for scene in scenes if scene.faults]
    assert np.linalg.norm(grips[-1] - grips[-10]) < 0.01


def test_a_sensor_that_stays_out_ends_the_job_with_its_name():
    result = one_block({"phase": "approach", "time": 0.5, "dropout": "camera"}, settings={"routine": {"patience": 2}})
    assert "no camera images" in result["reason"]


@pytest.mark.long
def test_the_job_completes_over_a_bad_link():
    assert_safe_success(one_block({"time": 0, "packet_loss": 0.2}, {"time": 0, "jitter": 0.02}))
