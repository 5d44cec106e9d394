"""A depth image from a 16-bit PNG file."""

import struct
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

from cranestack.errors import InputError
from cranestack.files.document import read_bytes

_MOST_BYTES = 64 * 2**20
_MOST_PIXELS = 16_000_000
_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER = struct.Struct(">16xIIBB")
"""The width, the height, the bits of a value and the colour type."""
_GREY = 0


def read_depth_image(path: Path) -> NDArray[np.uint16]:
    """The counts (height, width). They are distances along the optical axis in some unit, and 0 for no data."""
    data = read_bytes(path, _MOST_BYTES)
    if not data.startswith(_SIGNATURE) or len(data) < _HEADER.size:
        raise InputError(f"{path}: not a PNG file; accepted: a depth image with one channel of 16 bits")
    width, height, bits, colour_type = _HEADER.unpack_from(data)
    if (bits, colour_type) != (16, _GREY):
        kind = "grey" if colour_type == _GREY else "colour"
        raise InputError(
            f"{path}: a {kind} image of {bits} bits, which holds no distances; accepted: one channel of 16 bits"
        )
    if width * height > _MOST_PIXELS:
        raise InputError(f"{path}: has {width} x {height} pixels; accepted: up to {_MOST_PIXELS} in all")
    counts = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION)
    if counts is None:
        raise InputError(f"{path}: the image is damaged or cut short")
    return counts
