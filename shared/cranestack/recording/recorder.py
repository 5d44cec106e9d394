"""Writes messages as they came, a table for each stream, with what is needed to run them again."""

import json
import platform
import shutil
from collections import Counter
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import pyarrow as pa

from cranestack.files.calibration import Calibration
from cranestack.files.task import Task
from cranestack.messages import Image
from cranestack.model.urdf import load_urdf
from cranestack.recording.tables import TableWriter, seal, table_names
from cranestack.runtime.codec import Metadata, arrow_type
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


class Recorder:
    def __init__(self, folder: Path, life: int, log: Callable[[str], None]) -> None:
        self._folder, self._life, self._log = folder / "streams", life, log
        self._writers: dict[str, TableWriter] = {}
        self._rows: dict[str, list[tuple[pa.Array, float, int, int]]] = {}
        self._last: dict[str, tuple[int, int]] = {}
        self._missed: Counter[str] = Counter()
        self._complained = False

    def add(self, stream: str, array: pa.Array, details: Metadata, now: float) -> None:
        life, seq = details.get("life", 0), details.get("seq", 0)
        if (last := self._last.get(stream)) and last[0] == life:
            self._missed[stream] += max(0, seq - last[1] - 1)
        self._last[stream] = life, seq
        if STREAMS[stream].message is Image:
            array = pa.array([details | {"pixels": array.to_numpy().tobytes()}], _IMAGE)
        self._rows.setdefault(stream, []).append((array, now, life, seq))

    def flush(self) -> None:
        rows, self._rows = self._rows, {}
        for stream, messages in rows.items():
            kind = STREAMS[stream].message
            layout = _IMAGE if kind is Image else arrow_type(kind)
            fitting = [message for message in messages if len(message[0]) == 1 and message[0].type == layout]
            self._missed[stream] += len(messages) - len(fitting)
            if not fitting:
                continue
            arrays, received, lives, numbers = zip(*fitting, strict=True)
            batch = pa.RecordBatch.from_struct_array(pa.concat_arrays(arrays))
            for name, values in (("received", received), ("life", lives), ("seq", numbers)):
                batch = batch.append_column(name, pa.array(values))
            writer = self._writers[stream] = self._writers.get(stream) or TableWriter(self._folder, stream, self._life)
            writer.write(batch)
            if writer.error and not self._complained:
                self._log(f"The recording stops here, and the job goes on: {writer.error}")
                self._complained = True

    def close(self) -> dict[str, int]:
        """How many messages of each stream did not get into the recording."""
        self.flush()
        for name in table_names(self._folder):
            seal(self._folder, name)
        return dict(self._missed + Counter({stream: writer.missed for stream, writer in self._writers.items()}))
