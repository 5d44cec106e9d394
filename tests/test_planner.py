"""The planner, against other libraries' splines and distances, and as a user calls it."""

import dataclasses
import itertools
import json

import coal
import mujoco
import numpy as np
import pytest
from conftest import EXAMPLES
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import BSpline

from cranestack import spline
from cranestack.bench.recheck import collides
from cranestack.bench.scenes import Scene, generated_scene, paper_scene
from cranestack.errors import InputError
from cranestack.files.task import Block
from cranestack.geometry import XY, XYZ, YAW, Box, Z, compose, rotation_about_z
from cranestack.model.mujoco_spec import add_box
from cranestack.planning.ends import bends_too_soon
from cranestack.planning.planner import NoPath, Planner, time_budget
from cranestack.planning.sweep import Sweep

BLOCK = Block(id=1, size=(0.08, 0.04, 0.04))
WALL = Box("wall", pose=[0.58, 0, 0.06, 0], size=[0.3, 0.04, 0.12])
START = [0.58, -0.2, 0.05, 0]
GOAL = [0.58, 0.2, 0.05, 0]

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)


def vectors(*ranges):
    """Each coordinate is on a fine grid within its range, which keeps out floats too small for a collision library."""
    shares = st.tuples(*[st.integers(0, 9973)] * len(ranges)).map(lambda steps: np.array(steps) / 9973)
    low, high = np.transpose(ranges)
    return shares.map(lambda share: low + share * (high - low))


poses = vectors((-0.1, 0.1), (-0.1, 0.1), (-0.05, 0.05), (-3, 3))
boxes = st.builds(Box, st.just(""), poses, vectors(*[(0.02, 0.15)] * 3))


def control_points(most):
    return st.lists(poses, min_size=3, max_size=most).map(np.array)


def coal_distance(first, second):
    def shape(box):
        return coal.Box(*box.size), coal.Transform3s(rotation_about_z(box.pose[YAW]), box.pose[XYZ])

    return coal.distance(*shape(first), *shape(second), coal.DistanceRequest(), coal.DistanceResult())


def mujoco_distance(first, second):
    spec = mujoco.MjSpec()
    add_box(spec.worldbody, first)
    add_box(spec.worldbody, second)
    model = spec.compile()
    data = mujoco.MjData(model)
    mujoco.mj_kinematics(model, data)
    return mujoco.mj_geomDistance(model, data, 0, 1, 1.0, None)


def placed(part, grip_pose):
    return Box(part.name, compose(grip_pose, part.pose), part.size)


def plan(planner, scene):
    scene.load(planner)
    return planner.plan(scene.start, scene.goal)


@seeded
@given(control_points(9))
def test_the_spline_is_scipys(points):
    parameter = np.linspace(0, 1, 50)
    knots = np.concatenate([[0, 0], np.linspace(0, 1, len(points) - 1), [1, 1]])
    assert spline.evaluate(points, parameter) == pytest.approx(BSpline(knots, points, 2)(parameter))


def test_the_separating_axis_bound_agrees_with_mujoco():
    rng = np.random.default_rng(3)
    for _ in range(100):
        part, obstacle = (
            Box(name, rng.uniform(-0.1, 0.1, 4) * (1, 1, 0.5, 30), rng.uniform(0.02, 0.15, 3)) for name in "ab"
        )
        true = mujoco_distance(part, obstacle)
        bound = Sweep([part], [obstacle]).gap(np.zeros(4))
        assert bound == pytest.approx(part.gap(obstacle), abs=1e-9)
        assert (bound > 0) == (true > 0)
        assert true <= 0 or true / 2 <= bound <= true + 1e-6


@seeded
@given(boxes, boxes, control_points(4))
def test_a_sweep_bounds_the_gap_between_its_points_too(part, obstacle, points):
    pieces = spline.piece_matrix(len(points), 2) @ points
    (bound,) = Sweep([part], [obstacle]).along(pieces[None], np.zeros(len(pieces) // 2), horizon=1.0).least
    for grip_pose in spline.evaluate(points, np.linspace(0, 1, 41)):
        assert bound <= placed(part, grip_pose).gap(obstacle) + 1e-9


@pytest.mark.parametrize("seed", range(4))
def test_a_path_keeps_its_clearance_by_another_method(planner, seed):
    scene = generated_scene(planner, seed)
    outcome = plan(planner, scene)
    assert outcome.found, outcome.reason
    assert not collides(planner, scene, outcome.control_points)
    samples = spline.evaluate(outcome.control_points, np.linspace(0, 1, 150))
    assert samples[0, XYZ] == pytest.approx(scene.start[XYZ])
    assert samples[-1, XYZ] == pytest.approx(scene.goal[XYZ])
    for grip_pose in samples:
        in_a_shaft = min(np.linalg.norm(grip_pose[XY] - end[XY]) for end in (scene.start, scene.goal)) <= 1e-6
        if not in_a_shaft:
            for part, obstacle in itertools.product(planner.sweep.tool, scene.obstacles):
                assert coal_distance(placed(part, grip_pose), obstacle) >= planner.settings.clearance - 1e-6


def test_the_second_opinion_can_object(planner):
    scene = paper_scene()
    scene.load(planner)
    assert collides(planner, scene, np.linspace(scene.start, scene.goal, 3))


def test_the_papers_scene_is_shorter_than_the_papers_best(planner):
    assert plan(planner, paper_scene()).length < 0.497


def test_iterations_shorten_the_path(planner):
    planner.set_scene([WALL])
    first = planner.plan(START, GOAL, budget=lambda iterations, found: not found)
    assert planner.plan(START, GOAL).length < first.length - 0.001


def test_a_path_sets_off_along_the_cranes_velocity(planner):
    planner.set_scene()
    first, second = planner.plan([0.58, -0.2, 0.15, 0], GOAL, velocity=[0.1, 0, 0, 0]).sample(2000)[:2]
    step = (second - first)[XYZ]
    assert step / np.linalg.norm(step) == pytest.approx([1, 0, 0], abs=0.05)


def test_a_thin_plate_and_a_turn_beside_a_wall_are_found(planner):
    start = np.array([0.58, -0.1, 0.06, 0])
    planner.set_scene([Box("the plate", [0.58, 0.011, 0.05, 0], [0.2, 0.002, 0.1])], held=BLOCK)
    assert "the plate is in the way" in planner.straight(start, start + (0, 0.2, 0, 0)).reason
    # Both ends are clear of this wall, but the block's corner meets it in between.
    planner.set_scene([Box("the wall", [0.58 + 0.052, -0.1, 0.035, 0], [0.02, 0.2, 0.07])], held=BLOCK)
    assert "the wall is in the way" in planner.straight(start, start + (0, 0, 0, np.pi / 2)).reason
    assert planner.straight(start, start + (0, 0, 0.05, 0)).found


def test_an_obstacle_that_only_the_arm_would_meet_is_found(planner):
    planner.set_scene([Box("the beam", [0.3, 0, 0.7, 0], [0.1, 0.1, 0.3])])
    start = np.array([0.45, -0.4, 0.15, 0])
    goal = np.array([0.45, 0.4, 0.15, 0])
    assert planner.sweep.gaps(np.linspace(start, goal, 50)).min() > planner.settings.clearance
    reason = planner.straight(start, goal).reason
    assert reason.startswith("on the way, ")
    assert "the beam" in reason


def test_where_there_is_no_way_the_reason_names_the_tallest_thing_in_between(planner):
    kerb = Box("the kerb", [0.58, -0.1, 0.03, 0], [0.3, 0.02, 0.06])
    partition = Box("the partition", [1.1, 0, 1, 0], [1.5, 0.02, 2])
    mast = Box("the mast", [-1, 1, 2, 0], [0.1, 0.1, 4])
    planner.set_scene([kerb, partition, mast])
    outcome = planner.plan([0.55, -0.32, 0.05, 0], [0.55, 0.32, 0.05, 0], budget=lambda iterations, _: iterations < 20)
    assert outcome.reason.startswith("the partition blocks the direct way")


def test_yaw_takes_the_short_way_across_180_degrees(planner):
    planner.set_scene(width=0.06)
    outcome = planner.plan([-0.3, 0.5, 0.2, np.radians(179)], [-0.3, 0.45, 0.2, np.radians(-179)])
    yaws = np.degrees(outcome.control_points[:, YAW])
    assert yaws[-1] - yaws[0] == pytest.approx(2)
    assert np.ptp(yaws) < 5


def test_no_way_through_is_an_answer_within_the_budget(planner):
    partition = Box("partition", np.array([1.0, 0, 1, 0]), np.array([1.5, 0.02, 2]))
    scene = Scene("", [partition], np.array([0.6, -0.3, 0.05, 0]), np.array([0.6, 0.3, 0.05, 0]), BLOCK)
    scene.load(planner)
    ticks = itertools.count()
    outcome = planner.plan(scene.start, scene.goal, budget=time_budget(10, lambda: next(ticks)))
    assert "way" in outcome.reason
    assert 1 < outcome.iterations < 10
    with pytest.raises(NoPath, match=outcome.reason):
        outcome.sample()


def test_a_new_planner_needs_only_a_start_and_a_goal(machine):
    planner = Planner(machine)
    assert planner.plan(START, GOAL).length == pytest.approx(0.4)
    planner.set_scene([WALL])
    outcome = planner.plan(START, GOAL)
    samples = outcome.sample(200)
    assert samples.shape == (200, 4)
    assert samples[[0, -1]] == pytest.approx(np.array([START, GOAL]))
    assert samples[:, Z].max() > 0.12
    steps = np.diff(spline.travel(samples, planner.settings.yaw_radius))
    assert steps == pytest.approx(steps.mean(), rel=0.05)
    assert machine.grip_pose(outcome.posture) == pytest.approx(GOAL, abs=1e-3)
    assert np.array_equal(planner.plan(START, GOAL).control_points, outcome.control_points)
    assert not np.array_equal(planner.plan(START, GOAL, rng=1).control_points, outcome.control_points)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"start": [0.5, 0, 0.1]}, r"start: got an array of shape \(3,\); accepted: 4 numbers, x, y, z \(m\) and yaw"),
        ({"goal": "there"}, "goal: got 'there'; accepted: 4 numbers"),
        ({"joints": np.zeros(7)}, r"joints: got an array of shape \(7,\); accepted: 9 numbers"),
        ({"velocity": [0, 0, 0]}, "velocity: got"),
        ({"previous": np.zeros((2, 4))}, "previous: got"),
        ({"budget": 0.05}, "budget: got 0.05; accepted: a function"),
    ],
)
def test_a_wrong_request_is_explained(planner, arguments, message):
    with pytest.raises(InputError, match=message):
        planner.plan(**{"start": START, "goal": GOAL} | arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"obstacles": WALL}, "got a single Box"),
        ({"obstacles": [(0, 0, 0)]}, "got a tuple"),
        ({"obstacles": [dataclasses.replace(WALL, pose=[0.5, 0, 0])]}, "the pose of wall: got"),
        ({"obstacles": [dataclasses.replace(WALL, size=[0.1, 0, 0.1])]}, "the size of wall: got"),
        ({"obstacles": [WALL, WALL]}, "each needs a name that no other"),
        ({"held": WALL}, "held: got a Box"),
        ({"held": Block(id=1)}, "the size of the held block: got"),
        ({"held": BLOCK, "held_offset": [0, 0]}, "held_offset: got"),
    ],
)
def test_a_wrong_scene_is_explained_and_leaves_the_old_one(planner, arguments, message):
    planner.set_scene([WALL])
    with pytest.raises(InputError, match=message):
        planner.set_scene(**arguments)
    assert "wall is in the way" in planner.straight(START, GOAL).reason


def test_the_plan_command(cli):
    command = ["plan", EXAMPLES / "wall_crossing.yaml", "--start", 0.58, -0.22, 0.02, 0]
    code, out, _ = cli(*command, "--goal", 0.58, 0.22, 0.02, 90, "--carry", 1, "--json")
    answer = json.loads(out)
    samples = np.array(answer["samples"])
    assert (code, answer["found"], answer["reason"]) == (0, True, None)
    assert len(samples) >= 200
    assert samples[-1] == pytest.approx([0.58, 0.22, 0.02, 90])
    chords = np.linalg.norm(np.diff(samples[:, XYZ], axis=0), axis=1)
    assert answer["length_m"] == pytest.approx(chords.sum(), rel=1e-3)

    code, out, _ = cli(*command, "--goal", 0.6, 0, 0.05, 0, "--carry", 1, "--json")
    assert code == 1
    assert "inside obstacle 1" in json.loads(out)["reason"]

    code, _, _ = cli(*command, "--goal", 0.58, 0.22, 0.02, 0, "--carry", 9)
    assert code == 2


def test_a_start_inside_an_obstacle_is_refused_without_a_search(machine):
    planner = Planner(machine)
    joints = planner.posture_at(START)
    planner.set_scene([Box("neighbour", pose=np.add(START, [0.07, 0, 0, 0]), size=BLOCK.size)], held=BLOCK)
    outcome = planner.plan(START, GOAL, joints=joints)
    assert outcome.reason == "at the start, the held block comes too close to neighbour"
    assert outcome.iterations == 0


@pytest.mark.parametrize(("speed", "is_too_soon"), [(0.14, False), (0.17, True)])
def test_a_bend_allows_the_speed_that_its_radius_gives(machine, speed, is_too_soon):
    """The parabola y = x^2 / 0.2 has a radius of 0.1 m at its vertex. With 0.25 m/s^2, that allows 0.158 m/s."""
    parabola = np.array([[0, 0, 0, 0], [0.1, 0, 0, 0], [0.2, 0.2, 0, 0]])
    rig = machine.rig
    assert bends_too_soon(parabola, np.array([speed, 0, 0, 0]), rig.planner, rig.mpc) == is_too_soon
