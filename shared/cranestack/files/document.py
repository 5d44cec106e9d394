"""Read a YAML file as people save it, and remember where everything in it stands."""

import codecs
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

import yaml

from cranestack.errors import InputError

MAX_BYTES = 256 * 1024
MAX_VALUES = 20_000
"""After aliases are expanded."""
MAX_DEPTH = 16

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Entry:
    """One value in a file. Scalars stay text until the schema says what they should be."""

    file: Path
    line: int
    name: str
    value: "str | list[Entry] | dict[str, Entry] | None" = field(default=None, repr=False)

    def __getitem__(self, key: str) -> "Entry":
        """The entry under `key`, or this one if the file leaves the key out."""
        return self.value.get(key, self) if isinstance(self.value, dict) else self

    def error(self, cause: str) -> InputError:
        where = f"{self.file}, line {self.line}" if self.line else self.file
        return InputError(f"{where}: {self.name + ': ' if self.name else ''}{cause}")


def read_text(path: Path, max_bytes: int = MAX_BYTES) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with plain line ends."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not a file")
        with path.open("rb") as stream:
            data = stream.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from error
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes // 1024} KiB")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and data[:2].count(0) == 1:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 or UTF-16 text; save the file as UTF-8") from error


def parse_xml(path: Path, text: str, kind: str) -> ElementTree.Element:
    """Entities are refused, since they can expand without bound."""
    if "<!ENTITY" in text:
        raise InputError(f"{path}: declares XML entities; expected a plain {kind}")
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{path}, line {error.position[0]}: not valid XML: {error}") from error


def read_document(path: Path) -> Entry:
    return parse_document(path, read_text(path))


def parse_document(path: Path, text: str) -> Entry:
    try:
        return _Builder(path, text).document()
    except yaml.MarkedYAMLError as error:
        lines = text.split("\n")
        line = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
        cause = " ".join(filter(None, (error.problem, error.context)))
        if error.context_mark and error.context_mark.line != line:
            cause += f" that starts on line {error.context_mark.line + 1}"
        for character, name in (("\t", "a tab"), ("\xa0", "a no-break space")):
            if at := [n for n in (line, line - 1) if n >= 0 and character in lines[n].partition("#")[0]]:
                cause = f"line {at[0] + 1} holds {name}; use ordinary spaces"
        raise InputError(f"{path}, line {line + 1}: not valid YAML: {cause}") from error
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{path}, line {line}: holds a control character; expected plain text") from error


class _Builder:
    """Builds entries from parser events, so that the limits hold before any work piles up."""

    def __init__(self, path: Path, text: str) -> None:
        self._path = path
        self._events = yaml.parse(text, yaml.SafeLoader)
        self._anchors: dict[str, tuple[Entry, int]] = {}
        self._count = 0

    def document(self) -> Entry:
        next(self._events)
        if isinstance(next(self._events), yaml.StreamEndEvent):
            raise InputError(f"{self._path}, line 1: the file is empty; expected keys, starting with version: 1")
        root = self._entry(next(self._events), "", 0)
        for event in self._events:
            if isinstance(event, yaml.NodeEvent) and getattr(event, "value", None) != "":
                raise self._place(event, "").error("a second YAML document starts here; a file holds one")
        return root

    def _place(self, event: yaml.Event, name: str) -> Entry:
        return Entry(self._path, event.start_mark.line + 1 if event.start_mark else 1, name)

    def _entry(self, event: yaml.Event, name: str, depth: int, line: int = 0) -> Entry:
        place, before = self._place(event, name), self._count
        if depth > MAX_DEPTH:
            raise self._place(event, "").error(f"nested deeper than the limit of {MAX_DEPTH} levels")
        value: str | list[Entry] | dict[str, Entry] | None
        self._count += 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise place.error(f"*{event.anchor} names no earlier, complete &{event.anchor}")
            target, size = self._anchors[event.anchor]
            self._count += size
            value = target.value
        elif isinstance(event, yaml.ScalarEvent):
            value = None if not event.style and event.value in ("", "~", "null") else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self._events), yaml.SequenceEndEvent):
                value.append(self._entry(item, f"{name}[{len(value)}]", depth + 1))
        else:
            value = self._mapping(name, depth)
        if self._count > MAX_VALUES:
            raise place.error(f"more than the limit of {MAX_VALUES} values, with aliases expanded")
        entry = Entry(self._path, line or place.line, name, value)
        if not isinstance(event, yaml.AliasEvent) and (anchor := getattr(event, "anchor", None)):
            self._anchors[anchor] = entry, self._count - before
        return entry

    def _mapping(self, name: str, depth: int) -> dict[str, Entry]:
        entries: dict[str, Entry] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            place = self._place(event, name)
            if not isinstance(event, yaml.ScalarEvent):
                raise place.error("a key must be a plain name")
            key = event.value
            if key in entries:
                raise place.error(f"duplicate key {key!r}; it is also on line {entries[key].line}")
            entries[key] = self._entry(next(self._events), f"{name}.{key}".lstrip("."), depth + 1, place.line)
        if merged := entries.pop("<<", None):
            for source in merged.value if isinstance(merged.value, list) else [merged]:
                if not isinstance(source.value, dict):
                    raise source.error("only keys and values can be merged")
                entries = source.value | entries
        return entries
