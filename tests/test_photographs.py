"""`cranestack markers` on pictures that are ray-traced here, so that the marker's true pose is known."""

import functools
import json

import cv2
import numpy as np
import PIL.Image
import pytest
from PIL.ExifTags import Base as ExifTag
from scipy.spatial.transform import Rotation

from cranestack.files import image

SIZE = 0.06
POSITION = (-0.05, 0.03, 0.45)
CAMERA_FROM_MARKER = Rotation.from_euler("xyz", [155, 15, 30], degrees=True)
WIDTH, HEIGHT, FOCAL = 480, 360, 500
TRANSPOSES = PIL.Image.Transpose


@functools.cache
def ink(position=POSITION, focal=FOCAL, fisheye_k1=None):
    """Each pixel's share of black. A fisheye puts a ray at the angle a at the radius focal * (a + k1 * a^3)."""
    columns, rows = np.meshgrid(*((np.arange(2 * side) + 0.5 - side) / 2 / focal for side in (WIDTH, HEIGHT)))
    radius = np.hypot(columns, rows)
    angles = np.linspace(0, 1.5, 2000)
    angle = np.arctan(radius) if fisheye_k1 is None else np.interp(radius, angles + fisheye_k1 * angles**3, angles)
    rays = np.dstack([columns, rows, radius / np.tan(angle)]) @ CAMERA_FROM_MARKER.as_matrix()
    eye = -CAMERA_FROM_MARKER.inv().apply(position)
    hits = eye[:2] - eye[2] * rays[..., :2] / rays[..., 2:]
    cells = np.floor((hits * (1, -1) / SIZE + 0.5) * 7).astype(int) + 1
    pattern = np.pad(cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_5X5_250).generateImageMarker(23, 7) == 0, 1)
    column, row = np.moveaxis(cells.clip(0, 8), 2, 0)
    return cv2.resize(pattern[row, column].astype(np.float32), (WIDTH, HEIGHT), interpolation=cv2.INTER_AREA)


def grey(black=30, white=220, dtype=np.uint8):
    return (white + (black - white) * ink()).astype(dtype)


def camera(scale=1, **changes):
    width, height = round(scale * WIDTH), round(scale * HEIGHT)
    focus = {"fx": scale * FOCAL, "fy": scale * FOCAL, "cx": (width - 1) / 2, "cy": (height - 1) / 2}
    return focus | {"width": width, "height": height} | changes


@pytest.fixture
def markers(cli, tmp_path):
    """Saves pixels, or a Pillow image with an EXIF `orientation`, and runs the command on them."""

    def run(pixels, *flags, lens=None, name="a.png", orientation=None):
        if isinstance(pixels, np.ndarray):
            cv2.imwrite(str(tmp_path / name), pixels)
        else:
            exif = PIL.Image.Exif()
            exif[ExifTag.Orientation] = orientation or 1
            pixels.save(tmp_path / name, exif=exif)
        (tmp_path / "camera.json").write_text(json.dumps(lens or camera()))
        return cli("markers", tmp_path / name, "--camera", tmp_path / "camera.json", "--size", SIZE, "--json", *flags)

    return run


def assert_pose(result, position=POSITION):
    code, out, error = result
    assert code == 0, error
    (marker,) = json.loads(out)
    assert marker["id"] == 23
    assert marker["xyz"] == pytest.approx(position, abs=0.003)
    assert Rotation.from_quat(marker["quat_wxyz"], scalar_first=True).approx_equal(CAMERA_FROM_MARKER, atol=0.05)


def assert_refusal(result, cause):
    code, _, error = result
    assert code == 2
    assert cause in error


def with_a_lamp(pixels, level):
    pixels[:40, -40:] = level
    return pixels


def as_alpha(level):
    return np.dstack([np.full((HEIGHT, WIDTH, 3), level, np.uint8), grey(255, 0)])


PICTURES = {
    "plain.jpg": grey,
    "ten_bits.png": lambda: grey(60, 1000, np.uint16),
    "deep_colour.tiff": lambda: np.dstack([grey(300, 4000, np.uint16)] * 3),
    "deep_with_a_lamp.png": lambda: with_a_lamp(grey(100, 900, np.uint16), 65535),
    "floats.tiff": lambda: grey(0.1, 0.9, np.float32),
    "dim.png": lambda: grey(2, 12),
    "dim_with_a_lamp.png": lambda: with_a_lamp(grey(3, 13), 255),
    "dim_and_noisy.png": lambda: (grey(8, 26) + np.random.default_rng(0).normal(0, 1.5, ink().shape)).astype(np.uint8),
    "washed_out.png": lambda: grey(240, 252),
    "inverted.png": lambda: grey(220, 30),
    "dim_and_inverted.png": lambda: grey(16, 4),
    "black_ink.png": lambda: as_alpha(0),
    "white_ink.png": lambda: as_alpha(255),
    "unused_alpha.png": lambda: np.dstack([grey()] * 3 + [np.zeros_like(grey())]),
    "palette.png": lambda: PIL.Image.fromarray(as_alpha(0)).quantize(16),
}


@pytest.mark.parametrize("name", PICTURES)
def test_the_pose_does_not_depend_on_depth_exposure_or_polarity(markers, name):
    assert_pose(markers(PICTURES[name](), name=name))


@pytest.mark.parametrize(("scale", "blur"), [(3, 4), pytest.param(10, 12, marks=pytest.mark.long)])
def test_a_large_soft_photograph(markers, scale, blur):
    large = cv2.resize(grey(), None, fx=scale, fy=scale, interpolation=cv2.INTER_LINEAR)
    assert_pose(markers(cv2.GaussianBlur(large, (0, 0), blur), lens=camera(scale), name="a.bmp"))


@pytest.mark.parametrize("position", [(0.11, 0.05, 0.1), (0, 0.02, 0.07)])
def test_a_marker_that_a_fisheye_bends(markers, position):
    pixels = (220 - 190 * ink(position, focal=190, fisheye_k1=-0.04)).astype(np.uint8)
    assert_pose(markers(pixels, lens=camera(fx=190, fy=190, model="fisheye", D=[-0.04, 0, 0, 0])), position)


@pytest.mark.parametrize(
    ("orientation", "stored_by"), [(6, TRANSPOSES.ROTATE_90), (8, TRANSPOSES.ROTATE_270), (7, TRANSPOSES.TRANSVERSE)]
)
@pytest.mark.parametrize("name", ["a.jpg", "a.tiff"])
def test_a_photograph_on_its_side_is_turned_if_the_camera_file_is_upright(markers, orientation, stored_by, name):
    stored = PIL.Image.fromarray(grey()).transpose(stored_by)
    assert_pose(markers(stored, lens=camera(width=None, height=None), name=name, orientation=orientation))


def test_it_is_not_turned_if_the_camera_file_is_the_sensors(markers):
    assert_pose(markers(PIL.Image.fromarray(grey()), name="a.jpg", orientation=6))


def test_a_half_turn_needs_a_flag(markers):
    stored = PIL.Image.fromarray(grey()).transpose(TRANSPOSES.ROTATE_180)
    assert_refusal(markers(stored, name="a.jpg", orientation=3), "--orientation")
    assert_pose(markers(stored, "--orientation", "upright", name="a.jpg", orientation=3))


def test_a_calibration_of_another_size_needs_a_flag(markers):
    assert_refusal(markers(grey(), lens=camera(2)), "for 960 x 720 pixels, and the image has 480 x 360")
    assert_pose(markers(grey(), "--rescale", lens=camera(2)))
    assert_refusal(markers(grey(), "--rescale", lens=camera(2, height=540)), "960 x 540")


@pytest.mark.parametrize("scale", [0.5, 0.8, 1.25, 3])
def test_the_principal_point_betrays_another_size(markers, scale):
    assert_refusal(markers(grey(), lens=camera(scale, width=None, height=None)), "principal point")


@pytest.mark.parametrize("axis", [0, 1])
def test_a_mirrored_picture_is_named(markers, axis):
    assert_refusal(markers(cv2.flip(grey(), axis)), "marker 23 is mirrored")


def test_another_dictionary_is_named(markers):
    code, out, error = markers(grey(), "--dictionary", "6X6_250")
    assert (code, json.loads(out)) == (0, [])
    assert "--dictionary 5X5_1000" in error


def test_noise_holds_no_marker(markers):
    noise = cv2.GaussianBlur(np.random.default_rng(0).uniform(0, 60, (HEIGHT, WIDTH)), (0, 0), 2).astype(np.uint8)
    assert markers(noise, "--dictionary", "4X4_1000") == (0, "[]\n", "")


def test_a_size_in_centimetres_is_told(markers):
    assert "metres, not centimetres" in markers(grey(), "--size", 4)[2]


def test_too_many_pixels_are_refused(markers, monkeypatch):
    monkeypatch.setattr(image, "MAX_PIXELS", 1000)
    assert_refusal(markers(grey()), "limit of 1000 pixels")
