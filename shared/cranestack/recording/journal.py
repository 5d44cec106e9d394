"""What one node consumed and sent, in order, and how long it took: the basis of replay and profile."""

import json
import resource
import sys
import time
from pathlib import Path
from typing import Any

import pyarrow as pa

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
    """Adding a row only appends to a list; `flush` may run in another thread."""

    def __init__(self, recording: Path, node: str, life: int) -> None:
        self._folder, self._node = recording / "journal", node
        self._writer = TableWriter(self._folder, node, life)
        self._rows: list[tuple[Any, ...]] = []
        self.add = self._rows.append

    def note(self, kind: str, now: float, detail: Any) -> None:
        self.add((kind, "", now, 0.0, 0, 0, 0.0, json.dumps(detail)))

    def note_usage(self, now: float) -> None:
        self.note("usage", now, {"cpu_s": time.process_time(), "memory_mb": _resident_megabytes()})

    def flush(self) -> None:
        if rows := self._rows[:]:
            del self._rows[: len(rows)]
            self._writer.write(pa.record_batch(list(map(list, zip(*rows, strict=True))), SCHEMA))

    def close(self) -> None:
        self.flush()
        seal(self._folder, self._node)
