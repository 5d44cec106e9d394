import json
import math
import re
import shutil

import cv2
import numpy as np
import pytest
import yaml
from conftest import EXAMPLES
from scipy.spatial.transform import Rotation

from cranestack import resources
from cranestack.calibrating import board, pose_pairs
from cranestack.files.calibration import Pendulum
from cranestack.files.table import read_table
from cranestack.geometry import GRAVITY, transform
from cranestack.model.machine import Machine

HAND_FROM_CAMERA = transform(Rotation.from_rotvec([0.3, -0.5, 1.2]).as_matrix(), [0.05, -0.02, 0.1])


def pairs_file(folder, turns=(0.5, 0.5, 0.5), change=lambda targets: targets):
    rng = np.random.default_rng(1)
    hands = np.array(
        [
            transform(Rotation.from_rotvec(rng.uniform(-1, 1, 3) * turns).as_matrix(), rng.uniform(-0.2, 0.2, 3))
            for _ in range(25)
        ]
    )
    targets = np.linalg.inv(hands @ HAND_FROM_CAMERA) @ transform(np.eye(3), [0.1, 0.2, 0.7])
    targets[:, :3, 3] += rng.normal(0, 3e-4, (25, 3))
    rows = np.hstack(
        [np.column_stack([p[:, :3, 3], Rotation.from_matrix(p[:, :3, :3]).as_quat()]) for p in (hands, change(targets))]
    )
    np.savetxt(folder / "pairs.csv", rows, delimiter=",", header=",".join(pose_pairs.COLUMNS), comments="")
    return folder / "pairs.csv"


def test_hand_eye_rejects_outliers_and_keeps_the_previous_file(cli, tmp_path):
    def spoil(targets):
        targets[[3, 11], :3, 3] += 0.05
        return targets

    (tmp_path / "hand_eye.yaml").write_text("before")
    result = json.loads(
        cli("calibrate", "hand-eye", pairs_file(tmp_path, change=spoil), "--into", tmp_path, "--json")[1]
    )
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
    assert code == 2 and cause in error and not (tmp_path / "hand_eye.yaml").exists()


def test_the_closed_form_is_parks_and_not_opencvs_default(tmp_path):
    hands, targets, _ = pose_pairs.read_pairs(pairs_file(tmp_path))
    targets[:, :3, :3] @= Rotation.from_rotvec(np.random.default_rng(0).normal(0, 0.01, (25, 3))).as_matrix()
    default = cv2.calibrateHandEye(*(list(p[:, :3, at].copy()) for p in (hands, targets) for at in (slice(3), 3)))[0]
    assert 1e-6 < np.abs(pose_pairs._closed_form(hands, targets)[:3, :3] - default).max() < 0.05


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
    assert read_table(tmp_path / "a.csv", ["a", "b"])[0].tolist() == [[1.5, -2], [3, 0.001]]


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
    assert code == 2 and cause in error and "line 4" in error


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
def test_other_tools_files_import(cli, tmp_path, text, key, value):
    (tmp_path / "theirs").write_text(text)
    assert json.loads(cli("calibrate", "import", tmp_path / "theirs", "--into", tmp_path, "--json")[1])[
        key
    ] == pytest.approx(value)


def printed(svg):
    """The page at 4 px to the millimetre."""
    page = np.full((1200, 840), 255, np.uint8)
    for x, y, side in re.findall(r"M([\d.]+) ([\d.]+)h([\d.]+)v[\d.]+h-\3z", svg.split("h100v")[0]):
        left, top, right, bottom = (
            round(4 * v) for v in (float(x), float(y), float(x) + float(side), float(y) + float(side))
        )
        page[top:bottom, left:right] = 0
    return page


def test_printed_markers_are_to_scale(cli, tmp_path):
    assert cli("calibrate", "print", EXAMPLES / "stacking.yaml", "--out", tmp_path / "a.svg")[0] == 0
    detector = cv2.aruco.ArucoDetector(cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_5X5_250))
    quads, ids, _ = detector.detectMarkers(printed((tmp_path / "a.svg").read_text()))
    assert sorted(ids.ravel()) == [1, 2, 3]
    assert np.diff(np.reshape(quads[0], (4, 2))[:2], axis=0)[0] / 4 == pytest.approx([30, 0], abs=0.5)


@pytest.mark.parametrize("tilt", [0.5, 0.0])
def test_intrinsics_from_pictures_of_the_printed_board(cli, tmp_path, tilt):
    page, rng = cv2.GaussianBlur(printed(board.board_svg()), (0, 0), 1), np.random.default_rng(0)
    matrix = np.array([[900, 0, 650], [0, 905, 470], [0, 0, 1.0]])
    for index in range(10):
        turn = Rotation.from_rotvec(rng.uniform(-1, 1, 3) * (tilt, tilt, 0.5)).as_matrix()
        plane = np.column_stack([turn[:, :2] / 4000, turn @ [-0.1, -0.13, 0] + [*rng.uniform(-0.04, 0.04, 2), 0.36]])
        cv2.imwrite(
            str(tmp_path / f"{index}.png"), cv2.warpPerspective(page, matrix @ plane, (1280, 960), borderValue=255)
        )
    code, out, error = cli("calibrate", "camera", *tmp_path.glob("*.png"), "--into", tmp_path, "--json")
    if tilt:
        assert [json.loads(out)[name] for name in ("fx", "fy", "cx", "cy")] == pytest.approx(
            [900, 905, 650, 470], abs=3
        )
    else:
        assert code == 2 and "tilt the board" in error


def test_a_measured_pendulum_sets_the_models_swing(machine):
    length = 1.1 * GRAVITY / machine.frequency**2
    assert Machine(machine.rig, Pendulum(length=length, decay=0.1)).frequency == pytest.approx(
        machine.frequency / math.sqrt(1.1), 1e-4
    )


def test_a_wrong_calibration_is_put_right_from_sensor_data(cli, tmp_path):
    """The documented steps, with the camera 5 mm and 2 degrees off, the IMUs 2 degrees, the pendulum 10 %."""
    shutil.copytree(resources.RIGS / "lab", tmp_path / "rig")
    folder = shutil.copytree(resources.PROJECT / "calibration" / "lab", tmp_path / "rig" / "lab")
    rng = np.random.default_rng(0)
    for name in ("hand_eye.yaml", "imus.yaml"):
        content = yaml.safe_load((folder / name).read_text())
        for mount in [content] if "xyz" in content else [content["upper"], content["lower"]]:
            axis, shift = (way / np.linalg.norm(way) for way in rng.standard_normal((2, 3)))
            turned = Rotation.from_quat(mount["quat_wxyz"], scalar_first=True) * Rotation.from_rotvec(
                2 * axis, degrees=True
            )
            mount["quat_wxyz"] = turned.as_quat(scalar_first=True).tolist()
            mount["xyz"] = (mount["xyz"] + 0.005 * shift * (mount is content)).tolist()
        (folder / name).write_text(yaml.safe_dump(content))
    (folder / "pendulum.yaml").write_text("{version: 1, length: 0.115, decay: 0.12}")

    def run(name, out):
        task = tmp_path / f"{name}.yaml"
        task.write_text((EXAMPLES / task.name).read_text().replace("rig: lab", "rig: rig"))
        return json.loads(cli("run", task, "--lockstep", "--out", tmp_path / out, "--json")[1])

    def calibrate(what, out):
        code, text, error = cli("calibrate", what, tmp_path / out, "--into", folder, "--json")
        assert code == 0, error
        return json.loads(text)

    assert not run("one_block", "before")["success"]
    swing = run("free_swing", "swing")["sway"][0]
    pendulum = calibrate("pendulum", "swing")
    assert pendulum["length"] == pytest.approx(GRAVITY / (math.tau * swing["frequency_hz"]) ** 2, rel=0.01)
    assert pendulum["decay"] == pytest.approx(swing["decay_per_s"], rel=0.1)
    assert run("calibration_tour", "tour")["success"]
    mounts = calibrate("imus", "tour")
    assert [mounts[f"{side}_change_deg"] for side in ("upper", "lower")] == pytest.approx([2, 2], abs=0.5)
    assert calibrate("hand-eye", "tour")["xyz"] == pytest.approx([0.167, 0, 0.029], abs=0.001)
    assert run("one_block", "after")["success"]
