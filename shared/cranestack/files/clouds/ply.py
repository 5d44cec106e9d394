"""The vertices of a PLY file, as text or binary in either byte order."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from cranestack.errors import InputError
from cranestack.files.clouds.records import Field, Line, axis_indices, binary_points, split_header, text_points
from cranestack.geometry import Array

_BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_OLD_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_SIZED_TYPES = {f"{sign}int{bits}": f"{sign or 'i'}{bits // 8}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_TYPES = _OLD_TYPES | _SIZED_TYPES | {"float": "f4", "float32": "f4", "double": "f8", "float64": "f8"}


class _Element(NamedTuple):
    """One kind of record: the `line` that declares it, how many there are, and the lines of its `properties`."""

    line: Line
    name: str
    records: int
    properties: list[Line]


def read_ply(path: Path, data: bytes) -> Array:
    """The points (n, 3) in the `data` of a PLY file. Faces and all other elements are ignored."""
    lines, body = split_header(path, data, "end_header")
    encoding = _encoding(path, lines)
    elements = _elements(lines)
    names = [element.name for element in elements]
    if "vertex" not in names:
        raise InputError(f"{path}: the header has no line 'element vertex'")
    earlier = elements[: names.index("vertex")]
    vertices = elements[len(earlier)]
    count = vertices.line.point_count(vertices.records)
    fields = _fields(vertices, encoding)
    axes = axis_indices(fields, vertices.line)
    if encoding == "ascii":
        return text_points(lines[-1], body, fields, axes, count, skipped=sum(element.records for element in earlier))
    start = sum(element.records * field.dtype.itemsize for element in earlier for field in _fields(element, encoding))
    return binary_points(path, body[start:], fields, axes, count)


def _encoding(path: Path, lines: list[Line]) -> str:
    line = next((line for line in lines if line.keyword == "format"), None)
    if line is None:
        raise InputError(f"{path}: the header has no line 'format'")
    encoding = "".join(line.words[:1]).lower()
    if encoding not in _BYTE_ORDERS:
        raise line.error(f"got the format {encoding!r}; accepted: {', '.join(_BYTE_ORDERS)}")
    return encoding


def _elements(lines: list[Line]) -> list[_Element]:
    elements = []
    for line in lines:
        if line.keyword == "element":
            if len(line.words) != 2:
                raise line.error("expected 'element', a name and a count")
            elements.append(_Element(line, line.words[0].lower(), line.whole_number(line.words[1]), []))
        elif line.keyword == "property" and elements:
            elements[-1].properties.append(line)
    return elements


def _fields(element: _Element, encoding: str) -> list[Field]:
    fields = []
    for line in element.properties:
        kind = "".join(line.words[:1]).lower()
        if kind == "list":
            raise line.error("a list stands in or before the vertices; accepted: lists only in later elements")
        if kind not in _TYPES or len(line.words) != 2:
            raise line.error(f"expected 'property', a type and a name; accepted types: {', '.join(_TYPES)}")
        fields.append(Field(line.words[1], np.dtype(_BYTE_ORDERS[encoding] + _TYPES[kind])))
    return fields
