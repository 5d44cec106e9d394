"""The points of a PCD file, which is the Point Cloud Library's: as text, binary or compressed."""

import math
import struct
from pathlib import Path

import numpy as np

from cranestack.errors import InputError
from cranestack.files.clouds.records import (
    Field,
    Line,
    as_points,
    axis_indices,
    binary_points,
    split_header,
    text_points,
)
from cranestack.geometry import Array, rotation_from_quaternion, transform

_TYPES = ("f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8")
_MOST_REPEATS = 10_000
_COMPRESSED_SIZES = struct.Struct("<II")
_MOST_UNPACKED_BYTES = 256 * 2**20

# LZF has runs of plain bytes, and copies of what came before. A control byte starts each.
_LONGEST_RUN = 32
_LONG_COPY = 7
_SHORTEST_COPY = 2


def read_pcd(path: Path, data: bytes) -> tuple[Array, Array]:
    """The points (n, 3) in the `data` of a PCD file, and its viewpoint as the transform `cloud_from_sensor`."""
    lines, body = split_header(path, data, "DATA")
    header = {line.keyword: line for line in lines}
    fields = _fields(path, header)
    axes = axis_indices(fields, header["fields"])
    count = _point_count(path, header)
    match "".join(lines[-1].words[:1]).lower():
        case "ascii":
            points = text_points(lines[-1], body, fields, axes, count)
        case "binary":
            points = binary_points(path, body, fields, axes, count)
        case "binary_compressed":
            points = _compressed_points(path, body, fields, axes, count)
        case other:
            raise lines[-1].error(f"got {other!r}; accepted: ascii, binary, binary_compressed")
    return points, _viewpoint(header.get("viewpoint"))


def _required(path: Path, header: dict[str, Line], keyword: str) -> Line:
    if keyword not in header:
        raise InputError(f"{path}: the header has no line {keyword.upper()!r}")
    return header[keyword]


def _fields(path: Path, header: dict[str, Line]) -> list[Field]:
    names, sizes, kinds = (_required(path, header, keyword) for keyword in ("fields", "size", "type"))
    counts = header.get("count", names._replace(words=["1"] * len(names.words)))
    for line in (sizes, kinds, counts):
        if len(line.words) != len(names.words):
            raise line.error(f"has {len(line.words)} values; accepted: one for each of the {len(names.words)} fields")
    fields = []
    for name, size, kind, count in zip(names.words, sizes.words, kinds.words, counts.words, strict=True):
        if kind.lower() + size not in _TYPES:
            raise kinds.error(f"{name} has type {kind} and size {size}; accepted: F of 4 or 8, I or U of 1 to 8")
        repeats = counts.whole_number(count)
        if repeats > _MOST_REPEATS:
            raise counts.error(f"{name} has {repeats} values; accepted: up to {_MOST_REPEATS}")
        fields.append(Field(name, np.dtype(f"<{kind.lower()}{size}"), repeats))
    return fields


def _point_count(path: Path, header: dict[str, Line]) -> int:
    lines = [header["points"]] if "points" in header else [_required(path, header, key) for key in ("width", "height")]
    return lines[0].point_count(math.prod(line.whole_number(" ".join(line.words)) for line in lines))


def _viewpoint(line: Line | None) -> Array:
    if line is None:
        return np.eye(4)
    try:
        values = np.array([word.replace(",", ".") for word in line.words], float)
    except ValueError:
        values = np.empty(0)
    if len(values) != 7 or not np.isfinite(values).all() or not math.isclose(math.hypot(*values[3:]), 1, abs_tol=0.01):
        raise line.error("expected the sensor's x y z, and its unit quaternion w x y z")
    return transform(rotation_from_quaternion(values[3:]), values[:3])


def _compressed_points(path: Path, body: bytes, fields: list[Field], axes: list[int], count: int) -> Array:
    """Unpacked, the data holds all values of the first field, then all of the second, and so on."""
    if not count:
        return np.empty((0, 3))
    # The library leaves its padding, which it names "_", out of compressed files.
    lengths = [count * field.dtype.itemsize * field.repeats * (field.name != "_") for field in fields]
    starts = np.cumsum([0, *lengths]).tolist()
    if starts[-1] > _MOST_UNPACKED_BYTES:
        raise InputError(f"{path}: unpacks to more than the limit of {_MOST_UNPACKED_BYTES // 2**20} MiB")
    needed = starts[max(axes) + 1]
    try:
        packed_size, unpacked_size = _COMPRESSED_SIZES.unpack_from(body)
        unpacked = _unpack_lzf(body[_COMPRESSED_SIZES.size :][:packed_size], needed)
    except (struct.error, IndexError) as error:
        raise InputError(f"{path}: the compressed data is damaged or cut short") from error
    if unpacked_size != starts[-1]:
        raise InputError(f"{path}: unpacks to {unpacked_size} bytes, and the header's points need {starts[-1]}")
    return as_points([np.frombuffer(unpacked, fields[axis].dtype, count, starts[axis]) for axis in axes])


def _unpack_lzf(packed: bytes, needed: int) -> bytearray:
    """At least the first `needed` bytes. It raises `IndexError` if the data ends early or points before its start."""
    unpacked = bytearray()
    place = 0
    while len(unpacked) < needed:
        control = packed[place]
        place += 1
        if control < _LONGEST_RUN:
            unpacked += packed[place : place + control + 1]
            place += control + 1
            continue
        length, high_distance = divmod(control, _LONGEST_RUN)
        if length == _LONG_COPY:
            length += packed[place]
            place += 1
        length += _SHORTEST_COPY
        distance = 256 * high_distance + packed[place] + 1
        place += 1
        start = len(unpacked) - distance
        if start < 0:
            raise IndexError(start)
        # A copy that is longer than its distance repeats itself.
        unpacked += (unpacked[start : start + length] * (length // distance + 1))[:length]
    return unpacked
