"""`cranestack markers`: the poses of the markers in a photograph."""

import json
import math
from argparse import Namespace
from typing import NamedTuple

import numpy as np

from cranestack.cli.common import EXIT_DONE, tell
from cranestack.errors import InputError
from cranestack.files.image import Photograph, read_photograph
from cranestack.files.intrinsics import LARGEST_CENTER_OFFSET, Intrinsics, read_camera
from cranestack.geometry import Array, quaternion_from_rotation
from cranestack.perception.marker_pose import Detection
from cranestack.perception.photo_markers import Outline, PhotoSearch

_CLEARLY_BETTER = 3.0
"""A square fits two mirrored tilts. The better one is certain if its misfit is so many times smaller."""
_CORNER_NOISE = 0.1
"""px. A misfit below this is luck, and counts as this."""
_CAMERA_FROM_FACING_MARKER = np.diag([1.0, -1.0, -1.0])
"""The rotation of a marker that faces the camera squarely. It is assumed where no tilt can be found."""
_SUSPECT_SIZE = 1.0
"""m. Few markers are as large, and many measure so many centimetres."""
_USUAL_CENTER_OFFSET = 0.04
"""As a share of the image's side."""
_SAME_SHAPE = 0.005
"""The share by which rounding to whole pixels may change the shape of a resized image."""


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
    camera = read_camera(options.camera)
    levels = _oriented(read_photograph(options.image), camera, options)
    camera = _camera_for(levels, camera, options)
    search = _search(levels, camera, options.dictionary)
    outlines = search.outlines()
    _report_unread_markers(search, outlines, options)
    markers = []
    for outline in sorted(outlines, key=lambda outline: outline.id):
        detection = search.measured(outline)
        if detection is None:
            tell(f"marker {outline.id} is left out: it lies where the lens model of {options.camera} does not hold")
        else:
            markers.append(_locate(detection, options.size, camera.fx))
    if options.size >= _SUSPECT_SIZE:
        tell(f"--size is in metres, not centimetres: {options.size:g} cm would be --size {options.size / 100:g}")
    if options.json:
        print(json.dumps([marker._asdict() for marker in markers]))
        return EXIT_DONE
    for marker in markers:
        x, y, z = marker.xyz
        doubt = ", with an ambiguous tilt" if marker.ambiguous else ""
        print(f"Marker {marker.id} at {x:.4f} {y:.4f} {z:.4f} m{doubt}")
    if not outlines:
        print("No marker of that dictionary is in the image.")
    return EXIT_DONE


def _oriented(photograph: Photograph, camera: Intrinsics, options: Namespace) -> Array:
    """The pixels as they are stored or as a viewer turns them, whichever the camera file is for."""
    if not photograph.is_turned or options.orientation == "stored":
        return photograph.levels
    upright = photograph.upright()
    if options.orientation == "upright":
        return upright
    if upright.shape == photograph.levels.shape:
        raise InputError(
            f"{options.image}: its EXIF orientation asks for a rotation or a flip that keeps its size, so "
            f"{options.camera} may be for either; give --orientation stored or --orientation upright"
        )
    height, width = upright.shape
    is_wide = camera.width > camera.height if camera.width and camera.height else camera.cx > camera.cy
    if is_wide != (width > height):
        return photograph.levels
    tell(f"{options.image} is turned upright by its EXIF orientation, since {options.camera} is for that shape")
    return upright


def _camera_for(levels: Array, camera: Intrinsics, options: Namespace) -> Intrinsics:
    height, width = levels.shape
    objection = camera.objection(width, height)
    if not objection:
        offset = camera.center_offset(width, height)
        if camera.width is None and offset > _USUAL_CENTER_OFFSET:
            tell(f"{options.camera} gives no image size, and is taken to be for {width} x {height} pixels")
        if offset > LARGEST_CENTER_OFFSET:
            tell(f"{options.camera}: the principal point is far from the middle; is its matrix for the size it states?")
        return camera
    shape = camera.width / camera.height if camera.width and camera.height else math.nan
    if math.isclose(shape, width / height, rel_tol=_SAME_SHAPE):
        if options.rescale:
            return camera.rescaled(width, height)
        objection += "; if it shows the same view at another size, and is not cropped, give --rescale"
    raise InputError(f"{options.camera}: {objection}")


def _search(levels: Array, camera: Intrinsics, dictionary: str) -> PhotoSearch:
    try:
        return PhotoSearch(levels, camera, dictionary.upper().removeprefix("DICT_"))
    except ValueError as error:
        raise InputError(f"--dictionary: {error}") from error


def _report_unread_markers(search: PhotoSearch, outlines: list[Outline], options: Namespace) -> None:
    """Names markers that are mirrored, or of another dictionary. It raises `InputError` if all are mirrored."""
    mirrored = ", ".join(map(str, search.mirrored_ids(outlines)))
    if mirrored:
        cause = f"{options.image}: the picture or the print of marker {mirrored} is mirrored; flip it back"
        if not outlines:
            raise InputError(cause)
        tell(cause)
    dictionary = None if outlines else search.other_dictionary()
    if dictionary:
        tell(f"{options.image} seems to show markers of another dictionary; try --dictionary {dictionary}")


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
