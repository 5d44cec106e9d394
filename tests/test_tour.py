"""The tour on which a crane is commissioned."""

import numpy as np
import pytest
from conftest import EXAMPLES

import cranestack
from cranestack.api.tasks import derived
from cranestack.calibrating.tour import plan_tour
from cranestack.job.check import check_task

POST = {"center": [0.45, -0.2, 0.1], "size": [0.04, 0.04, 0.2]}


@pytest.mark.parametrize(
    ("example", "changes"),
    [
        ("field_lab", {}),
        ("field_lab", {"obstacles": [POST], "landmarks": []}),
        ("field_boom", {}),
        ("wall_crossing", {}),
        ("gantry_stack", {}),
    ],
)
def test_a_tour_is_a_valid_task_that_stays_high_and_turns_widely(example, changes):
    task = cranestack.load_task(EXAMPLES / f"{example}.yaml", changes)
    tour = plan_tour(task)
    tour_task = derived(task, tour.task_keys(), without=("schedule", "structure"))
    check_task(tour_task, cranestack.Machine(tour_task.rig), EXAMPLES.parent)
    assert len(tour_task.tour) >= 15
    assert tour.stops[:, 2].min() >= task.rig.floor + task.rig.routine.view_height - 1e-9
    assert np.ptp(np.unwrap(tour.stops[:, 3])) > np.pi
    assert tour_task.rig.planner.clearance > task.rig.planner.clearance
    assert tour_task.rig.mpc.speed < task.rig.mpc.speed
    assert tour_task.rig.plant == task.rig.plant


def test_a_landmark_out_of_reach_is_left_out_and_named():
    landmarks = [{"id": 200 + number, "at": [x, 0.1, 0], "marker_size": 0.04} for number, x in enumerate((0.55, 3.0))]
    tour = plan_tour(cranestack.load_task(EXAMPLES / "field_lab.yaml", {"landmarks": landmarks}))
    assert tour.left_out
    assert all(view.startswith("a view of (3, 0.1): ") for view in tour.left_out)
    assert np.hypot(*tour.stops[:, :2].T).max() < 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "needs markers to look at"),
        ("landmarks: [{id: 9, at: [45, 0, 0], marker_size: 0.04}]", "only 0 of 18 views"),
    ],
)
def test_a_task_that_allows_no_tour_is_refused(cli, tmp_path, text, cause):
    (tmp_path / "task.yaml").write_text(f"version: 1\n{text}\n")
    code, _, error = cli("commission", tmp_path / "task.yaml", "--into", tmp_path / "new", "--lockstep")
    assert code == 2
    assert cause in error
    assert not (tmp_path / "new").exists()
