"""A camera's intrinsics from our own file, or from those of ROS, OpenCV, Kalibr and aslam."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from cranestack.files.document import Entry, parse_document, parse_xml, read_text
from cranestack.files.keys import key
from cranestack.files.schema import first_number, numbers, parse, read_versioned

# What the other programs call the lens model that we support, the camera matrix and the distortion coefficients.
_MODEL_NAMES = ("plumb_bob", "rational_polynomial", "radtan", "radial-tangential", "none", "pinhole")
_MATRIX_KEYS = ("camera_matrix", "cameraMatrix", "K", "k")
_DISTORTION_KEYS = ("distortion_coefficients", "distortion_coeffs", "distCoeffs", "dist_coeffs", "D", "d", "distortion")

_COEFFICIENT_COUNTS = (4, 5, 8, 12, 14)
"""The numbers of distortion coefficients that OpenCV's lens models have."""
_NO_DISTORTION = (0.0, 0.0, 0.0, 0.0, 0.0)
_LEAST_FOCAL_LENGTH = 10
"""px. A smaller one is a placeholder, or is not in pixels."""

_OPENCV_YAML_HEADER = re.compile(r"\A\s*?%YAML[: ]1\.\d")
_XML_DECLARATION = re.compile(r"\A\s*<\?xml.*?\?>")


@dataclass(frozen=True, kw_only=True)
class Intrinsics:
    """A pinhole camera with radial-tangential distortion: its focal lengths and its principal point."""

    fx: float = key(low=_LEAST_FOCAL_LENGTH, high=1e5, unit="px")
    fy: float = key(low=_LEAST_FOCAL_LENGTH, high=1e5, unit="px")
    cx: float = key(low=0, high=1e5, unit="px")
    cy: float = key(low=0, high=1e5, unit="px")
    distortion: tuple[float, ...] = _NO_DISTORTION
    """The coefficients in OpenCV's order: k1 k2 p1 p2 k3, and any higher ones."""
    width: int | None = key(None, low=1, high=100_000)
    """The width in pixels of the images that were calibrated, if it is known."""
    height: int | None = key(None, low=1, high=100_000)
    """Their height in pixels."""

    def objection(self, width: int, height: int) -> str:
        """Why these intrinsics cannot belong to an image of that size in pixels. It is empty if they can."""
        if self.width and (self.width, self.height) != (width, height):
            return f"the intrinsics are for {self.width} x {self.height} pixels, and the image has {width} x {height}"
        return ""


class _Pinhole(NamedTuple):
    """The focal lengths and the principal point, in px."""

    fx: float
    fy: float
    cx: float
    cy: float


def read_foreign(path: Path) -> Entry:
    """The entries of another program's file: YAML, perhaps with OpenCV's odd first line, or OpenCV's XML."""
    text = read_text(path)
    if text.lstrip().startswith("<"):
        return _parse_opencv_xml(path, text)
    return parse_document(path, _OPENCV_YAML_HEADER.sub("", text))


def _parse_opencv_xml(path: Path, text: str) -> Entry:
    entries = {}
    for element in parse_xml(path, _XML_DECLARATION.sub("", text), "OpenCV file"):
        words = (element.findtext("data") or element.text or "").split()
        values = [Entry(path, 0, element.tag, word) for word in words]
        entries[element.tag] = values[0] if len(values) == 1 else Entry(path, 0, element.tag, values)
    return Entry(path, 0, "", entries)


def read_intrinsics(path: Path) -> Intrinsics:
    """Reads a camera file, whichever of the supported programs wrote it."""
    root = read_foreign(path)
    if root.find("fx"):
        return _read_our_file(path)
    camera = root.find("cam0") or root  # Kalibr lists cameras, and the first is taken.
    _require_supported_model(camera)
    fx, fy, cx, cy = _pinhole(camera)
    distortion = _distortion(camera)
    width, height = _image_size(camera) or (None, None)
    return Intrinsics(fx=fx, fy=fy, cx=cx, cy=cy, distortion=distortion, width=width, height=height)


def _read_our_file(path: Path) -> Intrinsics:
    root = read_versioned(path, "camera")
    intrinsics = parse(Intrinsics, root)
    if len(intrinsics.distortion) not in _COEFFICIENT_COUNTS:
        raise root["distortion"].error("expected k1 k2 p1 p2 k3")
    return intrinsics


def _require_supported_model(camera: Entry) -> None:
    models = [camera.find("distortion_model"), camera.find("camera_model")]
    distortion = camera.find(*_DISTORTION_KEYS)
    if distortion:
        models.append(distortion.find("type"))
    for model in models:
        if model and model.value not in _MODEL_NAMES:
            raise model.error(f"got {model.value!r}; accepted: a pinhole with radial-tangential distortion")


def _matrix_values(matrix: Entry) -> list[float]:
    """A matrix's numbers by rows. They may stand under `data` (ROS, OpenCV) or `parameters.data` (aslam)."""
    return numbers(matrix["parameters"]["data"])


def _pinhole(camera: Entry) -> _Pinhole:
    matrix = camera.find(*_MATRIX_KEYS)
    source = matrix or camera.find("intrinsics")
    match _matrix_values(source) if source else []:
        case [fx, _, cx, _, fy, cy, _, _, _] if matrix:
            pinhole = _Pinhole(fx, fy, cx, cy)
        case [fx, fy, cx, cy]:
            pinhole = _Pinhole(fx, fy, cx, cy)
        case _:
            raise (source or camera).error(
                "expected a camera_matrix of 9 numbers (ROS, OpenCV) or 4 intrinsics (Kalibr)"
            )
    if min(pinhole.fx, pinhole.fy) < _LEAST_FOCAL_LENGTH or min(pinhole.cx, pinhole.cy) <= 0:
        raise (source or camera).error(
            "the focal lengths and the centre must be positive, in pixels; is the camera calibrated?"
        )
    return pinhole


def _distortion(camera: Entry) -> tuple[float, ...]:
    """The coefficients, filled up with zeros to at least five."""
    source = camera.find(*_DISTORTION_KEYS)
    coefficients = _matrix_values(source) if source else None
    if coefficients is None or len(coefficients) not in (0, *_COEFFICIENT_COUNTS):
        raise (source or camera).error("expected distortion coefficients: 4, 5, 8, 12 or 14 numbers")
    return (*coefficients, *_NO_DISTORTION[len(coefficients) :])


def _image_size(camera: Entry) -> tuple[int, int] | None:
    """The width and height in pixels, if the file gives both."""
    resolution = camera.find("resolution")
    if resolution:
        size = numbers(resolution)
    else:
        sides = (camera.find("image_width", "width"), camera.find("image_height", "height"))
        size = [first_number(side) for side in sides if side]
    if len(size) != 2:
        return None
    width, height = size
    return int(width), int(height)
