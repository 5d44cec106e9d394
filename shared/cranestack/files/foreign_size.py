"""The size of the images that another program's camera file is for."""

import math
import re
from typing import NamedTuple

from cranestack.files.document import Entry
from cranestack.files.foreign import first_match, matching, numbers_in, values_in
from cranestack.files.schema import first_number

# All patterns are for squashed keys.
_IMAGE = "(calib|calibration|calibrated|camera1?|cam)?(image|img|im|frame|video|picture|pixel|res|resolution)?"
_SIZE = "(size|resolution|res|dims?|dimensions?|shape|wh|hw)(wh|hw|px|pixels)?"
_SIZE_KEYS = (_IMAGE + _SIZE, f"(orig|original|input|source|sensor|capture|native|color|rgb){_IMAGE}{_SIZE}")
"""From the most telling to the least."""
_SIDE_KEYS = (
    ("imagewidth", "imageheight"),
    (f"{_IMAGE}(width|w|cols)(px)?", f"{_IMAGE}(height|h|rows)(px)?"),
    (f"{_IMAGE}(size|res|resolution)x", f"{_IMAGE}(size|res|resolution)y"),
)
_SMALLEST_SIDE = 32
"""px. A smaller size is a board's, in squares, or a sensor's, in millimetres."""


class _Size(NamedTuple):
    """A width and a height in pixels, and the `place` that gives them."""

    width: float
    height: float
    place: Entry


def image_size(sections: list[Entry], center: tuple[float, float]) -> tuple[int, int] | None:
    """The width and height in the first of the `sections` that has any. `center` is the principal point (px)."""
    found = (_sizes_in(section, keys, center) for keys in _SIZE_KEYS for section in sections)
    stated = next(filter(None, found), None)
    if stated is None:
        return None
    (width, height, place), *others = stated
    for other in others:
        if (other.width, other.height) != (width, height):
            raise other.place.error(f"gives another image size than {place.name}, {width:g} x {height:g}")
    cx, cy = center
    if not (width.is_integer() and height.is_integer() and cx < width and cy < height):
        raise place.error(f"an image of {width:g} x {height:g} pixels cannot have the principal point {cx:g}, {cy:g}")
    return int(width), int(height)


def require_whole_sensor(sections: list[Entry], size: tuple[int, int] | None) -> None:
    """In a ROS message the matrix is for the whole sensor, also where the images are binned or cropped."""
    remedy = "accepted: a calibration of the images as they are sent"
    for entry in matching(sections, "binning[xy]"):
        if first_number(entry) > 1:
            raise entry.error(f"the images are binned, and the matrix is not; {remedy}")
    for region in matching(sections, "roi"):
        sides = _named_sides(region)
        if region.find("x_offset") and sides and (sides.width, sides.height) not in ((0, 0), size):
            raise region.error(f"the images are cropped, and the matrix is not; {remedy}")


def _sizes_in(section: Entry, size_keys: str, center: tuple[float, float]) -> list[_Size]:
    sizes = [_named_sides(section)]
    for entry in matching([section], size_keys):
        sizes.append(_named_sides(entry, ("x", "y")) or _listed_sides(entry, center))
    return [size for size in sizes if size and min(size.width, size.height) >= _SMALLEST_SIDE]


def _named_sides(section: Entry, *other_keys: tuple[str, str]) -> _Size | None:
    if section.find("data"):  # a matrix, whose rows and cols are its own
        return None
    for width_keys, height_keys in (*_SIDE_KEYS, *other_keys):
        entries = [first_match([section], keys) for keys in (width_keys, height_keys)]
        sides = [first_number(entry) for entry in entries if entry]
        if len(sides) == len(entries):
            width, height = sides
            return _Size(width, height, entries[0] or section)
    return None


def _listed_sides(entry: Entry, center: tuple[float, float]) -> _Size | None:
    """A list may give the height first, as NumPy's shapes do. The principal point shows which it is."""
    values = values_in(entry).value
    if isinstance(values, dict) or (isinstance(values, str) and not re.fullmatch(r"\W*\d+\D+\d+\W*", values)):
        return None
    sides = numbers_in(entry)[:2]
    if len(sides) < 2:
        return None
    width, height = min(sides, sides[::-1], key=lambda size: math.dist([side / 2 for side in size], center))
    return _Size(width, height, entry)
