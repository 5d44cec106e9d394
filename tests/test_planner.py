import json

import coal
import mujoco
import numpy as np
import pytest
from conftest import EXAMPLES
from scipy.interpolate import BSpline

from cranestack import spline
from cranestack.bench.recheck import collides
from cranestack.bench.scenes import Scene, generated_scene, paper_scene
from cranestack.files.task import Block
from cranestack.geometry import Box, compose, rotation_about_z
from cranestack.model.mujoco_spec import add_box
from cranestack.planning.planner import time_budget
from cranestack.planning.sweep import Sweep

BLOCK = Block(id=1, size=(0.08, 0.04, 0.04))


def box(*values):
    return Box("box", np.array(values[:4], float), np.array(values[4:], float))


def distance(first, second):
    shapes = [(coal.Box(*b.size), coal.Transform3s(rotation_about_z(b.pose[3]), b.pose[:3])) for b in (first, second)]
    return coal.distance(*shapes[0], *shapes[1], coal.DistanceRequest(), coal.DistanceResult())


def plan(planner, scene, seed=0):
    scene.load(planner)
    return planner.plan(scene.start, scene.goal, np.random.default_rng(seed), planner.iteration_budget)


@pytest.mark.parametrize("count", [3, 4, 9])
def test_the_spline_is_scipys(count):
    points, along = np.random.default_rng(count).normal(size=(count, 4)), np.linspace(0, 1, 50)
    knots = np.concatenate([[0, 0], np.linspace(0, 1, count - 1), [1, 1]])
    assert spline.evaluate(points, along) == pytest.approx(BSpline(knots, points, 2)(along))


def test_the_separating_axis_bound_agrees_with_mujoco():
    rng = np.random.default_rng(3)
    for _ in range(100):
        pair = [Box(name, rng.uniform(-0.1, 0.1, 4) * (1, 1, 0.5, 30), rng.uniform(0.02, 0.15, 3)) for name in "ab"]
        spec = mujoco.MjSpec()
        for each in pair:
            add_box(spec.worldbody, each)
        model = spec.compile()
        mujoco.mj_kinematics(model, data := mujoco.MjData(model))
        true, bound = mujoco.mj_geomDistance(model, data, 0, 1, 1.0, None), Sweep(pair[:1], pair[1:]).gap(np.zeros(4))
        assert bound == pytest.approx(pair[0].gap(pair[1]), abs=1e-9)
        assert (bound > 0) == (true > 0)
        assert true <= 0 or true / 2 <= bound <= true + 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_a_path_keeps_its_clearance_by_another_method(planner, seed):
    scene = generated_scene(planner, seed)
    outcome = plan(planner, scene)
    assert not outcome.reason
    assert not collides(planner, scene, outcome.control_points)
    poses = spline.evaluate(outcome.control_points, np.linspace(0, 1, 150))
    assert poses[[0, -1], :3] == pytest.approx(np.array([scene.start[:3], scene.goal[:3]]))
    for pose in poses:
        if min(np.linalg.norm(pose[:2] - end[:2]) for end in (scene.start, scene.goal)) > 1e-6:
            parts = [Box("", compose(pose, part.pose), part.size) for part in planner.sweep.tool]
            assert min(distance(p, o) for p in parts for o in scene.obstacles) >= planner.settings.clearance - 1e-6


def test_the_second_opinion_can_object(planner):
    scene = paper_scene()
    scene.load(planner)
    assert collides(planner, scene, np.linspace(scene.start, scene.goal, 3))


def test_the_papers_scene_is_shorter_than_the_papers_best(planner):
    assert spline.length(plan(planner, paper_scene()).control_points) < 0.497


def test_a_thin_plate_and_a_turn_beside_a_wall_are_found(planner):
    start = np.array([0.58, -0.1, 0.06, 0])
    joints = planner.kinematics.approach(start)
    planner.set_scene([box(0.58, 0.011, 0.05, 0, 0.2, 0.002, 0.1)], 0.04, BLOCK, np.zeros(4))
    assert "in the way" in planner.straight(start, start + (0, 0.2, 0, 0), joints).reason
    # Both ends are clear of this wall, and the block's corner is not on the way.
    planner.set_scene([box(0.58 + 0.052, -0.1, 0.035, 0, 0.02, 0.2, 0.07)], 0.04, BLOCK, np.zeros(4))
    assert "in the way" in planner.straight(start, start + (0, 0, 0, np.pi / 2), joints).reason


def test_yaw_takes_the_short_way_across_180_degrees(planner):
    start, goal = np.array([-0.3, 0.5, 0.2, np.radians(179)]), np.array([-0.3, 0.45, 0.2, np.radians(-179)])
    yaws = plan(planner, Scene("", [], start, goal, None)).control_points[:, 3]
    assert np.degrees(yaws[-1] - yaws[0]) == pytest.approx(2)
    assert np.degrees(np.ptp(yaws)) < 5


def test_no_way_through_is_an_answer_within_the_budget(planner):
    scene = Scene(
        "", [box(1.0, 0, 1, 0, 1.5, 0.02, 2)], np.array([0.6, -0.3, 0.05, 0]), np.array([0.6, 0.3, 0.05, 0]), BLOCK
    )
    scene.load(planner)
    clock = iter(range(1000))
    outcome = planner.plan(scene.start, scene.goal, np.random.default_rng(0), time_budget(10, lambda: next(clock)))
    assert "way" in outcome.reason
    assert outcome.iterations < 10


def test_the_plan_command(cli):
    task, start = EXAMPLES / "wall_crossing.yaml", ["--start", 0.58, -0.22, 0.02, 0]
    code, out, _ = cli("plan", task, *start, "--goal", 0.58, 0.22, 0.02, 90, "--carry", 1, "--json")
    samples = np.array((answer := json.loads(out))["samples"])
    assert (code, answer["found"], answer["reason"]) == (0, True, None)
    assert len(samples) >= 200
    assert samples[-1] == pytest.approx([0.58, 0.22, 0.02, 90])
    assert answer["length_m"] == pytest.approx(np.linalg.norm(np.diff(samples[:, :3], axis=0), axis=1).sum(), rel=1e-3)
    code, out, _ = cli("plan", task, *start, "--goal", 0.6, 0, 0.05, 0, "--carry", 1, "--json")
    assert code == 1
    assert "inside obstacle 1" in json.loads(out)["reason"]
    assert cli("plan", task, *start, "--goal", 0.58, 0.22, 0.02, 0, "--carry", 9)[0] == 2
