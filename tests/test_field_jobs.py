"""Whole jobs on imperfect machines and sites, judged by ground truth."""

import numpy as np
import pytest
from conftest import CLEARANCE_MM, START, assert_safe_success, boom_job, collect, long, one_block, said
from field_campaign import Machine, layout, on_plant

from cranestack.bench.trial import simulate
from cranestack.geometry import Box
from cranestack.simulation.hulls import hull_name
from cranestack.simulation.plant import Plant

GOAL = [0.58, 0.14]


@pytest.mark.long
def test_lag_cables_and_a_slope_are_learnt_without_commissioning():
    plant = {"servo_lag": 0.04, "passive_spring": 0.1, "base_tilt_deg": 0.2, "block_com_offset": 0.002}
    trackings, observe = collect("tracking")
    result = one_block(observe=observe, simulation=START | {"plant": plant})
    assert_safe_success(result)
    assert result["blocks"][0]["sideways_error_mm"] < 1.0
    assert trackings[-1].trims[:7] == pytest.approx(0.04, abs=0.004)
    assert not result["claimed_success"]
    assert "the drives lag by" in result["doubts"][0] and "cranestack commission" in result["doubts"][0]


def test_a_block_is_let_go_only_when_its_support_bears_it():
    """The place is 4 mm higher than listed. The fingers must not open before, nor press hard after."""
    shim = {"center": [*GOAL, 0.002], "size": [0.1, 0.06, 0.004]}
    messages = []
    result = one_block(observe=lambda *message: messages.append(message), simulation=START | {"unlisted": [shim]})
    opening = next(i for i, (s, m) in enumerate(messages) if s == "job" and m.phase == "release")
    scene = next(m for s, m in reversed(messages[:opening]) if s == "true_scene")
    assert scene.blocks[0, 2] == pytest.approx(0.024, abs=0.0002)
    assert result["peak_contact_n"] < 30
    assert not result["claimed_success"] and not result["simulation"]["dropped_blocks"]


def test_a_block_stays_held_over_a_support_that_is_not_there(monkeypatch):
    """The task lists a table under the place, which the simulated site lacks."""
    build = Plant.__init__

    def without_obstacles(plant, task, *arguments):
        build(plant, task, *arguments)
        for obstacle in task.obstacles:
            for name in (obstacle.name, hull_name(obstacle.name)):
                plant.model.geom(name).contype = 0
                plant.model.geom(name).conaffinity = 0

    monkeypatch.setattr(Plant, "__init__", without_obstacles)
    table = {"center": [*GOAL, 0.01], "size": [0.09, 0.04, 0.02]}
    jobs, observe = collect("job")
    result = one_block(
        observe=observe,
        obstacles=[table],
        schedule=[{"block": 1, "at": [*GOAL, 0.04], "yaw_deg": 0}],
        settings={"routine": {"attempts": 1}},
        simulation=START,
    )
    assert "no support takes its weight" in result["reason"]
    assert jobs[-1].held == 1 and not result["simulation"]["dropped_blocks"]


def test_without_efforts_a_block_is_placed_by_sight(monkeypatch):
    monkeypatch.setattr(Plant, "read_drives", lambda plant: None)
    result = one_block(simulation=START)
    assert_safe_success(result)
    assert said(result, "reports no efforts")


def test_the_planner_takes_the_floor_where_it_was_found(planner):
    def can_stand_at(height, floor):
        planner.set_scene([Box("far", np.array([0.0, 2, 0.1, 0]), np.full(3, 0.1))], floor=floor)
        return planner.straight([0.58, 0, 0.1, 0], [0.58, 0, height, 0]).found

    assert can_stand_at(0.01, floor=-0.01) and not can_stand_at(0.01, floor=None)
    assert can_stand_at(0.025, floor=None) and not can_stand_at(0.025, floor=0.01)


@pytest.mark.parametrize("rig, multiple", [("lab", 1), long("lab", 2), long("boom", 1)])
def test_a_machine_that_was_never_commissioned_stays_safe_and_honest(rig, multiple):
    task = on_plant(layout(rig, seed=2000, block_count=1), Machine(rig, 2000, multiple).plant)
    result = simulate(task | {"settings": {"routine": {"attempts": 1}}}, 2000)
    assert result["off_path_mm"] < CLEARANCE_MM[rig]
    assert not result["simulation"]["dropped_blocks"]
    assert not result["claimed_success"]
    assert "cranestack commission" in " ".join([result["reason"] or "", *result["doubts"]])


@pytest.mark.long
def test_the_boom_holds_its_place_in_wind_on_a_slope():
    plant = {"wind": 8, "gust": 3, "base_tilt_deg": 0.5, "valve_gain_error": 0.15, "valve_dead_band": 0.003}
    trackings, observe = collect("tracking")
    result = simulate({"version": 1, "rig": "boom", "hold": 15, "simulation": {"plant": plant}}, 0, observe)
    errors = np.array([tracking.pose - tracking.reference for tracking in trackings[-120:]])[:, :3]
    assert result["off_path_mm"] < CLEARANCE_MM["boom"] / 2
    assert np.abs(errors.mean(0)).max() < 0.008


@pytest.mark.long
def test_a_block_that_hangs_askew_is_laid_flat_before_it_is_let_go():
    messages = []
    task = boom_job(plant={"block_com_offset": 0.07})  # one cause alone, since two might cancel
    result = simulate(task, 0, lambda *message: messages.append(message))
    assert_safe_success(result)

    def tilt_at(phase):
        start = next(i for i, (s, m) in enumerate(messages) if s == "job" and m.phase == phase)
        return next(m for s, m in reversed(messages[:start]) if s == "true_scene").blocks[0, 4]

    assert tilt_at("lower") > 0.025
    assert tilt_at("release") < tilt_at("lower") / 2


@pytest.mark.long
def test_a_storm_is_refused_by_name():
    task = boom_job(plant={"wind": 20, "gust": 9}) | {"settings": {"routine": {"attempts": 1, "patience": 15}}}
    result = simulate(task, 0)
    assert not result["success"] and "wind" in result["reason"]
    assert not result["simulation"]["dropped_blocks"]
