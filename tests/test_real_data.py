"""The perception and calibration commands on other people's recordings, where those are at hand."""

import json
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cranestack import resources

DATA = resources.PROJECT.parent / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the public data sets are not in ../shared/data")


def rotation(wxyz):
    return Rotation.from_quat(wxyz, scalar_first=True)


@pytest.mark.parametrize(
    ("name", "filter", "bound"),
    [("02_slow_rotation", "vqf", 0.418), ("27_vibration", "vqf", 0.319), ("27_vibration", "madgwick", 0.5)],
)
def test_inclination_against_an_optical_reference(cli, tmp_path, name, filter, bound):
    path, choice = DATA / "imu" / f"broad_{name}.csv", [] if filter == "vqf" else ["--filter", filter]
    assert cli("imu", path, "--rest", 5, "--out", tmp_path / "q.csv", *choice)[0] == 0
    truth, ours = (
        np.genfromtxt(path, delimiter=",", names=True),
        np.loadtxt(tmp_path / "q.csv", delimiter=",", skiprows=1),
    )
    scored = (truth["moving"] == 1) & np.isfinite(truth["qw"])
    reference = rotation(np.column_stack([truth[f"q{part}"] for part in "wxyz"])[scored])
    ups = (rotation(ours[scored, 1:]) * reference.inv()).apply([0, 0, 1])
    error = math.degrees(np.sqrt((np.arccos(np.minimum(ups[:, 2], 1)) ** 2).mean()))
    assert error < bound


@pytest.mark.parametrize("name", ["singlemarkersoriginal.jpg", "choriginal.jpg", "tag_01_d7_14cm.png"])
def test_markers_in_photographs(cli, tmp_path, name):
    expected = json.loads((DATA / "aruco" / "expected.json").read_text())[name]
    (camera := tmp_path / "camera.yaml").write_text(json.dumps({"K": expected["K"], "D": expected["dist"]}))
    options = "--dictionary", expected["dictionary"], "--size", expected["marker_size_m"], "--json"
    found = {
        str(m["id"]): m for m in json.loads(cli("markers", DATA / "aruco" / name, "--camera", camera, *options)[1])
    }
    assert set(found) == set(expected["markers"])
    normals = np.array([rotation(marker["quat_wxyz"]).apply([0, 0, 1]) for marker in found.values()])
    for (id, marker), normal in zip(found.items(), normals, strict=True):
        reference = expected["markers"][id]
        best, other = sorted(reference["reprojection_rms_px_both_solutions"])
        distance = math.dist(marker["xyz"], reference["tvec_m"]) / math.hypot(*reference["tvec_m"])
        turn = (rotation(marker["quat_wxyz"]).inv() * Rotation.from_rotvec(reference["rvec"])).magnitude()
        off_plane = math.degrees(math.acos(min(1, normal @ np.median(normals, 0))))
        if other > 3 * best:
            # One reference pose of the flat ChArUco board fits well and is the mirrored one all the same.
            mirrored = Rotation.from_rotvec(reference["rvec"]).apply([0, 0, 1]) @ np.median(normals, 0) < 0.9
            assert distance < 0.02 and (marker["ambiguous"] if mirrored else math.degrees(turn) < 2)
        assert off_plane < 6


def test_hand_eye_from_a_real_arm(cli, tmp_path):
    result = json.loads(cli("calibrate", "hand-eye", DATA / "handeye" / "pairs.csv", "--into", tmp_path, "--json")[1])
    assert result["scatter_mm"] <= 3.3 and result["pairs"] >= 38
    assert result["xyz"] == pytest.approx([-0.0024, -0.0165, 0.0080], abs=0.01)
    park = rotation([0.59907, -0.60615, 0.37471, -0.36509])
    assert (rotation(result["quat_wxyz"]).inv() * park).magnitude() < math.radians(1)


@pytest.mark.parametrize(
    ("name", "fx", "index", "coefficient", "sized"),
    [
        ("ros_camera_info.yaml", 438.783367, 0, -0.361976, True),
        ("opencv_filestorage.yml", 452.510722, 4, 2.954259, True),
        ("opencv_filestorage_no_size.yml", 628.158, 0, 0.0995485, False),
        ("aslam_sr300_color.yaml", 610.905671, 4, 0, True),
    ],
)
def test_camera_files_import(cli, tmp_path, name, fx, index, coefficient, sized):
    camera = json.loads(cli("calibrate", "import", DATA / "calib" / name, "--into", tmp_path, "--json")[1])
    assert (camera["fx"], camera["distortion"][index]) == pytest.approx((fx, coefficient), abs=1e-6)
    assert (camera["width"] is not None) == sized
