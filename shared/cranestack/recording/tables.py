"""Arrow IPC files that stay readable when their writer is killed or the disk fills up.

A table grows as `NAME.LIFE.arrows`, in the streaming format, one part for each life of its writer. `seal`
joins the parts into `NAME.arrow`, in the file format, which has an index at its end and so cannot grow.
Images are compressed only then, when the control loop no longer needs the processor.
"""

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from cranestack.errors import InputError

SEALING_MARGIN = 20_000_000
"""Bytes that sealing leaves free for the state and the result, which other nodes are saving at that moment."""


def _options(schema: pa.Schema) -> pa.ipc.IpcWriteOptions:
    codec = pa.Codec("zstd", 1) if "pixels" in schema.names else None
    return pa.ipc.IpcWriteOptions(compression=codec, use_threads=False)


class TableWriter:
    """After a failed write it takes nothing more: `error` says why, and `missed` counts the rows."""

    def __init__(self, folder: Path, name: str, life: int) -> None:
        self._path = folder / f"{name}.{life}.arrows"
        self._writer: pa.ipc.RecordBatchStreamWriter | None = None
        self.error, self.missed = "", 0

    def write(self, batch: pa.RecordBatch) -> None:
        if not self.error:
            try:
                if self._writer is None:
                    self._path.parent.mkdir(parents=True, exist_ok=True)
                    sink = pa.OSFile(str(self._path), "wb")
                    self._writer = pa.ipc.new_stream(sink, batch.schema)
                self._writer.write_batch(batch)
            except OSError as error:
                self.error = str(error)
        self.missed += len(batch) if self.error else 0


def _parts(folder: Path, name: str) -> list[Path]:
    return [*folder.glob(f"{name}.arrow"), *sorted(folder.glob(f"{name}.*.arrows"))]


def table_names(folder: Path) -> list[str]:
    return sorted({path.name.split(".")[0] for path in folder.glob("[!.]*.arrow*")})


def batches(folder: Path, name: str) -> Iterator[pa.RecordBatch]:
    """A part that was cut off ends at its last whole batch. Anything else that is wrong raises `InputError`."""
    for path in _parts(folder, name):
        with pa.OSFile(str(path)) as source:
            try:
                if path.suffix == ".arrow":
                    reader = pa.ipc.open_file(source)
                    found = (reader.get_batch(index) for index in range(reader.num_record_batches))
                else:
                    found = iter(pa.ipc.open_stream(source))
                for batch in found:
                    batch.validate(full=True)
                    yield batch
            except (OSError, MemoryError, pa.ArrowException) as error:
                if path.suffix == ".arrow" or source.tell() < source.size():
                    raise InputError(f"{path}: damaged ({str(error)[:200]}); expected Arrow IPC") from error


def seal(folder: Path, name: str) -> bool:
    """False if that cannot be done, for want of space say. Then the parts stay as they are."""
    parts, draft = _parts(folder, name), folder / f".{name}.draft"
    try:
        if shutil.disk_usage(folder).free < sum(part.stat().st_size for part in parts) + SEALING_MARGIN:
            return False
        with contextlib.ExitStack() as stack:
            writer = None
            for batch in batches(folder, name):
                writer = writer or stack.enter_context(
                    pa.ipc.new_file(str(draft), batch.schema, options=_options(batch.schema))
                )
                writer.write_batch(batch)
        if writer:
            draft.replace(folder / f"{name}.arrow")
            for part in parts:
                if part.suffix == ".arrows":
                    part.unlink()
    except (OSError, InputError):
        with contextlib.suppress(OSError):
            draft.unlink()
        return False
    return True
