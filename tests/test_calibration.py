"""The calibration commands, on data whose true answer is known."""

import json
import math
import re
import shutil

import cv2
import numpy as np
import pinocchio as pin
import pytest
import yaml
from conftest import EXAMPLES
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from cranestack import resources
from cranestack.calibrating import pose_pairs, printing
from cranestack.files.calibration import Pendulum, read_calibration
from cranestack.files.table import read_table
from cranestack.geometry import GRAVITY, transform
from cranestack.model.machine import Machine

HAND_FROM_CAMERA = transform(Rotation.from_rotvec([0.3, -0.5, 1.2]).as_matrix(), [0.05, -0.02, 0.1])
BASE_FROM_TARGET = transform(np.eye(3), [0.1, 0.2, 0.7])
PAIRS = 25
PIXELS_PER_MM = 4


@pytest.fixture
def calibrate(cli):
    """Runs `cranestack calibrate`, which must succeed, and returns the figures that it prints."""

    def run(*arguments, into):
        code, out, error = cli("calibrate", *arguments, "--into", into, "--json")
        assert code == 0, error
        return json.loads(out)

    return run


def pairs_file(folder, turns=(0.5, 0.5, 0.5), change=lambda targets: targets):
    """The hand turns by up to `turns` (rad) about each axis. `change` may spoil the transforms camera_from_target."""
    rng = np.random.default_rng(1)

    def random_hand():
        rotation = Rotation.from_rotvec(rng.uniform(-1, 1, 3) * turns)
        return transform(rotation.as_matrix(), rng.uniform(-0.2, 0.2, 3))

    def columns(transforms):
        return np.column_stack([transforms[:, :3, 3], Rotation.from_matrix(transforms[:, :3, :3]).as_quat()])

    base_from_hand = np.array([random_hand() for _ in range(PAIRS)])
    camera_from_target = np.linalg.inv(base_from_hand @ HAND_FROM_CAMERA) @ BASE_FROM_TARGET
    camera_from_target[:, :3, 3] += rng.normal(0, 3e-4, (PAIRS, 3))
    rows = np.hstack([columns(base_from_hand), columns(change(camera_from_target))])
    np.savetxt(folder / "pairs.csv", rows, delimiter=",", header=",".join(pose_pairs.COLUMNS), comments="")
    return folder / "pairs.csv"


def degrees_between(first, second):
    """The angle between the rotations of two transforms."""
    return math.degrees(Rotation.from_matrix(first[:3, :3].T @ second[:3, :3]).magnitude())


def test_hand_eye_rejects_outliers_and_keeps_the_previous_file(calibrate, tmp_path):
    def spoil(targets):
        targets[[3, 11], :3, 3] += 0.05
        return targets

    (tmp_path / "hand_eye.yaml").write_text("before")
    result = calibrate("hand-eye", pairs_file(tmp_path, change=spoil), into=tmp_path)
    rotation = Rotation.from_quat(result["quat_wxyz"], scalar_first=True).as_matrix()
    assert degrees_between(rotation, HAND_FROM_CAMERA) < 0.05
    assert result["xyz"] == pytest.approx(HAND_FROM_CAMERA[:3, 3], abs=1e-3)
    assert result["rejected_lines"] == [5, 13]
    assert (tmp_path / "hand_eye.1.yaml").read_text() == "before"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"turns": (0, 0, 0)}, "only translates"),
        ({"turns": (0, 0, 1)}, "one axis only"),
        ({"change": np.linalg.inv}, "inverted"),
        ({"change": lambda targets: targets * [1, 1, 1, 1000]}, "millimetres"),
    ],
)
def test_hand_eye_refuses_what_cannot_determine_it(cli, tmp_path, options, cause):
    code, _, error = cli("calibrate", "hand-eye", pairs_file(tmp_path, **options), "--into", tmp_path)
    assert code == 2
    assert cause in error
    assert not (tmp_path / "hand_eye.yaml").exists()


def test_the_closed_form_is_parks_and_not_opencvs_default(tmp_path):
    """Park and Martin's rotation best aligns the camera's turns with the hand's. On noisy pairs, others differ."""
    base_from_hand, camera_from_target, _ = pose_pairs.read_pairs(pairs_file(tmp_path))
    noise = Rotation.from_rotvec(np.random.default_rng(0).normal(0, 0.01, (PAIRS, 3)))
    camera_from_target[:, :3, :3] @= noise.as_matrix()
    hands = Rotation.from_matrix(base_from_hand[:, :3, :3])
    targets = Rotation.from_matrix(camera_from_target[:, :3, :3])
    first, second = np.triu_indices(PAIRS, 1)
    hand_turns = (hands[second].inv() * hands[first]).as_rotvec()
    camera_turns = (targets[second] * targets[first].inv()).as_rotvec()
    expected, _ = Rotation.align_vectors(hand_turns, camera_turns)
    hand_from_camera = pose_pairs.park_solution(base_from_hand, camera_from_target)
    assert hand_from_camera[:3, :3] == pytest.approx(expected.as_matrix(), abs=1e-9)


@pytest.mark.parametrize(
    "data",
    [
        b"a,b\n1.5,-2\n3,1e-3\n",
        b"\xef\xbb\xbfa;b\r\n1,5;-2\r\n3;0,001\r\n",
        b'My log, of Monday\n\nB,note,A\n-2,"x, y","1,5"\n\n1E-3,,3\n',
        "a\tb\n1.5\t-2\n3\t.001".encode("utf-16"),
    ],
)
def test_csv_variants_read_alike(tmp_path, data):
    (tmp_path / "a.csv").write_bytes(data)
    rows, _ = read_table(tmp_path / "a.csv", ["a", "b"])
    assert rows.tolist() == [[1.5, -2], [3, 0.001]]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("0.01,0,0,0", "t moves by 0"),
        ("0,0,0,0", "t moves by -0.01"),
        ("3600,0,0,0", "t moves"),
        ("0.02,90,0,0", "deg/s"),
        ("#REF!,0,0,0", "#REF!"),
    ],
)
def test_a_bad_imu_log_is_refused_with_its_line(cli, tmp_path, row, cause):
    (tmp_path / "a.csv").write_text(f"t,gx,gy,gz,ax,ay,az\n0,0,0,0,0,0,9.8\n0.01,0,0,0,0,0,9.8\n{row},0,0,9.8\n")
    code, _, error = cli("imu", tmp_path / "a.csv", "--out", tmp_path / "q.csv")
    assert code == 2
    assert cause in error
    assert "line 4" in error


@pytest.mark.parametrize(
    ("text", "key", "value"),
    [
        (
            "cam0: {camera_model: pinhole, intrinsics: [400, 401, 320, 240], distortion_model: radtan,\n"
            " distortion_coeffs: [0.1, 0.2, 0, 0], resolution: [640, 480]}",
            "fy",
            401,
        ),
        (
            '<?xml version="1.0"?>\n<opencv_storage>'
            "<camera_matrix><data>400 0 320\n0 401 240 0 0 1</data></camera_matrix>"
            "<distortion_coefficients><data>1e-1 0 0 0 0</data></distortion_coefficients></opencv_storage>",
            "cy",
            240,
        ),
        (
            "{parameters: {eye_on_hand: true}, transformation: {x: 1, y: 2, z: 3, qx: .6, qy: 0, qz: 0, qw: .8}}",
            "quat_wxyz",
            [0.8, 0.6, 0, 0],
        ),
        ("transform: {translation: {x: 1, y: 2, z: 3}, rotation: {x: 0, y: 0, z: 0, w: 1}}", "xyz", [1, 2, 3]),
    ],
)
def test_other_tools_files_import(calibrate, tmp_path, text, key, value):
    (tmp_path / "theirs").write_text(text)
    assert calibrate("import", tmp_path / "theirs", into=tmp_path)[key] == pytest.approx(value)


def printed(svg):
    """The black squares of a page, as an image."""
    page = np.full((300 * PIXELS_PER_MM, 210 * PIXELS_PER_MM), 255, np.uint8)
    above_ruler, _ = svg.split("h100v")
    for square in re.findall(r"M([\d.]+) ([\d.]+)h([\d.]+)v[\d.]+h-\3z", above_ruler):
        x, y, side = map(float, square)
        left, top, right, bottom = (round(PIXELS_PER_MM * edge) for edge in (x, y, x + side, y + side))
        page[top:bottom, left:right] = 0
    return page


def test_printed_markers_are_to_scale(cli, tmp_path):
    code, _, _ = cli("calibrate", "print", EXAMPLES / "stacking.yaml", "--out", tmp_path / "a.svg")
    assert code == 0
    detector = cv2.aruco.ArucoDetector(cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_5X5_250))
    outlines, ids, _ = detector.detectMarkers(printed((tmp_path / "a.svg").read_text()))
    assert sorted(ids.ravel()) == [1, 2, 3]
    for top_left, top_right, _, bottom_left in np.reshape(outlines, (-1, 4, 2)) / PIXELS_PER_MM:
        assert top_right - top_left == pytest.approx([30, 0], abs=0.5)
        assert bottom_left - top_left == pytest.approx([0, 30], abs=0.5)


def test_landmarks_are_printed_with_the_blocks(cli, tmp_path):
    assert cli("calibrate", "print", EXAMPLES / "field_lab.yaml", "--out", tmp_path / "a.svg")[0] == 0
    detector = cv2.aruco.ArucoDetector(cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_5X5_250))
    outlines, ids, _ = detector.detectMarkers(printed((tmp_path / "a.svg").read_text()))
    widths = np.ptp(np.reshape(outlines, (-1, 4, 2))[..., 0], axis=1) / PIXELS_PER_MM
    expected = {1: 30, 2: 30, 200: 40, 201: 40, 202: 40, 203: 40}
    assert dict(zip(ids.ravel().tolist(), widths, strict=True)) == pytest.approx(expected, abs=0.5)


def board_pictures(folder, tilt):
    """Ten pictures of the printed board, tilted by up to `tilt` (rad) about each of its axes."""
    page = cv2.GaussianBlur(printed(printing.board_svg()), (0, 0), 1)
    rng = np.random.default_rng(0)
    camera_matrix = np.array([[900, 0, 650], [0, 905, 470], [0, 0, 1.0]])
    paths = [folder / f"{index}.png" for index in range(10)]
    for path in paths:
        rotation = Rotation.from_rotvec(rng.uniform(-1, 1, 3) * (tilt, tilt, 0.5)).as_matrix()
        page_corner = rotation @ [-0.1, -0.13, 0] + [*rng.uniform(-0.04, 0.04, 2), 0.36]
        camera_from_page = np.column_stack([rotation[:, :2] / (1000 * PIXELS_PER_MM), page_corner])
        cv2.imwrite(
            str(path), cv2.warpPerspective(page, camera_matrix @ camera_from_page, (1280, 960), borderValue=255)
        )
    return paths


def test_intrinsics_from_pictures_of_the_printed_board(calibrate, tmp_path):
    camera = calibrate("camera", *board_pictures(tmp_path, tilt=0.5), into=tmp_path)
    assert [camera[name] for name in ("fx", "fy", "cx", "cy")] == pytest.approx([900, 905, 650, 470], abs=3)


def test_pictures_of_a_board_that_is_never_tilted_are_refused(cli, tmp_path):
    code, _, error = cli("calibrate", "camera", *board_pictures(tmp_path, tilt=0.0), "--into", tmp_path)
    assert code == 2
    assert "tilt the board" in error


def test_a_measured_pendulum_sets_the_models_swing(machine):
    """The model is released from a small angle, with the arm locked, and its peaks are timed."""
    length = 1.1 * GRAVITY / machine.frequency**2
    measured = Machine(machine.rig, Pendulum(length=length, decay=0.1))
    assert measured.frequency == pytest.approx(math.sqrt(GRAVITY / length), rel=1e-4)

    hanging = measured.hanging(measured.home[measured.actuated])
    model = pin.buildReducedModel(measured.model, [int(index) + 1 for index in measured.actuated], hanging)
    data = model.createData()
    damping = measured.model.damping[measured.passive]

    def dynamics(time, state):
        angles, rates = np.reshape(state, (2, 2))
        return [*rates, *pin.aba(model, data, angles, rates, -damping * rates)]

    def peak(time, state):
        _, rates = np.reshape(state, (2, 2))
        return rates[0]

    peak.direction = -1
    rest = hanging[measured.passive]
    swing = solve_ivp(dynamics, (0, 3), [*(rest + (0.02, 0)), 0, 0], events=peak, rtol=1e-8, atol=1e-10)
    (times,) = swing.t_events
    amplitudes = swing.y_events[0][:, 0] - rest[0]
    # The length is the mean over the two axes, which differ a little.
    assert np.diff(times).mean() == pytest.approx(math.tau * math.sqrt(length / GRAVITY), rel=0.01)
    assert math.log(amplitudes[0] / amplitudes[-1]) / (times[-1] - times[0]) == pytest.approx(0.1, rel=0.01)


def spoil_calibration(folder):
    """Puts the camera 5 mm and 2 degrees off, the IMUs 2 degrees, and the pendulum 10 %."""
    rng = np.random.default_rng(0)

    def spoil(mount, distance):
        axis, direction = (vector / np.linalg.norm(vector) for vector in rng.standard_normal((2, 3)))
        rotation = Rotation.from_quat(mount["quat_wxyz"], scalar_first=True)
        turned = rotation * Rotation.from_rotvec(2 * axis, degrees=True)
        mount["quat_wxyz"] = turned.as_quat(scalar_first=True).tolist()
        mount["xyz"] = (mount["xyz"] + distance * direction).tolist()

    camera = yaml.safe_load((folder / "hand_eye.yaml").read_text())
    imus = yaml.safe_load((folder / "imus.yaml").read_text())
    spoil(camera, distance=0.005)
    spoil(imus["upper"], distance=0)
    spoil(imus["lower"], distance=0)
    (folder / "hand_eye.yaml").write_text(yaml.safe_dump(camera))
    (folder / "imus.yaml").write_text(yaml.safe_dump(imus))
    (folder / "pendulum.yaml").write_text("{version: 1, length: 0.115, decay: 0.12}")


def mount_error(machine, mount, sensor_frame):
    """The distance (m) and the angle (degrees) from a mount to the URDF's frame, where the simulated sensor is."""
    base_from_parent = machine.base_from_frame(machine.home, machine.model.getFrameId(mount.parent))
    base_from_calibrated = base_from_parent @ mount.parent_from_sensor
    base_from_true = machine.base_from_frame(machine.home, machine.model.getFrameId(sensor_frame))
    distance = math.dist(base_from_calibrated[:3, 3], base_from_true[:3, 3])
    return distance, degrees_between(base_from_calibrated, base_from_true)


@pytest.mark.long
def test_a_wrong_calibration_is_put_right_from_sensor_data(cli, calibrate, machine, tmp_path):
    """The documented steps, from a calibration with which the job fails."""
    shutil.copytree(resources.RIGS / "lab", tmp_path / "rig")
    folder = shutil.copytree(resources.PROJECT / "calibration" / "lab", tmp_path / "rig" / "lab")
    spoil_calibration(folder)

    def run(example, out):
        task = tmp_path / f"{example}.yaml"
        task.write_text((EXAMPLES / task.name).read_text().replace("rig: lab", "rig: rig"))
        _, result, _ = cli("run", task, "--lockstep", "--out", tmp_path / out, "--json")
        return json.loads(result)

    assert not run("one_block", "before")["success"]

    swing = run("free_swing", "swing")["sway"][0]
    pendulum = calibrate("pendulum", tmp_path / "swing", into=folder)
    assert pendulum["length"] == pytest.approx(GRAVITY / (math.tau * swing["frequency_hz"]) ** 2, rel=0.01)
    assert pendulum["decay"] == pytest.approx(swing["decay_per_s"], rel=0.1)

    assert run("calibration_tour", "tour")["success"]
    imus = calibrate("imus", tmp_path / "tour", into=folder)
    assert [imus["upper_change_deg"], imus["lower_change_deg"]] == pytest.approx([2, 2], abs=0.5)
    camera = calibrate("hand-eye", tmp_path / "tour", into=folder)
    assert camera["xyz"] == pytest.approx([0.167, 0, 0.029], abs=0.001)

    written = read_calibration(folder)
    rig = machine.rig
    for mount, frame, largest_degrees in (
        (written.imus.upper, rig.imus.upper_frame, 0.7),
        (written.imus.lower, rig.imus.lower_frame, 0.7),
        (written.hand_eye, rig.camera.frame, 0.1),
    ):
        distance, degrees = mount_error(machine, mount, frame)
        assert distance < 0.001, frame
        assert degrees < largest_degrees, frame

    assert run("one_block", "after")["success"]
