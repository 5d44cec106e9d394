"""The job claims success only on what it has measured, and the score on nothing but ground truth."""

import dataclasses

import pytest
from conftest import START, assert_safe_success, collect, one_block

from cranestack.bench.trial import simulate
from cranestack.files.task import load_task
from cranestack.histogram import Histogram
from cranestack.job.verdict import verdict
from cranestack.simulation.score import Scorer


def test_a_marker_that_is_stuck_4_mm_off_does_not_misplace_its_block():
    result = one_block(simulation={"plant": {"label_offset": 0.004}}, seed=2)
    assert_safe_success(result)
    assert result["claimed_success"] and result["blocks"][0]["position_error_mm"] < 1.5


@pytest.mark.long
def test_a_table_that_is_3_mm_higher_than_listed_is_no_success():
    table = {"center": [0.58, 0.14, 0.00155], "size": [0.2, 0.2, 0.0031]}
    result = one_block(simulation=START | {"unlisted": [table]})
    assert not result["success"] and not result["claimed_success"]
    assert result["peak_contact_n"] < 150 and not result["simulation"]["dropped_blocks"]


@pytest.mark.long
def test_a_low_floor_is_not_taken_for_a_slip_and_the_block_is_not_let_go_above_it():
    result = one_block(simulation={"plant": {"floor_error": 0.005}}, seed=1)
    assert result["blocks"][0]["final_xyz"][2] == pytest.approx(0.015, abs=1e-4)
    # A goal's height is that of its real support.
    assert_safe_success(result)
    assert result["claimed_success"]


@pytest.mark.long
def test_a_block_that_is_knocked_out_of_sight_is_measured_again_at_the_end():
    jobs, observe = collect("job")
    schedule = [{"block": 1, "at": [0.58, 0.25, 0.02]}, {"block": 2, "at": [0.5, -0.3, 0.02]}]
    start = START["start"] | {2: {"at": [0.58, -0.16]}}
    result = one_block(
        {"phase": "lower", "of_block": 2, "time": 0, "move_block": 1, "by": [0.006, 0]},
        blocks=[{"id": 1}, {"id": 2}],
        pickup_area={"center": [0.58, -0.12], "size": [0.12, 0.16]},
        schedule=schedule,
        simulation={"start": start},
        observe=observe,
    )
    assert jobs[-1].phase == "verify" and "block 1 has moved since it was placed" in jobs[-1].reason
    assert not result["success"] and not result["claimed_success"]


@pytest.fixture(scope="module")
def ending():
    """The last messages of a job that does nothing."""
    last = {}
    simulate({"version": 1}, 0, last.__setitem__)
    return last


@pytest.mark.parametrize(
    ("change", "reason"),
    [({}, None), ({"drops": 1}, "a block was dropped"), ({"limit_excess": 0.01}, "a joint passed its limit")],
)
def test_a_drop_or_a_passed_limit_fails_a_finished_job(ending, machine, tmp_path, change, reason):
    (path := tmp_path / "task.yaml").write_text("version: 1")
    scorer = Scorer(load_task(path), machine)
    scorer.watch(dataclasses.replace(ending["true_scene"], **change))
    result = scorer.result("")
    assert (result["success"], result["reason"]) == (reason is None, reason)


def test_the_distance_from_the_path_counts_from_where_a_resumed_crane_comes_to_rest(ending, machine, wall_task):
    scorer = Scorer(wall_task, machine, hears_paths=True)
    scorer.job = ending["job"]
    scene = ending["true_scene"]
    for step, y in enumerate([0.0, 0.05, 0.08, 0.09, 0.09, 0.094]):
        time = 0.03 * step
        scorer.watch(dataclasses.replace(scene, stamp=time, time=time, grip=scene.grip + (0, y, 0, 0)))
    assert scorer.tally.off_path == pytest.approx(0.004)


@pytest.mark.parametrize("doubts", [(), ("block 1 fell out of the gripper",)])
def test_with_real_devices_a_doubt_is_no_success(ending, wall_task, doubts):
    job = dataclasses.replace(ending["job"], doubts=doubts)
    result = verdict(wall_task, "", 1.0, None, Histogram(), None, job)
    assert result["success"] == result["claimed_success"] == (not doubts)
    assert result["reason"] == (doubts[0] if doubts else None)
