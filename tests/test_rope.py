"""Cranes whose gripper hangs on a rope: its length changes, and its swing is slow."""

import math

import numpy as np
import pytest
import yaml
from conftest import assert_safe_success

from cranestack import resources
from cranestack.bench.trial import example, simulate
from cranestack.geometry import GRAVITY, Box
from cranestack.model.machine import Machine
from cranestack.model.rope import Rope, SpeedMeter, hoists, is_long
from cranestack.planning.planner import Planner

HOOK_TO_GRIP = 1.45
"""m, from tower.urdf."""


@pytest.fixture(scope="module")
def tower():
    return Machine.load("tower")


def with_rope(tower, length):
    q = tower.hanging_at_home().copy()
    q[tower.names.index("hoist")] = length
    return q


def test_only_a_slide_below_the_passive_joints_is_a_hoist(tower, machine):
    gantry = Machine.load(resources.PROJECT / "examples" / "gantry")
    assert [tower.names[joint] for joint in hoists(tower)] == ["hoist"]
    assert not hoists(gantry) and not hoists(machine)
    assert is_long(tower) and not is_long(Machine.load("boom"))


@pytest.mark.parametrize("length", [3, 8, 15])
def test_the_pendulum_follows_the_hoist_as_the_rigid_body_model_does(tower, length):
    rope = Rope(tower)
    q = with_rope(tower, length)
    assert rope.length(q) == pytest.approx(length + HOOK_TO_GRIP)
    assert rope.stiffness(q) == pytest.approx(tower.stiffness(q).diagonal().mean())
    assert rope.frequency(q) == pytest.approx(tower.swing_frequencies(q).mean(), rel=0.01)
    assert math.sqrt(GRAVITY / (length + HOOK_TO_GRIP)) < rope.frequency(q) < math.sqrt(GRAVITY / length)


def test_the_speed_meter_gives_a_steady_speed_and_hides_the_noise(tower):
    """Differences of these positions would feign some 20 mm/s."""
    rng = np.random.default_rng(0)
    stamps = np.arange(0, 10, 0.01)
    for true_speed in (0.0, 0.5):
        meter = SpeedMeter(tower)
        speeds = [meter.speed(t, np.array([true_speed * t, 0, 0]) + rng.normal(0, 1e-4, 3)) for t in stamps]
        assert speeds[500:] == pytest.approx([true_speed] * 500, abs=0.007)


def test_no_load_goes_under_a_beam_that_only_its_rope_would_touch(tower):
    planner = Planner(tower)
    start, goal = [10, -3, 1, 0], [10, 3, 1, 0]
    planner.set_scene([Box("the beam", pose=[10, 3, 9, 0], size=[2, 0.5, 0.5])])
    assert planner.plan(start, goal).reason == "at the goal, the rope is inside the beam"
    planner.set_scene([Box("the beam", pose=[14, 3, 9, 0], size=[2, 0.5, 0.5])])
    assert planner.plan(start, goal).found


def test_the_tower_is_up_to_date_with_the_proposal(cli):
    proposed = yaml.safe_load(cli("rig", "tower", "--json")[1])["settings"]
    in_the_file = yaml.safe_load((resources.RIGS / "tower" / "rig.yaml").read_text())
    assert proposed == {section: in_the_file[section] for section in proposed}


@pytest.mark.long
def test_the_tower_hoists_a_block_from_the_ground_onto_a_roof(tower):
    task = example("tower_wall") | {"blocks": [{"id": 1}], "schedule": [{"block": 1, "at": [9.0, 5.0, 10.05]}]}
    del task["structure"]
    hoist = tower.names.index("hoist")
    lengths = []

    def observe(stream, message):
        if stream == "tracking":
            lengths.append(message.joints[hoist])

    result = simulate(task, 0, observe)
    assert_safe_success(result)
    assert not result["stops"]
    assert min(lengths) < 5 and max(lengths) > 14.9
