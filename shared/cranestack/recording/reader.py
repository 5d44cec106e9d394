"""Reads a run's recording."""

import dataclasses
import heapq
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import pyarrow as pa

from cranestack.errors import InputError
from cranestack.files.calibration import Calibration, read_calibration
from cranestack.files.rig import load_rig
from cranestack.files.task import Task, load_task
from cranestack.messages import Message
from cranestack.recording.recorder import ADDED_COLUMNS, RECORDING_VERSION
from cranestack.runtime import codec, journal
from cranestack.runtime.bulk import BULK_LAYOUTS
from cranestack.runtime.events import MessageKey
from cranestack.runtime.graph import Graph, load_graph
from cranestack.runtime.journal import Entry
from cranestack.runtime.run_folder import read_json
from cranestack.runtime.streams import STREAMS
from cranestack.runtime.tables import batches, table_names


class Recorded(NamedTuple):
    """A message from a recording, with what the recorder knew about it."""

    received: float
    """When it reached the recorder (s), on the clock of the stamps."""
    stream: str
    key: MessageKey
    message: Any


class Recording:
    """What a run has recorded: every stream, each node's journal, and copies of the files that it was made from.

    Give it the run's folder, which is the `--out` of `cranestack run`. It also opens a run that is still going, one
    that was killed, and one from an earlier release. It changes nothing, and reads only what is asked for:

        recording = Recording("out/demo")
        tracking = recording.stream("tracking")  # a pyarrow.Table
        seconds = tracking["stamp"].to_numpy()
        grip = numpy.array(tracking["pose"].to_pylist())  # (rows, 4): x, y, z and yaw in the base frame

    `stream` loads a whole stream as columns. `messages` yields it as the objects that the stages saw, in little
    memory however long the run was. A missing or damaged file raises `InputError`.

    Attributes:
        run: The run's folder.
        folder: The folder `recording` inside it.
        streams: The names of the recorded streams, users' own included.
        nodes: The ids of the nodes that have a journal.
        facts: The content of recording.json: the `task` file's name, the `seed`, whether the run was in `lockstep`,
            the packages' `versions`, and how many messages of each stream the recorder `missed`.
    """

    def __init__(self, run: Path | str) -> None:
        self.run = Path(run)
        self.folder = self.run / "recording"
        facts_file = self.folder / "recording.json"
        if not facts_file.is_file():
            raise InputError(f"{run}: holds no recording; expected the folder of a run that was recorded")
        self.facts = read_json(facts_file, RECORDING_VERSION)
        missing = {"task", "seed", "lockstep"} - set(self.facts)
        if missing:
            raise InputError(f"{facts_file}: damaged; it lacks {', '.join(sorted(missing))}")
        self.streams = table_names(self.folder / "streams")
        self.nodes = table_names(self.folder / "journal")

    def __repr__(self) -> str:
        return f"<Recording of {self.run}: {', '.join(self.streams) or 'no streams'}>"

    @cached_property
    def task(self) -> Task:
        """The task and its rig as they were run, whatever has become of their files since."""
        setup = self.folder / "setup"
        rig = dataclasses.replace(load_rig(setup / "rig.yaml"), urdf="rig.urdf", measured=self.calibration.machine)
        return load_task(setup / "task.yaml", rig, setup / "structure.csv")

    @cached_property
    def calibration(self) -> Calibration:
        """The calibration that the run used."""
        return read_calibration(self.folder / "setup")

    @cached_property
    def graph(self) -> Graph:
        """The graph as it was wired. The paths of its nodes lead nowhere."""
        return load_graph(self.folder / "setup" / "dataflow.yml", {})

    def stream(self, name: str) -> pa.Table:
        """The whole stream `name` as a table, with a row for each message in the order of arrival.

        The columns are the message's fields, with their units and frames, and then `received` (s), `life` and `seq`.
        A vector is a list, and a matrix a list of its rows. A recording from an earlier release lacks the columns
        that were added since. `to_pandas()` makes a data frame of the table.

        The table is held in memory, images uncompressed, so read the `image` stream of a long run with `messages`.
        Raises InputError, with the names of the recorded streams, if the recording has no message on `name`.
        """
        content = list(batches(self.folder / "streams", name)) if name in self.streams else []
        if not content:
            others = ", ".join(stream for stream in self.streams if stream != name)
            raise InputError(f"{self.run}: has no messages on the stream {name!r}; it has: {others or 'none'}")
        return pa.Table.from_batches(content)

    def messages(self, stream: str, message_type: type[Message] | None = None) -> Iterator[Recorded]:
        """Yields the messages of `stream` in the order of arrival; none if it was not recorded.

        Fields that an earlier release did not record have their defaults. For a stream of your own, give its class
        as `message_type`. Without that, each message is a namespace whose attributes are plain numbers and lists.
        """
        if message_type is None and stream in STREAMS:
            message_type = STREAMS[stream].message
        for batch in batches(self.folder / "streams", stream):
            for row in batch.to_pylist():
                try:
                    key = MessageKey(row["life"], row["seq"])
                    yield Recorded(row["received"], stream, key, _message(message_type, row))
                except (KeyError, TypeError, ValueError) as error:
                    raise InputError(f"{self.folder / 'streams'}: {stream} is damaged ({error!r})") from error

    def merged(self, streams: list[str]) -> Iterator[Recorded]:
        """Yields the messages of several streams in the order of their times of measurement."""
        return heapq.merge(*map(self.messages, streams), key=lambda item: item.message.stamp)

    def layout(self, stream: str) -> pa.DataType:
        """The stream's columns as a struct. A recording from an earlier release lacks the fields added since."""
        first = next(batches(self.folder / "streams", stream), None)
        return pa.struct([] if first is None else list(first.schema))

    def journal(self, node: str) -> Iterator[Entry]:
        """Yields what `node` consumed and sent, in order, with the time that each handler took."""
        for batch in batches(self.folder / "journal", node):
            if batch.schema != journal.SCHEMA:
                raise InputError(f"{self.folder / 'journal'}: {node} is damaged; its columns are not a journal's")
            yield from map(Entry, *(column.to_pylist() for column in batch.columns))


def _message(message_type: type[Message] | None, row: dict[str, Any]) -> Any:
    if message_type is None:
        return SimpleNamespace(**{name: value for name, value in row.items() if name not in ADDED_COLUMNS})
    if message_type in BULK_LAYOUTS:
        return codec.decode(message_type, BULK_LAYOUTS[message_type].array_in(row), row)
    return codec.from_plain(message_type, row)
