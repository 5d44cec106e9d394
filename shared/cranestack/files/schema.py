"""Fill frozen dataclasses from a file's entries. A class's fields are the file's keys."""

import dataclasses
import difflib
import math
import re
import types
import typing
from dataclasses import MISSING, dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar

from cranestack.files.document import Entry, read_document

T = TypeVar("T")

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class _Rule:
    low: float = -1e6
    high: float = 1e6
    unit: str = ""
    length: int | None = None
    angle: Literal["no", "degrees", "either"] = "no"


def key(default: Any = MISSING, low: float = -1e6, high: float = 1e6, unit: str = "", **rule: Any) -> Any:
    """A field with bounds (in SI units), perhaps a `length`, perhaps an `angle`.

    With angle="degrees" the file's key ends in `_deg`; with "either" it may, or holds SI units.
    """
    return dataclasses.field(default=default, metadata={"rule": _Rule(low, high, unit, **rule)})


@dataclass(frozen=True, kw_only=True)
class Located:
    """Base of what later checks need to point at."""

    place: Entry = dataclasses.field(default=Entry(Path(), 0, ""), compare=False, repr=False)


def read_versioned(path: Path, kind: str) -> Entry:
    """The entries of a version 1 file, without the version."""
    root = read_document(path)
    if not isinstance(root.value, dict):
        raise root.error(f"expected the keys of a {kind} file, starting with version: 1; got {_show(root)}")
    if "version" not in root.value:
        raise root.error(f"the key version is missing; a {kind} file starts with version: 1")
    if root["version"].value not in ("1", "1.0"):
        raise root["version"].error(f"got {_show(root['version'])}; this cranestack reads version 1")
    return dataclasses.replace(root, value={k: v for k, v in root.value.items() if k != "version"})


def parse(kind: type[T], entry: Entry, base: T | None = None) -> T:
    """A `kind` from `entry`. Keys that are left out come from `base`, or else from the defaults."""
    given = {} if entry.value is None else entry.value
    fields = _fields_by_key(kind)
    if not isinstance(given, dict):
        raise entry.error(f"expected keys ({', '.join(fields)}), got {_show(entry)}")
    hints = typing.get_type_hints(kind)
    values: dict[str, Any] = {"place": entry} if issubclass(kind, Located) else {}
    for name, item in given.items():
        if name not in fields:
            close = difflib.get_close_matches(name, fields, 1)
            hint = f" (did you mean {close[0]}?)" if close else ""
            raise item.error(f"unknown key{hint}; accepted here: {', '.join(fields)}")
        field = fields[name]
        if field.name in values:
            raise item.error(f"give {field.name} or {field.name}_deg, not both")
        rule = field.metadata.get("rule", _Rule())
        scale = math.pi / 180 if name.endswith("_deg") else 1.0
        values[field.name] = _value(hints[field.name], item, rule, scale, getattr(base, field.name, field.default))
    if base is not None:
        return dataclasses.replace(base, **values)  # type: ignore[type-var]
    for name, field in fields.items():
        if field.name not in values and field.default is MISSING and field.default_factory is MISSING:
            raise entry.error(f"the key {name} is missing")
    return kind(**values)


def finite_number(text: str) -> float | None:
    """None unless `text` is a plain decimal number, with or without an exponent."""
    text = text.replace("\N{MINUS SIGN}", "-")
    return number if _NUMBER.fullmatch(text) and math.isfinite(number := float(text)) else None


def numbers(entry: Entry) -> list[float]:
    """A number, or a list of them or of rows, as one flat list."""
    if isinstance(entry.value, list):
        return [number for item in entry.value for number in numbers(item)]
    return [_scalar(float, entry, _Rule(), 1.0)]


def _fields_by_key(kind: Any) -> dict[str, dataclasses.Field[Any]]:
    suffixes = {"no": [""], "degrees": ["_deg"], "either": ["", "_deg"]}
    return {
        field.name + suffix: field
        for field in dataclasses.fields(kind)
        if field.name != "place"
        for suffix in suffixes[field.metadata.get("rule", _Rule()).angle]
    }


def _value(hint: Any, entry: Entry, rule: _Rule, scale: float, base: Any = None) -> Any:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return None if entry.value is None else _value(arguments[0], entry, rule, scale, base)
    if hint is Entry:
        return entry
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return parse(hint, entry, base if isinstance(base, hint) else None)
    if origin is tuple:
        items = [] if entry.value is None else entry.value
        if not isinstance(items, list) or rule.length not in (None, len(items)):
            expected = f"a list of {rule.length} numbers" if rule.length else "a list"
            hint = "; decimals take a point, not a comma" if rule.length and len(items) > rule.length else ""
            raise entry.error(f"expected {expected}, got {_show(entry)}{hint}")
        return tuple(_value(arguments[0], item, rule, scale) for item in items)
    if origin is dict:
        return _mapping(arguments, entry, rule, scale, base if isinstance(base, dict) else {})
    if origin is Literal:
        if entry.value not in arguments:
            raise entry.error(f"got {_show(entry)}; accepted: {', '.join(arguments)}")
        return entry.value
    return _scalar(hint, entry, rule, scale)


def _mapping(hints: tuple[Any, ...], entry: Entry, rule: _Rule, scale: float, base: dict) -> dict:
    if not isinstance(entry.value, dict | None):
        raise entry.error(f"expected keys with values, got {_show(entry)}")
    result = {}
    for name, item in (entry.value or {}).items():
        parsed = _scalar(hints[0], dataclasses.replace(item, value=name), _Rule(), 1.0)
        if parsed in result:
            raise item.error(f"duplicate key {parsed}")
        result[parsed] = _value(hints[1], item, rule, scale)
    return base | result


def _scalar(hint: type, entry: Entry, rule: _Rule, scale: float) -> Any:
    text = entry.value.strip() if isinstance(entry.value, str) else ""
    if hint is str:
        if not text:
            raise entry.error(f"expected text, got {_show(entry)}")
        return text
    if hint is bool:
        if text.lower() not in _BOOLEANS:
            raise entry.error(f"expected true or false, got {_show(entry)}")
        return _BOOLEANS[text.lower()]
    if (number := finite_number(text)) is None:
        raise entry.error(f"expected a finite number such as 12, -0.5 or 1e-3, got {_show(entry)}")
    if hint is int and not number.is_integer():
        raise entry.error(f"expected a whole number, got {_show(entry)}")
    if not rule.low - 1e-12 <= number * scale <= rule.high + 1e-12:
        unit = "degrees" if scale != 1.0 else rule.unit
        accepted = f"{rule.low / scale:g} to {rule.high / scale:g} {unit}".strip()
        millimetres = unit == "m" and rule.low <= number / 1000 <= rule.high
        hint_text = " (lengths are in metres, not millimetres)" if millimetres else ""
        raise entry.error(f"{text[:40]} is out of range; accepted: {accepted}{hint_text}")
    return int(number) if hint is int else number * scale


def _show(entry: Entry) -> str:
    if isinstance(entry.value, list):
        return f"a list of {len(entry.value)}"
    if isinstance(entry.value, dict):
        return "keys with values"
    return "nothing" if entry.value is None else repr(entry.value[:40])
