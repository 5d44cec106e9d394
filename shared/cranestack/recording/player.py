"""Plays recorded streams into a live graph, with their times moved to the present clock."""

import dataclasses
import heapq
from collections.abc import Iterator
from typing import Any

from cranestack.errors import InputError
from cranestack.geometry import Array
from cranestack.messages import ImuSamples, JointState, Message, Plan, TrueMotion, World
from cranestack.recording.cursor import Cursor
from cranestack.recording.reader import Recorded, Recording
from cranestack.runtime.journal import NoteKind
from cranestack.runtime.streams import STREAMS

_TIME_COLUMN = slice(0, 1)
"""Of a matrix of samples. It is a slice, because a matrix without samples has no columns either."""


def shifted(message: Message, offset: float) -> Message:
    """A copy of `message` with `offset` (s) added to its stamp, and to the other times on that clock."""
    changes: dict[str, Any] = {"stamp": message.stamp + offset}
    match message:
        case ImuSamples():
            changes["upper"] = _shifted_samples(message.upper, offset)
            changes["lower"] = _shifted_samples(message.lower, offset)
        case TrueMotion():
            changes["samples"] = _shifted_samples(message.samples, offset)
        case JointState():
            changes["clock_offset"] = message.clock_offset + offset
        case Plan():
            changes["start"] = message.start + offset
            changes["clock_offset"] = message.clock_offset + offset
        case World():
            changes["blocks"] = tuple(dataclasses.replace(block, seen=block.seen + offset) for block in message.blocks)
    return dataclasses.replace(message, **changes)


def _shifted_samples(samples: Array, offset: float) -> Array:
    samples = samples.copy()
    samples[:, _TIME_COLUMN] += offset
    return samples


class Timeline:
    """Hands out `items` as they come due, each at the time that it has as `received`.

    Attributes:
        first: When the first message is due (s), on the recording's clock.
        last: When the recording ends (s).
    """

    def __init__(self, items: Iterator[Recorded], last: float) -> None:
        self._items = items
        self._next = next(items, None)
        self.first = self._next.received if self._next else 0.0
        self.last = last

    @property
    def ended(self) -> bool:
        """Whether every message has been handed out."""
        return self._next is None

    def until(self, time: float, offset: float) -> Iterator[tuple[str, Message]]:
        """Yields stream and message for all that is due by the recording's `time`, `shifted` by `offset` (s)."""
        while self._next is not None and self._next.received <= time:
            yield self._next.stream, shifted(self._next.message, offset)
            self._next = next(self._items, None)


class Player(Timeline):
    """Hands out the messages of a recording's `streams`. Each is due when its sender's journal says it left."""

    def __init__(self, recording: Recording, streams: list[str]) -> None:
        _check_playable(recording, streams)
        senders = _senders(recording)
        timelines = [_as_sent(recording, stream, senders.get(stream)) for stream in streams]
        last = max(entry.time for node in recording.nodes for entry in recording.journal(node))
        super().__init__(heapq.merge(*timelines, key=lambda item: item.received), last)


def _check_playable(recording: Recording, streams: list[str]) -> None:
    missing = ", ".join(sorted(set(streams) - set(recording.streams)))
    if missing:
        raise InputError(f"{recording.run}: {missing} not recorded; it has: {', '.join(recording.streams)}")
    own = ", ".join(sorted(set(streams) - set(STREAMS)))
    if own:
        raise InputError(f"{recording.run}: {own} cannot be played, only cranestack's streams can; run its sender live")


def _senders(recording: Recording) -> dict[str, str]:
    """The id of the node that sent each stream."""
    return {
        entry.name: node
        for node in recording.nodes
        for entry in recording.journal(node)
        if entry.kind == NoteKind.OUTPUT
    }


def _as_sent(recording: Recording, stream: str, sender: str | None) -> Iterator[Recorded]:
    """The stream's messages, with the time of sending in place of `received` wherever the journal has it."""
    journal = recording.journal(sender) if sender else ()
    outputs = Cursor(entry for entry in journal if entry.kind == NoteKind.OUTPUT and entry.name == stream)
    for item in recording.messages(stream):
        output = outputs.find(item.key)
        yield item if output is None else item._replace(received=output.time)
