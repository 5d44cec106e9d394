"""The score leaves out the real floor's and blocks' heights, and nothing else. MuJoCo says where blocks come to lie."""

from types import SimpleNamespace

import numpy as np
import pytest
from plants import plant_with, run
from scipy.spatial.transform import Rotation

from cranestack.simulation.placements import measure_placements
from cranestack.simulation.scene import FLOOR, block_name

ERRORS = {"floor_error": 0.002, "block_size_error": 0.001}
HEIGHT = 0.04


def at(block, course, x=0.6):
    return {"block": block, "at": [x, 0.1, (course + 0.5) * HEIGHT]}


def on(block, support):
    return {"block": block, "on_block": support}


def built(schedule, places, seed, **simulation):
    """A plant in which the blocks have settled at their `places`, each an x and a course, from just above."""
    blocks = [{"id": 1, "count": len(places)}]
    area = {"center": [0.55, -0.2], "size": [0.3, 0.3]}
    content = {"version": 1, "pickup_area": area, "blocks": blocks, "schedule": schedule, "simulation": simulation}
    plant = plant_with(content, seed, **ERRORS)
    floor = plant.model.geom(FLOOR).pos[2]
    for id, (x, course) in enumerate(places, 1):
        if id not in simulation.get("missing", ()):
            plant.data.joint(block_name(id)).qpos[:] = [x, 0.1, floor + (course + 0.5) * (HEIGHT + 0.001), 1, 0, 0, 0]
    run(plant, 0.4)
    return plant


def test_a_block_that_lies_across_another_stays_where_it_is():
    """Between two of MuJoCo's plain boxes, about one such block in five turns for ever."""
    rng = np.random.default_rng(0)
    content = {"version": 1, "pickup_area": {"center": [0.55, -0.2], "size": [0.3, 0.3]}, "hold": 1}
    for seed in range(12):
        plant = plant_with(content | {"blocks": [{"id": 1, "count": 2}]}, seed, block_com_offset=0.002)
        plant.data.joint(block_name(1)).qpos[:] = [0.55, 0.1, HEIGHT / 2, 1, 0, 0, 0]
        turn = Rotation.from_euler("xyz", [*rng.normal(0, 0.01, 2), rng.uniform(0.8, 2.3)])
        pose = plant.data.joint(block_name(2)).qpos
        pose[:] = [0.55, 0.1, 1.5 * HEIGHT + 0.0005, *turn.as_quat(scalar_first=True)]
        run(plant, 0.5)
        settled = pose.copy()
        run(plant, 0.5)
        assert pose == pytest.approx(settled, abs=2e-5), seed


def measured(plant, seed, shift=0.0):
    """The score of the plant's blocks, as if they were `shift` (m) from where they are."""
    states = plant.block_states()
    states[:, :3] += shift
    return measure_placements(plant.task, SimpleNamespace(blocks=states), seed)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "schedule",
    [
        [at(1, 0), at(2, 1), at(3, 2)],
        [at(1, 0), on(2, 1), on(3, 2)],
        [at(1, 0), on(2, 1), at(3, 2)],
        [at(3, 2)],
        [on(2, 1), at(3, 2)],
    ],
    ids=["at", "on", "at above on", "at on two bases", "at above on a base"],
)
def test_a_tower_that_stands_on_its_real_supports_has_no_error(schedule, seed):
    plant = built(schedule, [(0.6, 0), (0.6, 1), (0.6, 2)], seed)
    for block in measured(plant, seed):
        assert block.position_error < 1e-4
        assert block.forced_tilt == 0
        assert block.fault(plant.task) is None


@pytest.mark.parametrize("shift", [(0.0006, -0.0008, 0), (0, 0, 0.001), (0, 0, -0.001)])
def test_any_other_error_counts_in_full(shift):
    plant = built([at(1, 0), at(2, 1)], [(0.6, 0), (0.6, 1)], seed=0)
    for block in measured(plant, 0, shift):
        assert block.position_error == pytest.approx(0.001, abs=1e-4)
        assert block.entry()["sideways_error_mm"] == pytest.approx(1000 * np.hypot(*shift[:2]), abs=0.01)


def test_a_block_on_a_stray_one_is_a_whole_course_off():
    (block,) = measured(built([at(2, 0)], [(0.6, 0), (0.6, 1)], seed=0), 0)
    assert block.position_error == pytest.approx(HEIGHT, abs=0.0011)


def test_a_block_may_tilt_only_if_it_bridges_supports_of_unequal_heights():
    schedule = [at(1, 0, 0.558), at(2, 0, 0.642), at(3, 1)]
    unequal = set()
    for seed in range(6):
        plant = built(schedule, [(0.558, 0), (0.642, 0), (0.6, 1)], seed)
        left, right = (2 * plant.model.geom(block_name(id)).size[2] for id in (1, 2))
        *_, bridge = measured(plant, seed)
        assert bridge.forced_tilt == pytest.approx(abs(left - right) / 0.04)
        assert bridge.position_error == pytest.approx(bridge.sideways_error, abs=1e-4)
        unequal.add(left != right)
    assert unequal == {False, True}


def test_a_block_whose_support_is_missing_has_no_error_to_give():
    plant = built([on(2, 1), on(3, 2)], [(0.6, 0), (0.6, 0), (0.6, 1)], seed=0, missing=[1])
    lower, upper = measured(plant, 0)
    assert lower.entry()["position_error_mm"] is None
    assert lower.fault(plant.task)
    assert upper.position_error < 1e-4
