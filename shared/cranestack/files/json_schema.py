"""JSON Schemas of the task, rig and devices files, with which editors complete keys and mark mistakes.

They are made from the dataclasses that `schema` checks files against, so the two cannot drift apart. A schema sees one
file's keys, types and bounds. What needs more, such as whether a block is listed or in reach, is left to
`cranestack check`.
"""

import ast
import dataclasses
import inspect
import itertools
import json
import typing
from pathlib import Path
from typing import Any, Literal, TypeAlias

from cranestack.files.devices import Devices
from cranestack.files.document import Entry
from cranestack.files.keys import Angle, FileKey, file_keys, is_section, optional_type
from cranestack.files.rig import Rig
from cranestack.files.schedule import Placement
from cranestack.files.simulation import EVENT_KINDS, Event
from cranestack.files.structure import KEYS_BY_KIND, Structure
from cranestack.files.task import TaskFile

Schema: TypeAlias = dict[str, Any]

FILE_KINDS: dict[str, type] = {"task": TaskFile, "rig": Rig, "devices": Devices}
"""The dataclass of each kind of file that has a schema."""

_DIALECT = "http://json-schema.org/draft-07/schema#"
"""The draft that editors support best."""
_DIGITS = 12
"""Numbers are rounded to so many significant digits, so that 3 degrees do not come back as 3.0000000000000004."""


def json_schema(kind: str) -> Schema:
    """The JSON Schema of a "task", "rig" or "devices" file."""
    section = FILE_KINDS[kind]
    schema = _section_schema(section, with_defaults=True)
    version = {"description": "The version of the file's format.", "const": 1}
    summary, _, _ = (inspect.getdoc(section) or "").partition("\n\n")
    return {
        "$schema": _DIALECT,
        "title": f"cranestack {kind} file",
        "description": summary,
        **schema,
        "type": "object",
        "properties": {"version": version, **schema["properties"]},
        "required": ["version", *schema.get("required", ())],
    }


def schema_text(kind: str) -> str:
    """The schema as it is printed and stored."""
    return json.dumps(json_schema(kind), indent=2) + "\n"


def schema_file_name(kind: str) -> str:
    """The name under which `write_schemas` stores a schema."""
    return f"{kind}.schema.json"


def write_schemas(folder: Path) -> None:
    """Writes the schemas of all kinds of file into `folder`, which is made if it is missing."""
    folder.mkdir(exist_ok=True)
    for kind in FILE_KINDS:
        (folder / schema_file_name(kind)).write_text(schema_text(kind), encoding="utf-8")


def _section_schema(section: type, with_defaults: bool) -> Schema:
    """The schema of a dataclass. Overrides go without defaults, since what they leave out is the rig's."""
    keys = file_keys(section).values()
    docstrings = _field_docstrings(section)
    properties = {}
    for key in keys:
        description = _description(key, docstrings[key.field.name])
        properties[key.name] = {"description": description, **_value_schema(key.annotation, key, with_defaults)}
        if with_defaults and _has_plain_default(key):
            properties[key.name]["default"] = _as_in_file(key.field.default, key)
    schema = {"type": "object", "properties": properties, "additionalProperties": False}
    rules = _rules_between_keys(section)
    if rules:
        schema["allOf"] = rules
    required = [key.name for key in keys if key.required]
    if required:
        return schema | {"required": required}
    return _or_nothing(schema)


def _value_schema(annotation: Any, key: FileKey, with_defaults: bool) -> Schema:
    present_type = optional_type(annotation)
    if present_type is not None:
        return _or_nothing(_value_schema(present_type, key, with_defaults))
    if annotation is Entry and key.rule.overrides:
        return _section_schema(key.rule.overrides, with_defaults=False)
    if is_section(annotation):
        return _section_schema(annotation, with_defaults)
    origin = typing.get_origin(annotation)
    arguments = typing.get_args(annotation)
    if origin is tuple:
        schema: Schema = {"type": "array", "items": _value_schema(arguments[0], key, with_defaults)}
        if key.rule.length is None:
            return _or_nothing(schema)
        return schema | {"minItems": key.rule.length, "maxItems": key.rule.length}
    if origin is dict:
        name_type, value_type = arguments
        schema = {"type": "object", "additionalProperties": _value_schema(value_type, key, with_defaults)}
        if name_type is int:
            schema["propertyNames"] = {"pattern": "^[0-9]+$"}
        return _or_nothing(schema)
    if origin is Literal:
        return {"enum": list(arguments)}
    return _scalar_schema(annotation, key)


def _scalar_schema(kind: type, key: FileKey) -> Schema:
    if kind is bool:
        return {"type": "boolean"}
    if kind is str:
        # YAML makes a number of a name that is all digits, such as a camera's serial number.
        return {"type": ["string", "integer"], "minLength": 1}
    return {
        "type": {int: "integer", float: "number"}[kind],
        "minimum": _as_in_file(key.rule.low, key),
        "maximum": _as_in_file(key.rule.high, key),
    }


def _or_nothing(schema: Schema) -> Schema:
    """Also accepts a key with nothing after it, which YAML reads as null."""
    if "enum" in schema:
        return schema | {"enum": [*schema["enum"], None]}
    types = schema["type"] if isinstance(schema["type"], list) else [schema["type"]]
    return schema if "null" in types else schema | {"type": [*types, "null"]}


def _rules_between_keys(section: type) -> list[Schema]:
    """The rules on which of a section's keys go together, as far as they help while one types."""
    rules: list[Schema] = []
    for key in file_keys(section).values():
        if key.rule.angle is Angle.EITHER and key.in_degrees:
            rules.append({"not": {"type": "object", "required": [key.field.name, key.name]}})
    if section is Placement:
        rules.append(_exactly_one_of("at", "on_block"))
    if section is Event:
        rules.append(_exactly_one_of(*EVENT_KINDS))
    if section is Structure:
        for kind, keys in KEYS_BY_KIND.items():
            is_of_kind = {"properties": {"kind": {"const": kind}}, "required": ["kind"]}
            has_its_keys = {"required": list(keys.required), "propertyNames": {"enum": keys.accepted}}
            rules.append({"if": is_of_kind, "then": has_its_keys})
    return rules


def _exactly_one_of(*names: str) -> Schema:
    return {"oneOf": [{"required": [name], "properties": {name: {"not": {"type": "null"}}}} for name in names]}


def _field_docstrings(section: type) -> dict[str, str]:
    """The docstring under each field, on one line. Python does not keep these, so they are read from the source."""
    (definition,) = ast.parse(inspect.getsource(section)).body
    docstrings: dict[str, str] = {}
    for base in filter(dataclasses.is_dataclass, section.__bases__):
        docstrings |= _field_docstrings(base)
    for statement, following in itertools.pairwise(ast.iter_child_nodes(definition)):
        match statement, following:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                docstrings[name] = " ".join(text.split())
    return docstrings


def _description(key: FileKey, docstring: str) -> str:
    if key.in_degrees:
        return f"{docstring} Unit: degrees."
    if key.rule.angle is Angle.EITHER:
        return f"{docstring} Unit: rad for a joint that turns, m for one that slides."
    if key.rule.unit:
        return f"{docstring} Unit: {key.rule.unit}."
    return docstring


def _has_plain_default(key: FileKey) -> bool:
    """Whether the default is a value that a user could write. Others only mark the key as left out."""
    default = key.field.default
    if default is dataclasses.MISSING or default in (None, "", ()) or is_section(key.annotation):
        return False
    return not isinstance(default, float) or key.rule.allows(default)


def _as_in_file(value: Any, key: FileKey) -> Any:
    """A default or a bound in the unit in which the file gives it."""
    if isinstance(value, tuple):
        return [_as_in_file(item, key) for item in value]
    if isinstance(value, str | bool):
        return value
    number = float(f"{value / key.scale:.{_DIGITS}g}")
    return int(number) if number.is_integer() else number
