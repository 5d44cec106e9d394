"""Reads a YAML file as people save it, and remembers the line of everything in it.

PyYAML parses the text, and this module only builds a tree from its events. ruamel.yaml's round-trip loader also keeps
lines, but it loses here. Measured with version 0.19 on wall_crossing.yaml and the lab rig, in processor time, it takes
24 ms against 9 ms, and adds 14 ms of imports and 1.3 MB to every node. It also puts no limit on what aliases expand
to, and it converts scalars before the key's type is known, so that `1_0` silently becomes 10.
"""

import codecs
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeAlias
from xml.etree import ElementTree

import yaml

from cranestack.errors import InputError
from cranestack.files.typed_text import as_yaml, unfenced

MAX_BYTES = 256 * 1024
"""The size of the largest file that is read, unless the caller allows more."""
MAX_VALUES = 20_000
"""The most values that a YAML file may hold after its aliases are expanded."""
MAX_DEPTH = 16
"""The deepest nesting that a YAML file may have."""
ZIP_SIGNATURE = b"PK\x03\x04"

_USUAL_ENCODING = "utf-8-sig"
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_ENCODING_BY_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NULL_SPELLINGS = ("", "~", "null")
_MERGE_KEY = "<<"

Value: TypeAlias = "str | list[Entry] | dict[str, Entry] | None"


@dataclass(frozen=True)
class Entry:
    """One value in a file, with its place there, so that an error can point at it."""

    file: Path
    line: int
    """It counts from 1, and is 0 if the line is not known."""
    name: str
    """The way to the value from the top of the file, such as `blocks[1].size`."""
    value: Value = field(default=None, repr=False)
    """A scalar stays text until the schema says what it should be."""

    def __getitem__(self, key: str) -> "Entry":
        """The entry under `key`, or this one if the file leaves the key out: the best place to point at."""
        return self.find(key) or self

    def find(self, *keys: str) -> "Entry | None":
        """The entry under the first of `keys` that the file gives here, or None if it gives none of them."""
        if isinstance(self.value, dict):
            for key in keys:
                if key in self.value:
                    return self.value[key]
        return None

    def error(self, cause: str) -> InputError:
        """An error for the caller to raise, whose message names the file, the line and the key before `cause`."""
        where = f"{self.file}, line {self.line}" if self.line else str(self.file)
        if self.name:
            return InputError(f"{where}: {self.name}: {cause}")
        return InputError(f"{where}: {cause}")


def read_text(path: Path, max_bytes: int = MAX_BYTES) -> str:
    """The text of a file, with plain line ends."""
    return decode(path, read_bytes(path, max_bytes))


def decode(path: Path, data: bytes) -> str:
    """The text in the `data` of a file: UTF-8, UTF-16, UTF-32 or, as Excel saves it, Windows-1252.

    Other 8-bit encodings agree with that one in all keys and numbers.
    """
    if data.startswith(ZIP_SIGNATURE):
        raise InputError(f"{path}: a workbook or an archive; accepted: plain text, so save a sheet as CSV")
    encoding = _encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != _USUAL_ENCODING or 0 in data:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}, line {line}: not UTF-8 or UTF-16 text; save the file as UTF-8") from error
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    return unfenced(text.replace("\r\n", "\n").replace("\r", "\n"))


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """All of a file, which may be no longer than `max_bytes`."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not a file")
        with path.open("rb") as stream:
            data = stream.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from error
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes // 1024} KiB")
    return data


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _ENCODING_BY_MARK.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark shows in the first character: if that is ASCII, one of its two bytes is zero.
    if data[:2].count(0) == 1:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return _USUAL_ENCODING


def parse_xml(path: Path, text: str, kind: str) -> ElementTree.Element:
    """The root element of `text`, which came from `path` and should be a `kind` of file, such as "URDF".

    Entities are refused, since they can expand without bound.
    """
    if "<!ENTITY" in text:
        raise InputError(f"{path}: declares XML entities; expected a plain {kind}")
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        line, _ = error.position
        raise InputError(f"{path}, line {line}: not valid XML: {error}") from error


def read_document(path: Path) -> Entry:
    """The top entry of a YAML or JSON file."""
    return parse_document(path, read_text(path))


def parse_document(path: Path, text: str, max_values: int = MAX_VALUES) -> Entry:
    """The top entry of the YAML or JSON `text`. Messages say that it came from `path`."""
    text = as_yaml(text)
    try:
        return _TreeBuilder(path, text, max_values).document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(path, text, error) from error
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{path}, line {line}: holds a control character; expected plain text") from error


def _syntax_error(path: Path, text: str, error: yaml.MarkedYAMLError) -> InputError:
    """PyYAML's complaint in one line, or a likelier cause if a line nearby is indented with a tab."""
    lines = text.split("\n")
    index = min(error.problem_mark.line, len(lines) - 1) if error.problem_mark else 0
    cause = " ".join(part for part in (error.problem, error.context) if part)
    if error.context_mark and error.context_mark.line != index:
        cause += f" that starts on line {error.context_mark.line + 1}"
    suspects = [near for near in (index, index - 1) if near >= 0 and lines[near].lstrip(" ").startswith("\t")]
    if suspects:
        cause = f"line {suspects[0] + 1} holds a tab; indent with spaces"
    return InputError(f"{path}, line {index + 1}: not valid YAML: {cause}")


class _Anchored(NamedTuple):
    """What a YAML anchor stands for, and how many values an alias of it adds to the document."""

    value: Value
    value_count: int


class _TreeBuilder:
    """Builds entries from the parser's events, so that the limits hold before any work piles up."""

    def __init__(self, path: Path, text: str, max_values: int) -> None:
        self._path = path
        self._max_values = max_values
        self._events = yaml.parse(text, yaml.SafeLoader)
        self._anchors: dict[str, _Anchored] = {}
        self._value_count = 0

    def document(self) -> Entry:
        next(self._events)  # The start of the stream.
        document_start = next(self._events)
        if isinstance(document_start, yaml.StreamEndEvent):
            raise InputError(f"{self._path}, line 1: the file is empty; expected keys, starting with version: 1")
        root = self._entry(next(self._events), name="", depth=0)
        for event in self._events:
            # A closing "---" starts an empty document, which does no harm.
            is_empty = isinstance(event, yaml.ScalarEvent) and event.value == ""
            if isinstance(event, yaml.NodeEvent) and not is_empty:
                raise self._place(event).error("a second YAML document starts here; a file holds one")
        return root

    def _place(self, event: yaml.Event, name: str = "") -> Entry:
        line = event.start_mark.line + 1 if event.start_mark else 1
        return Entry(self._path, line, name)

    def _entry(self, event: yaml.Event, name: str, depth: int, key_line: int | None = None) -> Entry:
        """The entry that starts with `event`. The value of a key counts as standing on that key's line."""
        if depth > MAX_DEPTH:
            raise self._place(event).error(f"nested deeper than the limit of {MAX_DEPTH} levels")
        place = self._place(event, name)
        count_before = self._value_count
        self._value_count += 1
        value = self._value(event, place, depth)
        if self._value_count > self._max_values:
            raise place.error(f"more than the limit of {self._max_values} values, with aliases expanded")
        anchor = getattr(event, "anchor", None)
        if anchor and not isinstance(event, yaml.AliasEvent):
            self._anchors[anchor] = _Anchored(value, self._value_count - count_before)
        return Entry(self._path, key_line or place.line, name, value)

    def _value(self, event: yaml.Event, place: Entry, depth: int) -> Value:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise place.error(f"*{event.anchor} names no earlier, complete &{event.anchor}")
            anchored = self._anchors[event.anchor]
            self._value_count += anchored.value_count
            return anchored.value
        if isinstance(event, yaml.ScalarEvent):
            is_null = not event.style and event.value in _NULL_SPELLINGS
            return None if is_null else event.value
        if isinstance(event, yaml.SequenceStartEvent):
            return self._sequence(place.name, depth)
        return self._mapping(place.name, depth)

    def _sequence(self, name: str, depth: int) -> list[Entry]:
        items: list[Entry] = []
        for event in self._events:
            if isinstance(event, yaml.SequenceEndEvent):
                break
            items.append(self._entry(event, f"{name}[{len(items)}]", depth + 1))
        return items

    def _mapping(self, name: str, depth: int) -> dict[str, Entry]:
        entries: dict[str, Entry] = {}
        for event in self._events:
            if isinstance(event, yaml.MappingEndEvent):
                break
            place = self._place(event, name)
            if not isinstance(event, yaml.ScalarEvent):
                raise place.error("a key must be a plain name")
            key = event.value
            if key in entries:
                raise place.error(f"duplicate key {key!r}; it is also on line {entries[key].line}")
            entries[key] = self._entry(next(self._events), f"{name}.{key}".lstrip("."), depth + 1, place.line)
        return _with_merged_keys(entries)


def _with_merged_keys(entries: dict[str, Entry]) -> dict[str, Entry]:
    """Resolves YAML's `<<`. A mapping's own keys win, and then those of the earlier source."""
    merge = entries.pop(_MERGE_KEY, None)
    if merge is None:
        return entries
    sources = merge.value if isinstance(merge.value, list) else [merge]
    for source in sources:
        if not isinstance(source.value, dict):
            raise source.error("only keys and values can be merged")
        entries = source.value | entries
    return entries
