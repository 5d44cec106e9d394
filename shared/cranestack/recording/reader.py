"""A run's recording, read a batch at a time, so that its length does not matter."""

import dataclasses
import heapq
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from cranestack.errors import InputError
from cranestack.files.calibration import Calibration, read_calibration
from cranestack.files.rig import load_rig
from cranestack.files.task import Task, load_task
from cranestack.messages import Image, Message
from cranestack.recording import journal
from cranestack.recording.recorder import RECORDING_VERSION
from cranestack.recording.tables import batches, table_names
from cranestack.runtime import codec
from cranestack.runtime.graph import Graph, load_graph
from cranestack.runtime.run_folder import read_json
from cranestack.runtime.streams import STREAMS


class Recorded(NamedTuple):
    received: float
    stream: str
    key: tuple[int, int]
    """The sender's life and the sequence number."""
    message: Any


class Entry(NamedTuple):
    """A row of a node's journal."""

    kind: str
    name: str
    time: float
    duration: float
    life: int
    seq: int
    stamp: float
    detail: str | None


class Recording:
    def __init__(self, run: Path) -> None:
        self.run, self.folder = run, run / "recording"
        if not (self.folder / "recording.json").is_file():
            raise InputError(f"{run}: holds no recording; expected the folder of a run that was recorded")
        self.facts = read_json(self.folder / "recording.json", RECORDING_VERSION)
        if missing := {"task", "seed", "lockstep"} - set(self.facts):
            raise InputError(f"{self.folder / 'recording.json'}: damaged; it lacks {', '.join(sorted(missing))}")
        self.streams = [name for name in table_names(self.folder / "streams") if name in STREAMS]
        self.nodes = table_names(self.folder / "journal")

    @cached_property
    def task(self) -> Task:
        """The task as it was run."""
        setup = self.folder / "setup"
        rig = dataclasses.replace(load_rig(setup / "rig.yaml"), urdf="rig.urdf")
        return load_task(setup / "task.yaml", rig, setup / "structure.csv")

    @cached_property
    def calibration(self) -> Calibration:
        return read_calibration(self.folder / "setup")

    @cached_property
    def graph(self) -> Graph:
        """The graph as it was wired. The paths of its nodes lead nowhere."""
        return load_graph(self.folder / "setup" / "dataflow.yml", {})

    def messages(self, stream: str) -> Iterator[Recorded]:
        kind = STREAMS[stream].message
        for batch in batches(self.folder / "streams", stream):
            for row in batch.to_pylist():
                try:
                    yield Recorded(row["received"], stream, (row["life"], row["seq"]), _message(kind, row))
                except (KeyError, TypeError, ValueError) as error:
                    raise InputError(f"{self.folder / 'streams'}: {stream} is damaged ({error!r})") from error

    def layout(self, stream: str) -> pa.DataType:
        """The stream's columns as a struct. A recording from an earlier release lacks the fields added since."""
        first = next(batches(self.folder / "streams", stream), None)
        return pa.struct([] if first is None else list(first.schema))

    def merged(self, streams: list[str]) -> Iterator[Recorded]:
        """Several streams in the order of their times of measurement."""
        return heapq.merge(*map(self.messages, streams), key=lambda item: item.message.stamp)

    def journal(self, node: str) -> Iterator[Entry]:
        for batch in batches(self.folder / "journal", node):
            if batch.schema != journal.SCHEMA:
                raise InputError(f"{self.folder / 'journal'}: {node} is damaged; its columns are not a journal's")
            yield from map(Entry, *(column.to_pylist() for column in batch.columns))


def _message(kind: type[Message], row: dict[str, Any]) -> Message:
    if kind is Image:
        pixels = pa.Array.from_buffers(pa.uint8(), len(row["pixels"]), [None, pa.py_buffer(row["pixels"])])
        return codec.decode(Image, pixels, row)
    return codec.from_plain(kind, row)


class Cursor:
    """Finds a stream's messages by their keys, which must be asked for in order."""

    def __init__(self, recording: Recording, stream: str) -> None:
        self._items = recording.messages(stream)
        self._item = next(self._items, None)

    @property
    def ended(self) -> bool:
        return self._item is None

    def find(self, key: tuple[int, int]) -> Any:
        """None if the recorder missed it."""
        while self._item is not None and self._item.key < key:
            self._item = next(self._items, None)
        return self._item.message if self._item is not None and self._item.key == key else None
