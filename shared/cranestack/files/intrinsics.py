"""A camera's intrinsics from our own file, or from those of ROS, OpenCV, Kalibr and aslam."""

import re
from dataclasses import dataclass
from pathlib import Path

from cranestack.files.document import Entry, parse_document, parse_xml, read_text
from cranestack.files.schema import key, numbers, parse, read_versioned

_MODELS = ("plumb_bob", "rational_polynomial", "radtan", "radial-tangential", "none", "pinhole")
_MATRICES = ("camera_matrix", "cameraMatrix", "K", "k")
_COEFFICIENTS = ("distortion_coefficients", "distortion_coeffs", "distCoeffs", "dist_coeffs", "D", "d", "distortion")


@dataclass(frozen=True, kw_only=True)
class Intrinsics:
    """In px. `distortion` is in OpenCV's order: k1 k2 p1 p2 k3, and any higher ones."""

    fx: float = key(low=10, high=1e5, unit="px")
    fy: float = key(low=10, high=1e5, unit="px")
    cx: float = key(low=0, high=1e5, unit="px")
    cy: float = key(low=0, high=1e5, unit="px")
    distortion: tuple[float, ...] = (0.0,) * 5
    width: int | None = key(None, 1, 100_000)
    height: int | None = key(None, 1, 100_000)

    def objection(self, width: int, height: int) -> str:
        """Why these cannot belong to an image of that size; empty if they can."""
        if self.width and (self.width, self.height) != (width, height):
            return f"the intrinsics are for {self.width} x {self.height} pixels, and the image has {width} x {height}"
        return ""


def read_foreign(path: Path) -> Entry:
    """YAML with OpenCV's odd first line, or OpenCV's XML."""
    text = read_text(path)
    if not text.lstrip().startswith("<"):
        return parse_document(path, re.sub(r"\A\s*?%YAML[: ]1\.\d", "", text))
    root = parse_xml(path, re.sub(r"\A\s*<\?xml.*?\?>", "", text), "OpenCV file")
    entries = {}
    for element in root:
        words = (element.findtext("data") or element.text or "").split()
        values = [Entry(path, 0, element.tag, word) for word in words]
        entries[element.tag] = values[0] if len(values) == 1 else Entry(path, 0, element.tag, values)
    return Entry(path, 0, "", entries)


def _find(root: Entry, *names: str) -> Entry | None:
    return next((root[name] for name in names if root[name] is not root), None)


def _values(entry: Entry) -> list[float]:
    return numbers(entry["parameters"]["data"])


def read_intrinsics(path: Path) -> Intrinsics:
    root = read_foreign(path)
    if _find(root, "fx"):
        intrinsics = parse(Intrinsics, read_versioned(path, "camera"))
        if len(intrinsics.distortion) not in (4, 5, 8, 12, 14):
            raise root["distortion"].error("expected k1 k2 p1 p2 k3")
        return intrinsics
    root = root["cam0"]
    distortion = _find(root, *_COEFFICIENTS)
    for model in (
        _find(root, "distortion_model"),
        _find(root, "camera_model"),
        distortion and _find(distortion, "type"),
    ):
        if model and model.value not in _MODELS:
            raise model.error(f"got {model.value!r}; accepted: a pinhole with radial-tangential distortion")
    if (matrix := _find(root, *_MATRICES)) and len(values := _values(matrix)) == 9:
        fx, fy, cx, cy = values[0], values[4], values[2], values[5]
    elif (matrix := matrix or _find(root, "intrinsics")) and len(values := _values(matrix)) == 4:
        fx, fy, cx, cy = values
    else:
        raise (matrix or root).error("expected a camera_matrix of 9 numbers (ROS, OpenCV) or 4 intrinsics (Kalibr)")
    if not (min(fx, fy) >= 10 and min(cx, cy) > 0):
        raise matrix.error("the focal lengths and the centre must be positive, in pixels; is the camera calibrated?")
    if distortion is None or len(coefficients := _values(distortion)) not in (0, 4, 5, 8, 12, 14):
        raise (distortion or root).error("expected distortion coefficients: 4, 5, 8, 12 or 14 numbers")
    sides = [_find(root, "image_width", "width"), _find(root, "image_height", "height")]
    size = numbers(found) if (found := _find(root, "resolution")) else [numbers(side)[0] for side in sides if side]
    width, height = map(int, size) if len(size) == 2 else (None, None)
    padded = (*coefficients, *[0.0] * (5 - len(coefficients)))
    return Intrinsics(fx=fx, fy=fy, cx=cx, cy=cy, distortion=padded, width=width, height=height)
