"""Messages to and from Arrow, and to and from plain values that JSON can hold."""

import dataclasses
import sys
import typing
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
import pyarrow as pa

from cranestack.messages import Image, Message

T = TypeVar("T")
Metadata = dict[str, Any]

_SCALARS = {float: pa.float64(), int: pa.int64(), bool: pa.bool_(), str: pa.string()}
_CHANNELS = {"rgb8": 3, "bgr8": 3, "mono8": 1}


@dataclasses.dataclass(frozen=True)
class _Layout:
    arrow: pa.DataType
    to_plain: Callable[[Any], Any]
    from_plain: Callable[[Any], Any]


@cache
def _layout(hint: Any) -> _Layout:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is Annotated:
        vector = pa.list_(pa.float64())
        if arguments[1] == 1:
            return _Layout(vector, np.ndarray.tolist, lambda values: np.array(values, float))
        return _Layout(pa.list_(vector), np.ndarray.tolist, lambda rows: np.array(rows or np.empty((0, 0)), float))
    if origin is Literal:
        return _layout(str)
    if origin is tuple:
        item = _layout(arguments[0])
        return _Layout(
            pa.list_(item.arrow),
            lambda values: [item.to_plain(value) for value in values],
            lambda values: tuple(item.from_plain(value) for value in values),
        )
    if hint in _SCALARS:
        return _Layout(_SCALARS[hint], hint, hint)
    return _struct_layout(hint)


def _struct_layout(kind: type) -> _Layout:
    """A field that has a default may be missing from the plain value, as it is in those of earlier releases."""
    fields = {name: _layout(hint) for name, hint in typing.get_type_hints(kind, include_extras=True).items()}

    def to_plain(value: Any) -> dict[str, Any]:
        return {name: field.to_plain(getattr(value, name)) for name, field in fields.items()}

    def from_plain(plain: dict[str, Any]) -> Any:
        return kind(**{name: field.from_plain(plain[name]) for name, field in fields.items() if name in plain})

    return _Layout(pa.struct([(name, field.arrow) for name, field in fields.items()]), to_plain, from_plain)


def arrow_type(kind: type) -> pa.DataType:
    return pa.uint8() if kind is Image else _layout(kind).arrow


def to_plain(value: Any) -> Any:
    kind: type = type(value)
    return _layout(kind).to_plain(value)


def from_plain(kind: type[T], plain: Any) -> T:
    hint: type = kind
    return _layout(hint).from_plain(plain)


def encode(message: Message) -> tuple[pa.Array, Metadata]:
    """A struct array of one row. An image is a flat array of bytes with metadata, as dora-hub's nodes expect."""
    if not isinstance(message, Image):
        return pa.array([to_plain(message)], arrow_type(type(message))), {}
    height, width = message.pixels.shape[:2]
    metadata: Metadata = {"width": width, "height": height, "stamp": float(message.stamp)}
    metadata["encoding"] = "mono8" if message.pixels.ndim == 2 else "rgb8"
    metadata |= {name: getattr(message, name).tolist() for name in ("focal", "center", "distortion")}
    return pa.array(message.pixels.reshape(-1)), metadata


def decode(kind: type[Message], array: pa.Array, metadata: Metadata) -> Message:
    """Raises ValueError for anything that is not a `kind`."""
    try:
        if kind is not Image:
            return from_plain(kind, array.to_pylist()[0])
        pixels = array.to_numpy().reshape(metadata["height"], metadata["width"], _CHANNELS[metadata["encoding"]])
        pixels = {"rgb8": pixels, "bgr8": pixels[..., ::-1], "mono8": pixels[..., 0]}[metadata["encoding"]]
        optics = (np.array(metadata[name], float) for name in ("focal", "center", "distortion"))
        return Image(float(metadata["stamp"]), np.ascontiguousarray(pixels), *optics)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise ValueError(f"not a valid {kind.__name__} ({type(error).__name__}: {error})") from error


class _NoPandas:
    def find_spec(self, name: str, path: Any, target: Any = None) -> None:
        if name == "pandas":
            raise ImportError(name)


def warm_up() -> None:
    """pyarrow imports pandas, where it is installed, for its first array: seconds and 50 MB in each node."""
    sys.meta_path.insert(0, finder := _NoPandas())
    try:
        pa.array([0.0])
    finally:
        sys.meta_path.remove(finder)
