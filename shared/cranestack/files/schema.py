"""Checks a file's entries against the keys that a dataclass declares, and fills that dataclass.

pydantic could do the checking, but every one of the graph's 16 nodes loads the task and would pay for it. Measured with
version 2.14 and models of the task and rig files, it adds 0.16 s of processor time to a node's start (0.10 s to import,
0.06 s to build the models) and 15 MB to its memory, of which 9 MB are not shared. A load takes 12 ms either way. Its
errors also name no line, no accepted keys and only one bound, so most of this module would stay, to word them.
"""

import dataclasses
import difflib
import math
import re
import typing
from pathlib import Path
from typing import Any, Literal, TypeVar

from cranestack.files.document import Entry, read_document
from cranestack.files.keys import FileKey, Located, Rule, file_keys, is_section, optional_type
from cranestack.files.typed_text import keyword, narrowed

Section = TypeVar("Section")

QUOTED_LENGTH = 40
"""The most characters of a user's value that a message repeats."""

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def read_versioned(path: Path, kind: str) -> Entry:
    """The entries of a version 1 file, without the version. Messages call it a `kind` file."""
    root = read_document(path)
    if not isinstance(root.value, dict):
        raise root.error(f"expected the keys of a {kind} file, starting with version: 1; got {_describe(root)}")
    version = root.find("version")
    if version is None:
        raise root.error(f"the key version is missing; a {kind} file starts with version: 1")
    if finite_number(narrowed(_text(version))) != 1:
        raise version.error(f"got {_describe(version)}; this cranestack reads version 1")
    others = {name: entry for name, entry in root.value.items() if name != "version"}
    return dataclasses.replace(root, value=others)


def parse(section: type[Section], entry: Entry, base: Section | None = None) -> Section:
    """Fills the dataclass `section` from `entry`, and raises `InputError` at the first fault.

    Keys that are left out come from `base`, or else from the fields' defaults.
    """
    keys = file_keys(typing.cast(type, section))
    given = {} if entry.value is None else entry.value
    if not isinstance(given, dict):
        raise entry.error(f"expected keys ({', '.join(keys)}), got {_describe(entry)}")
    values: dict[str, Any] = {"place": entry} if issubclass(section, Located) else {}
    for name, item in given.items():
        if name not in keys:
            raise item.error(_unknown_key(name, list(keys)))
        key = keys[name]
        field = key.field
        if field.name in values:
            raise item.error(f"give {field.name} or {field.name}_deg, not both")
        inherited = field.default if base is None else getattr(base, field.name)
        values[field.name] = _value(key.annotation, item, key, inherited)
    if base is not None:
        return dataclasses.replace(base, **values)  # type: ignore[type-var]
    for key in keys.values():
        if key.required and key.field.name not in values:
            raise entry.error(f"the key {key.name} is missing")
    return section(**values)


def finite_number(text: str) -> float | None:
    """The value of a plain decimal number, with or without an exponent. None for any other text."""
    text = text.replace("\N{MINUS SIGN}", "-")
    if not _NUMBER.fullmatch(text):
        return None
    number = float(text)
    return number if math.isfinite(number) else None


def numbers(entry: Entry) -> list[float]:
    """A number, or a list of numbers or of rows, as one flat list. It is for other programs' files."""
    if isinstance(entry.value, list):
        return [number for item in entry.value for number in numbers(item)]
    return [_number(float, entry, Rule())]


def first_number(entry: Entry) -> float:
    """The number in `entry`, which another program may have wrapped in a list."""
    found = numbers(entry)
    if not found:
        raise entry.error("expected a number, got nothing")
    return found[0]


def _unknown_key(name: str, accepted: list[str]) -> str:
    similar = difflib.get_close_matches(name, accepted, n=1)
    hint = f" (did you mean {similar[0]}?)" if similar else ""
    return f"unknown key{hint}; accepted here: {', '.join(accepted)}"


def _value(annotation: Any, entry: Entry, key: FileKey, inherited: Any = None) -> Any:
    """`entry` as a value of the type `annotation`. A section or a mapping starts from the `inherited` one."""
    present_type = optional_type(annotation)
    if present_type is not None:
        return None if entry.value is None else _value(present_type, entry, key, inherited)
    if annotation is Entry:
        return entry
    if is_section(annotation):
        return parse(annotation, entry, inherited if isinstance(inherited, annotation) else None)
    origin = typing.get_origin(annotation)
    arguments = typing.get_args(annotation)
    if origin is tuple:
        return tuple(_value(arguments[0], item, key) for item in _items(entry, key.rule.length))
    if origin is dict:
        name_type, value_type = arguments
        given = _mapping(name_type, value_type, entry, key)
        return inherited | given if isinstance(inherited, dict) else given
    if origin is Literal:
        choices = {keyword(choice): choice for choice in arguments}
        if keyword(_text(entry)) not in choices:
            raise entry.error(f"got {_describe(entry)}; accepted: {', '.join(arguments)}")
        return choices[keyword(_text(entry))]
    return _scalar(annotation, entry, key.rule, key.scale)


def _items(entry: Entry, length: int | None) -> list[Entry]:
    """The items of a list, of which there must be `length` unless that is None."""
    items = [] if entry.value is None else entry.value
    if isinstance(items, list) and length in (None, len(items)):
        return items
    if length is None:
        raise entry.error(f"expected a list, got {_describe(entry)}")
    # YAML reads [0,5, 0,2] as four numbers.
    too_many = isinstance(items, list) and len(items) > length
    comma_in_text = isinstance(items, str) and "," in items
    hint = "; decimals take a point, not a comma" if too_many or comma_in_text else ""
    raise entry.error(f"expected a list of {length} numbers, got {_describe(entry)}{hint}")


def _mapping(name_type: type, value_type: Any, entry: Entry, key: FileKey) -> dict[Any, Any]:
    """A mapping whose keys the user chooses, such as joints' names or blocks' ids."""
    given = {} if entry.value is None else entry.value
    if not isinstance(given, dict):
        raise entry.error(f"expected keys with values, got {_describe(entry)}")
    result = {}
    for text, item in given.items():
        name = _scalar(name_type, dataclasses.replace(item, value=text), Rule())
        if name in result:
            raise item.error(f"duplicate key {name}")
        result[name] = _value(value_type, item, key)
    return result


def _scalar(kind: type, entry: Entry, rule: Rule, scale: float = 1.0) -> str | bool | float:
    text = _text(entry)
    if kind is str:
        if not text:
            raise entry.error(f"expected text, got {_describe(entry)}")
        return text
    if kind is bool:
        if keyword(text) not in _BOOLEANS:
            raise entry.error(f"expected true or false, got {_describe(entry)}")
        return _BOOLEANS[keyword(text)]
    return _number(kind, entry, rule, scale)


def _number(kind: type, entry: Entry, rule: Rule, scale: float = 1.0) -> float:
    """An int or a float, in SI units. `scale` converts the file's number to those."""
    text = _text(entry)
    number = finite_number(narrowed(text))
    if number is None:
        raise entry.error(f"expected a finite number such as 12, -0.5 or 1e-3, got {_describe(entry)}")
    if kind is int and not number.is_integer():
        raise entry.error(f"expected a whole number, got {_describe(entry)}")
    if not rule.allows(number * scale):
        raise entry.error(f"{text[:QUOTED_LENGTH]} is out of range; accepted: {_accepted_range(number, rule, scale)}")
    return int(number) if kind is int else number * scale


def _accepted_range(refused: float, rule: Rule, scale: float) -> str:
    unit = rule.unit if scale == 1.0 else "degrees"
    accepted = f"{rule.low / scale:g} to {rule.high / scale:g} {unit}".strip()
    if unit == "m" and any(rule.low <= refused / per_metre <= rule.high for per_metre in (100, 1000)):
        return f"{accepted} (lengths are in metres, not millimetres or centimetres)"
    return accepted


def _text(entry: Entry) -> str:
    """A scalar's text, and an empty one for anything else."""
    return entry.value.strip() if isinstance(entry.value, str) else ""


def _describe(entry: Entry) -> str:
    """What the file gave, in words that can follow "got" in a message."""
    if entry.value is None:
        return "nothing"
    if isinstance(entry.value, list):
        return f"a list of {len(entry.value)}"
    if isinstance(entry.value, dict):
        return "keys with values"
    return repr(entry.value[:QUOTED_LENGTH])
