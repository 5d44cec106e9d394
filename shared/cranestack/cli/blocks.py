"""`cranestack blocks`: the graph's own box finder on a depth image or a point cloud."""

import json
import math
from argparse import Namespace
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from cranestack.cli.common import EXIT_DONE, tell, writing
from cranestack.errors import InputError
from cranestack.files.clouds import CLOUD_SUFFIXES, read_cloud
from cranestack.files.depth_image import read_depth_image
from cranestack.files.image import read_image
from cranestack.files.intrinsics import Intrinsics, read_intrinsics
from cranestack.geometry import Array, quaternion_from_rotation
from cranestack.perception.boxes import FoundBox, Hints, Picture, Scan, find_boxes
from cranestack.perception.boxes.drawing import draw_on_panorama, draw_on_picture, shaded

_USUAL_DEPTH_UNIT = 0.001
"""m."""
_DEPTH_UNITS = (0.001, 0.0001, 0.0002, 0.00025)
"""m. Those of most cameras, of the D405, of the TUM data sets and of the L515."""
_CLOUD_UNITS = {0.001: "millimetres", 0.01: "centimetres"}
_FAR_FOR_A_CAMERA = 6.0
"""m. A scene that seems so far is probably read in the wrong unit, and its small details may then pass for boxes."""
_CONVINCING_SCORE = 0.7
"""Another unit is suggested only for a box with this score."""
_COLOR_MISALIGNMENT = math.radians(0.3)
"""How well a camera that aligns its colour and depth images usually does so."""
_PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg")
_SAMPLE_RAYS = 5000


class _Ranges(NamedTuple):
    """A file's range data, as a depth image of this `camera`, or else as a cloud. Its `unit` is in m."""

    values: Array
    unit: float
    camera: Intrinsics | None

    def scan(self) -> Scan:
        """The data in metres."""
        if self.camera is None:
            return Scan.from_cloud(self.values * self.unit)
        return Scan.from_depth(self.values * np.float32(self.unit), *_pinhole(self.camera))


def main(options: Namespace) -> int:
    """Prints the boxes of the given sizes, with the best score first."""
    hints = _hints(options)
    if options.picture and options.picture.suffix.lower() not in _PICTURE_SUFFIXES:
        raise InputError(f"--picture: got {options.picture}; accepted: {', '.join(_PICTURE_SUFFIXES)}")
    camera = read_intrinsics(options.camera) if options.camera else None
    ranges = _read_ranges(options, camera)
    picture = _read_color(options, camera)
    scan = ranges.scan()
    boxes = find_boxes(scan, options.size, hints, picture)
    if options.picture:
        _draw(options.picture, ranges, scan, picture, hints, boxes)
    if options.json:
        print(json.dumps([_document(box) for box in boxes]))
    else:
        print("\n".join(_sentence(number, box) for number, box in enumerate(boxes, 1)) or "No box was found.")
    is_unit_assumed = ranges.camera is not None and options.depth_unit is None
    if not boxes or (is_unit_assumed and _typical_range(scan) > _FAR_FOR_A_CAMERA):
        tell(_about_the_unit(ranges, scan, options.size, hints))
    if any(box.ambiguous for box in boxes):
        tell("the ambiguous boxes can also be split another way; --color, --level or --along may decide")
    return EXIT_DONE


def _hints(options: Namespace) -> Hints:
    for flag in ("up", "along"):
        direction = getattr(options, flag)
        if direction is not None and not np.linalg.norm(direction):
            raise InputError(f"--{flag}: got 0 0 0; accepted: a direction in the sensor's frame")
    if options.level and options.up is None:
        raise InputError("--level needs --up, the direction against gravity in the sensor's frame")
    return Hints(up=options.up, level=options.level, along=options.along)


def _read_ranges(options: Namespace, camera: Intrinsics | None) -> _Ranges:
    path = options.file
    if path.suffix.lower() in CLOUD_SUFFIXES:
        cloud = read_cloud(path)
        if options.depth_unit is not None:
            tell("--depth-unit is for depth images, and is not used: a cloud is in metres")
        if cloud.was_moved:
            tell(f"{path} has a VIEWPOINT; --up, --along and the results are in the frame of that sensor")
        return _Ranges(cloud.points, 1.0, None)
    if path.suffix.lower() != ".png":
        raise InputError(f"{path}: unknown kind of file; accepted: a depth image (.png), {', '.join(CLOUD_SUFFIXES)}")
    counts = read_depth_image(path)
    if camera is None:
        raise InputError(f"{path}: a depth image needs its camera's intrinsics; give them with --camera FILE")
    _require_size(counts, path, camera, options.camera)
    return _Ranges(_undistorted(counts, camera), options.depth_unit or _USUAL_DEPTH_UNIT, camera)


def _require_size(pixels: Array, path: Path, camera: Intrinsics, camera_file: Path) -> None:
    height, width = pixels.shape
    objection = camera.objection(width, height)
    if not objection and not (camera.cx < width and camera.cy < height):
        objection = f"the principal point lies outside the image's {width} x {height} pixels"
    if objection:
        raise InputError(f"{camera_file}: {objection} ({path})")


def _pinhole(camera: Intrinsics) -> tuple[Array, Array]:
    """The focal lengths and the principal point."""
    return np.array([camera.fx, camera.fy]), np.array([camera.cx, camera.cy])


def _undistorted(counts: Array, camera: Intrinsics) -> Array:
    """Each pixel takes its nearest source, since a mean across an edge would be a surface that is not there."""
    if not any(camera.distortion):
        return counts
    matrix = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]])
    size = counts.shape[::-1]
    maps = cv2.initUndistortRectifyMap(matrix, np.array(camera.distortion), None, matrix, size, cv2.CV_32FC1)
    return cv2.remap(counts, *maps, cv2.INTER_NEAREST)


def _read_color(options: Namespace, camera: Intrinsics | None) -> Picture | None:
    if options.color is None:
        return None
    if camera is None:
        raise InputError("--color needs its camera's intrinsics; give them with --camera FILE")
    pixels = read_image(options.color)
    _require_size(pixels, options.color, camera, options.camera)
    misalignment = _COLOR_MISALIGNMENT * camera.fx
    return Picture(
        pixels, *_pinhole(camera), np.array(camera.distortion), misalignment=misalignment, is_reference=False
    )


def _typical_range(scan: Scan) -> float:
    """The median distance (m) of the returns; NaN without any."""
    points = scan.everything(_SAMPLE_RAYS).rows[:, :3]
    return float(np.median(np.linalg.norm(points, axis=1))) if len(points) else math.nan


def _about_the_unit(ranges: _Ranges, scan: Scan, sizes: list[list[float]], hints: Hints) -> str:
    """Says how far the returns are, and names a usual unit with which the search succeeds."""
    typical_range = _typical_range(scan)
    if math.isnan(typical_range):
        return "the file holds no returns: zero and NaN mean no data"
    distance = f"the typical return is {typical_range:.3g} m away"
    units = [unit for unit in (_DEPTH_UNITS if ranges.camera else _CLOUD_UNITS) if unit != ranges.unit]
    for unit in units:
        if any(box.score > _CONVINCING_SCORE for box in find_boxes(ranges._replace(unit=unit).scan(), sizes, hints)):
            if ranges.camera is None:
                return f"{distance}; the cloud's unit seems to be {_CLOUD_UNITS[unit]}, and must be metres"
            return f"{distance}; the unit seems to be wrong, since boxes are found with --depth-unit {unit:g}"
    if ranges.camera is None:
        return f"{distance}; a cloud's unit must be metres, with the sensor at its origin, and --size is in metres too"
    return f"{distance} with a --depth-unit of {ranges.unit:g} m; --size is in metres"


def _draw(
    path: Path, ranges: _Ranges, scan: Scan, picture: Picture | None, hints: Hints, boxes: list[FoundBox]
) -> None:
    if picture is None and ranges.camera is not None:
        picture = Picture(shaded(ranges.values), *_pinhole(ranges.camera))
    image = draw_on_panorama(scan, hints.up, boxes) if picture is None else draw_on_picture(picture, boxes)
    with writing(path):
        path.write_bytes(cv2.imencode(path.suffix.lower(), image)[1].tobytes())


def _document(box: FoundBox) -> dict[str, object]:
    return {
        "size": box.size.tolist(),
        "xyz": box.sensor_from_box[:3, 3].tolist(),
        "quat_wxyz": quaternion_from_rotation(box.sensor_from_box[:3, :3]).tolist(),
        "score": box.score,
        "ambiguous": box.ambiguous,
        "covariance": box.covariance.tolist(),
    }


def _sentence(number: int, box: FoundBox) -> str:
    size = " x ".join(f"{length:g}" for length in box.size)
    x, y, z = box.sensor_from_box[:3, 3]
    worst_mm = 1000 * math.sqrt(np.linalg.eigvalsh(box.covariance[:3, :3])[-1])
    doubt = ", ambiguous" if box.ambiguous else ""
    return (
        f"Box {number}: {size} m at {x:.4f} {y:.4f} {z:.4f} m, within {worst_mm:.1f} mm, score {box.score:.2f}{doubt}"
    )
