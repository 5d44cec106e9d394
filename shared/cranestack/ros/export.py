"""Writes a recording as a ROS 2 bag in one MCAP file."""

import heapq
import itertools
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cranestack.devices.feed import require
from cranestack.errors import InputError
from cranestack.geometry import Array
from cranestack.messages import JointState
from cranestack.recording.reader import Recording
from cranestack.ros.composer import Composer, nanoseconds
from cranestack.ros.publications import STREAMS, Publication, Publisher

_BAG_VERSION = 8
"""The last one that Humble reads."""


def export(recording: Recording, path: Path) -> Counter[str]:
    """Returns the number of messages on each topic. `path` is replaced only once the new file is whole."""
    rosbag2 = require("rosbags.rosbag2", "bags")
    typesys = require("rosbags.typesys", "bags")
    store = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)
    counts: Counter[str] = Counter()
    with tempfile.TemporaryDirectory(prefix=".cranestack-", dir=path.parent) as scratch:
        folder = Path(scratch) / "bag"
        writer = rosbag2.Writer(folder, version=_BAG_VERSION, storage_plugin=rosbag2.StoragePlugin.MCAP)
        writer.set_compression(rosbag2.CompressionMode.STORAGE, rosbag2.CompressionFormat.ZSTD)
        connections = {}
        with writer:
            for time, (topic, message, latched) in _publications(recording, Composer(store.types)):
                kind = message.__msgtype__
                if topic not in connections:
                    offered = [_latched_quality()] if latched else []
                    connections[topic] = writer.add_connection(
                        topic, kind, typestore=store, offered_qos_profiles=offered
                    )
                writer.write(connections[topic], nanoseconds(time), store.serialize_cdr(message, kind))
                counts[topic] += 1
        (written,) = folder.glob("*.mcap")
        written.replace(path)
    return counts


def _publications(recording: Recording, composer: Composer) -> Iterator[tuple[float, Publication]]:
    """Each with the time (s) at which the recorder received its message."""
    publisher = Publisher(recording.task, recording.calibration, composer)
    passive = _PassiveAngles(recording)
    items = heapq.merge(*map(recording.messages, STREAMS), key=lambda item: item.received)
    first = next(items, None)
    if first is None:
        raise InputError(f"{recording.run}: recorded none of the streams that a bag holds: {', '.join(STREAMS)}")
    first_depth = next((item.message for item in recording.messages("depth")), None)
    for publication in publisher.at_start(first.received, first_depth):
        yield first.received, publication
    for item in itertools.chain([first], items):
        if isinstance(item.message, JointState):
            publications = publisher.joints(item.message, passive.at(item.message.stamp))
        else:
            publications = publisher.others(item.message)
        for publication in publications:
            yield item.received, publication


class _PassiveAngles:
    """The run's estimates of the passive joints."""

    def __init__(self, recording: Recording) -> None:
        states = (item.message for item in recording.messages("passive_state"))
        rows = np.array([[state.stamp, *state.angle, *state.rate] for state in states])
        self._columns = rows[rows[:, 0].argsort()].T.copy() if len(rows) else None

    def at(self, stamp: float) -> tuple[Array, Array] | None:
        """Their angles and rates, interpolated, and held at both ends. None if the run has none."""
        if self._columns is None:
            return None
        stamps, *columns = self._columns
        angle, rate = np.split(np.array([np.interp(stamp, stamps, column) for column in columns]), 2)
        return angle, rate


def _latched_quality() -> Any:
    qos = require("rosbags.interfaces", "bags")
    unlimited = qos.QosTime(0, 0)
    return qos.Qos(
        history=qos.QosHistory.KEEP_LAST,
        depth=1,
        reliability=qos.QosReliability.RELIABLE,
        durability=qos.QosDurability.TRANSIENT_LOCAL,
        deadline=unlimited,
        lifespan=unlimited,
        liveliness=qos.QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=unlimited,
        avoid_ros_namespace_conventions=False,
    )
