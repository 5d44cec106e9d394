"""Messages to and from Arrow, and to and from plain values that JSON can hold."""

import dataclasses
import sys
import typing
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
import pyarrow as pa

from cranestack.errors import InputError
from cranestack.messages import Message
from cranestack.runtime.bulk import BULK_LAYOUTS, Metadata

T = TypeVar("T")
M = TypeVar("M", bound=Message)

_SCALARS = {float: pa.float64(), int: pa.int64(), bool: pa.bool_(), str: pa.string()}


@dataclasses.dataclass(frozen=True)
class _Layout:
    """How values of one Python type are stored. Plain values are numbers, strings, lists and dicts."""

    arrow: pa.DataType
    to_plain: Callable[[Any], Any]
    from_plain: Callable[[Any], Any]


@cache
def _layout(hint: Any) -> _Layout:
    origin = typing.get_origin(hint)
    if origin is Annotated:
        _, dimensions = typing.get_args(hint)
        return _array_layout(dimensions)
    if origin is Literal:
        return _layout(str)
    if origin is tuple:
        return _tuple_layout(_layout(typing.get_args(hint)[0]))
    if hint in _SCALARS:
        return _Layout(_SCALARS[hint], hint, hint)
    return _struct_layout(hint)


def _array_layout(dimensions: int) -> _Layout:
    """That of a `Vector`, which has one dimension, or of a `Matrix`."""
    vector = pa.list_(pa.float64())
    if dimensions == 1:
        return _Layout(vector, np.ndarray.tolist, lambda values: np.array(values, float))
    return _Layout(pa.list_(vector), np.ndarray.tolist, lambda rows: np.array(rows or np.empty((0, 0)), float))


def _tuple_layout(item: _Layout) -> _Layout:
    return _Layout(
        pa.list_(item.arrow),
        lambda values: [item.to_plain(value) for value in values],
        lambda values: tuple(item.from_plain(value) for value in values),
    )


def _struct_layout(kind: type) -> _Layout:
    """A field that has a default may be missing from the plain value, as it is in those of earlier releases."""
    layouts = {}
    for name, hint in _field_types(kind).items():
        try:
            layouts[name] = _layout(hint)
        except InputError as error:
            raise InputError(f"{kind.__name__}.{name}: {error}") from None
    renamed = {
        field.name: field.metadata["stored_as"] for field in dataclasses.fields(kind) if "stored_as" in field.metadata
    }
    fields = [(name, renamed.get(name, name), layout) for name, layout in layouts.items()]
    only_stores_fields = kind.__module__ == Message.__module__ and not hasattr(kind, "__post_init__")

    def to_plain(value: Any) -> dict[str, Any]:
        plain = {}
        for name, key, layout in fields:
            try:
                plain[key] = layout.to_plain(getattr(value, name))
            except TypeError as error:
                found = type(getattr(value, name)).__name__
                raise TypeError(f"{kind.__name__}.{name} holds a {found}, which its annotation rules out") from error
        return plain

    def from_plain(plain: dict[str, Any]) -> Any:
        values = {name: layout.from_plain(plain[key]) for name, key, layout in fields if key in plain}
        if not (only_stores_fields and len(values) == len(fields)):
            return kind(**values)
        # A frozen dataclass's own way of storing them takes as long as all the rest of a small message's decoding.
        value: Any = object.__new__(kind)
        vars(value).update(values)
        return value

    return _Layout(pa.struct([(key, layout.arrow) for _, key, layout in fields]), to_plain, from_plain)


def _field_types(kind: Any) -> dict[str, Any]:
    types = {}
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        # In lock-step a node's file is not in sys.modules, where annotations in quotes would be looked up.
        names = getattr(vars(kind).get("__init__"), "__globals__", None)
        types = typing.get_type_hints(kind, localns=names, include_extras=True)
    if not types:
        raise InputError(
            f"a message cannot hold {kind!r}; accepted: float, int, bool, str, a Literal of strings, Vector, Matrix, "
            "a dataclass of those, or tuple[X, ...] of one of them"
        )
    return types


def arrow_type(kind: type) -> pa.DataType:
    """The type of the array that `encode` makes of a message of the class `kind`."""
    return BULK_LAYOUTS[kind].item if kind in BULK_LAYOUTS else _layout(kind).arrow


def to_plain(value: Any) -> Any:
    """A message, or another dataclass with such fields, as values that JSON can hold."""
    kind: type = type(value)
    return _layout(kind).to_plain(value)


def from_plain(kind: type[T], plain: Any) -> T:
    """The inverse of `to_plain`. Keys that `kind` does not know are ignored."""
    hint: type = kind
    return _layout(hint).from_plain(plain)


def encode(message: Message) -> tuple[pa.Array, Metadata]:
    """A struct array of one row. An image or a scan is a flat array with metadata, as dora-hub's nodes expect."""
    if type(message) in BULK_LAYOUTS:
        return BULK_LAYOUTS[type(message)].encode(message)
    return pa.array([to_plain(message)], arrow_type(type(message))), {}


def decode(kind: type[M], array: pa.Array, metadata: Metadata) -> M:
    """The inverse of `encode`. Raises ValueError for anything that is not a `kind`."""
    try:
        if kind in BULK_LAYOUTS:
            return typing.cast(M, BULK_LAYOUTS[kind].decode(array, metadata))
        return from_plain(kind, array.to_pylist()[0])
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise ValueError(f"not a valid {kind.__name__} ({type(error).__name__}: {error})") from error


class _NoPandas:
    """An import hook that makes pandas look absent."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> None:
        if name == "pandas":
            raise ImportError(name)


def warm_up() -> None:
    """Has pyarrow make its first array without pandas.

    Where pandas is installed, pyarrow would import it then, which costs each node seconds and 50 MB.
    """
    finder = _NoPandas()
    sys.meta_path.insert(0, finder)
    try:
        pa.array([0.0])
    finally:
        sys.meta_path.remove(finder)
