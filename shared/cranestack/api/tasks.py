"""Tasks for scripts: read from a file, changed in memory, and saved again for the graph's nodes to read."""

import dataclasses
import numbers
import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from cranestack import resources
from cranestack.errors import InputError
from cranestack.files.document import MAX_DEPTH, Entry
from cranestack.files.schema import read_versioned
from cranestack.files.task import Task, parse_task

_CHANGES = Path("changes")
"""What messages call the place of a value that came from a script."""


def load_task(path: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Task:
    """Reads a task file and its rig.

    Args:
        path: The task file. `examples/NAME.yaml` also finds a bundled example, if there is no such file here.
        changes: Keys of the task file to set, such as `{"settings": {"mpc": {"speed": 0.2}}}`. Mappings are merged
            with the file's, and any other value replaces the file's. The file itself is left alone.

    Raises:
        InputError: The message names the file, the line, the cause and what would be accepted.
    """
    root = read_versioned(_located(Path(path)), "task")
    if changes is not None:
        if not isinstance(changes, Mapping):
            raise InputError(f"changes: got a {type(changes).__name__}; accepted: a dict of the task file's keys")
        root = _merged(root, _entry(changes, name="", depth=0))
    return parse_task(root)


def derived(task: Task, changes: Mapping[str, Any], without: Collection[str]) -> Task:
    """`task` `without` these keys of its file, and then with `changes` as `load_task` takes them."""
    assert isinstance(task.place.value, dict)
    kept = {key: entry for key, entry in task.place.value.items() if key not in without}
    return parse_task(_merged(dataclasses.replace(task.place, value=kept), _entry(changes, name="", depth=0)))


def file_of(task: Task, spare_path: Path) -> Path:
    """A file from which exactly `task` loads: its own if that still does, or else one written at `spare_path`."""
    if not isinstance(task, Task):
        raise InputError(f"task: got a {type(task).__name__}; accepted: a Task, as from cranestack.load_task")
    if repr(parse_task(task.place)) != repr(task):
        raise InputError(
            "this task, or its rig's file, was altered after it was loaded; use cranestack.load_task(path, changes)"
        )
    own = task.place.file
    if own.is_file() and read_versioned(own, "task") == task.place:
        return own

    content = {"version": 1} | _plain(task.place)
    if not task.rig.place.file.is_relative_to(resources.RIGS):
        content["rig"] = str(task.rig.place.file.absolute())
    if task.csv_file is not None:
        content["structure"]["file"] = str(task.csv_file.absolute())
    try:
        spare_path.parent.mkdir(parents=True, exist_ok=True)
        spare_path.write_text(yaml.dump(content, Dumper=_TextDumper, sort_keys=False, default_flow_style=None))
    except OSError as error:
        raise InputError(f"{spare_path}: cannot be written: {error.strerror}; choose another folder") from error
    return spare_path


class _TextDumper(yaml.SafeDumper):
    """Leaves numbers unquoted although they are still text, since the task's schema decides what a scalar is."""

    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
        for first, resolvers in yaml.SafeDumper.yaml_implicit_resolvers.items()
    }


def _located(path: Path) -> Path:
    bundled = resources.PROJECT / path
    is_example = path.parent == Path("examples")
    return bundled if is_example and not path.exists() and bundled.is_file() else path


def _entry(value: Any, name: str, depth: int) -> Entry:
    """`value` as if a file had given it."""
    place = Entry(_CHANGES, 0, name)
    if depth > MAX_DEPTH:
        raise place.error(f"nested deeper than the limit of {MAX_DEPTH}")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None:
        return place
    if isinstance(value, Mapping):
        entries = {str(key): _entry(item, f"{name}.{key}".lstrip("."), depth + 1) for key, item in value.items()}
        return dataclasses.replace(place, value=entries)
    if isinstance(value, list | tuple):
        items = [_entry(item, f"{name}[{index}]", depth + 1) for index, item in enumerate(value)]
        return dataclasses.replace(place, value=items)
    if isinstance(value, bool):
        return dataclasses.replace(place, value=str(value).lower())
    if isinstance(value, str | numbers.Real | os.PathLike):
        return dataclasses.replace(place, value=str(value))
    raise place.error(f"got a {type(value).__name__}; accepted: a number, text, a list or a dict")


def _merged(original: Entry, change: Entry) -> Entry:
    if not (isinstance(original.value, dict) and isinstance(change.value, dict)):
        return change
    entries = dict(original.value)
    for key, entry in change.value.items():
        entries[key] = _merged(entries[key], entry) if key in entries else entry
    return dataclasses.replace(original, value=entries)


def _plain(entry: Entry) -> Any:
    if isinstance(entry.value, dict):
        return {key: _plain(item) for key, item in entry.value.items()}
    if isinstance(entry.value, list):
        return [_plain(item) for item in entry.value]
    return entry.value
