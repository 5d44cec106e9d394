"""The perception and calibration commands on other people's recordings, where those are at hand."""

import json
import math

import numpy as np
import pytest
from range_scenes import pose, pose_error
from scipy.spatial.transform import Rotation

from cranestack import resources
from cranestack.perception.boxes import PlacedBox

DATA = resources.PROJECT.parent / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the public data sets are not in ../shared/data")
UP = np.array([0.0, 0, 1])


def rotation(wxyz):
    return Rotation.from_quat(wxyz, scalar_first=True)


def printed_json(cli, *arguments):
    code, out, error = cli(*arguments, "--json")
    assert code == 0, error
    return json.loads(out)


@pytest.mark.parametrize(
    ("name", "options", "largest_error_deg"),
    [
        ("02_slow_rotation", [], 0.418),
        ("27_vibration", [], 0.319),
        ("02_slow_rotation", ["--filter", "madgwick"], 0.8),
        ("27_vibration", ["--filter", "madgwick"], 0.5),
    ],
)
def test_inclination_against_an_optical_reference(cli, tmp_path, name, options, largest_error_deg):
    path = DATA / "imu" / f"broad_{name}.csv"
    code, _, _ = cli("imu", path, "--rest", 5, "--out", tmp_path / "q.csv", *options)
    assert code == 0
    truth = np.genfromtxt(path, delimiter=",", names=True)
    ours = np.genfromtxt(tmp_path / "q.csv", delimiter=",", names=True)
    is_scored = (truth["moving"] == 1) & np.isfinite(truth["qw"])

    def orientations(table):
        return rotation(np.column_stack([table[f"q{part}"][is_scored] for part in "wxyz"]))

    ups = (orientations(ours) * orientations(truth).inv()).apply(UP)
    errors = np.arccos(np.minimum(ups @ UP, 1))
    error_deg = math.degrees(np.sqrt((errors**2).mean()))
    print(f"BROAD {name} {options}: {error_deg:.2f} degrees")
    assert error_deg < largest_error_deg


@pytest.mark.parametrize("name", ["singlemarkersoriginal.jpg", "choriginal.jpg", "tag_01_d7_14cm.png"])
def test_markers_in_photographs(cli, tmp_path, name):
    """All markers of a photograph lie in one plane. The reference poses count only where they are unambiguous."""
    expected = json.loads((DATA / "aruco" / "expected.json").read_text())[name]
    camera = tmp_path / "camera.yaml"
    camera.write_text(json.dumps({"K": expected["K"], "D": expected["dist"]}))
    options = ["--camera", camera, "--dictionary", expected["dictionary"], "--size", expected["marker_size_m"]]
    markers = printed_json(cli, "markers", DATA / "aruco" / name, *options)
    assert {str(marker["id"]) for marker in markers} == set(expected["markers"])
    plane_normal = np.median([rotation(marker["quat_wxyz"]).apply(UP) for marker in markers], axis=0)
    for marker in markers:
        orientation = rotation(marker["quat_wxyz"])
        assert math.degrees(math.acos(min(1, orientation.apply(UP) @ plane_normal))) < 6

        reference = expected["markers"][str(marker["id"])]
        best_misfit, other_misfit = sorted(reference["reprojection_rms_px_both_solutions"])
        if other_misfit <= 3 * best_misfit:
            continue
        assert math.dist(marker["xyz"], reference["tvec_m"]) < 0.02 * math.hypot(*reference["tvec_m"])
        reference_orientation = Rotation.from_rotvec(reference["rvec"])
        # One reference pose of the flat ChArUco board fits well and is the mirrored one all the same.
        if reference_orientation.apply(UP) @ plane_normal < 0.9:
            assert marker["ambiguous"]
        else:
            assert math.degrees((orientation.inv() * reference_orientation).magnitude()) < 2


def depth_frames():
    return json.loads((DATA / "depth" / "expected.json").read_text())["frames"]


def blocks_command(frame):
    """Each frame is searched for its own boxes' sizes, given `up`."""
    sizes = [word for box in frame["boxes"] for word in ("--size", *box["size_m"])]
    folder = DATA / "depth"
    return ["blocks", folder / frame["depth"], "--camera", folder / "camera.yaml", *sizes, "--up", *frame["up"]]


def placed_box(size, entry):
    return PlacedBox(np.array(size), pose(entry["xyz"], rotation(entry["quat_wxyz"]).as_matrix()))


@pytest.mark.parametrize(
    ("with_color", "median_error"), [(False, 0.0015), pytest.param(True, 0.002, marks=pytest.mark.long)]
)
def test_boxes_in_real_depth_images(cli, with_color, median_error):
    """A box is found if it has the right size, and is within 25 mm and 10 degrees. Every other one is false."""
    errors = []
    false_count = 0
    for frame in depth_frames():
        color = ["--color", DATA / "depth" / frame["color"]] if with_color else []
        missing = {tuple(box["size_m"]): placed_box(box["size_m"], box) for box in frame["boxes"]}
        for entry in printed_json(cli, *blocks_command(frame), "--depth-unit", frame["depth_unit_m"], *color):
            size = tuple(entry["size"])
            error = pose_error(placed_box(size, entry), missing[size]) if size in missing else (np.inf, np.inf)
            shift, turn = map(np.linalg.norm, error)
            if shift < 0.025 and turn < math.radians(10):
                errors.append((shift, turn))
                del missing[size]
            else:
                false_count += 1
    shift, turn = np.median(errors, axis=0)
    print(f"{len(errors)} boxes found and {false_count} false: {1000 * shift:.2f} mm, {math.degrees(turn):.2f} degrees")
    assert len(errors) >= 22
    assert false_count <= 2
    assert (np.median(errors, axis=0) <= (median_error, math.radians(2))).all()


@pytest.mark.long
@pytest.mark.parametrize(("index", "most_false"), [(0, 0), (4, 0), (8, 0), (12, 2)])
def test_real_depth_read_as_millimetres_gives_a_hint(cli, index, most_false):
    """Ten times too large, two ridges of a drill in the last frame pass for boxes. The docs name that limit."""
    code, out, error = cli(*blocks_command(depth_frames()[index]), "--json")
    assert code == 0
    assert len(json.loads(out)) <= most_false
    assert "--depth-unit 0.0001" in error


def test_hand_eye_from_a_real_arm(cli, tmp_path):
    result = printed_json(cli, "calibrate", "hand-eye", DATA / "handeye" / "pairs.csv", "--into", tmp_path)
    assert result["scatter_mm"] <= 3.3
    assert result["pairs"] >= 38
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
    camera = printed_json(cli, "calibrate", "import", DATA / "calib" / name, "--into", tmp_path)
    assert (camera["fx"], camera["distortion"][index]) == pytest.approx((fx, coefficient), abs=1e-6)
    assert (camera["width"] is not None) == sized
