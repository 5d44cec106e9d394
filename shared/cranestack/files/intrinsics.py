"""A camera's intrinsics from our own file, or from another program's. See docs/data-files.md."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

from cranestack.errors import InputError
from cranestack.files.document import Entry
from cranestack.files.foreign import read_foreign
from cranestack.files.foreign_camera import (
    FISHEYE_COEFFICIENT_COUNT,
    LEAST_FOCAL_LENGTH,
    PINHOLE_COEFFICIENT_COUNTS,
    find_camera,
)
from cranestack.files.keys import key
from cranestack.files.lens_models import LensModel
from cranestack.files.schema import parse, read_versioned

_NO_DISTORTION = (0.0, 0.0, 0.0, 0.0, 0.0)
LARGEST_CENTER_OFFSET = 0.09
"""As a share of the image's side. A principal point that is further from the middle belongs to another size."""


@dataclass(frozen=True, kw_only=True)
class Intrinsics:
    """A camera's focal lengths, its principal point and its lens."""

    fx: float = key(low=LEAST_FOCAL_LENGTH, high=1e5, unit="px")
    fy: float = key(low=LEAST_FOCAL_LENGTH, high=1e5, unit="px")
    cx: float = key(low=0, high=1e5, unit="px")
    cy: float = key(low=0, high=1e5, unit="px")
    distortion: tuple[float, ...] = _NO_DISTORTION
    """The coefficients in OpenCV's order: k1 k2 p1 p2 k3 and any higher ones, or a fisheye's k1 k2 k3 k4."""
    width: int | None = key(None, low=1, high=100_000)
    """The width in pixels of the images that were calibrated, if it is known."""
    height: int | None = key(None, low=1, high=100_000)
    """Their height in pixels."""
    model: LensModel = "pinhole"
    """A `pinhole` has radial-tangential distortion. `fisheye` is the equidistant model of Kannala and Brandt."""

    def center_offset(self, width: int, height: int) -> float:
        """How far the principal point is from the middle of an image of that size in pixels, as a share of a side."""
        return max(abs(self.cx / width - 0.5), abs(self.cy / height - 0.5))

    def objection(self, width: int, height: int) -> str:
        """Why these intrinsics cannot belong to an image of that size in pixels. It is empty if they can."""
        if self.width and (self.width, self.height) != (width, height):
            return f"the intrinsics are for {self.width} x {self.height} pixels, and the image has {width} x {height}"
        if not self.width and self.center_offset(width, height) > LARGEST_CENTER_OFFSET:
            return (
                f"the principal point, {self.cx:.0f}, {self.cy:.0f}, is far from the middle of the image's {width} x "
                f"{height} pixels, so the sizes seem to differ; add the calibration's width and height to the file"
            )
        return ""

    def rescaled(self, width: int, height: int) -> "Intrinsics":
        """For the same view, resized to so many pixels. The calibrated size must be known."""
        across = width / (self.width or width)
        down = height / (self.height or height)
        # Resizing keeps the image's edges, which lie half a pixel outside the outermost pixels' centres.
        return dataclasses.replace(
            self,
            fx=self.fx * across,
            fy=self.fy * down,
            cx=(self.cx + 0.5) * across - 0.5,
            cy=(self.cy + 0.5) * down - 0.5,
            width=width,
            height=height,
        )


def read_intrinsics(path: Path) -> Intrinsics:
    """Reads the file of a pinhole camera, which is the model of the graph's images."""
    intrinsics = read_camera(path)
    if intrinsics.model != "pinhole":
        raise InputError(
            f"{path}: has the fisheye (equidistant) lens model, which only `cranestack markers` supports; "
            "accepted here: a pinhole with radial-tangential distortion, so undistort the images first"
        )
    return intrinsics


def read_camera(path: Path, sensor: str | None = None) -> Intrinsics:
    """Reads a camera file with either lens model. `sensor` names one camera in a file of several."""
    root = read_foreign(path)
    if _is_our_file(root) and sensor is None:
        return _read_our_file(path)
    pinhole, model, distortion, size = find_camera(root, sensor)
    if model == "pinhole":
        distortion += _NO_DISTORTION[len(distortion) :]
    width, height = size or (None, None)
    return Intrinsics(**pinhole._asdict(), distortion=distortion, width=width, height=height, model=model)


def _is_our_file(root: Entry) -> bool:
    return bool(root.find("fx") and root.find("version")) and not root.find("ppx", "K", "camera_matrix")


def _read_our_file(path: Path) -> Intrinsics:
    root = read_versioned(path, "camera")
    intrinsics = parse(Intrinsics, root)
    if intrinsics.model == "fisheye" and len(intrinsics.distortion) != FISHEYE_COEFFICIENT_COUNT:
        raise root["distortion"].error("expected the fisheye's distortion: k1 k2 k3 k4")
    if len(intrinsics.distortion) not in PINHOLE_COEFFICIENT_COUNTS:
        raise root["distortion"].error("expected k1 k2 p1 p2 k3")
    if (intrinsics.width is None) != (intrinsics.height is None):
        raise root.error("give both width and height, or neither")
    return intrinsics
