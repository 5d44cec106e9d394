"""The messages that are mostly one large array: images, depth images and scans.

Each travels as a flat Arrow array with its other fields in dora's metadata, which is how dora-hub's nodes send
images. In a recording it is a row of that metadata, with the array's bytes in one more column.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from cranestack.messages import Depth, Image, Message, Scan

Metadata = dict[str, Any]
"""What dora sends along with an array."""

BEST_JPEG_QUALITY = 100

_CHANNELS = {"rgb8": 3, "bgr8": 3, "mono8": 1}
_PICTURE_COLUMNS = (("width", pa.int64()), ("height", pa.int64()), ("encoding", pa.string()))


@dataclass(frozen=True)
class BulkLayout:
    """How one class of such messages travels.

    Attributes:
        kind: The class.
        field: The name of its large array, whose items have the type `item`.
        numbers, vectors: The names of its other fields, which are floats and `Vector`s.
        shape_columns: The further metadata, from which `shaped` gives the flat array its shape again.
        shape_of: Makes that metadata for an array.
    """

    kind: type[Message]
    field: str
    item: pa.DataType
    numbers: tuple[str, ...]
    vectors: tuple[str, ...]
    shape_columns: tuple[tuple[str, pa.DataType], ...]
    shape_of: Callable[[np.ndarray], Metadata]
    shaped: Callable[[np.ndarray, Metadata], np.ndarray]

    def encode(self, message: Message) -> tuple[pa.Array, Metadata]:
        values = getattr(message, self.field)
        metadata = self.shape_of(values)
        metadata |= {name: float(getattr(message, name)) for name in self.numbers}
        metadata |= {name: getattr(message, name).tolist() for name in self.vectors}
        return pa.array(values.reshape(-1), self.item), metadata

    def decode(self, array: pa.Array, metadata: Metadata) -> Message:
        self._check_items(array)
        fields: dict[str, Any] = {name: float(metadata[name]) for name in self.numbers}
        fields |= {name: np.array(metadata[name], float) for name in self.vectors}
        fields[self.field] = np.ascontiguousarray(self.shaped(array.to_numpy(), metadata))
        return self.kind(**fields)

    def as_row(self, array: pa.Array, metadata: Metadata) -> pa.Array:
        """An encoded message as a struct array of one row, for a recording."""
        self._check_items(array)
        numbers = [(name, pa.float64()) for name in self.numbers]
        vectors = [(name, pa.list_(pa.float64())) for name in self.vectors]
        details = pa.array([metadata], pa.struct([*numbers, *self.shape_columns, *vectors]))
        content = array.to_numpy().tobytes()  # a copy, so that the sender gets its shared memory back
        bounds = np.array([0, len(content)], np.int32)
        binary = pa.Array.from_buffers(pa.binary(), 1, [None, pa.py_buffer(bounds), pa.py_buffer(content)])
        fields = [*details.type, pa.field(self.field, pa.binary())]
        return pa.StructArray.from_arrays([*details.flatten(), binary], fields=fields)

    def array_in(self, row: dict[str, Any]) -> pa.Array:
        """The flat array of a recorded `row`. The row itself serves as its metadata."""
        content = row[self.field]
        return pa.Array.from_buffers(self.item, len(content) // self.item.byte_width, [None, pa.py_buffer(content)])

    def _check_items(self, array: pa.Array) -> None:
        if array.type != self.item:
            raise ValueError(f"its array holds {array.type}; expected {self.item}")


def _image_shape(pixels: np.ndarray) -> Metadata:
    height, width = pixels.shape[:2]
    return {"width": width, "height": height, "encoding": "mono8" if pixels.ndim == 2 else "rgb8"}


def _shaped_image(values: np.ndarray, metadata: Metadata) -> np.ndarray:
    encoding = metadata["encoding"]
    if encoding == "jpeg":
        return _from_jpeg(values, metadata)
    pixels = values.reshape(metadata["height"], metadata["width"], _CHANNELS[encoding])
    if encoding == "mono8":
        return pixels[..., 0]
    return pixels[..., ::-1] if encoding == "bgr8" else pixels


def _from_jpeg(content: np.ndarray, metadata: Metadata) -> np.ndarray:
    import cv2  # here, since most nodes never see an image and OpenCV takes much memory

    pixels = cv2.imdecode(content, cv2.IMREAD_UNCHANGED) if content.size else None
    if pixels is None or pixels.shape[:2] != (metadata["height"], metadata["width"]):
        raise ValueError(f"its array is not a JPEG of {metadata['width']} x {metadata['height']} pixels")
    return pixels if pixels.ndim == 2 else pixels[..., ::-1]


def encode_as_jpeg(image: Image, quality: int) -> tuple[pa.Array, Metadata]:
    """For a slow link. The array holds a JPEG file of this `quality`, from 1 to `BEST_JPEG_QUALITY`."""
    import cv2

    _, metadata = _IMAGE.encode(image)
    pixels = image.pixels if image.pixels.ndim == 2 else image.pixels[..., ::-1]
    _, content = cv2.imencode(".jpg", pixels, [cv2.IMWRITE_JPEG_QUALITY, quality])
    return pa.array(content.reshape(-1)), metadata | {"encoding": "jpeg"}


_IMAGE = BulkLayout(
    Image,
    field="pixels",
    item=pa.uint8(),
    numbers=("stamp",),
    vectors=("focal", "center", "distortion"),
    shape_columns=_PICTURE_COLUMNS,
    shape_of=_image_shape,
    shaped=_shaped_image,
)
_DEPTH = BulkLayout(
    Depth,
    field="pixels",
    item=pa.uint16(),
    numbers=("stamp", "unit"),
    vectors=("focal", "center", "position", "quaternion", "camera_focal", "camera_center"),
    shape_columns=_PICTURE_COLUMNS,
    shape_of=lambda pixels: _image_shape(pixels) | {"encoding": "mono16"},
    shaped=lambda values, metadata: values.reshape(metadata["height"], metadata["width"]),
)
_SCAN = BulkLayout(
    Scan,
    field="points",
    item=pa.float32(),
    numbers=("stamp",),
    vectors=(),
    shape_columns=(),
    shape_of=lambda points: {},
    shaped=lambda values, metadata: values.reshape(-1, 3),
)

BULK_LAYOUTS: dict[type, BulkLayout] = {layout.kind: layout for layout in (_IMAGE, _DEPTH, _SCAN)}
