"""Other programs' calibration files: all that they state is honoured or refused."""

import json
import pickle

import cv2
import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from cranestack.errors import InputError
from cranestack.files import foreign
from cranestack.files.intrinsics import Intrinsics, read_camera, read_intrinsics

MATRIX = np.array([[810.0, 0, 470], [0, 805, 365], [0, 0, 1]])
K = MATRIX.tolist()
FLAT = MATRIX.ravel().tolist()
FIVE = [0.1, -0.2, 0.001, 0.002, 0.05]
FOUR = [-0.03, 0.005, -0.002, 0.0004]
FOCUS = {"fx": 810, "fy": 805, "cx": 470, "cy": 365}
PINHOLE = Intrinsics(**FOCUS, distortion=tuple(FIVE), width=960, height=720)
FISHEYE = Intrinsics(**FOCUS, distortion=tuple(FOUR), width=960, height=720, model="fisheye")
SIZE = {"width": 960, "height": 720}
NAMED = dict(zip(("k1", "k2", "p1", "p2", "k3"), FIVE, strict=True))


def saved(folder, content):
    path = folder / "theirs.json"
    path.write_text(content if isinstance(content, str) else json.dumps(content, indent="\t"))
    return path


@pytest.mark.parametrize(
    "content",
    [
        {"mtx": K, "dist": [FIVE], "image_size": [960, 720], "ret": 0.3},
        {"Camera_Matrix": K, "Distortion_Coefficients": FIVE, "image_Width": 960, "image_Height": 720},
        {"cameraMatrix": K, "distCoeffs": FIVE, "cameraResolution": [960, 720], "board_size": [9, 6]},
        {"K": FLAT, "D": FIVE, "shape": [720, 960, 3], "model": "Logitech C920"},
        {"K": FLAT, "D": FIVE, "resolution": "960x720", "fisheye": False},
        {"k": FLAT, "d": FIVE, **SIZE, "binning_x": 0, "roi": {"x_offset": 0, "width": 0, "height": 0}},
        {"intrinsic_matrix": MATRIX.T.tolist(), "dist_coefs": FIVE, "imageSize": SIZE},
        {"fx": 810, "fy": 805, "ppx": 470, "ppy": 365, "coeffs": FIVE, "model": "distortion.brown_conrady", **SIZE},
        {f"Camera.{name}": value for name, value in (FOCUS | NAMED | SIZE | {"type": "PinHole"}).items()},
        {"K": K, "D": FIVE, "calibration_type": "grid", "metadata": {"original_size": {"x": 960, "y": 720}}},
        {"camera": {"intrinsics": FOCUS, "distortion": NAMED, "image": SIZE}},
        "# oST version 5.0 parameters\n[image]\nwidth\n960\nheight\n720\n[left]\ncamera matrix\n"
        "810 0 470\n0 805 365\n0 0 1\n\ndistortion\n0.1 -0.2 0.001 0.002 0.05\n",
    ],
)
def test_a_pinhole_is_read_under_any_programs_keys(tmp_path, content):
    assert read_camera(saved(tmp_path, content)) == PINHOLE


@pytest.mark.parametrize("suffix", [".yml", ".xml", ".json"])
@pytest.mark.parametrize("expected", [PINHOLE, FISHEYE], ids=["pinhole", "fisheye"])
def test_what_opencv_itself_writes(tmp_path, suffix, expected):
    storage = cv2.FileStorage(str(tmp_path / f"a{suffix}"), cv2.FILE_STORAGE_WRITE)
    storage.write("calibration_time", "Mon 1 Jan 10:00")
    storage.write("image_size", np.array([[960, 720]], np.int32))
    storage.writeComment("flags: +fix_skew")
    storage.write("fisheye_model", int(expected is FISHEYE))
    storage.write("camera_matrix", MATRIX)
    storage.write("distortion_coefficients", np.array([expected.distortion]).T)
    storage.release()
    assert read_camera(tmp_path / f"a{suffix}") == expected


def test_numpys_archive_is_read_without_unpickling(tmp_path):
    ragged = np.array([[1], [1, 2]], object)
    np.savez_compressed(tmp_path / "a.npz", mtx=MATRIX, dist=[FIVE], size=(960, 720), corners=ragged)
    assert read_camera(tmp_path / "a.npz") == PINHOLE
    (tmp_path / "a.pkl").write_bytes(pickle.dumps({"mtx": K}))
    with pytest.raises(InputError, match="pickle"):
        read_camera(tmp_path / "a.pkl")


@pytest.mark.parametrize(
    "statement",
    [
        {"model": "fisheye"},
        {"is_fisheye": True},
        {"lens": "Fish-eye"},
        {"camera_model": "OPENCV_FISHEYE"},
        {"camera_model": "pinhole", "distortion_model": "equidistant"},
        {"distortion_model": "kannala_brandt4", "D": [*FOUR, 0]},
        {"model": 5},
        {"info": {"method": "cv2.fisheye.calibrate"}},
    ],
)
def test_a_fisheye_keeps_its_model_through_an_import_and_no_job_takes_it(cli, tmp_path, statement):
    theirs = saved(tmp_path, {"K": K, "D": FOUR, **SIZE, **statement})
    assert cli("calibrate", "import", theirs, "--into", tmp_path)[0] == 0
    assert read_camera(tmp_path / "camera.yaml") == FISHEYE
    with pytest.raises(InputError, match="fisheye"):
        read_intrinsics(tmp_path / "camera.yaml")


def test_four_coefficients_are_otherwise_a_pinholes(tmp_path):
    camera = read_intrinsics(saved(tmp_path, {"K": K, "D": FOUR, "fisheye_model": 0}))
    assert camera.distortion == (*FOUR, 0)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"camera_model": "omni"}, "lens model 'omni'"),
        ({"model": "double_sphere"}, "lens model"),
        ({"distortion_model": "mine"}, "lens model"),
        ({"model": "mine", "D": FOUR}, "lens model"),
        ({"xi": 1.2}, "omnidirectional"),
        ({"model": "fisheye"}, "4 coefficients"),
        ({"model": "fisheye", "fisheye_model": 0, "D": FOUR}, "says not"),
        ({"D": [-0.02, 0.1, -0.15, 0.06]}, "seem to be of the fisheye model"),
        ({"D": FOUR, "note": "my fisheye"}, "seem to be of the fisheye model"),
        ({"K": None, "D": None, **FOCUS, "d0": 0.1}, "expected distortion_coefficients"),
        ({"D": None}, "expected distortion_coefficients"),
        ({"K": [810, 9, 470, 0, 805, 365, 0, 0, 1]}, "skew"),
        ({"image_size": [1920, 1440]}, "another image size"),
        ({"width": 320, "height": 240}, "cannot have the principal point"),
        ({"binning_x": 2}, "binned"),
        ({"roi": {"x_offset": 100, "width": 400, "height": 300}}, "cropped"),
        ({"note": "#" * foreign.MAX_BYTES}, "larger than the limit"),
    ],
)
def test_what_cannot_be_honoured_is_refused(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        read_camera(saved(tmp_path, {"K": K, "D": FIVE, **SIZE} | changes))


def test_one_of_several_cameras_is_chosen_by_name(tmp_path):
    path = saved(tmp_path, {"depth": FOCUS | {"fx": 400}, "color": {"K": K, "D": FIVE, **SIZE}})
    with pytest.raises(InputError, match=r"depth, color.*--sensor"):
        read_camera(path)
    assert read_camera(path, "color") == PINHOLE


XYZ = {"x": 0.05, "y": -0.02, "z": 0.11}
TURN = Rotation.from_euler("xyz", [0.4, -0.3, 1.7])
XYZW = dict(zip("xyzw", TURN.as_quat().tolist(), strict=True))
QUATERNION = {f"q{name}": value for name, value in XYZW.items()}
OPTICAL = "camera_color_optical_frame"
FLAGS = [word for name, value in (XYZ | QUATERNION).items() for word in (f"--{name}", str(value))]


def easy_handeye(**parameters):
    frames = {"eye_on_hand": True, "robot_effector_frame": "link7", "tracking_base_frame": OPTICAL}
    return yaml.safe_dump({"parameters": frames | parameters, "transformation": XYZ | QUATERNION})


def launch_file(arguments):
    return f'<launch><node pkg="tf2_ros" type="static_transform_publisher" name="a" args="{arguments}"/></launch>'


@pytest.fixture
def imported(cli, tmp_path):
    def run(text, *flags, name="theirs.yaml"):
        (tmp_path / name).write_text(text)
        return cli("calibrate", "import", tmp_path / name, "--into", tmp_path, "--json", *flags)

    return run


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.yaml", easy_handeye()),
        ("a.yaml", json.dumps({"robot_effector_frame": "/link7", "transformation": XYZ | QUATERNION})),
        (
            "a.yaml",
            json.dumps(
                {
                    "header": {"frame_id": "link7"},
                    "child_frame_id": OPTICAL,
                    "transform": {"translation": {"x": 50, "y": -20, "z": 110, "unit": "mm"}, "rotation": XYZW},
                }
            ),
        ),
        ("a.launch", launch_file(f"{' '.join(FLAGS[1::2])} link7 {OPTICAL} 100")),
        ("a.launch", launch_file(f"0.05 -0.02 0.11 1.7 -0.3 0.4 link7 {OPTICAL}")),
        ("a.launch.py", f"Node(executable='static_transform_publisher', arguments={[*FLAGS, '--frame-id', 'link7']})"),
    ],
)
def test_a_mount_stays_in_the_frame_that_its_file_names(imported, name, text):
    code, out, error = imported(text, name=name)
    assert code == 0, error
    mount = json.loads(out)
    assert mount["parent"] == "link7"
    assert mount["xyz"] == pytest.approx(list(XYZ.values()))
    assert Rotation.from_quat(mount["quat_wxyz"], scalar_first=True).approx_equal(TURN, atol=1e-6)


@pytest.mark.parametrize(
    ("parameters", "flags", "cause"),
    [
        ({"tracking_base_frame": "camera_link"}, [], "tracking_base_frame: camera_link is not an optical frame"),
        ({"tracking_base_frame": "camera_color_frame"}, [], "--optical"),
        ({"tracking_base_frame": "camera_depth_optical_frame"}, [], "colour image"),
        ({"robot_effector_frame": OPTICAL}, [], "not the reverse"),
        ({"eye_on_hand": "No"}, [], "beside the robot"),
        ({"calibration_type": "eye_on_base"}, [], "beside the robot"),
        ({}, ["--parent", "flange"], "another link than flange"),
    ],
)
def test_a_mount_between_other_frames_is_refused(imported, parameters, flags, cause):
    code, _, error = imported(easy_handeye(**parameters), *flags)
    assert code == 2
    assert cause in error


def test_flags_settle_what_the_frames_are(imported):
    text = easy_handeye(robot_effector_frame="tool0", tracking_base_frame="rgb_camera_link")
    code, out, error = imported(text, "--parent", "flange", "--optical")
    assert (code, json.loads(out)["parent"]) == (0, "flange")
    assert "tool0 is taken to be the link flange" in error
