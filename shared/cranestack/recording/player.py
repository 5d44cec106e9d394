"""Plays recorded streams into a live graph, with their times moved to the present clock."""

import dataclasses
import heapq
from collections.abc import Iterator
from typing import Any

from cranestack.errors import InputError
from cranestack.messages import ImuSamples, JointState, Message, Plan, TrueMotion, World
from cranestack.recording.reader import Recorded, Recording


def shifted(message: Message, offset: float) -> Message:
    def rows(matrix: Any) -> Any:
        matrix = matrix.copy()
        matrix[:, :1] += offset
        return matrix

    changes: dict[str, Any] = {"stamp": message.stamp + offset}
    match message:
        case ImuSamples():
            changes |= {"upper": rows(message.upper), "lower": rows(message.lower)}
        case TrueMotion():
            changes["samples"] = rows(message.samples)
        case JointState():
            changes["clock_offset"] = message.clock_offset + offset
        case Plan():
            changes |= {"start": message.start + offset, "clock_offset": message.clock_offset + offset}
        case World():
            changes["blocks"] = tuple(dataclasses.replace(block, seen=block.seen + offset) for block in message.blocks)
    return dataclasses.replace(message, **changes)


class Player:
    """Each message is due when its sender sent it, by the sender's journal."""

    def __init__(self, recording: Recording, streams: list[str]) -> None:
        if missing := set(streams) - set(recording.streams):
            raise InputError(
                f"{recording.run}: {', '.join(sorted(missing))} not recorded; it has: {', '.join(recording.streams)}"
            )
        senders = {
            entry.name: node for node in recording.nodes for entry in recording.journal(node) if entry.kind == "output"
        }
        self._items = heapq.merge(
            *(self._as_sent(recording, stream, senders.get(stream)) for stream in streams),
            key=lambda item: item.received,
        )
        self._next = next(self._items, None)
        self.first = self._next.received if self._next else 0.0
        self.last = max(entry.time for node in recording.nodes for entry in recording.journal(node))

    @staticmethod
    def _as_sent(recording: Recording, stream: str, sender: str | None) -> Iterator[Recorded]:
        outputs = (e for e in (recording.journal(sender) if sender else ()) if e.kind == "output" and e.name == stream)
        entry = next(outputs, None)
        for item in recording.messages(stream):
            while entry is not None and (entry.life, entry.seq) < item.key:
                entry = next(outputs, None)
            yield item._replace(received=entry.time) if entry and (entry.life, entry.seq) == item.key else item

    @property
    def ended(self) -> bool:
        return self._next is None

    def until(self, time: float, offset: float) -> Iterator[tuple[str, Message]]:
        """The messages that are due by the recording's `time`, with `offset` (s) added to their times."""
        while self._next is not None and self._next.received <= time:
            yield self._next.stream, shifted(self._next.message, offset)
            self._next = next(self._items, None)
