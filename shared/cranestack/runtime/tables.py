"""Arrow IPC files that stay readable when their writer is killed or the disk fills up.

A table grows as `NAME.LIFE.arrows`, in the streaming format, one part for each life of its writer. `seal`
joins the parts into `NAME.arrow`, in the file format, which has an index at its end and so cannot grow.
A table is compressed only then, when the control loop no longer needs the processor.
"""

import contextlib
import itertools
import shutil
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from cranestack.errors import InputError

SEALING_MARGIN = 20_000_000
"""Bytes that sealing leaves free for the state and the result, which other nodes are saving at that moment."""

_SEALED = ".arrow"
_GROWING = ".arrows"
_SEALED_BATCH_SIZE = 500_000
"""Bytes. Each column of a batch is compressed by itself, so the small batches of a growing table are joined."""
_LONGEST_QUOTE = 200
"""How many characters of Arrow's own error text go into a message."""


class TableWriter:
    """Writes one part of a table. After a failed write it takes nothing more.

    Attributes:
        error: Why a write has failed; empty while none has.
        missed: How many rows were not written for that reason.
    """

    def __init__(self, folder: Path, name: str, life: int) -> None:
        self._path = folder / f"{name}.{life}{_GROWING}"
        self._writer: pa.ipc.RecordBatchStreamWriter | None = None
        self.error = ""
        self.missed = 0

    def write(self, batch: pa.RecordBatch) -> None:
        """Appends `batch`. The first one creates the file and fixes its columns."""
        if not self.error:
            try:
                self._append(batch)
            except OSError as error:
                self.error = str(error)
        if self.error:
            self.missed += len(batch)

    def _append(self, batch: pa.RecordBatch) -> None:
        if self._writer is None:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._writer = pa.ipc.new_stream(pa.OSFile(str(self._path), "wb"), batch.schema)
        self._writer.write_batch(batch)


def _parts(folder: Path, name: str) -> list[Path]:
    """The files of a table, oldest first."""
    return [*folder.glob(f"{name}{_SEALED}"), *sorted(folder.glob(f"{name}.*{_GROWING}"))]


def table_names(folder: Path) -> list[str]:
    """The tables in `folder`, sealed or not, in alphabetical order."""
    return sorted({path.name.split(".")[0] for path in folder.glob("[!.]*.arrow*")})


def batches(folder: Path, name: str) -> Iterator[pa.RecordBatch]:
    """Reads a table a batch at a time. One that does not exist has none.

    A part that was cut off ends at its last whole batch. Anything else that is wrong raises `InputError`.
    """
    for path in _parts(folder, name):
        sealed = path.suffix == _SEALED
        with pa.OSFile(str(path)) as source:
            try:
                for batch in _sealed_batches(source) if sealed else pa.ipc.open_stream(source):
                    batch.validate(full=True)
                    yield batch
            except (OSError, MemoryError, pa.ArrowException) as error:
                cut_off = not sealed and source.tell() >= source.size()
                if not cut_off:
                    raise InputError(f"{path}: damaged ({str(error)[:_LONGEST_QUOTE]}); expected Arrow IPC") from error


def _sealed_batches(source: pa.NativeFile) -> Iterator[pa.RecordBatch]:
    reader = pa.ipc.open_file(source)
    for index in range(reader.num_record_batches):
        yield reader.get_batch(index)


def seal(folder: Path, name: str) -> bool:
    """Joins a table's parts into its final file.

    Returns False if that cannot be done, for want of space say. Then the parts stay as they are.
    """
    parts = _parts(folder, name)
    draft = folder / f".{name}.draft"
    try:
        space_needed = sum(part.stat().st_size for part in parts) + SEALING_MARGIN
        if shutil.disk_usage(folder).free < space_needed:
            return False
        if _write_sealed(draft, batches(folder, name)):
            draft.replace(folder / f"{name}{_SEALED}")
            for part in parts:
                if part.suffix == _GROWING:
                    part.unlink()
    except (OSError, InputError):
        with contextlib.suppress(OSError):
            draft.unlink()
        return False
    return True


def _write_sealed(path: Path, content: Iterator[pa.RecordBatch]) -> bool:
    """Returns False, and makes no file, if there is no batch."""
    first = next(content, None)
    if first is None:
        return False
    options = pa.ipc.IpcWriteOptions(compression=pa.Codec("zstd", compression_level=1), use_threads=False)
    with pa.ipc.new_file(str(path), first.schema, options=options) as writer:
        for batch in _joined(itertools.chain([first], content)):
            writer.write_batch(batch)
    return True


def _joined(content: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The same rows, in batches of at least `_SEALED_BATCH_SIZE` but for the last."""
    waiting: list[pa.RecordBatch] = []
    size = 0
    for batch in content:
        waiting.append(batch)
        size += batch.get_total_buffer_size()
        if size >= _SEALED_BATCH_SIZE:
            yield pa.concat_batches(waiting)
            waiting = []
            size = 0
    if waiting:
        yield pa.concat_batches(waiting)
