"""Jobs with a site map, in lock-step. tools/map_campaign.py runs many more."""

import json

import numpy as np
import pytest
from conftest import EXAMPLES, assert_safe_success, long, one_block, said

from cranestack.bench.trial import example, simulate
from cranestack.mapping.sight import speed_within, stopping_distance

GOAL = example("one_block")["schedule"][0]["at"]
WALL = {"center": [0.58, 0.0, 0.06], "size": [0.3, 0.03, 0.12]}


def test_the_speed_is_the_highest_step_that_stops_within_sight(machine):
    rig = machine.rig
    step = speed_within(rig, 0.0)
    assert speed_within(rig, np.inf) == pytest.approx(rig.mpc.speed)
    for sight in np.linspace(stopping_distance(rig, step), stopping_distance(rig, rig.mpc.speed), 20, endpoint=False):
        speed = speed_within(rig, sight)
        assert stopping_distance(rig, speed) <= sight < stopping_distance(rig, speed + step)


@pytest.mark.parametrize("fault", ["blind", long("frozen"), long("silent")])
def test_a_failed_sensor_holds_the_crane_and_the_map_keeps_the_unlisted_wall(fault):
    maps, trackings = [], []

    def observe(stream, message):
        {"site_map": maps, "tracking": trackings}.get(stream, []).append(message)

    event = {"phase": "carry", "time": 0.6, "range_fault": fault, "duration": 3}
    result = one_block(event, observe=observe, map=True, simulation={"unlisted": [WALL]})
    assert_safe_success(result)
    assert said(result, f"Holding: the depth camera is {fault}")

    troubled = [site_map for site_map in maps if fault in site_map.trouble and site_map.stamp > 0]
    last_view = troubled[0].stamp
    assert all(site_map.solid[:, 4].max() >= 0.12 for site_map in troubled)
    late = [tracking.speed for tracking in trackings if 2.3 < tracking.stamp - last_view < 3]
    assert max(late) < 0.01


@pytest.mark.long
@pytest.mark.parametrize("name", ["unlisted_lab", "unlisted_boom"])
def test_the_crane_waits_for_an_intruder_and_goes_on(name):
    result = simulate(example(name), 0)
    assert_safe_success(result)
    assert said(result, "has come into the way")


@pytest.mark.long
def test_a_thing_on_the_blocks_place_is_named_and_not_touched():
    crate = {"center": [*GOAL[:2], 0.04], "size": [0.08, 0.08, 0.08]}
    result = one_block(map=True, simulation={"unlisted": [crate]}, settings={"routine": {"attempts": 1, "patience": 4}})
    assert "something unlisted" in result["reason"]
    assert not result["collisions"]
    assert not result["simulation"]["dropped_blocks"]


@pytest.mark.long
def test_a_restarted_map_has_the_crane_look_again():
    phases = ["start"]

    def observe(stream, message):
        if stream == "job":
            phases.append(message.phase)

    def drive(graph):
        while phases.count("carry") < 20:
            graph.step()
        graph.kill("site_map")
        up_again = graph.now + 1.2
        while graph.now < up_again:
            graph.step()
        graph.launch("site_map")
        graph.run()

    result = simulate(example("one_block") | {"map": True, "simulation": {"unlisted": [WALL]}}, 0, observe, drive)
    assert_safe_success(result)
    assert said(result, "Holding: the site map is not being kept up")


@pytest.mark.long
def test_a_mapped_job_replays_exactly_and_its_report_draws_the_map(cli, tmp_path):
    run = tmp_path / "run"
    assert cli("run", EXAMPLES / "unlisted_lab.yaml", "--lockstep", "--out", run)[0] == 0
    code, output, _ = cli("replay", run, "--live", "site_map,planner", "--json")
    assert code == 0
    assert json.loads(output)["streams"]["site_map"]["messages"] > 100
    assert cli("report", run)[0] == 0
    assert "<title>solid up to" in (run / "report.html").read_text()


@pytest.mark.long
def test_a_crane_that_stopped_within_the_mapped_outline_of_a_thing_rises_out_of_it():
    crate = {"center": [0.452, -0.015, 0.155], "size": [0.091, 0.091, 0.31]}
    task = example("unlisted_lab") | {
        "pickup_area": {"center": [0.4935, -0.2844], "size": [0.12, 0.12]},
        "schedule": [{"block": 1, "at": [0.5117, 0.2923, 0.02], "yaw_deg": 11.6}],
        "simulation": {"events": [{"phase": "carry", "time": 0.96, "intruder": crate, "duration": 5.6}]},
    }
    result = simulate(task, 0)
    assert_safe_success(result)
    assert result["duration_s"] < 60
