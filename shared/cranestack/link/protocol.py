"""The datagrams between the workstation and the joint controller. docs/protocol.md is the specification."""

import struct
import zlib
from collections import Counter
from dataclasses import dataclass

import numpy as np

from cranestack.errors import CranestackError, worth_telling
from cranestack.geometry import Array

VERSION = 1
MAX_BYTES = 1472
SESSION_SILENCE = 0.1
"""s. A new session is accepted once the present one has been silent this long."""

_HEADER = struct.Struct("<4sHHIIq")
_COMMAND, _STATE = struct.Struct("<IHH"), struct.Struct("<IHH")
_CHECKSUM = struct.Struct("<I")
_COMMAND_MAGIC, _STATE_MAGIC = b"CSCM", b"CSST"
_BRAKING = 1


class BadDatagram(CranestackError):
    """The text is the kind of fault, fit to be counted."""


@dataclass(frozen=True, eq=False)
class Command:
    """Accelerations (knots, joints), `step` (s) apart from `time` (s) on the controller's clock."""

    session: int
    sequence: int
    time: float
    step: float
    accelerations: Array


@dataclass(frozen=True, eq=False)
class State:
    """The joints at `time` (s) on the controller's clock. `command` is the last accepted sequence number."""

    session: int
    sequence: int
    time: float
    command: int
    braking: bool
    position: Array
    velocity: Array


def max_knots(joints: int) -> int:
    return (MAX_BYTES - _HEADER.size - _COMMAND.size - 8) // (4 * joints)


def encode_command(command: Command) -> bytes:
    knots, joints = command.accelerations.shape
    if knots > max_knots(joints):
        raise ValueError(f"{knots} knots of {joints} joints do not fit in {MAX_BYTES} bytes")
    body = _COMMAND.pack(round(command.step * 1e9), knots, 0) + command.accelerations.astype("<f4").tobytes()
    return _seal(_COMMAND_MAGIC, joints, command, body)


def encode_state(state: State) -> bytes:
    body = _STATE.pack(state.command, _BRAKING * state.braking, 0)
    body += np.concatenate([state.position, state.velocity]).astype("<f8").tobytes()
    return _seal(_STATE_MAGIC, len(state.position), state, body)


def _seal(magic: bytes, joints: int, packet: Command | State, body: bytes) -> bytes:
    data = (
        _HEADER.pack(magic, VERSION, joints, packet.session, packet.sequence % 2**32, round(packet.time * 1e9)) + body
    )
    data += bytes((4 - len(data)) % 8)
    return data + _CHECKSUM.pack(zlib.crc32(data))


def decode_command(data: bytes, joints: int) -> Command:
    session, sequence, time = _open(data, _COMMAND_MAGIC, joints)
    step, knots, _ = _COMMAND.unpack_from(data, _HEADER.size)
    if step == 0:
        raise BadDatagram("zero step")
    return Command(session, sequence, time, step / 1e9, _numbers(data, "<f4", knots * joints).reshape(knots, joints))


def decode_state(data: bytes, joints: int) -> State:
    session, sequence, time = _open(data, _STATE_MAGIC, joints)
    command, flags, _ = _STATE.unpack_from(data, _HEADER.size)
    numbers = _numbers(data, "<f8", 2 * joints)
    return State(session, sequence, time, command, bool(flags & _BRAKING), numbers[:joints], numbers[joints:])


def _open(data: bytes, magic: bytes, joints: int) -> tuple[int, int, float]:
    if not _HEADER.size + _COMMAND.size + 8 <= len(data) <= MAX_BYTES:
        raise BadDatagram("wrong length")
    found_magic, version, found_joints, session, sequence, time = _HEADER.unpack_from(data)
    if found_magic != magic:
        raise BadDatagram("not ours")
    if version != VERSION:
        raise BadDatagram("other version")
    if _CHECKSUM.unpack(data[-4:])[0] != zlib.crc32(data[:-4]):
        raise BadDatagram("corrupt")
    if found_joints != joints:
        raise BadDatagram("other number of joints")
    return session, sequence, time / 1e9


def _numbers(data: bytes, layout: str, count: int) -> Array:
    start = _HEADER.size + _COMMAND.size
    end = start + count * np.dtype(layout).itemsize
    if len(data) != end + (4 - end) % 8 + 4:
        raise BadDatagram("wrong length")
    numbers = np.frombuffer(data, layout, count, start)
    if not np.isfinite(numbers).all():
        raise BadDatagram("not finite")
    return numbers.astype(float)


class Gate:
    """Lets through one sender's datagrams, in order, and counts what is dropped by its kind of fault."""

    def __init__(self) -> None:
        self.dropped: Counter[str] = Counter()
        self._session: int | None = None
        self._past: list[int] = []
        self._sequence = 0
        self._heard = 0.0

    def admit(self, packet: Command | State, now: float) -> bool:
        """True if `packet` starts a new session. Raises `BadDatagram` if it must be dropped."""
        new = packet.session != self._session
        if new and self._session is not None:
            if now - self._heard < SESSION_SILENCE or packet.session in self._past:
                raise BadDatagram("another sender")
            self._past = [*self._past[-15:], self._session]
        elif not new and not 0 < (packet.sequence - self._sequence) % 2**32 < 2**31:
            raise BadDatagram("repeated" if packet.sequence == self._sequence else "out of order")
        self._session, self._sequence, self._heard = packet.session, packet.sequence, now
        return new

    def drop(self, fault: BadDatagram) -> str | None:
        """Counts `fault`. Returns a line for the log on the first, tenth, hundredth... of its kind."""
        self.dropped[kind := str(fault)] += 1
        count = self.dropped[kind]
        return f"Datagrams dropped ({kind}): {count}" if worth_telling(count) else None
