"""What one node consumed and sent, in order, and how long it took: the basis of replay and profile."""

import json
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyarrow as pa

from cranestack.recording.budget import Budget, RecordingStops
from cranestack.recording.tables import TableWriter, seal

FLUSH_PERIOD = 0.5
USAGE_PERIOD = 5.0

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
"""`kind` is start, input, timer, datagram, output or usage. An event's outputs come just before its row."""


def _resident_megabytes() -> float:
    """On Linux, shared libraries count in proportion, so that the nodes' figures add up."""
    if sys.platform == "linux":
        lines = Path("/proc/self/smaps_rollup").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith("Pss:")) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


class Journal:
    """Adding a row only appends to a list; `flush` may run in another thread.

    Each flush also holds the whole recording to its `budget`. Once the recording has stopped, rows are discarded.
    """

    def __init__(self, recording: Path, node: str, life: int, budget: Budget, log: Callable[[str], None]) -> None:
        self._folder, self._node = recording / "journal", node
        self._writer = TableWriter(self._folder, node, life)
        self._rows: list[tuple[Any, ...]] = []
        self.add = self._rows.append
        self._budget = budget
        self._stops = RecordingStops(recording, log)
        self._stops.enforce(budget)

    def note(self, kind: str, now: float, detail: Any) -> None:
        self.add((kind, "", now, 0.0, 0, 0, 0.0, json.dumps(detail)))

    def note_usage(self, now: float) -> None:
        self.note("usage", now, {"cpu_s": time.process_time(), "memory_mb": _resident_megabytes()})

    def flush(self) -> None:
        rows = self._rows[:]
        del self._rows[: len(rows)]
        self._stops.enforce(self._budget)
        if rows and not self._stops.everything.posted:
            self._writer.write(pa.record_batch(list(map(list, zip(*rows, strict=True))), SCHEMA))
            if self._writer.error:
                self._stops.everything.post(self._writer.error)

    def abandon(self, cause: str) -> None:
        """Stops the whole recording, which could not be replayed without this journal."""
        self._stops.everything.post(f"the journal of {self._node} has failed: {cause}")

    def close(self) -> None:
        self.flush()
        seal(self._folder, self._node)
