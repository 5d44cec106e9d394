"""Writes messages as they came, a table for each stream, with what is needed to run them again."""

import json
import platform
import shutil
from collections import Counter
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from cranestack.errors import worth_telling
from cranestack.files.calibration import Calibration
from cranestack.files.task import Task
from cranestack.messages import Image, Message
from cranestack.model.urdf import load_urdf
from cranestack.recording.budget import RecordingStops
from cranestack.recording.tables import TableWriter, seal, table_names
from cranestack.runtime.codec import Metadata, arrow_type, decode, encode
from cranestack.runtime.stage import write_atomically
from cranestack.runtime.streams import STREAMS

RECORDING_VERSION = 1

_PACKAGES = ("cranestack", "casadi", "dora-rs", "mujoco", "numpy", "opencv-contrib-python-headless", "pin", "pyarrow")
_FLOATS = pa.list_(pa.float64())
_IMAGE = pa.struct(
    [("stamp", pa.float64()), ("width", pa.int64()), ("height", pa.int64()), ("encoding", pa.string())]
    + [(name, _FLOATS) for name in ("focal", "center", "distortion")]
    + [("pixels", pa.binary())]
)


def describe(folder: Path, task: Task, calibration: Calibration, graph: str, facts: dict[str, Any]) -> None:
    """Copies the files that the run was made from, and writes recording.json."""
    rig = task.rig
    sources = {"task.yaml": task.place.file, "rig.yaml": rig.place.file}
    sources |= {"hand_eye.yaml": calibration.hand_eye.place.file, "imus.yaml": calibration.imus.upper.place.file}
    if calibration.pendulum:
        sources["pendulum.yaml"] = calibration.pendulum.place.file
    if task.table:
        sources["structure.csv"] = task.table
    (folder / "setup").mkdir(parents=True, exist_ok=True)
    load_urdf(rig).export(folder / "setup" / "rig.urdf")
    for name, source in sources.items():
        if source.resolve() != (folder / "setup" / name).resolve():
            shutil.copyfile(source, folder / "setup" / name)
    (folder / "setup" / "dataflow.yml").write_text(graph)
    versions = {"python": platform.python_version()} | {name: metadata.version(name) for name in _PACKAGES}
    content = {"version": RECORDING_VERSION, "task": task.place.file.name}
    write_atomically(folder / "recording.json", json.dumps(content | facts | {"versions": versions}, indent=2).encode())


class _Row(NamedTuple):
    array: pa.Array
    received: float
    life: int
    seq: int


def _in_present_layout(kind: type[Message], array: pa.Array) -> pa.Array:
    """Fields that the sender does not know yet get their defaults. Raises ValueError if `array` is no `kind`."""
    if len(array) != 1:
        raise ValueError(f"it has {len(array)} rows; expected one")
    if array.type == arrow_type(kind):
        return array
    try:
        return encode(decode(kind, array, {}))[0]
    except (TypeError, OverflowError, pa.ArrowException) as error:
        raise ValueError(f"not a valid {kind.__name__} ({error})") from error


class Recorder:
    """It obeys the stop notices that the nodes' journals post when the recording's budget is spent."""

    def __init__(self, folder: Path, life: int, log: Callable[[str], None]) -> None:
        self._folder = folder / "streams"
        self._life = life
        self._log = log
        self._stops = RecordingStops(folder, log)
        self._writers: dict[str, TableWriter] = {}
        self._rows: dict[str, list[_Row]] = {}
        self._last: dict[str, tuple[int, int]] = {}
        self._missed: Counter[str] = Counter()
        self._invalid: Counter[str] = Counter()

    def add(self, stream: str, array: pa.Array, details: Metadata, now: float) -> None:
        life, seq = details.get("life", 0), details.get("seq", 0)
        if (last := self._last.get(stream)) and last[0] == life:
            self._missed[stream] += max(0, seq - last[1] - 1)
        self._last[stream] = life, seq
        kind = STREAMS[stream].message
        if kind is Image:
            array = pa.array([details | {"pixels": array.to_numpy().tobytes()}], _IMAGE)
        else:
            try:
                array = _in_present_layout(kind, array)
            except ValueError as error:
                self._leave_out(stream, error)
                return
        self._rows.setdefault(stream, []).append(_Row(array, now, life, seq))

    def _leave_out(self, stream: str, error: ValueError) -> None:
        self._missed[stream] += 1
        self._invalid[stream] += 1
        if worth_telling(self._invalid[stream]):
            self._log(f"The recorder leaves out a message on {stream}: {error} ({self._invalid[stream]} so far)")

    def flush(self) -> None:
        waiting = self._rows
        self._rows = {}
        for stream, rows in waiting.items():
            is_image = STREAMS[stream].message is Image
            if self._stops.everything.posted or (is_image and self._stops.images.posted):
                self._missed[stream] += len(rows)
            else:
                self._write(stream, rows)

    def _write(self, stream: str, rows: list[_Row]) -> None:
        batch = pa.RecordBatch.from_struct_array(pa.concat_arrays([row.array for row in rows]))
        for column in ("received", "life", "seq"):
            batch = batch.append_column(column, pa.array([getattr(row, column) for row in rows]))
        if stream not in self._writers:
            self._writers[stream] = TableWriter(self._folder, stream, self._life)
        writer = self._writers[stream]
        writer.write(batch)
        if writer.error:
            self._stops.everything.post(writer.error)

    def close(self) -> dict[str, int]:
        """How many messages of each stream did not get into the recording."""
        self.flush()
        unsealed = [name for name in table_names(self._folder) if not seal(self._folder, name)]
        if unsealed:
            self._log(f"These tables could not be sealed, and stay in the streaming format: {', '.join(unsealed)}")
        return dict(self._missed + Counter({stream: writer.missed for stream, writer in self._writers.items()}))
