"""What one node consumed and sent, in order, and how long it took: the basis of replay and profile."""

import json
import resource
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from cranestack.runtime.budget import MEGABYTE, Budget, RecordingStops
from cranestack.runtime.events import Event, MessageKey
from cranestack.runtime.tables import TableWriter, seal

FLUSH_PERIOD = 0.5
"""How often a journal is written to the disk (s)."""
USAGE_PERIOD = 5.0
"""How often a node on dora notes its processor time and memory (s)."""


class NoteKind(StrEnum):
    """The kinds of entry that a journal has besides those of `EventKind`."""

    START = "start"
    """A life of the node begins. The detail is the state that it had saved."""
    OUTPUT = "output"
    USAGE = "usage"
    """The detail has `cpu_s`, the processor time of this life so far, and `memory_mb`."""


class Entry(NamedTuple):
    """A row of a node's journal. The outputs that a handler sends come just before the row of its event."""

    kind: str
    """The value of an `EventKind` or a `NoteKind`."""
    name: str
    """That of the input, timer or output."""
    time: float
    """When the event arrived or the output left (s)."""
    duration: float = 0.0
    """How long the handler took (s)."""
    life: int = 0
    seq: int = 0
    stamp: float = 0.0
    """The message's time of measurement (s)."""
    detail: str | None = None
    """JSON."""

    @property
    def key(self) -> MessageKey:
        """That of the message, for an input or an output."""
        return MessageKey(self.life, self.seq)


SCHEMA = pa.schema(
    [
        ("kind", pa.string()),
        ("name", pa.string()),
        ("time", pa.float64()),
        ("duration", pa.float64()),
        ("life", pa.int64()),
        ("seq", pa.int64()),
        ("stamp", pa.float64()),
        ("detail", pa.string()),
    ]
)
"""The fields of `Entry` as they are stored."""


def _resident_megabytes() -> float:
    """On Linux, shared libraries count in proportion, so that the nodes' figures add up."""
    if sys.platform == "linux":
        lines = Path("/proc/self/smaps_rollup").read_text().splitlines()
        kibibytes = next(int(line.split()[1]) for line in lines if line.startswith("Pss:"))
        return kibibytes * 1024 / MEGABYTE
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / MEGABYTE


def as_batch(entries: list[Entry]) -> pa.RecordBatch:
    columns = [list(column) for column in zip(*entries, strict=True)]
    return pa.record_batch(columns, SCHEMA)


class Journal(ABC):
    """Keeps the entries of one life of a node. Adding one only appends to a list; `flush` may run in another thread."""

    def __init__(self) -> None:
        self._waiting: list[Entry] = []

    def add(self, entry: Entry) -> None:
        """Keeps `entry` for the next flush."""
        self._waiting.append(entry)

    def note_start(self, now: float, saved_state: Any) -> None:
        """Notes the state from which this life begins, so that a replay can begin from it too."""
        self.add(Entry(NoteKind.START, "", now, detail=json.dumps(saved_state)))

    def note_event(self, event: Event, arrived: float, duration: float, stamp: float) -> None:
        """Notes a handler's call. All three times are in seconds."""
        self.add(Entry(event.kind, event.name, arrived, duration, event.key.life, event.key.seq, stamp))

    def note_output(self, stream: str, key: MessageKey, sent: float, stamp: float) -> None:
        """Notes a message that leaves at the time `sent` (s)."""
        self.add(Entry(NoteKind.OUTPUT, stream, sent, life=key.life, seq=key.seq, stamp=stamp))

    def note_usage(self, now: float) -> None:
        """Notes this process's processor time and memory."""
        usage = {"cpu_s": time.process_time(), "memory_mb": _resident_megabytes()}
        self.add(Entry(NoteKind.USAGE, "", now, detail=json.dumps(usage)))

    @abstractmethod
    def flush(self) -> None:
        """Passes the waiting entries on."""

    @abstractmethod
    def abandon(self, cause: str) -> None:
        """Gives up after `flush` has failed, and says so. The node goes on."""

    def close(self) -> None:
        """The last call."""
        self.flush()

    def _take_waiting(self) -> list[Entry]:
        entries = self._waiting[:]
        del self._waiting[: len(entries)]  # another thread may have added more since the copy
        return entries


class StoredJournal(Journal):
    """Writes its entries into the `recording`.

    Each flush also holds the whole recording to its `budget`. Once the recording has stopped, entries are discarded.
    """

    def __init__(self, recording: Path, node: str, life: int, budget: Budget, log: Callable[[str], None]) -> None:
        super().__init__()
        self._folder = recording / "journal"
        self._node = node
        self._writer = TableWriter(self._folder, node, life)
        self._budget = budget
        self._stops = RecordingStops(recording, log)
        self._stops.enforce(budget)

    def flush(self) -> None:
        entries = self._take_waiting()
        self._stops.enforce(self._budget)
        if not entries or self._stops.everything.posted:
            return
        self._writer.write(as_batch(entries))
        if self._writer.error:
            self._stops.everything.post(self._writer.error)

    def abandon(self, cause: str) -> None:
        """Stops the whole recording, which could not be replayed without this journal."""
        self._stops.everything.post(f"the journal of {self._node} has failed: {cause}")

    def close(self) -> None:
        """Writes what is left, and seals the table."""
        super().close()
        seal(self._folder, self._node)
