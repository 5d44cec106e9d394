"""The simulated site, its blocks and its images differ from the files as the plant says, and in nothing else."""

import math
from contextlib import closing
from types import SimpleNamespace

import cv2
import mujoco
import numpy as np
import pytest
from plants import plant_with, run, task_with

from cranestack.bench.trial import example
from cranestack.errors import InputError
from cranestack.geometry import rotation_about_z, yaw_of
from cranestack.model.machine import Machine
from cranestack.simulation.camera import SimulatedCamera
from cranestack.simulation.imperfections import floor_offset, true_label, true_lens
from cranestack.simulation.labels import label_name
from cranestack.simulation.scene import CAMERA, FLOOR, block_name, build_model
from cranestack.simulation.truth import BlockColumn

CORNERS = np.array([[-1, 1, 0], [1, 1, 0], [1, -1, 0], [-1, -1, 0]]) / 2
"""Of a marker of unit size, in OpenCV's order."""
LANDMARKS = [
    {"id": 200 + index, "at": [x, y, 0.0], "yaw_deg": 25 * index, "marker_size": 0.08}
    for index, (x, y) in enumerate([(0.55, -0.2), (0.55, 0.2), (0.68, -0.25), (0.68, 0.25), (0.68, 0.0)])
]
SURVEYED_SITE = {"version": 1, "landmarks": LANDMARKS}


def test_the_seed_draws_the_floors_sign():
    plant = task_with("lab", floor_error=0.003).rig.plant
    assert {floor_offset(plant, seed) for seed in range(20)} == {-0.003, 0.003}


def test_blocks_rest_on_a_pallet_that_moved_with_the_floor():
    nominal = plant_with(example("wall"))
    moved = plant_with(example("wall"), floor_error=0.003)
    run(moved, 0.1)
    lift = moved.model.geom(FLOOR).pos[2] - nominal.model.geom(FLOOR).pos[2]
    assert abs(lift) == 0.003
    expected = nominal.block_states()[:, BlockColumn.POSITION] + (0, 0, lift)
    assert moved.block_states()[:, BlockColumn.POSITION] == pytest.approx(expected, abs=2e-4)
    assert (moved.model.body_mass == nominal.model.body_mass).all()


def test_each_block_has_its_own_size_and_centre_of_mass_and_the_stacks_start_at_rest():
    plant = plant_with(example("wall"), block_size_error=0.001, block_com_offset=0.002, floor_error=0.002)
    start = plant.block_states()
    run(plant, 0.2)
    assert plant.block_states()[:, BlockColumn.POSITION] == pytest.approx(start[:, BlockColumn.POSITION], abs=1e-4)
    blocks = plant.task.blocks
    errors = np.array([2 * plant.model.geom(block_name(id)).size - block.size for id, block in blocks.items()])
    assert np.abs(errors) == pytest.approx(0.001)
    assert len(np.unique(np.sign(errors), axis=0)) > 3
    centers = np.array([plant.model.body(block_name(id)).ipos for id in blocks])
    assert np.hypot(*centers[:, :2].T) == pytest.approx(0.002)
    assert not centers[:, 2].any()


@pytest.mark.parametrize("key", ["block_size_error", "block_com_offset"])
def test_an_error_of_half_a_block_is_refused_when_the_task_is_read(key):
    with pytest.raises(InputError, match=rf"line \d+: blocks.*{key} of 0.02 m is too large"):
        task_with(example("one_block"), **{key: 0.02})


def test_an_offset_label_is_cut_at_the_blocks_edge(machine):
    task = task_with(example("wall"), label_offset=0.004)
    model = build_model(task, machine, 0, textured=True)
    for id, block in task.blocks.items():
        offset = true_label(block, task.rig.plant, 0).offset
        label = model.geom(label_name(id))
        half_face = np.array(block.size[:2]) / 2
        half_paper = half_face.min()
        assert np.linalg.norm(offset) == pytest.approx(0.004)
        for side in (-1, 1):
            expected = np.clip(offset + side * half_paper, -half_face, half_face)
            assert label.pos[:2] + side * label.size[:2] == pytest.approx(expected, abs=1e-4)


def test_a_label_beside_its_block_is_refused(machine):
    with pytest.raises(InputError, match="puts the label beside this block"):
        build_model(task_with(example("one_block"), label_offset=0.2), machine, 0, textured=True)


def photograph(plant):
    """The camera's image of the plant as it stands."""
    with closing(SimulatedCamera(plant.task, Machine(plant.task.rig), 0)) as camera:
        return camera.expose(SimpleNamespace(stamp=0.0, qpos=plant.data.qpos, faults=()))


def detect(image):
    """The corners (4, 2) of each marker by id, as OpenCV alone finds them."""
    parameters = cv2.aruco.DetectorParameters()
    parameters.cornerRefinementMethod = cv2.aruco.CORNER_REFINE_SUBPIX
    detector = cv2.aruco.ArucoDetector(cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_5X5_250), parameters)
    corners, ids, _ = detector.detectMarkers(image.pixels)
    return dict(zip(ids.ravel().tolist(), np.reshape(corners, (-1, 4, 2)).astype(float), strict=True))


def rays(image, pixels):
    """The x and y of the rays through `pixels` at a depth of 1, by the intrinsics that the camera reports."""
    (focal_x, focal_y), (center_x, center_y) = image.focal, image.center
    matrix = np.array([[focal_x, 0, center_x], [0, focal_y, center_y], [0, 0, 1]])
    return cv2.undistortPoints(pixels.reshape(-1, 1, 2), matrix, image.distortion).reshape(-1, 2)


def base_from_optical(plant):
    """The rotation of the camera's optical frame, and its position."""
    camera = plant.data.camera(CAMERA)
    return camera.xmat.reshape(3, 3) @ np.diag([1, -1, -1]), camera.xpos


def test_the_landmarks_lie_on_the_real_floor_and_show_the_true_lens_behind_the_reported_one():
    plant = plant_with(SURVEYED_SITE, focal_error=0.01, center_error=2, floor_error=0.01, marker_scale_error=0.1)
    image = photograph(plant)
    assert (image.focal.tolist(), image.center.tolist()) == ([434.1, 433.1], [421.6, 245.3])

    found = detect(image)
    assert len(found) >= 3
    floor = plant.model.geom(FLOOR).pos
    landmarks = [plant.task.landmarks[id] for id in found]
    in_base = np.vstack([0.08 * CORNERS @ rotation_about_z(mark.yaw).T + mark.at + floor for mark in landmarks])
    rotation, position = base_from_optical(plant)
    in_camera = (in_base - position) @ rotation
    true_rays = in_camera[:, :2] / in_camera[:, 2:]
    seen_rays = rays(image, np.array(list(found.values())))

    # The seen rays are the true ones, scaled by the focal length's error and shifted by the centre's.
    design = np.column_stack([true_rays.ravel(), np.tile(np.eye(2), (len(true_rays), 1))])
    (scale, *shift), *_ = np.linalg.lstsq(design, seen_rays.ravel())
    assert abs(scale - 1) == pytest.approx(0.01, abs=0.001)
    assert np.linalg.norm(shift * image.focal) == pytest.approx(2, abs=0.3)
    assert image.center + shift * image.focal == pytest.approx(true_lens(plant.task.rig, 0)[1], abs=0.3)
    assert np.abs(design @ (scale, *shift) - seen_rays.ravel()).max() * image.focal[0] < 1


def marker_on_its_block(**errors):
    """The centre (m), yaw (rad) and size (m) of a marker on its block's top face, from an image at close range."""
    plant = plant_with(example("one_block"), **errors)
    rotation, position = base_from_optical(plant)
    plant.data.joint(block_name(1)).qpos[:] = [*(position + 0.12 * rotation[:, 2]), 1, 0, 0, 0]
    mujoco.mj_kinematics(plant.model, plant.data)
    image = photograph(plant)
    top = plant.data.body(block_name(1)).xpos + np.array([0, 0, 0.02])
    directions = np.column_stack([rays(image, detect(image)[1]), np.ones(4)]) @ rotation.T
    corners = position + directions * (top[2] - position[2]) / directions[:, 2:] - top
    axes = np.linalg.lstsq(CORNERS[:, :2], corners - corners.mean(0))[0]
    face_from_marker = np.column_stack([*axes, (0, 0, 1)])
    return corners.mean(0), yaw_of(face_from_marker), np.linalg.norm(axes, axis=1).mean()


def test_the_image_shows_a_label_aside_askew_and_out_of_scale():
    true_center, true_yaw, true_size = marker_on_its_block()
    center, yaw, size = marker_on_its_block(label_offset=0.001, label_yaw_deg=1.5, marker_scale_error=0.03)
    assert true_size == pytest.approx(0.03, rel=0.01)
    assert math.dist(center, true_center) == pytest.approx(0.001, abs=1e-4)
    assert abs(yaw - true_yaw) == pytest.approx(math.radians(1.5), rel=0.2)
    assert abs(size / true_size - 1) == pytest.approx(0.03, abs=0.004)


def test_poor_light_dims_and_blurs_the_image_but_leaves_the_noise():
    bright = photograph(plant_with(SURVEYED_SITE, sensor_noise=0)).pixels.astype(float)
    dim = photograph(plant_with(SURVEYED_SITE, light=0.45)).pixels
    assert dim.mean() / bright.mean() == pytest.approx(0.45, abs=0.005)
    misfits = {blur: np.std(dim - 0.45 * cv2.GaussianBlur(bright, (0, 0), blur)) for blur in (1.0, 1.2, 1.4)}
    assert min(misfits, key=misfits.get) == 1.2
    assert misfits[1.2] == pytest.approx(2.0, abs=0.1)
