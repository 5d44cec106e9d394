"""Jobs with blocks that are found by their shape, and the parts that such a job adds."""

import dataclasses
import json
import math
import shutil

import numpy as np
import pytest
from conftest import EXAMPLES, START, assert_safe_success, collect, long, one_block, said
from scipy.spatial.transform import Rotation
from test_interlock import assert_still_held, only_the_world_is_left, run_in
from test_range_sensors import SEED, bench_for, loaded

from cranestack import resources
from cranestack.bench.trial import example, simulate
from cranestack.errors import InputError
from cranestack.files.task import load_task
from cranestack.geometry import Box, transform
from cranestack.job.check import check_task
from cranestack.job.seating import made_room
from cranestack.job.world_model import WorldModel
from cranestack.messages import NO_BLOCK, Sighting, Sightings
from cranestack.model.machine import Machine
from cranestack.perception.shape_tracks import ShapeTrack, ShapeTracks
from cranestack.perception.shape_view import Shape, ShapeView, _symmetries
from cranestack.runtime.graph import load_graph
from cranestack.runtime.needs import check_needs
from cranestack.simulation.stand_ins import stand_ins

SIZE = (0.08, 0.04, 0.04)
UNMARKED = [{"id": 1, "marker": False}]
MIXED = example("one_block") | {"blocks": [*UNMARKED, {"id": 2}]}


def at(x, y, z=0.02):
    return Shape(SIZE, transform(np.eye(3), [x, y, z]))


@pytest.mark.parametrize(("size", "count"), [((3, 2, 1), 4), ((2, 1, 1), 8), ((1, 1, 1), 24)])
def test_a_box_has_its_symmetries(size, count):
    cube_group = Rotation.create_group("O").as_matrix().round()
    wanted = {tuple(turn.ravel()) for turn in cube_group if np.array_equal(np.abs(turn) @ size, size)}
    assert {tuple(turn.ravel()) for turn in _symmetries(size)} == wanted
    assert len(wanted) == count


def test_a_block_is_measured_where_it_is_and_missed_where_it_is_not():
    bench = bench_for("boom")
    x, y, z, yaw, *_ = bench.scene.blocks[0]
    turn = Rotation.from_euler("z", yaw + 0.05).as_matrix()
    shapes = ShapeView(bench.view(), None, bench.task.rig)
    size = bench.task.blocks[1].size
    _, measured = shapes.measure(Shape(size, transform(turn, [x + 0.05, y, z])))
    assert math.dist(measured.shape.center, [x, y, z]) < 3 * measured.sideways_error < 0.05
    assert measured.tilt == 0
    sighting, _ = shapes.measure(Shape(size, transform(turn, [x, y + 2.5, z])))
    assert sighting.value == "gone"
    assert not shapes.shows_something_between_fingers([size])


def test_ids_follow_the_schedule_and_a_lost_block_gets_its_own_back():
    content = example("unmarked_lab")
    content["schedule"] = [{"block": 3, "at": [0.58, 0.16, 0.02]}, {"block": 1, "on_block": 3}]
    task = loaded(content)
    tracks = ShapeTracks(task)

    def name(shape, held=NO_BLOCK):
        tracks.unnamed.append(ShapeTrack(shape))
        track = tracks.unnamed[-1]
        tracks.name(track, held)
        return track.id

    assert [name(at(0.5, y)) for y in (0.0, 0.1)] == [3, 1]
    tracks.named[1].misses = 3
    assert name(at(0.5, 0.15)) == 1
    tracks.named[3].misses = 3
    assert name(at(0.5, -0.3), held=3) == 2, "a block far from the gripper is not the one that fell out of it"
    assert name(at(0.5, -0.4), held=3) is None

    restarted = ShapeTracks(task)
    restarted.restore(json.loads(json.dumps(tracks.saved())))
    assert restarted.named[1].shape.center.tolist() == [0.5, 0.15, 0.02]


def test_a_nearly_square_block_is_turned_to_agree_with_its_measured_edges():
    track = ShapeTrack(Shape((0.038, 0.04, 0.04), np.eye(4)))
    assert not track.turn_if_crosswise(0.0004)
    assert track.turn_if_crosswise(0.0018)
    assert track.shape.base_from_box[:3, 0] == pytest.approx([0, 1, 0])
    assert not track.turn_if_crosswise(-0.0018)
    assert not ShapeTrack(Shape((0.04, 0.04, 0.04), np.eye(4))).turn_if_crosswise(-0.002)


def test_the_score_takes_unmarked_blocks_in_any_order_but_no_marked_one():
    tower = {3: [0.58, 0.16, 0.02, 0], 1: [0.58, 0.16, 0.06, 0], 2: [0.58, 0.16, 0.1, 0]}
    poses = {id: np.array(pose) for id, pose in tower.items()}
    assert stand_ins(loaded(example("unmarked_lab")), poses) == {1: 3, 2: 1, 3: 2}
    assert stand_ins(loaded(example("stacking")), poses) == {1: 1, 2: 2, 3: 3}
    del poses[2]
    assert stand_ins(loaded(example("unmarked_lab")), poses) == {1: 3, 2: 1, 3: 2}


@pytest.mark.parametrize(("along", "wanted"), [(0.078, 0.0805), (-0.079, -0.0805), (0.09, 0.09), (0.05, 0.05)])
def test_a_neighbour_that_seems_a_little_inside_a_block_makes_room(along, wanted):
    def box(distance):
        return Box("", np.array([distance * math.cos(0.5), distance * math.sin(0.5), 0.02, 0.5]), np.array(SIZE))

    assert made_room(box(along), box(0), gap=0.0005) == pytest.approx(box(wanted).pose)


def test_the_world_waits_for_both_sensors_and_joins_what_they_see():
    model = WorldModel(loaded(MIXED))
    box = Sighting(1, np.array([0.5, 0, 0.04]), np.array([1.0, 0, 0, 0]), 1e-7 * np.eye(3), 3, np.empty((0, 0)))
    model.see(Sightings(1.0, (), between_fingers=(2,)))
    assert model.world.stamp < 0
    model.see(Sightings(0.9, (box,), between_fingers=(NO_BLOCK,), by_shape=True))
    assert (model.world.stamp, model.world.between_fingers, len(model.world.blocks)) == (0.9, (2,), 1)
    model.see(Sightings(2.0, (), by_shape=True, trouble="the lidar is silent"))
    assert (model.world.stamp, model.world.range_trouble, len(model.world.blocks)) == (0.9, "the lidar is silent", 1)
    model.see(Sightings(2.1, (), by_shape=True, withdrawn=(1,)))
    assert (model.world.stamp, model.world.range_trouble, model.world.blocks) == (1.0, "", ())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"blocks": [{"id": 1, "marker": False, "marker_size": 0.02}]}, "goes with a marker"),
        ({"blocks": [*UNMARKED, {"id": 2, "marker": False, "mass": 1}]}, "cannot be told from block 1"),
        ({"blocks": [*UNMARKED, {"id": 2, "marker": False, "size": [0.04, 0.08, 0.04]}]}, "cannot be told from"),
        ({"blocks": UNMARKED, "simulation": {"events": [{"time": 0, "hide_block": 1}]}}, "has no marker to cover"),
        ({"simulation": {"events": [{"time": 0, "range_fault": "blind"}]}}, "uses no range sensor"),
    ],
)
def test_a_task_that_makes_no_sense_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        loaded(example("one_block") | changes)


def test_a_block_that_the_lidar_cannot_resolve_is_refused():
    brick = {"id": 1, "count": 2, "marker": False, "size": [0.24, 0.115, 0.07], "mass": 3}
    task = loaded(example("unmarked_boom") | {"blocks": [brick]})
    with pytest.raises(InputError, match="too small for the range sensor"):
        check_task(task, Machine(task.rig), resources.PROJECT)


def test_a_graph_without_the_stage_is_refused():
    graph = load_graph(resources.PROJECT / "dataflow.yml", {})
    task = load_task(EXAMPLES / "unmarked_lab.yaml")
    check_needs(task, graph)
    older = dataclasses.replace(graph, nodes=tuple(node for node in graph.nodes if node.id != "shapes"))
    with pytest.raises(InputError, match="for its unmarked blocks"):
        check_needs(task, older)


def test_nothing_moves_while_the_range_sensor_is_blind():
    jobs, observe = collect("job")
    task = example("one_block") | {"blocks": UNMARKED, "simulation": {"events": [{"time": 0, "range_fault": "blind"}]}}
    result = simulate(task, SEED, observe, lambda lockstep: lockstep.run(until=2.4))
    assert said(result, "Holding: the depth camera is blind")
    assert {job.phase for job in jobs} == {"start"}


@pytest.mark.parametrize("name", [long("unmarked_lab"), long("unmarked_boom"), long("unmarked_wall")])
def test_an_example_is_built(name):
    assert_safe_success(simulate(example(name), SEED))


@pytest.mark.parametrize("name", [long("unlisted_lab"), long("unlisted_boom")])
def test_unmarked_blocks_are_told_from_unlisted_things_on_a_mapped_site(name):
    assert_safe_success(simulate(example(name) | {"blocks": [{"id": 1, "marker": False}]}, SEED))


@pytest.mark.long
@pytest.mark.parametrize("fault", ["blind", "frozen", "silent"])
def test_a_faulty_range_sensor_holds_the_job_until_it_is_back(fault):
    scenes, observe = collect("true_scene")
    event = {"phase": "carry", "time": 0.3, "range_fault": fault, "duration": 4}
    result = one_block(event, seed=SEED, observe=observe, blocks=UNMARKED)
    assert_safe_success(result)
    assert said(result, f"Holding: the depth camera is {fault}")
    grips = np.array([scene.grip[:3] for scene in scenes if scene.faults])
    assert np.ptp(grips[-len(grips) // 3 :], axis=0).max() < 0.002


@pytest.mark.long
def test_a_block_that_is_pushed_away_is_found_again():
    push = {"phase": "approach", "time": 0.5, "move_block": 1, "by": [-0.04, -0.04]}
    assert_safe_success(one_block(push, seed=SEED, blocks=UNMARKED, simulation=START))


@pytest.mark.long
def test_a_marked_block_of_the_same_size_is_left_alone():
    worlds, observe = collect("world")
    start = {2: {"at": [0.58, -0.04]}, 1: {"at": [0.58, -0.13]}}
    result = simulate(MIXED | {"simulation": {"start": start}}, SEED, observe)
    assert_safe_success(result)
    marked = next(block for block in worlds[-1].blocks if block.id == 2)
    assert marked.pose[:2] == pytest.approx(start[2]["at"], abs=0.002)


@pytest.mark.long
def test_the_ids_survive_restarts_of_the_stage():
    def drive(lockstep):
        for moment in (4, 9, 17, 24):
            while lockstep.now < moment and lockstep.step():
                pass
            lockstep.kill("shapes")
            lockstep.launch("shapes")
        lockstep.run()

    task = example("unmarked_lab")
    task["schedule"].pop()
    result = simulate(task, SEED, drive=drive)
    assert_safe_success(result)
    assert result["claimed_success"]


@pytest.mark.long
def test_a_job_replays_exactly_and_its_report_has_the_boxes(cli, tmp_path):
    task = tmp_path / "task.yaml"
    task.write_text((EXAMPLES / "one_block.yaml").read_text().replace("{id: 1}", "{id: 1, marker: false}"))
    assert cli("run", task, "--lockstep", "--seed", SEED, "--out", tmp_path / "run")[0] == 0
    code, output, _ = cli("replay", tmp_path / "run", "--live", "shapes,pose_filter,world_model", "--json")
    assert code == 0
    assert json.loads(output)["streams"]["boxes"]["messages"] > 50
    assert cli("report", tmp_path / "run")[0] == 0
    assert "box found by its shape" in (tmp_path / "run" / "report.html").read_text()


@pytest.mark.long
def test_a_block_that_is_held_at_the_start_is_never_let_go_in_the_air(tmp_path):
    text = (EXAMPLES / "one_block.yaml").read_text().replace("{id: 1}", "{id: 1, marker: false}")
    (task := tmp_path / "task.yaml").write_text(text)
    run_in(tmp_path, task, lambda messages: messages["true_scene"] and messages["true_scene"][-1].blocks[0, 2] > 0.04)
    (tmp_path / "state" / "referee.json").unlink()
    resumed, fresh, unpowered = (shutil.copytree(tmp_path / "state", tmp_path / name / "state") for name in "abc")
    (resumed / "passive_joints.json").unlink()
    assert_safe_success(run_in(resumed.parent, task)[0])

    only_the_world_is_left(fresh)
    result, messages = run_in(fresh.parent, task)
    assert "already holds something 40 mm wide" in result["reason"]
    assert_still_held(result, messages)

    only_the_world_is_left(unpowered)
    saved = json.loads((unpowered / "simulator.json").read_text())
    saved["state"]["events"] = [saved["state"]["plant"]["time"] + 1e-4]
    (unpowered / "simulator.json").write_text(json.dumps(saved))
    task.write_text(text + "simulation: {events: [{time: 0, dropout: gripper}]}\nsettings: {routine: {patience: 1}}\n")
    result, messages = run_in(unpowered.parent, task)
    assert "something is between its fingers" in result["reason"]
    assert {job.phase for job in messages["job"]} == {"inspect"}
    assert_still_held(result, messages)
