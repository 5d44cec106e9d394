import dataclasses

import cv2
import numpy as np
import pinocchio as pin
import pytest

from cranestack import resources
from cranestack.files.calibration import load_calibration
from cranestack.geometry import GRAVITY, quaternion_from_rotation, rotation_about_z, rotation_from_quaternion, yaw_of
from cranestack.messages import Image, ImuSamples, Sighting, Sightings
from cranestack.perception.block_finder import BlockFinder
from cranestack.perception.madgwick import Madgwick
from cranestack.perception.markers import Detection, aruco_dictionary, fit_marker
from cranestack.perception.passive_joints import PassiveJoints
from cranestack.perception.pose_filter import PoseFilter
from cranestack.simulation.camera import SimulatedCamera
from cranestack.simulation.rig import SimulatedRig

SQUARE = 0.015 * np.array([[-1, 1, 0], [1, 1, 0], [1, -1, 0], [-1, -1, 0]])


@pytest.fixture
def calibration(machine):
    return load_calibration(machine.rig, resources.PROJECT)


@pytest.fixture
def finder(wall_task, machine, calibration):
    finder = BlockFinder(wall_task, machine, calibration.hand_eye, print)
    for time in np.arange(-0.2, 0.2, 0.01):
        finder.arm.add(time, machine.home[machine.actuated] + np.eye(7)[0] * 0.35 * time)
    return finder


def sighting(position=(0.5, 0, 0.04), yaw=0.0, sign=1):
    quaternion = sign * quaternion_from_rotation(rotation_about_z(yaw))
    return Sighting(1, np.array(position, float), quaternion, 1e-7 * np.eye(3), 1, np.zeros((4, 2)))


def test_rendered_markers_are_located_by_the_joints_at_exposure_time(wall_task, machine, finder):
    """The arm moves at 0.2 m/s and the image is 100 ms late: the newest joints would be 20 mm off."""
    scene, camera = SimulatedRig(wall_task, machine, 0, print).scene(), SimulatedCamera(wall_task, machine, 0)
    finder.add(camera.expose(scene), now=0.1)
    camera.close()
    markers = {marker.id: marker for marker in finder.ready()[0].markers}
    for id, truth in zip(wall_task.blocks, scene.blocks, strict=True):
        assert markers[id].position == pytest.approx(truth[:3] + (0, 0, 0.02), abs=0.004)
        assert yaw_of(rotation_from_quaternion(markers[id].quaternion)) == pytest.approx(truth[3], abs=0.01)


def test_duplicate_unknown_and_badly_stamped_images_are_reported(finder):
    pixels = np.full((480, 848), 255, np.uint8)
    for index, id in enumerate((1, 1, 77)):
        pixels[200:270, 100 + 200 * index :][:, :70] = aruco_dictionary("5X5_250").generateImageMarker(id, 70)
    image = Image(0.0, pixels, np.array([434.0, 434]), np.array([424.0, 240]), np.zeros(5))
    for stamp in (0.0, 0.0, -0.1, 5.0):
        finder.add(dataclasses.replace(image, stamp=stamp), now=0.1)
    finder.add(dataclasses.replace(image, stamp=0.05, pixels=0 * pixels), now=0.1)
    assert [found.markers for found in finder.ready()] == [(), ()]
    assert sorted(finder.dropped.values()) == [1, 2, 3]


def test_the_mirror_pose_never_comes_out():
    rng, tilts = np.random.default_rng(0), []
    for _ in range(300):
        base_from_camera = pin.SE3(pin.utils.rotate("x", np.pi + rng.uniform(0, 0.35)), np.zeros(3))
        marker = base_from_camera.act(np.array([0, 0, rng.uniform(0.3, 0.5)]))
        points = np.array(
            [base_from_camera.actInv(marker + corner) for corner in SQUARE @ rotation_about_z(rng.uniform(0, 6))]
        )
        corners, matrix = points[:, :2] / points[:, 2:] + rng.normal(0, 0.5 / 434, (4, 2)), base_from_camera.homogeneous
        if found := fit_marker(Detection(1, corners, corners), 0.03, 434, matrix):
            tilts.append(np.degrees(np.arccos(found.base_from_marker[2, 2].clip(-1, 1))))
    assert len(tilts) > 280
    assert max(tilts) < 1


def test_exact_square_corners_give_only_finite_poses():
    for turn in np.arange(48) * np.pi / 24:
        corners = (SQUARE @ rotation_about_z(turn))[:, :2] * (1, -1) / 0.3
        detection = Detection(1, corners, corners)
        assert np.isfinite(detection.poses(0.03)).all()
        assert detection.level_pose(0.03, np.diag([1.0, -1, -1]))[:3, 3] == pytest.approx([0, 0, 0.3])


def test_the_distortion_model_is_the_cameras_own(machine):
    matrix = np.array([[655.24, 0, 636.42], [0, 653.74, 368.07], [0, 0, 1]])
    pixel = cv2.projectPoints(
        np.array([[0.15, 0.08, 0.2]]), np.zeros(3), np.zeros(3), matrix, np.array(machine.rig.camera.distortion)
    )
    assert pixel[0].ravel() == pytest.approx([1120.479, 625.607], abs=0.03)


def test_the_filter_averages_across_180_degrees_and_either_sign():
    poses = PoseFilter()
    for index in range(30):
        side = (-1) ** index
        seen = sighting((0.5 + side * 3e-4, 0, 0.04), np.radians(side * 179.5), sign=(-1) ** (index // 2))
        (estimate,) = poses.update(Sightings(index / 15, (seen,))).markers
    assert estimate.count == 30
    assert estimate.position[0] == pytest.approx(0.5, abs=1e-4)
    assert abs(yaw_of(rotation_from_quaternion(estimate.quaternion))) == pytest.approx(np.pi, abs=0.003)


def test_the_filter_skips_one_outlier_and_nan_and_follows_a_move():
    poses, xs = PoseFilter(), [0.5, 0.5, 0.52, 0.5, np.nan, 0.52, 0.52]
    estimates = [poses.update(Sightings(i / 15, (sighting((x, 0, 0.04)),))).markers for i, x in enumerate(xs)]
    assert [found[0].position[0] if found else None for found in estimates] == [0.5, 0.5, None, 0.5, None, None, 0.52]


def imu_rows(machine, time, q, rate, acceleration):
    """From Pinocchio's own kinematics of the two sensor frames."""
    model, data = machine.model, machine.model.createData()
    pin.forwardKinematics(model, data, q, rate, acceleration)
    rows = []
    for name in ("imu_upper", "imu_lower"):
        frame = model.getFrameId(name)
        up = pin.updateFramePlacement(model, data, frame).rotation[2]
        force = pin.getFrameClassicalAcceleration(model, data, frame).linear + GRAVITY * up
        rows.append([time, *pin.getFrameVelocity(model, data, frame).angular, *force])
    return rows


def test_heading_drift_does_not_leak_into_the_passive_angles(machine, calibration):
    """Ten minutes of opposite z biases, on a tilted flange, with 10 degrees of sway."""
    joints, frequency, cycle = PassiveJoints(machine, calibration.imus), np.pi * 3.125, []
    arm = machine.home[machine.actuated] + np.eye(7)[5] * 0.25

    def swing(time):
        wave = np.radians(10) * np.array([0.8, 0.6]) * np.exp(1j * (frequency * time + np.array([0, 1])))
        return wave.imag - (0.25, 0), (1j * frequency * wave).imag, -(frequency**2) * wave.imag

    for time in np.arange(128) / 200:
        angle, rate, acceleration = swing(time)
        cycle.append(
            imu_rows(
                machine,
                time,
                machine.join(arm, angle),
                machine.join(0 * arm, rate),
                machine.join(0 * arm, acceleration),
            )
        )
    cycle = np.array(cycle) + np.radians(0.05) * np.outer([1, -1], np.eye(7)[3])
    for start in np.arange(940) * 0.64:
        rows = cycle + start * np.eye(7)[0]
        state = joints.add(ImuSamples(0.0, rows[:, 0], rows[:, 1]))
    angle, rate, _ = swing(state.stamp)
    assert state.stamp > 600
    assert np.degrees(np.abs(state.angle - angle).max()) < 0.5
    assert state.rate == pytest.approx(rate, abs=0.02)


def test_bad_imu_samples_are_skipped_and_rates_in_degrees_are_flagged(machine, calibration):
    joints, still = PassiveJoints(machine, calibration.imus), np.zeros(machine.size)
    rows = np.array(
        [imu_rows(machine, t, machine.home, still, still) for t in (1, 1, 0.5, np.nan, 1.002, 3601, 3601.002)]
    )
    state = joints.add(ImuSamples(0.0, rows[:, 0], rows[:, 1]))
    assert joints.lower.skipped == 3
    assert state.angle == pytest.approx([0, 0], abs=1e-6)
    rows = np.array([imu_rows(machine, 3602 + t, machine.home, still, still) for t in np.arange(200) / 500])
    assert not joints.add(ImuSamples(0.0, rows[:150, 0], rows[:150, 1])).saturated
    rows[:, :, 1] = 30.0
    assert joints.add(ImuSamples(0.0, rows[150:, 0], rows[150:, 1])).saturated


def test_madgwick_stays_finite_on_exact_and_on_zero_readings():
    madgwick = Madgwick([0, 0, GRAVITY])
    for accel in ([0, 0, GRAVITY], [0, 0, 0]):
        madgwick.update([0, 0, 0], accel, 0.002, 0.1)
    assert madgwick.up == pytest.approx([0, 0, 1])


def test_the_filter_does_not_trail_a_creeping_block():
    poses, rng, covariance = PoseFilter(), np.random.default_rng(0), 0.005**2 * np.eye(3)
    for tick in range(90):
        x = 0.008 * max(0, tick - 30) / 15
        seen = Sighting(1, rng.normal([x, 0, 0], 0.001), np.array([1.0, 0, 0, 0]), covariance, 1, np.zeros((4, 2)))
        for estimate in poses.update(Sightings(tick / 15, (seen,))).markers:
            assert abs(estimate.position[0] - x) < 0.015
