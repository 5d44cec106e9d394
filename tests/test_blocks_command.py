"""`cranestack blocks`, and the readers of its files."""

import functools
import json
import struct

import cv2
import numpy as np
import pytest
import range_scenes as scenes
from range_scenes import BLOCK, CENTER, CONCRETE, FOCAL, looking, pose, pose_error, seen_from, standing
from scipy.spatial.transform import Rotation

from cranestack.errors import InputError
from cranestack.files.clouds import read_cloud
from cranestack.perception.boxes import PlacedBox

SEED = 1000
ASLANT = looking([-0.2, -0.05, 0.25], [0.1, 0.1, 0])
COLUMN = looking([-6, 0, 3.7], [0, 0.5, 0])
POINTS = np.array([[1.5, -2.25, 3.0], [np.nan, np.nan, np.nan], [0.125, 4.0, -8.5]])
PLY = "ply\nformat {} 1.0\ncomment by hand\nelement vertex 3\n{}element face 0\nproperty list uchar int v\nend_header\n"
PLY_FIELDS = "property uchar red\nproperty double x\nproperty double y\nproperty float z\n"
PCD = "# .PCD v0.7\nFIELDS n x y z\nSIZE 2 4 4 8\nTYPE U F F F\nCOUNT 2 1 1 1\nWIDTH 3\nHEIGHT 1\nPOINTS 3\nDATA {}\n"
TEXT_PLY = PLY.format("ascii", PLY_FIELDS) + "".join(f"7 {x} {y} {z}\n" for x, y, z in POINTS)
TEXT_PCD = PCD.format("ascii") + "".join(f"7 7 {x} {y} {z}\n" for x, y, z in POINTS)


def binary_ply(order, name):
    return PLY.format(name, PLY_FIELDS).encode() + b"".join(struct.pack(order + "Bddf", 7, *point) for point in POINTS)


def compressed_pcd():
    """The twelve bytes of the first field are one plain byte and a long copy of it. The rest is in plain runs."""
    rest = struct.pack("<6f3d", *POINTS.T.ravel())
    packed = bytes([0, 7, 7 << 5, 11 - 9, 0]) + bytes([23]) + rest[:24] + bytes([23]) + rest[24:]
    return PCD.format("binary_compressed").encode() + struct.pack("<II", len(packed), 60) + packed


GOOD_FILES = {
    "text.ply": TEXT_PLY.encode(),
    "windows.PLY": TEXT_PLY.replace("\n", "\r\n").encode("utf-8-sig"),
    "wide.ply": TEXT_PLY.encode("utf-16"),
    "little.ply": binary_ply("<", "binary_little_endian"),
    "big.ply": binary_ply(">", "binary_big_endian"),
    "text.pcd": TEXT_PCD.encode(),
    "commas.pcd": TEXT_PCD.replace(".", ",").encode(),
    "binary.pcd": PCD.format("binary").encode() + b"".join(struct.pack("<2H2fd", 7, 7, *point) for point in POINTS),
    "compressed.pcd": compressed_pcd(),
}


@pytest.mark.parametrize("name", GOOD_FILES)
def test_a_cloud_is_read(tmp_path, name):
    (tmp_path / name).write_bytes(GOOD_FILES[name])
    np.testing.assert_array_equal(read_cloud(tmp_path / name).points, POINTS)


@pytest.mark.parametrize(
    "array",
    [
        POINTS,
        np.asfortranarray(POINTS.astype(">f4")),
        np.column_stack([POINTS, np.ones(3)]),
        POINTS[None],
        np.rec.fromarrays([np.ones(3, int), *POINTS.T], names="ring,x,y,z"),
    ],
)
def test_an_array_is_read(tmp_path, array):
    np.save(tmp_path / "cloud.npy", array)
    np.testing.assert_array_equal(read_cloud(tmp_path / "cloud.npy").points, POINTS)


def test_a_viewpoint_is_taken_out(tmp_path):
    """The sensor stands at x = 1, and is turned by 90 degrees about z."""
    (tmp_path / "a.pcd").write_text(TEXT_PCD.replace("POINTS", "VIEWPOINT 1 0 0 0.7071068 0 0 0.7071068\nPOINTS"))
    cloud = read_cloud(tmp_path / "a.pcd")
    assert cloud.was_moved
    assert cloud.points[0] == pytest.approx([-2.25, -0.5, 3.0])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.ply", b"", "not a .ply file"),
        ("a.ply", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("a.ply", TEXT_PLY.replace("float z", "float w").encode(), "line 4: the points' fields are: red x y w"),
        ("a.ply", TEXT_PLY.replace("4.0", "four").encode(), "line 14: got '7 0.125 four -8.5'"),
        ("a.ply", TEXT_PLY.replace("vertex 3", "vertex 4").encode(), "3 of the 4 points"),
        ("a.ply", TEXT_PLY.replace("vertex 3", "vertex 9000000000").encode(), "accepted: up to 5000000"),
        ("a.ply", GOOD_FILES["little.ply"][:-1], "2 of the 3 points"),
        ("a.pcd", TEXT_PCD.replace("SIZE 2 ", "SIZE ").encode(), "line 3: has 3 values"),
        ("a.pcd", PCD.format("zip").encode(), "accepted: ascii, binary, binary_compressed"),
        ("a.pcd", compressed_pcd()[:-9], "damaged or cut short"),
        ("a.npy", b"1 2 3", "not an array"),
    ],
)
def test_a_bad_cloud_gets_one_message(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_cloud(tmp_path / name)


@pytest.mark.parametrize("array", [np.zeros((48, 64)), np.zeros(9), np.array([{}]), np.zeros((4, 3), complex)])
def test_an_array_that_is_no_cloud_is_refused(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=r"accepted: numbers of the shape \(n, 3\)"):
        read_cloud(tmp_path / "a.npy")


@pytest.mark.parametrize("name", GOOD_FILES)
def test_a_damaged_cloud_is_read_or_refused(tmp_path, name):
    rng = np.random.default_rng(SEED)
    for _ in range(60):
        content = bytearray(GOOD_FILES[name])
        content[rng.integers(len(content))] = rng.choice(list(b" \n-09x\xff"))
        (tmp_path / name).write_bytes(content[: rng.integers(len(content), 2 * len(content)) - 20])
        try:
            assert read_cloud(tmp_path / name).points.shape[1] == 3
        except InputError as error:
            assert name in str(error)


@functools.cache
def depth_counts():
    depth, _ = scenes.depth_image([standing(BLOCK, yaw=0.5)], ASLANT, np.random.default_rng(SEED))
    return np.round(depth * 10_000).astype(np.uint16)


def write_camera(path, distortion=(0, 0, 0, 0, 0)):
    matrix = [FOCAL[0], 0, CENTER[0], 0, FOCAL[1], CENTER[1], 0, 0, 1]
    path.write_text(json.dumps({"K": matrix, "D": list(distortion), "width": scenes.WIDTH, "height": scenes.HEIGHT}))
    return np.reshape(matrix, (3, 3))


@pytest.fixture
def frame(tmp_path):
    """The arguments for a depth image of one block, all but its unit."""
    cv2.imwrite(str(tmp_path / "depth.png"), depth_counts())
    write_camera(tmp_path / "camera.json")
    return ["blocks", tmp_path / "depth.png", "--size", *BLOCK, "--camera", tmp_path / "camera.json"]


def assert_printed(out, true, within):
    (entry,) = json.loads(out)
    rotation = Rotation.from_quat(entry["quat_wxyz"], scalar_first=True).as_matrix()
    shift, turn = pose_error(PlacedBox(np.array(entry["size"]), pose(entry["xyz"], rotation)), true)
    assert entry["size"] == true.size.tolist()
    assert np.linalg.norm(shift) < within
    assert np.linalg.norm(turn) < 0.03
    assert 0.7 < entry["score"] <= 1


def test_a_depth_image_gives_the_block_and_a_drawing(cli, frame, tmp_path):
    up = [f"{value:e}" for value in ASLANT[2, :3]]
    code, out, error = cli(*frame, "--depth-unit", 1e-4, "--up", *up, "--picture", tmp_path / "found.png", "--json")
    true = seen_from(ASLANT, standing(BLOCK, yaw=0.5))
    assert (code, error) == (0, "")
    assert_printed(out, true, within=0.001)
    drawing = cv2.imread(str(tmp_path / "found.png")).astype(int)
    rows, columns = np.nonzero(drawing[..., 1] - drawing[..., 0] > 50)
    corners = true.corners()[:, :2] / true.corners()[:, 2:] * FOCAL + CENTER
    assert [columns.min(), rows.min(), columns.max(), rows.max()] == pytest.approx(
        [*corners.min(0), *corners.max(0)], abs=4
    )


def test_a_distorted_depth_image_is_straightened(cli, frame, tmp_path):
    distortion = np.array([-0.1, 0.02, 0, 0, 0])
    matrix = write_camera(tmp_path / "camera.json", distortion)
    pixels = np.dstack(np.meshgrid(np.arange(scenes.WIDTH), np.arange(scenes.HEIGHT))).astype(np.float32)
    sources = cv2.undistortPoints(pixels.reshape(-1, 1, 2), matrix, distortion, P=matrix).reshape(pixels.shape)
    cv2.imwrite(str(tmp_path / "depth.png"), cv2.remap(depth_counts(), sources, None, cv2.INTER_NEAREST))
    assert_printed(cli(*frame, "--depth-unit", 1e-4, "--json")[1], seen_from(ASLANT, standing(BLOCK, yaw=0.5)), 0.001)


def test_a_wrong_unit_finds_nothing_and_names_the_right_one(cli, frame):
    code, out, error = cli(*frame, "--json")
    assert (code, json.loads(out)) == (0, [])
    assert "--depth-unit 0.0001" in error


def test_an_image_of_zeros_is_said_to_be_empty(cli, frame, tmp_path):
    cv2.imwrite(str(tmp_path / "depth.png"), 0 * depth_counts())
    code, out, error = cli(*frame, "--picture", tmp_path / "found.png")
    assert (code, out) == (0, "No box was found.\n")
    assert "no returns" in error


def test_a_cloud_gives_the_block_or_a_hint_at_its_unit(cli, tmp_path):
    block = standing(CONCRETE, yaw=0.5)
    points = scenes.lidar_points([block, *scenes.studs(block)], COLUMN, np.random.default_rng(SEED))
    arguments = ["blocks", tmp_path / "scan.npy", "--size", *CONCRETE, "--picture", tmp_path / "found.jpg", "--json"]
    np.save(tmp_path / "scan.npy", points)
    assert_printed(cli(*arguments)[1], seen_from(COLUMN, block), within=0.007)
    assert cv2.imread(str(tmp_path / "found.jpg")) is not None
    np.save(tmp_path / "scan.npy", 1000 * points)
    assert "millimetres" in cli(*arguments)[2]


@pytest.mark.parametrize(
    ("image", "more", "message"),
    [
        (np.ones((480, 848), np.uint8), [], "a grey image of 8 bits"),
        (np.ones((480, 848, 3), np.uint16), [], "a colour image of 16 bits"),
        (np.ones((240, 424), np.uint16), [], "the intrinsics are for 848 x 480 pixels"),
        (None, ["--level"], "--level needs --up"),
        (None, ["--up", 0, 0, 0], "--up: got 0 0 0"),
        (None, ["--picture", "found.txt"], "accepted: .png"),
    ],
)
def test_bad_input_is_refused(cli, frame, tmp_path, image, more, message):
    if image is not None:
        cv2.imwrite(str(tmp_path / "depth.png"), image)
    code, out, error = cli(*frame, *more)
    assert (code, out) == (2, "")
    assert message in error


def test_a_depth_image_needs_a_camera(cli, frame):
    code, _, error = cli(*frame[:-2])
    assert code == 2
    assert "--camera" in error
