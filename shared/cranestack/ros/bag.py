"""Opens a bag of ROS 1 or ROS 2, and reads its standard messages one at a time."""

import contextlib
import itertools
from collections.abc import Collection, Iterator
from pathlib import Path
from types import TracebackType
from typing import NamedTuple, Self

from cranestack.devices.feed import require
from cranestack.errors import InputError
from cranestack.ros.conventions import RosMessage, stamp_of

_ROS1_SUFFIX = ".bag"
_SUFFIXES = (".mcap", ".db3", _ROS1_SUFFIX)
_REPAIRS = "If its recorder was killed, `mcap recover`, `ros2 bag reindex` or `rosbag reindex` may mend it"


def is_bag(path: Path) -> bool:
    """Whether `path` is named like a bag's file, or is a folder of such files that holds no recorded run."""
    if path.is_dir():
        holds_a_bag = any(file.suffix in _SUFFIXES or file.name == "metadata.yaml" for file in path.iterdir())
        return holds_a_bag and not (path / "recording").is_dir()
    return path.suffix in _SUFFIXES


class Logged(NamedTuple):
    """A `message` on a `topic`, and the `time` (ns) at which the bag's recorder received it."""

    time: int
    topic: str
    message: RosMessage


class Bag:
    """An MCAP or sqlite file of ROS 2, a folder of those, or a file of ROS 1. Any fault raises `InputError`.

    Only standard messages are decoded, by their published definitions. So it does not matter whether the bag holds
    definitions of its own, or what else is in it.

    Attributes:
        types: The type of each topic that has messages.
        counts: How many it has.
        start, end: When the first and the last message were received (ns).
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        is_ros1 = path.suffix == _ROS1_SUFFIX and not path.is_dir()
        typesys = require("rosbags.typesys", "bags")
        store = typesys.get_typestore(typesys.Stores.ROS1_NOETIC if is_ros1 else typesys.Stores.ROS2_JAZZY)
        if is_ros1:
            # tf2 is not among ROS 1's core packages.
            transforms = "geometry_msgs/TransformStamped[] transforms"
            store.register(typesys.get_types_from_msg(transforms, "tf2_msgs/msg/TFMessage"))
        self._decode = store.deserialize_ros1 if is_ros1 else store.deserialize_cdr
        reader_class = require("rosbags.rosbag1" if is_ros1 else "rosbags.rosbag2", "bags").Reader
        if not path.exists():
            raise InputError(f"{path}: no such file or folder")
        with self._reading():
            self._reader = reader_class(path)
            self._reader.open()
            topics = {name: topic for name, topic in self._reader.topics.items() if topic.msgcount}
            self.start: int = self._reader.start_time
            self.end: int = self._reader.end_time
        self.types: dict[str, str] = {name: topic.msgtype for name, topic in topics.items()}
        self.counts: dict[str, int] = {name: topic.msgcount for name, topic in topics.items()}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._reader.close()

    def topics_of(self, *types: str) -> list[str]:
        """The topics that have messages of one of these types."""
        return [topic for topic, own in self.types.items() if own in types]

    def named(self, name: str, *types: str) -> str:
        """The topic that a user calls `name`, with or without its first slash. It must have one of these types."""
        fitting = self.topics_of(*types)
        topic = next((topic for topic in fitting if topic.lstrip("/") == name.lstrip("/")), None)
        if topic is None:
            raise InputError(
                f"{self.path}: has no {types[0]} on {name}; it has that on: {', '.join(fitting) or 'none'}"
            )
        return topic

    def read(self, topics: Collection[str]) -> Iterator[Logged]:
        """Yields the messages on these topics, in the order in which they were received."""
        connections = [connection for connection in self._reader.connections if connection.topic in topics]
        if not connections:
            return
        with self._reading():
            for connection, time, content in self._reader.messages(connections):
                yield Logged(time, connection.topic, self._decode(content, connection.msgtype))

    def first(self, topic: str) -> Logged:
        """The first message on one of the topics in `types`."""
        logged = next(self.read([topic]), None)
        if logged is None:
            raise InputError(f"{self.path}: lists messages on {topic}, but holds none. {_REPAIRS}")
        return logged

    def is_stamped(self, topic: str) -> bool:
        """Whether the topic's sender fills in its headers' times. A simulation's first time may really be zero."""
        return any(stamp_of(logged.message) for logged in itertools.islice(self.read([topic]), 2))

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # a damaged file makes the readers and decompressors raise errors of any kind
            cause = str(error).rstrip(".") or type(error).__name__
            raise InputError(f"{self.path}: cannot be read as a bag ({cause}). {_REPAIRS}") from error
