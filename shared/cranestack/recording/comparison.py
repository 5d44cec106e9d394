"""Compares the messages that a replayed stage sends with those in the recording."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import pyarrow as pa

from cranestack.runtime.bulk import BULK_LAYOUTS
from cranestack.runtime.codec import to_plain

_MEASURED_FIELDS = ("step_time",)
"""These tell how long the computer took, and so never repeat."""


class Difference(NamedTuple):
    """One value in which two messages differ."""

    field: str
    """Its dotted name, such as `blocks.seen`."""
    size: float = 0.0
    """In the field's own unit; 0 unless both values are finite floats."""


NOT_SENT = Difference("(not sent)")
NOT_RECORDED = Difference("(not in the recording)")


@dataclass
class Comparison:
    """The tally of one stream. Its fields are keys of the document that `cranestack replay --json` prints."""

    messages: int = 0
    different: int = 0
    largest_difference: float = 0.0
    first: dict[str, Any] | None = None
    """When (s from the node's start) and in which field the first difference is."""

    def count(self, found: list[Difference], time: float) -> None:
        """Counts one message, which was sent at `time` (s) and in which these differences were `found`."""
        self.messages += 1
        if not found:
            return
        self.different += 1
        self.largest_difference = max(self.largest_difference, *(difference.size for difference in found))
        if self.first is None:
            self.first = {"time_s": round(time, 3), "field": found[0].field}


def differences(new: Any, recorded: Any, layout: pa.DataType) -> list[Difference]:
    """Where two messages differ, in the order of the fields' names. Only the fields of `layout` are compared."""
    return sorted(_differences(_plain(new, layout), _plain(recorded, layout), field=""))


def _plain(message: Any, layout: pa.DataType) -> Any:
    if type(message) in BULK_LAYOUTS:
        field = BULK_LAYOUTS[type(message)].field
        return {"stamp": message.stamp, field: getattr(message, field).tobytes()}
    if isinstance(message, SimpleNamespace):  # a user's own stream, read without its class
        return vars(message)
    return _recorded_fields(to_plain(message), layout)


def _recorded_fields(plain: Any, layout: pa.DataType) -> Any:
    """`plain` without the fields, at any depth, that `layout` lacks."""
    if pa.types.is_struct(layout):
        return {field.name: _recorded_fields(plain[field.name], field.type) for field in layout if field.name in plain}
    if pa.types.is_list(layout) and pa.types.is_struct(layout.value_type):
        return [_recorded_fields(item, layout.value_type) for item in plain]
    return plain


def _differences(new: Any, old: Any, field: str) -> Iterator[Difference]:
    if new == old or (_is_nan(new) and _is_nan(old)):
        return
    if isinstance(new, dict):
        for name in new.keys() - _MEASURED_FIELDS:
            yield from _differences(new[name], old[name], f"{field}.{name}" if field else name)
    elif isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        for new_item, old_item in zip(new, old, strict=True):
            yield from _differences(new_item, old_item, field)
    elif isinstance(new, int | float) and isinstance(old, float) and math.isfinite(new - old):
        yield Difference(field, abs(new - old))
    else:
        yield Difference(field)


def _is_nan(value: Any) -> bool:
    return isinstance(value, float) and math.isnan(value)
