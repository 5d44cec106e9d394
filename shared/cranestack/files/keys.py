"""Declares a file's keys as the fields of a frozen dataclass.

A field's type says what the key holds, `key` adds its bounds, and the docstring under the field says what it means.
`schema` checks files against that, and `json_schema` shows it to editors, so write those docstrings for users.
Fields hold SI units and radians, whatever the file gives.
"""

import dataclasses
import enum
import functools
import math
import types
import typing
from dataclasses import MISSING, dataclass
from pathlib import Path
from typing import Any

from cranestack.files.document import Entry

DEFAULT_BOUND = 1e6
"""No number may be larger in size, unless its key says so."""
SITE_BOUND = 50
"""m. No coordinate on a site may be larger in size."""

_DEGREES_SUFFIX = "_deg"
_BOUND_SLACK = 1e-12
"""Lets a bound that is given in degrees pass, whichever way its conversion rounds."""


class Angle(enum.Enum):
    """Whether a field is an angle. The values are the endings that its key may have in a file."""

    NO = ("",)
    DEGREES = (_DEGREES_SUFFIX,)
    """The file gives it in degrees."""
    EITHER = ("", _DEGREES_SUFFIX)
    """The file gives it in degrees or in SI units, as suits a joint that may turn or slide."""


@dataclass(frozen=True)
class Rule:
    """What a key accepts beyond its type. `key` explains the attributes."""

    low: float = -DEFAULT_BOUND
    high: float = DEFAULT_BOUND
    unit: str = ""
    length: int | None = None
    angle: Angle = Angle.NO
    overrides: type | None = None

    def allows(self, number: float) -> bool:
        """Whether a number, in SI units, is within the bounds."""
        return self.low - _BOUND_SLACK <= number <= self.high + _BOUND_SLACK


def key(
    default: Any = MISSING,
    *,
    low: float = -DEFAULT_BOUND,
    high: float = DEFAULT_BOUND,
    unit: str = "",
    length: int | None = None,
    angle: Angle = Angle.NO,
    overrides: type | None = None,
) -> Any:
    """A dataclass field with a rule for its value.

    Args:
        default: The value if the file leaves the key out. Without one, the key is required.
        low: The least that the number, or each number of a list, may be, in SI units.
        high: The most that it may be.
        unit: The unit that messages name.
        length: How many numbers a list must have.
        angle: Whether the file gives the value in degrees.
        overrides: For a field that keeps its `Entry`, the section of the rig whose keys it holds.
    """
    return dataclasses.field(default=default, metadata={"rule": Rule(low, high, unit, length, angle, overrides)})


def not_a_key() -> Any:
    """A field that the program fills in after the file has been read. It is None until then."""
    return dataclasses.field(default=None, metadata={"rule": None})


def point_key(default: Any = MISSING, *, length: int) -> Any:
    """A field for a point on the site, with `length` coordinates in m."""
    return key(default, low=-SITE_BOUND, high=SITE_BOUND, unit="m", length=length)


def yaw_key(default: float | None = 0.0) -> Any:
    """A field for a heading, which the file gives in degrees, up to two turns either way."""
    return key(default, low=-2 * math.tau, high=2 * math.tau, angle=Angle.DEGREES)


@dataclass(frozen=True, kw_only=True)
class Located:
    """The base of a section that remembers where it stood, so that a later check can point at it."""

    place: Entry = dataclasses.field(default=Entry(Path(), 0, ""), compare=False, repr=False)


@dataclass(frozen=True)
class FileKey:
    """One key as a file spells it, with the field that it fills."""

    name: str
    field: dataclasses.Field[Any]
    annotation: Any
    rule: Rule

    @property
    def in_degrees(self) -> bool:
        """Whether the file gives this key's numbers in degrees."""
        return self.name.endswith(_DEGREES_SUFFIX)

    @property
    def scale(self) -> float:
        """The factor from the file's numbers to SI units."""
        return math.pi / 180 if self.in_degrees else 1.0

    @property
    def required(self) -> bool:
        """Whether the field has no default."""
        return self.field.default is MISSING and self.field.default_factory is MISSING


@functools.cache
def file_keys(section: type) -> dict[str, FileKey]:
    """The keys that a file may give for the dataclass `section`, by name, in the order of its fields."""
    annotations = typing.get_type_hints(section)
    keys = {}
    for field in dataclasses.fields(section):
        rule = field.metadata.get("rule", Rule())
        if field.name == "place" or rule is None:
            continue
        for suffix in rule.angle.value:
            name = field.name + suffix
            keys[name] = FileKey(name, field, annotations[field.name], rule)
    return keys


def is_section(annotation: Any) -> bool:
    """Whether a field of this type is filled from keys of its own."""
    return isinstance(annotation, type) and dataclasses.is_dataclass(annotation) and annotation is not Entry


def optional_type(annotation: Any) -> Any:
    """The `X` of an annotation `X | None`, or None for any other annotation."""
    if typing.get_origin(annotation) in (types.UnionType, typing.Union):
        return typing.get_args(annotation)[0]
    return None
