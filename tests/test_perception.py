"""Markers, the pose filter and the passive joints' estimator, against poses and motions that are known."""

import dataclasses
import math

import cv2
import numpy as np
import pinocchio as pin
import pyrealsense2 as rs
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from cranestack import resources
from cranestack.files.calibration import load_calibration
from cranestack.geometry import (
    GRAVITY,
    quaternion_from_rotation,
    rotation_about_z,
    rotation_from_quaternion,
    transform,
    yaw_of,
)
from cranestack.messages import Image, ImuSamples, Sighting, Sightings
from cranestack.perception.block_finder import BlockFinder
from cranestack.perception.cardan import cardan_solver
from cranestack.perception.history import History
from cranestack.perception.imu_rest import RestDetector
from cranestack.perception.imu_samples import GYRO, TIME, SpikeFilter
from cranestack.perception.imu_track import ImuTrack
from cranestack.perception.madgwick import Madgwick
from cranestack.perception.marker_pose import Detection, fit_marker
from cranestack.perception.markers import MarkerDetector, aruco_dictionary
from cranestack.perception.passive_joints import PassiveJoints
from cranestack.perception.pose_filter import PoseFilter
from cranestack.simulation.camera import SimulatedCamera
from cranestack.simulation.rig import SimulatedRig

MARKER_SIZE = 0.03
CORNERS = MARKER_SIZE / 2 * np.array([[-1, 1, 0], [1, 1, 0], [1, -1, 0], [-1, -1, 0]])
FOCAL = 434.0
LOOKING_DOWN = transform(np.diag([1.0, -1, -1]), [0, 0, 0])
"""base_from_camera."""
IMAGE_PERIOD = 1 / 15
UP = np.array([0.0, 0, 1])

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=30)


def vectors(largest, length=3):
    return st.lists(st.floats(-largest, largest), min_size=length, max_size=length).map(np.array)


@pytest.fixture
def calibration(machine):
    return load_calibration(machine.rig, resources.PROJECT)


@pytest.fixture
def log():
    return []


@pytest.fixture
def finder(wall_task, machine, calibration, log):
    """Its arm slews at 0.35 rad/s, and passes its home at the time 0."""
    finder = BlockFinder(wall_task, machine, calibration.hand_eye, log.append)
    for time in np.arange(-0.2, 0.2, 0.01):
        arm = machine.home[machine.actuated].copy()
        arm[0] += 0.35 * time
        finder.arm.add(time, arm)
    return finder


def detection_of(camera_from_marker, noise=0.0):
    points = CORNERS @ camera_from_marker[:3, :3].T + camera_from_marker[:3, 3]
    corners = points[:, :2] / points[:, 2:] + noise
    return Detection(1, corners, FOCAL * corners)


def test_rendered_markers_are_located_by_the_joints_at_exposure_time(wall_task, machine, finder):
    """The arm moves at 0.2 m/s and the image is 100 ms late: the newest joints would be 20 mm off."""
    scene = SimulatedRig(wall_task, machine, 0, print).scene()
    camera = SimulatedCamera(wall_task, machine, 0)
    finder.add(camera.expose(scene), now=0.1)
    camera.close()
    (sightings,) = finder.ready()
    markers = {marker.id: marker for marker in sightings.markers}
    for block, (x, y, z, yaw, *_) in zip(wall_task.blocks.values(), scene.blocks, strict=True):
        assert markers[block.id].position == pytest.approx([x, y, z + block.size[2] / 2], abs=0.004)
        assert yaw_of(rotation_from_quaternion(markers[block.id].quaternion)) == pytest.approx(yaw, abs=0.01)


def test_duplicate_unknown_and_badly_stamped_images_are_counted_and_reported_once(finder, log):
    pixels = np.full((480, 848), 255, np.uint8)
    for left, id in ((100, 1), (300, 1), (500, 77)):
        pixels[200:270, left : left + 70] = aruco_dictionary("5X5_250").generateImageMarker(id, 70)
    image = Image(0.0, pixels, np.array([FOCAL, FOCAL]), np.array([424.0, 240]), np.zeros(5))
    for stamp in (0.0, 0.0, -0.1, 5.0):
        finder.add(dataclasses.replace(image, stamp=stamp), now=0.1)
    finder.add(dataclasses.replace(image, stamp=0.05, pixels=np.zeros_like(pixels)), now=0.1)
    assert [found.markers for found in finder.ready()] == [(), ()]
    expected = {
        "an image whose stamp repeats, runs backwards or lies in the future": 3,
        "marker 1, which is in the image more than once": 2,
        "marker 77, which is no block of this task": 1,
    }
    assert finder.dropped == expected
    assert all(log.count(f"Ignoring {what}.") == 1 for what in expected)


def test_a_level_marker_never_comes_out_in_its_mirror_pose():
    rng = np.random.default_rng(0)
    tilts = []
    for _ in range(300):
        base_from_camera = transform(pin.utils.rotate("x", np.pi + rng.uniform(0, 0.35)), [0, 0, 0])
        position = rng.uniform(0.3, 0.5) * base_from_camera[:3, 2]
        base_from_marker = transform(rotation_about_z(-rng.uniform(0, 6)), position)
        noise = rng.normal(0, 0.5 / FOCAL, (4, 2))
        detection = detection_of(np.linalg.inv(base_from_camera) @ base_from_marker, noise)
        fit = fit_marker(detection, MARKER_SIZE, FOCAL, base_from_camera, noise=0.5)
        if fit is not None:
            tilts.append(np.degrees(np.arccos(fit.base_from_marker[2, 2].clip(-1, 1))))
    assert len(tilts) > 280
    assert max(tilts) < 4  # the mirror poses lean by up to 40 degrees
    assert np.median(tilts) < 1.5


def test_gravity_chooses_between_the_two_poses_of_a_tilted_marker():
    """The corners are exactly those of the steeper pose, so the better fit alone would choose that one."""
    base_from_camera = transform(pin.utils.rotate("x", math.radians(205)), [0, 0, 0])
    steep = transform(pin.utils.rotate("x", math.radians(70)), 0.35 * base_from_camera[:3, 2])
    detection = detection_of(np.linalg.inv(base_from_camera) @ steep)
    fit = fit_marker(detection, MARKER_SIZE, 0.6 * FOCAL, base_from_camera)
    # The line of sight is 25 degrees from the vertical, and the two normals lie 45 degrees to each side of it.
    assert math.degrees(math.acos(fit.base_from_marker[2, 2])) == pytest.approx(20, abs=1)


def test_a_marker_that_faces_the_camera_exactly_gets_its_true_pose():
    """IPPE gives NaN for some of these."""
    for yaw in np.arange(48) * math.tau / 48:
        base_from_marker = transform(rotation_about_z(yaw), [0, 0, -0.3])
        detection = detection_of(np.linalg.inv(LOOKING_DOWN) @ base_from_marker)
        assert np.isfinite(detection.poses(MARKER_SIZE)).all()
        fit = fit_marker(detection, MARKER_SIZE, FOCAL, LOOKING_DOWN)
        assert fit.base_from_marker == pytest.approx(base_from_marker)


def test_the_detector_undoes_the_distortion_as_the_cameras_own_library_applies_it(machine):
    """librealsense projects a marker into the corner of a real D405's image, where the lens moves it by 9 px."""
    lens = rs.intrinsics()
    lens.fx = 655.24
    lens.fy = 653.74
    lens.ppx = 636.42
    lens.ppy = 368.07
    lens.model = rs.distortion.inverse_brown_conrady
    lens.coeffs = machine.rig.camera.distortion
    points = CORNERS * (1, -1, 1) + (0.15, 0.08, 0.2)
    true_pixels = np.array([rs.rs2_project_point_to_pixel(lens, point.tolist()) for point in points], np.float32)

    side = 98
    marker = np.pad(aruco_dictionary("5X5_250").generateImageMarker(1, side), 1, constant_values=255)
    marker_corners = np.array([[0, 0], [side, 0], [side, side], [0, side]], np.float32) + 0.5
    image_from_marker = cv2.getPerspectiveTransform(marker_corners, true_pixels)
    pixels = cv2.warpPerspective(marker, image_from_marker, (1280, 720), borderValue=255)
    image = Image(0.0, pixels, np.array([lens.fx, lens.fy]), np.array([lens.ppx, lens.ppy]), np.array(lens.coeffs))

    def worst_error_px(image):
        (detection,) = MarkerDetector("5X5_250").detect(image)
        return lens.fx * np.abs(detection.corners - points[:, :2] / points[:, 2:]).max()

    assert worst_error_px(image) < 0.2
    assert worst_error_px(dataclasses.replace(image, distortion=np.zeros(5))) > 5


def test_the_history_interpolates_but_not_across_a_silence_or_a_corrected_clock():
    history = History()
    for time, value in ((0.0, 0), (0.04, 4), (0.5, 50), (0.54, 54)):
        history.add(time, np.array([value]))
    assert history.at(0.01) == pytest.approx([1])
    assert [history.at(time) for time in (-0.01, 0.3, 0.55)] == [None] * 3
    history.add(0.52, np.array([0]))
    assert history.at(0.51) == pytest.approx([25])
    assert not history.reaches(0.53)


def sighting(position, yaw=0.0, quaternion_sign=1, variance=1e-7):
    quaternion = quaternion_sign * quaternion_from_rotation(rotation_about_z(yaw))
    return Sighting(1, np.array(position, float), quaternion, variance * np.eye(3), 1, np.zeros((4, 2)))


def filtered(sightings):
    """The estimate, or None, after each of one block's sightings in consecutive images."""
    pose_filter = PoseFilter()
    results = [pose_filter.update(Sightings(index * IMAGE_PERIOD, (seen,))) for index, seen in enumerate(sightings)]
    return [result.markers[0] if result.markers else None for result in results]


def test_the_filter_averages_across_180_degrees_and_either_sign():
    sightings = []
    for index in range(30):
        side = (-1) ** index
        position = (0.5 + side * 3e-4, 0, 0.04)
        sightings.append(sighting(position, np.radians(side * 179.5), quaternion_sign=(-1) ** (index // 2)))
    estimate = filtered(sightings)[-1]
    assert estimate.count == 30
    assert estimate.position[0] == pytest.approx(0.5, abs=1e-4)
    assert abs(yaw_of(rotation_from_quaternion(estimate.quaternion))) == pytest.approx(np.pi, abs=0.003)


def test_the_filter_skips_one_outlier_and_nan_and_follows_a_move():
    estimates = filtered([sighting((x, 0, 0.04)) for x in (0.5, 0.5, 0.52, 0.5, np.nan, 0.52, 0.52)])
    xs = [None if estimate is None else estimate.position[0] for estimate in estimates]
    assert xs == [0.5, 0.5, None, 0.5, None, None, 0.52]


def test_the_filter_follows_a_block_that_only_turns():
    estimates = filtered([sighting((0.5, 0, 0.04), yaw) for yaw in (0, 0, 0.3, 0.3)])
    assert estimates[2] is None
    assert yaw_of(rotation_from_quaternion(estimates[3].quaternion)) == pytest.approx(0.3)


def test_the_filter_does_not_trail_a_creeping_block():
    rng = np.random.default_rng(0)
    xs = 0.008 * np.maximum(0, np.arange(90) - 30) * IMAGE_PERIOD
    estimates = filtered([sighting(rng.normal([x, 0, 0], 0.001), variance=0.005**2) for x in xs])
    errors = [abs(estimate.position[0] - x) for estimate, x in zip(estimates, xs, strict=True) if estimate is not None]
    assert len(errors) > 80
    assert max(errors) < 0.015


def imu_pair(machine, time, joints, velocities, accelerations):
    """A sample of the upper IMU and one of the lower, from Pinocchio's own kinematics of the two sensor frames."""
    model = machine.model
    data = model.createData()
    pin.forwardKinematics(model, data, joints, velocities, accelerations)
    samples = []
    for name in ("imu_upper", "imu_lower"):
        frame = model.getFrameId(name)
        up = pin.updateFramePlacement(model, data, frame).rotation[2]
        force = pin.getFrameClassicalAcceleration(model, data, frame).linear + GRAVITY * up
        samples.append([time, *pin.getFrameVelocity(model, data, frame).angular, *force])
    return samples


def resting_pairs(machine, times):
    still = np.zeros(machine.size)
    return np.array([imu_pair(machine, time, machine.home, still, still) for time in times])


def batch(pairs):
    return ImuSamples(0.0, upper=pairs[:, 0], lower=pairs[:, 1])


def test_heading_drift_does_not_leak_into_the_passive_angles(machine, calibration):
    """Ten minutes of opposite z biases, on a tilted flange, with 10 degrees of sway."""
    period = 0.64
    frequency = math.tau / period
    flange_tilt = 0.25
    arm = machine.home[machine.actuated].copy()
    arm[5] += flange_tilt
    still = np.zeros_like(arm)

    def swing(time):
        """The passive joints' angles, rates and accelerations."""
        wave = np.radians(10) * np.array([0.8, 0.6]) * np.exp(1j * (frequency * time + np.array([0, 1])))
        return wave.imag - (flange_tilt, 0), (1j * frequency * wave).imag, -(frequency**2) * wave.imag

    def swinging_pair(time):
        angle, rate, acceleration = swing(time)
        motion = machine.join(arm, angle), machine.join(still, rate), machine.join(still, acceleration)
        return imu_pair(machine, time, *motion)

    one_swing = np.array([swinging_pair(time) for time in np.linspace(0, period, 128, endpoint=False)])
    one_swing[..., GYRO] += np.radians([[0, 0, 0.05], [0, 0, -0.05]])
    estimator = PassiveJoints(machine, calibration.imus)
    for start in np.arange(940) * period:
        pairs = one_swing.copy()
        pairs[..., TIME] += start
        state = estimator.add(batch(pairs))
    angle, rate, _ = swing(state.stamp)
    assert state.stamp > 600
    assert np.degrees(np.abs(state.angle - angle).max()) < 0.5
    assert state.rate == pytest.approx(rate, abs=0.02)


def test_imu_samples_with_bad_times_are_skipped(machine, calibration):
    estimator = PassiveJoints(machine, calibration.imus)
    state = estimator.add(batch(resting_pairs(machine, [1, 1, 0.5, np.nan, 1.002, 3601, 3601.002])))
    assert estimator.lower.skipped == 3
    assert state.angle == pytest.approx([0, 0], abs=1e-6)


def test_rates_in_degrees_are_flagged_as_saturated(machine, calibration):
    estimator = PassiveJoints(machine, calibration.imus)
    pairs = resting_pairs(machine, np.arange(200) / 500)
    pairs[150:, :, GYRO] = [30.0, 0, 0]
    assert not estimator.add(batch(pairs[:150])).saturated
    assert estimator.add(batch(pairs[150:])).saturated


@pytest.mark.parametrize("batch_size", [1, 2, 7])
def test_a_lone_spike_is_removed_and_a_real_jump_is_kept(batch_size):
    samples = [[time, rate, 0, 0, 0, 0, GRAVITY] for time, rate in enumerate([0, 0, 1, 0, 1, 1, 1])]
    spikes = SpikeFilter()
    passed = []
    for start in range(0, len(samples), batch_size):
        passed += spikes.passed(samples[start : start + batch_size])
    assert [sample[TIME] for sample in passed] == [0, 1, 3, 4, 5, 6]
    assert spikes.rejected == 1


def test_an_imu_away_from_its_joint_does_not_take_its_own_acceleration_for_gravity():
    """It spins up about the vertical on a lever of 0.5 m, until it feels 2 m/s^2 sideways."""
    lever = np.array([0.3, 0.4, 0.1])
    track = ImuTrack(transform(np.eye(3), lever), np.zeros(3), np.zeros(3), gyro_range=10, gain=0.01, swing_period=1)
    angular_acceleration = 1.0 * UP
    for time in np.arange(1000) / 500:
        rate = time * angular_acceleration
        force = GRAVITY * UP + np.cross(angular_acceleration, lever) + np.cross(rate, np.cross(rate, lever))
        track.add([[time, *rate, *force]])
    assert track.at(track.time)[:6] == pytest.approx([*UP, *rate], abs=1e-4)


@seeded
@given(angles=vectors(0.7, 2), rates=vectors(2, 2), tilt=vectors(0.2), rate_above=vectors(1))
def test_the_cardan_solver_inverts_the_kinematics_of_axes_that_are_not_at_right_angles(angles, rates, tilt, rate_above):
    first_axis = np.array([0.0, 1, 0])
    second_axis = np.array([1.0, 0, 0])
    first_from_second = rotation_about_z(0.2)
    above_from_first = pin.exp3(angles[0] * first_axis)
    above_from_below = above_from_first @ first_from_second @ pin.exp3(angles[1] * second_axis)
    up_below = pin.exp3(tilt) @ UP
    rate_below = above_from_below.T @ (rate_above + rates[0] * first_axis) + rates[1] * second_axis
    solve = cardan_solver(first_axis, second_axis, first_from_second, home=np.zeros(2))
    found_angles, found_rates = solve([*above_from_below @ up_below, *rate_above], [*up_below, *rate_below])
    assert found_angles == pytest.approx(angles, abs=1e-9)
    assert found_rates == pytest.approx(rates, abs=1e-9)


@seeded
@given(rate=vectors(2))
def test_madgwick_without_a_gain_integrates_the_gyro(rate):
    madgwick = Madgwick(UP)
    for _ in range(250):
        madgwick.update(rate, UP, duration=0.002, gain=0.0)
    error = Rotation.from_quat(madgwick.quaternion, scalar_first=True).inv() * Rotation.from_rotvec(0.5 * rate)
    assert error.magnitude() < 1e-4


@seeded
@given(start=vectors(1), tilt=vectors(1))
def test_madgwick_turns_towards_the_accelerometer_at_twice_its_gain(start, tilt):
    first_up = pin.exp3(start) @ UP
    true_up = pin.exp3(tilt) @ first_up
    madgwick = Madgwick(first_up)
    for _ in range(250):
        madgwick.update([0, 0, 0], GRAVITY * true_up, duration=0.002, gain=0.5)

    def error(up):
        return math.atan2(np.linalg.norm(np.cross(up, true_up)), np.dot(up, true_up))

    assert error(madgwick.up) == pytest.approx(max(0, error(first_up) - 0.5), abs=1e-5)


def test_madgwick_stays_finite_on_exact_and_on_zero_readings():
    madgwick = Madgwick([0, 0, GRAVITY])
    for accel in ([0, 0, GRAVITY], [0, 0, 0]):
        madgwick.update([0, 0, 0], accel, duration=0.002, gain=0.1)
    assert madgwick.up == pytest.approx(UP)


@pytest.mark.parametrize("amplitude_deg", [0.05, 0.1, 0.16, 0.5])
def test_a_small_slow_swing_is_not_taken_for_a_gyros_bias(amplitude_deg):
    """As on a boom that stands a little off level. A wrong bias would make the angle drift for a while."""
    period, gain = 2.3, 0.002
    frequency = 2 * np.pi / period
    detector = RestDetector(period)
    for time in np.arange(0, 6, 0.01):
        rate = np.radians(amplitude_deg) * frequency * np.sin(frequency * time)
        detector.add([time, rate, 0.0, 0.0, 0.0, 0.0, 9.81])
        rest = detector.rest(arm_still_for=time)
        if rest is not None:
            break
    assert abs(rest.gyro[0]) < gain
