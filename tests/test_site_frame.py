"""The world model ties the site to the crane, and seats blocks on it, from made-up sightings."""

import math

import numpy as np
import pytest

from cranestack.bench.trial import example, task_file
from cranestack.files.task import load_task
from cranestack.geometry import compose, quaternion_from_rotation, rotation_about_z
from cranestack.job.world_model import WorldModel
from cranestack.messages import Sighting, Sightings, World
from cranestack.runtime.codec import from_plain, to_plain

CAMERA = np.array([0.41, 0.0, 0.48])
HEIGHT = 0.04


@pytest.fixture(scope="module")
def task():
    with task_file(example("field_lab")) as path:
        return load_task(path)


def sighting(id, pose, scale_error=0.0, too_far=0.0):
    """A marker at `pose` whose distance is measured too long by the share `too_far`."""
    sight_line = (pose[:3] - CAMERA) * (1 + too_far)
    covariance = 5e-5**2 * np.eye(3) + 0.001**2 * np.outer(sight_line, sight_line)
    quaternion = quaternion_from_rotation(rotation_about_z(pose[3]))
    seen = (id, CAMERA + sight_line, quaternion, covariance, 5, np.zeros((4, 2)))
    return Sighting(*seen, scale=1 + too_far, scale_error=scale_error, scale_lever=sight_line, bearing_error=0.0006)


def survey(task, base_from_site, errors=None, ids=None, between_fingers=(), log=None):
    """The model after a few images of the landmarks, which lie off their survey by the poses `errors`."""
    model = WorldModel(task, None, (log if log is not None else []).append)
    poses = {
        id: compose(np.array(base_from_site, float), np.array([*landmark.at, 0])) + (errors or {}).get(id, 0)
        for id, landmark in task.landmarks.items()
        if ids is None or id in ids
    }
    for stamp in range(4):
        model.see(Sightings(stamp, (), between_fingers, tuple(sighting(id, pose) for id, pose in poses.items())))
    return model


@pytest.mark.parametrize("ids", [None, (200, 202), (201,)])
def test_a_crane_that_was_set_down_aside_is_tied_to_the_site_and_stays_so_over_a_restart(task, ids):
    truth = [0.03, -0.02, 0.004, math.radians(2)]
    world = survey(task, truth, ids=ids).world
    assert world.base_from_site == pytest.approx(truth, abs=0.002 if ids == (201,) else 1e-4)
    assert world.landmarks == (ids or tuple(task.landmarks))
    assert world.misfit == 0
    restarted = WorldModel(task, from_plain(World, to_plain(world))).world
    assert restarted.base_from_site.tolist() == world.base_from_site.tolist()
    assert restarted.landmarks == world.landmarks


def test_noise_does_not_move_a_site_that_is_where_it_is_listed(task):
    rng = np.random.default_rng(0)
    for _ in range(10):
        errors = {id: rng.normal(0, [2e-4, 2e-4, 2e-4, 0.01]) for id in task.landmarks}
        assert not survey(task, np.zeros(4), errors).world.base_from_site.any()


def test_landmarks_do_not_count_while_a_load_bends_the_crane(task):
    assert survey(task, [0, 0, 0.02, 0], between_fingers=(1,)).world.landmarks == ()


def test_one_stray_landmark_is_outvoted_by_three_but_not_by_one(task):
    log = []
    errors = {200: np.array([0.0, 0.02, 0, 0])}
    world = survey(task, np.zeros(4), errors, log=log).world
    assert not world.base_from_site.any()
    assert world.misfit == 0
    assert log == ["Landmark 200 is not where the others put it; ignoring it."]
    assert survey(task, np.zeros(4), errors, ids=(200, 202)).world.misfit > task.rig.tolerance.position


def test_a_landmark_that_was_laid_the_wrong_way_round_does_not_turn_the_site(task):
    log = []
    model = survey(task, np.zeros(4), {200: np.array([0, 0, 0, math.pi / 2])}, ids=(200,), log=log)
    assert not model.world.base_from_site.any()
    assert log == ["Landmark 200 does not lie at its listed yaw; going by its position alone."]


def test_a_tall_block_on_high_ground_is_not_slid_along_the_line_of_sight(task):
    model = survey(task, [0, 0, 0.002, 0])
    model.see(Sightings(5, (sighting(1, np.array([0.65, 0, 0.002 + HEIGHT + 0.001, 0]), scale_error=0.0007),)))
    (block,) = model.world.blocks
    assert block.pose[:3] == pytest.approx([0.65, 0, 0.002 + HEIGHT / 2], abs=2e-4)
    assert block.rise == pytest.approx(0.001, abs=2e-4)


@pytest.mark.parametrize(("courses", "too_far"), [(1, -0.06), (2, 0.06), (1, 0.06), (2, -0.06)])
def test_a_block_out_of_sight_is_seated_anew_once_another_shows_the_scale(task, courses, too_far):
    model = WorldModel(task)
    top = np.array([0.6, -0.1, courses * HEIGHT, 0])
    first = sighting(1, top, scale_error=0.03, too_far=too_far)
    model.see(Sightings(0, (Sighting(**vars(first) | {"scale": 1.0}),)))
    other = sighting(2, np.array([0.5, 0.1, HEIGHT, 0]), scale_error=0.002)
    model.see(Sightings(1, (Sighting(**vars(other) | {"scale": 1 / (1 + too_far)}),)))
    block, _ = model.world.blocks
    assert block.pose == pytest.approx(top - [0, 0, HEIGHT / 2, 0], abs=1e-5)
    assert block.seen == 0
    assert [part.size[2] for part in model.world.hidden] == pytest.approx([HEIGHT] * (courses - 1))
