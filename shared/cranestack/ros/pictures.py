"""Pixels, depths, points and optics from ROS's messages. Each function raises `UnfitMessage` for what it cannot use."""

import io
import re

import cv2
import numpy as np
import PIL.Image
from numpy.typing import DTypeLike, NDArray

from cranestack.devices.optics import Optics
from cranestack.files.intrinsics import Intrinsics
from cranestack.geometry import Array
from cranestack.ros.conventions import RosMessage, UnfitMessage

LONGEST_SIDE = 8192
"""px."""

_ENCODINGS = {
    "mono8": (1, None),
    "8UC1": (1, None),
    "rgb8": (3, None),
    "bgr8": (3, cv2.COLOR_BGR2RGB),
    "8UC3": (3, cv2.COLOR_BGR2RGB),
    "rgba8": (4, cv2.COLOR_RGBA2RGB),
    "bgra8": (4, cv2.COLOR_BGRA2RGB),
    "yuv422": (2, cv2.COLOR_YUV2RGB_UYVY),
    "uyvy": (2, cv2.COLOR_YUV2RGB_UYVY),
    "yuv422_yuy2": (2, cv2.COLOR_YUV2RGB_YUY2),
    "yuyv": (2, cv2.COLOR_YUV2RGB_YUY2),
    "bayer_rggb8": (1, cv2.COLOR_BayerRGGB2RGB),
    "bayer_bggr8": (1, cv2.COLOR_BayerBGGR2RGB),
    "bayer_gbrg8": (1, cv2.COLOR_BayerGBRG2RGB),
    "bayer_grbg8": (1, cv2.COLOR_BayerGRBG2RGB),
}
"""The bytes of a pixel, and the conversion to RGB."""
DEPTH_ENCODINGS = {"16UC1": (np.uint16, 0.001), "32FC1": (np.float32, 1.0)}
"""The type of a pixel and its unit (m), by REP 118."""

_PINHOLE_MODELS = ("plumb_bob", "rational_polynomial")
_COEFFICIENTS = 5
_RECTIFIED_TOPIC = re.compile(r"image_rect(_color)?(/compressed)?$")
"""image_proc's names. A RealSense's image_rect_raw is not among them, as a D405's colour is distorted all the same."""
FLOAT32 = 7
_FIELD_TYPES = {FLOAT32: np.float32, 8: np.float64}
"""By their numbers in sensor_msgs/PointField."""


def pixels_of(message: RosMessage) -> NDArray[np.uint8]:
    """An Image or a CompressedImage as RGB (height, width, 3), or as grey (height, width)."""
    if hasattr(message, "format"):
        return _decompressed(bytes(message.data))
    if message.encoding not in _ENCODINGS:
        raise UnfitMessage(f"its encoding is {message.encoding!r}; accepted: {', '.join(_ENCODINGS)}")
    channels, conversion = _ENCODINGS[message.encoding]
    pixels = _rows(message, np.uint8, channels).reshape(message.height, message.width, channels)
    if conversion is not None:
        return np.asarray(cv2.cvtColor(pixels, conversion), np.uint8)
    return pixels[..., 0] if channels == 1 else pixels


def depths_of(message: RosMessage) -> Array:
    """A depth Image in m, (height, width), with 0 where there is no return."""
    if message.encoding not in DEPTH_ENCODINGS:
        raise UnfitMessage(f"its encoding is {message.encoding!r}; accepted for depth: {', '.join(DEPTH_ENCODINGS)}")
    item, unit = DEPTH_ENCODINGS[message.encoding]
    depths = unit * _rows(message, item, channels=1).astype(float)
    return np.where(np.isfinite(depths) & (depths > 0), depths, 0.0)


def points_of(message: RosMessage) -> NDArray[np.float32]:
    """A PointCloud2's returns (m), (n, 3). Drivers mark a ray without one by NaN or by zeros."""
    fields = {field.name: field for field in message.fields if field.datatype in _FIELD_TYPES}
    if not set("xyz") <= set(fields):
        raise UnfitMessage("it lacks the fields x, y and z as floating-point numbers")
    if not message.width * message.height:
        return np.empty((0, 3), np.float32)
    shape = (message.height, message.width)
    strides = (message.row_step, message.point_step)
    columns = []
    for axis in "xyz":
        item = np.dtype(_FIELD_TYPES[fields[axis].datatype]).newbyteorder(">" if message.is_bigendian else "<")
        try:
            columns.append(np.ndarray(shape, item, message.data, fields[axis].offset, strides).ravel())
        except (TypeError, ValueError):
            raise UnfitMessage(f"its {len(message.data)} bytes are too few for its points") from None
    points = np.column_stack(columns).astype(np.float32)
    return points[np.isfinite(points).all(axis=1) & points.any(axis=1)]


def optics_of(info: RosMessage, image_topic: str, width: int, height: int) -> Optics:
    """What a CameraInfo says of the images of that size (px) on `image_topic`, with its binning and its region."""
    is_rectified = bool(_RECTIFIED_TOPIC.search(image_topic))
    matrix = np.reshape(_field(info, "p" if is_rectified else "k"), (3, -1))
    if not (np.isfinite(matrix).all() and min(matrix[0, 0], matrix[1, 1]) > 0):
        raise UnfitMessage("its camera is not calibrated: the CameraInfo has no focal length")
    region = info.roi
    intrinsics = Intrinsics(
        fx=matrix[0, 0],
        fy=matrix[1, 1],
        cx=matrix[0, 2] - region.x_offset,
        cy=matrix[1, 2] - region.y_offset,
        width=region.width or info.width,
        height=region.height or info.height,
    )
    if info.binning_x > 1 or info.binning_y > 1:
        binned_width = (intrinsics.width or 0) // max(1, info.binning_x)
        binned_height = (intrinsics.height or 0) // max(1, info.binning_y)
        intrinsics = intrinsics.rescaled(binned_width, binned_height)
    objection = intrinsics.objection(width, height)
    if objection:
        raise UnfitMessage(objection)
    distortion = np.zeros(_COEFFICIENTS) if is_rectified else _distortion(info)
    return Optics(np.array([intrinsics.fx, intrinsics.fy]), np.array([intrinsics.cx, intrinsics.cy]), distortion)


def _distortion(info: RosMessage) -> Array:
    coefficients = np.asarray(_field(info, "d"), float)
    names_no_model = not info.distortion_model and not coefficients.any()
    if not (info.distortion_model in _PINHOLE_MODELS or names_no_model) or coefficients[_COEFFICIENTS:].any():
        raise UnfitMessage(
            f"its lens has the model {info.distortion_model!r} with {len(coefficients)} coefficients; "
            "accepted: plumb_bob, or a topic of rectified images"
        )
    return np.append(coefficients, np.zeros(_COEFFICIENTS))[:_COEFFICIENTS]


def _field(info: RosMessage, name: str) -> Array:
    """ROS 1 writes these names with capitals."""
    return getattr(info, name if hasattr(info, name) else name.upper())


def _rows(message: RosMessage, item: DTypeLike, channels: int) -> Array:
    """An Image's numbers, (height, width * channels), without the padding at the end of each row."""
    _require_usual_size(message.width, message.height)
    stored = np.dtype(item).newbyteorder(">" if message.is_bigendian else "<")
    row_bytes = message.width * channels * stored.itemsize
    if message.step < row_bytes or len(message.data) != message.height * message.step:
        raise UnfitMessage(f"its {len(message.data)} bytes do not make {message.width} x {message.height} pixels")
    rows = np.frombuffer(message.data, np.uint8).reshape(message.height, message.step)
    return rows[:, :row_bytes].copy().view(stored).astype(item, copy=False)


def _decompressed(content: bytes) -> NDArray[np.uint8]:
    try:
        with PIL.Image.open(io.BytesIO(content), formats=("JPEG", "PNG")) as picture:
            _require_usual_size(*picture.size)
            if picture.mode not in ("L", "RGB", "RGBA"):
                raise UnfitMessage(f"its pixels are of the kind {picture.mode}; accepted: 8 bits of grey or of colour")
            return np.array(picture.convert("L" if picture.mode == "L" else "RGB"))
    except (OSError, PIL.Image.DecompressionBombError):
        raise UnfitMessage("its picture is damaged, or is neither JPEG nor PNG") from None


def _require_usual_size(width: int, height: int) -> None:
    if not (0 < width <= LONGEST_SIDE and 0 < height <= LONGEST_SIDE):
        raise UnfitMessage(f"it has {width} x {height} pixels; accepted: 1 to {LONGEST_SIDE} a side")
