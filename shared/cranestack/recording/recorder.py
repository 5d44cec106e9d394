"""Writes messages as they came, a table for each stream, with what is needed to run them again."""

import json
import platform
import re
import shutil
from collections import Counter
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from cranestack.errors import worth_telling
from cranestack.files.calibration import MACHINE_FILE, Calibration
from cranestack.files.task import Task
from cranestack.messages import Message
from cranestack.model.urdf import load_urdf
from cranestack.runtime import journal
from cranestack.runtime.budget import RecordingStops
from cranestack.runtime.codec import Metadata, arrow_type, decode, encode
from cranestack.runtime.events import MessageKey
from cranestack.runtime.remote import JOURNAL_OWNER
from cranestack.runtime.saved_state import write_atomically
from cranestack.runtime.streams import BULK_STREAMS, STREAMS
from cranestack.runtime.tables import TableWriter, seal, table_names

RECORDING_VERSION = 1
ADDED_COLUMNS = ("received", "life", "seq")
"""The columns that follow a message's own fields in its stream's table."""

_TABLE_NAME = re.compile(r"[\w-]+")
_PACKAGES = ("cranestack", "casadi", "dora-rs", "mujoco", "numpy", "opencv-contrib-python-headless", "pin", "pyarrow")


def describe(folder: Path, task: Task, calibration: Calibration, graph: str, facts: dict[str, Any]) -> None:
    """Copies the files that the run was made from into the recording's `folder`, and writes recording.json.

    `graph` is the dataflow as YAML, and `facts` are further keys for recording.json.
    """
    _copy_setup(folder / "setup", task, calibration, graph)
    versions = {"python": platform.python_version()} | {name: metadata.version(name) for name in _PACKAGES}
    content = {"version": RECORDING_VERSION, "task": task.place.file.name, **facts, "versions": versions}
    write_atomically(folder / "recording.json", json.dumps(content, indent=2).encode())


def _copy_setup(setup: Path, task: Task, calibration: Calibration, graph: str) -> None:
    sources = {
        "task.yaml": task.place.file,
        "rig.yaml": task.rig.place.file,
        "hand_eye.yaml": calibration.hand_eye.place.file,
        "imus.yaml": calibration.imus.upper.place.file,
    }
    if calibration.pendulum:
        sources["pendulum.yaml"] = calibration.pendulum.place.file
    if calibration.machine:
        sources[MACHINE_FILE] = calibration.machine.place.file
    if task.csv_file:
        sources["structure.csv"] = task.csv_file
    setup.mkdir(parents=True, exist_ok=True)
    load_urdf(task.rig).export(setup / "rig.urdf")
    for name, source in sources.items():
        if source.resolve() != (setup / name).resolve():
            shutil.copyfile(source, setup / name)
    (setup / "dataflow.yml").write_text(graph)


class _Row(NamedTuple):
    """A message as a struct array of one row, and its `ADDED_COLUMNS`."""

    array: pa.Array
    received: float
    life: int
    seq: int


class Recorder:
    """Writes the streams' tables into the recording's `folder`, for one `life` of the recorder's node.

    It also writes the journals that remote nodes forward. It obeys the stop notices that the other nodes' journals
    post when the recording's budget is spent.
    """

    def __init__(self, folder: Path, life: int, log: Callable[[str], None]) -> None:
        self._folder = folder / "streams"
        self._journal_folder = folder / "journal"
        self._journals: dict[str, TableWriter] = {}
        self._life = life
        self._log = log
        self._stops = RecordingStops(folder, log)
        self._writers: dict[str, TableWriter] = {}
        self._waiting: dict[str, list[_Row]] = {}
        self._last_keys: dict[str, MessageKey] = {}
        self._own_layouts: dict[str, pa.DataType] = {}
        self._missed: Counter[str] = Counter()
        self._invalid: Counter[str] = Counter()

    def add(self, stream: str, array: pa.Array, details: Metadata, now: float) -> None:
        """Keeps a message, as dora delivered it at the time `now` (s), for the next flush.

        One that does not fit its stream's table is left out, counted and reported.
        """
        key = MessageKey.from_metadata(details)
        self._missed[stream] += key.lost_since(self._last_keys.get(stream))
        self._last_keys[stream] = key
        try:
            if JOURNAL_OWNER in details:
                self._write_journal(str(details[JOURNAL_OWNER]), array)
            else:
                row = self._as_row(stream, array, details)
                self._waiting.setdefault(stream, []).append(_Row(row, now, key.life, key.seq))
        except ValueError as error:
            self._leave_out(stream, error)

    def _write_journal(self, node: str, entries: pa.Array) -> None:
        if not _TABLE_NAME.fullmatch(node) or entries.type != pa.struct(journal.SCHEMA):
            raise ValueError("expected a node's id, and entries of a journal")
        if self._stops.everything.posted:
            return
        if node not in self._journals:
            self._journals[node] = TableWriter(self._journal_folder, node, self._life)
        self._write_batch(self._journals[node], pa.RecordBatch.from_struct_array(entries))

    def _as_row(self, stream: str, array: pa.Array, details: Metadata) -> pa.Array:
        if stream in BULK_STREAMS:
            return BULK_STREAMS[stream].as_row(array, details)
        if len(array) != 1:
            raise ValueError(f"it has {len(array)} rows; expected one")
        if stream in STREAMS:
            return _in_present_layout(STREAMS[stream].message, array)
        # A user's own stream is declared nowhere, so its first message gives the table its columns.
        if stream not in self._own_layouts:
            _check_own_stream(stream, array.type)
            self._own_layouts[stream] = array.type
        if array.type != self._own_layouts[stream]:
            raise ValueError("its fields differ from those of the stream's first message")
        return array

    def _leave_out(self, stream: str, error: ValueError) -> None:
        self._missed[stream] += 1
        self._invalid[stream] += 1
        if worth_telling(self._invalid[stream]):
            self._log(f"The recorder leaves out a message on {stream}: {error} ({self._invalid[stream]} so far)")

    def flush(self) -> None:
        """Writes the waiting messages to the disk, unless their part of the recording has stopped."""
        waiting = self._waiting
        self._waiting = {}
        for stream, rows in waiting.items():
            if self._stops.everything.posted or (stream in BULK_STREAMS and self._stops.images.posted):
                self._missed[stream] += len(rows)
            elif stream in BULK_STREAMS:
                for row in rows:  # joining them would copy each once more
                    self._write(stream, [row])
            else:
                self._write(stream, rows)

    def _write(self, stream: str, rows: list[_Row]) -> None:
        joined = rows[0].array if len(rows) == 1 else pa.concat_arrays([row.array for row in rows])
        batch = pa.RecordBatch.from_struct_array(joined)
        for column in ADDED_COLUMNS:
            batch = batch.append_column(column, pa.array([getattr(row, column) for row in rows]))
        if stream not in self._writers:
            self._writers[stream] = TableWriter(self._folder, stream, self._life)
        self._write_batch(self._writers[stream], batch)

    def _write_batch(self, writer: TableWriter, batch: pa.RecordBatch) -> None:
        writer.write(batch)
        if writer.error:
            self._stops.everything.post(writer.error)

    def close(self) -> dict[str, int]:
        """Flushes and seals the tables. Returns how many messages are missing, for each stream that lacks any."""
        self.flush()
        unsealed = [name for name in table_names(self._folder) if not seal(self._folder, name)]
        unsealed += [node for node in self._journals if not seal(self._journal_folder, node)]
        if unsealed:
            self._log(f"These tables could not be sealed, and stay in the streaming format: {', '.join(unsealed)}")
        not_written = Counter({stream: writer.missed for stream, writer in self._writers.items()})
        return dict(self._missed + not_written)


def _in_present_layout(message_type: type[Message], array: pa.Array) -> pa.Array:
    """Fields that the sender does not know yet get their defaults. Raises ValueError if `array` is of another type."""
    if array.type == arrow_type(message_type):
        return array
    try:
        array, _ = encode(decode(message_type, array, {}))
    except (TypeError, OverflowError, pa.ArrowException) as error:
        raise ValueError(f"not a valid {message_type.__name__} ({error})") from error
    return array


def _check_own_stream(stream: str, layout: pa.DataType) -> None:
    """Raises ValueError if a stream of this name and layout cannot become a table."""
    if not _TABLE_NAME.fullmatch(stream):
        raise ValueError("the stream's name must consist of letters, digits, _ and -")
    fields = [field.name for field in layout] if pa.types.is_struct(layout) else []
    if "stamp" not in fields:
        raise ValueError("expected a struct with a stamp, as a subclass of Message gives")
    taken = [name for name in fields if name in ADDED_COLUMNS]
    if taken:
        raise ValueError(f"the recorder adds a column {taken[0]} of its own; rename that field")
