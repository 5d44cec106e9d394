"""`cranestack markers`: the graph's own detector on a photograph."""

import json
from argparse import Namespace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cranestack.cli.common import EXIT_DONE
from cranestack.errors import InputError
from cranestack.files.intrinsics import Intrinsics, read_intrinsics
from cranestack.geometry import quaternion_from_rotation
from cranestack.messages import Image
from cranestack.perception.markers import Detection, MarkerDetector, read_image

_CLEARLY_BETTER = 3.0
"""A square fits two mirrored tilts. The better one is certain if its misfit is so many times smaller."""
_CORNER_NOISE = 0.1
"""px. A misfit below this is luck, and counts as this."""
_CAMERA_FROM_FACING_MARKER = np.diag([1.0, -1.0, -1.0])
"""The rotation of a marker that faces the camera squarely. It is assumed where no tilt can be found."""


class _Marker(NamedTuple):
    """A marker in the camera's optical frame. The fields are the keys of the JSON document."""

    id: int
    xyz: list[float]
    """m."""
    quat_wxyz: list[float]
    ambiguous: bool
    """Whether the mirrored tilt fits almost as well."""


def main(options: Namespace) -> int:
    """Prints where each marker in the photograph is, by rising id."""
    intrinsics = read_intrinsics(options.camera)
    image = _read_photograph(options.image, intrinsics, options.camera)
    detections = sorted(_detector(options.dictionary).detect(image), key=lambda detection: detection.id)
    markers = [_locate(detection, options.size, intrinsics.fx) for detection in detections]
    if options.json:
        print(json.dumps([marker._asdict() for marker in markers]))
        return EXIT_DONE
    for marker in markers:
        x, y, z = marker.xyz
        doubt = ", with an ambiguous tilt" if marker.ambiguous else ""
        print(f"Marker {marker.id} at {x:.4f} {y:.4f} {z:.4f} m{doubt}")
    if not markers:
        print("No marker of that dictionary is in the image.")
    return EXIT_DONE


def _read_photograph(path: Path, intrinsics: Intrinsics, camera_file: Path) -> Image:
    pixels = read_image(path)
    height, width = pixels.shape[:2]
    objection = intrinsics.objection(width, height)
    if objection:
        raise InputError(f"{camera_file}: {objection}")
    return Image(
        stamp=0.0,
        pixels=pixels,
        focal=np.array([intrinsics.fx, intrinsics.fy]),
        center=np.array([intrinsics.cx, intrinsics.cy]),
        distortion=np.array(intrinsics.distortion),
    )


def _detector(dictionary: str) -> MarkerDetector:
    try:
        return MarkerDetector(dictionary.upper().removeprefix("DICT_"))
    except ValueError as error:
        raise InputError(f"--dictionary: {error}") from error


def _locate(detection: Detection, size: float, focal_length: float) -> _Marker:
    """`size` is the edge of the black square in m, and `focal_length` is in px."""
    candidates = detection.poses(size) or [detection.level_pose(size, _CAMERA_FROM_FACING_MARKER)]
    best_misfit, *other_misfits = [focal_length * detection.misfit(candidate, size) for candidate in candidates]
    ambiguous = not other_misfits or other_misfits[0] < _CLEARLY_BETTER * max(best_misfit, _CORNER_NOISE)
    camera_from_marker = candidates[0]
    return _Marker(
        id=detection.id,
        xyz=camera_from_marker[:3, 3].tolist(),
        quat_wxyz=quaternion_from_rotation(camera_from_marker[:3, :3]).tolist(),
        ambiguous=ambiguous,
    )
