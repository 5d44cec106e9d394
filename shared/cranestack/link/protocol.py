"""The datagrams between the workstation and the joint controller. docs/protocol.md is the specification."""

import enum
import math
import struct
import zlib
from collections import Counter, deque
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cranestack.errors import CranestackError, worth_telling
from cranestack.geometry import Array

VERSION = 2
"""The newest version. Both ends also speak version 1."""
MAX_BYTES = 1472
SESSION_SILENCE = 0.1
"""s. A new session is accepted once the present one has been silent this long."""

_HEADER = struct.Struct("<4sHHIIq")
_SUBHEADER = struct.Struct("<IHH")
_FOLLOWING_STOPS = struct.Struct("<HH")
_CHECKSUM = struct.Struct("<I")
_BODY_START = _HEADER.size + _SUBHEADER.size
_COMMAND_MAGIC = b"CSCM"
_STATE_MAGIC = b"CSST"
_LARGEST_UINT16 = 0xFFFF
_REMEMBERED_SESSIONS = 16
_TRIM_ROWS = 3
_DRIVE_ROWS = 2


class BadDatagram(CranestackError):
    """The text is the kind of fault, fit to be counted."""


class Status(enum.IntFlag):
    """The flags of a state datagram."""

    BRAKING = 1
    SPEAKS_VERSION_2 = 2
    DRIVES_OFF = 4
    FOLLOWING_ERROR = 8
    OUT_OF_STEP = 16
    """The last command that came due began too far from the reference, and is not followed."""


@dataclass(frozen=True, eq=False)
class Setpoint:
    """The actuated joints' `position` (rad or m) and `velocity` (rad/s or m/s) on a trajectory."""

    position: Array
    velocity: Array


@dataclass(frozen=True, eq=False)
class Command:
    """Accelerations (knots, joints), `step` (s) apart from `time` (s) on the controller's clock.

    Version 2 adds the `setpoint` at `time`, and the `lead` (s) by which the command was planned ahead of it. It
    may end with `trims` (3, joints), in the rows of `drives.Trim`.
    """

    session: int
    sequence: int
    time: float
    step: float
    accelerations: Array
    setpoint: Setpoint | None = None
    lead: float = 0.0
    trims: Array | None = None

    @property
    def version(self) -> int:
        return 1 if self.setpoint is None else 2


@dataclass(frozen=True, eq=False)
class State:
    """The joints at `time` (s) on the controller's clock. `command` is the last accepted sequence number.

    Version 2 adds the servo's `reference`, the `transit` (s) of the last command from planning to arrival, and
    the number of `following_stops` so far, with the index of the joint that caused the last. It may end
    with `drives` (2, joints): each drive's measured effort, and then what it was last asked for.
    """

    session: int
    sequence: int
    time: float
    command: int
    braking: bool
    position: Array
    velocity: Array
    status: Status = Status(0)
    """All flags but `BRAKING`."""
    reference: Setpoint | None = None
    transit: float = 0.0
    following_stops: int = 0
    stopped_joint: int = 0
    drives: Array | None = None

    @property
    def version(self) -> int:
        return 1 if self.reference is None else 2


def max_knots(joints: int, version: int = 1) -> int:
    """The most knots that fit in one command."""
    setpoint_and_trim_bytes = 0 if version == 1 else (2 * 8 + _TRIM_ROWS * 4) * joints
    return (MAX_BYTES - _BODY_START - setpoint_and_trim_bytes - 8) // (4 * joints)


def encode_command(command: Command) -> bytes:
    """In version 2 if it has a setpoint. Raises `ValueError` if it does not fit in a datagram."""
    knots, joints = command.accelerations.shape
    if knots > max_knots(joints, command.version):
        raise ValueError(f"{knots} knots of {joints} joints do not fit in {MAX_BYTES} bytes")
    body = _SUBHEADER.pack(round(command.step * 1e9), knots, _milliseconds(command.lead))
    if command.setpoint is not None:
        body += _doubles(command.setpoint.position, command.setpoint.velocity)
    body += command.accelerations.astype("<f4").tobytes()
    if command.setpoint is not None and command.trims is not None:
        body += command.trims.astype("<f4").tobytes()
    return _seal(_COMMAND_MAGIC, joints, command, body)


def encode_state(state: State) -> bytes:
    """In version 2 if it has a reference."""
    flags = (state.status | Status.BRAKING) if state.braking else state.status
    body = _SUBHEADER.pack(state.command, flags, _milliseconds(state.transit))
    body += _doubles(state.position, state.velocity)
    if state.reference is not None:
        body += _doubles(state.reference.position, state.reference.velocity)
        body += _FOLLOWING_STOPS.pack(state.following_stops & _LARGEST_UINT16, state.stopped_joint)
        if state.drives is not None:
            body += state.drives.astype("<f4").tobytes()
    return _seal(_STATE_MAGIC, len(state.position), state, body)


def _milliseconds(seconds: float) -> int:
    """As a uint16, whose ends stand for anything beyond them."""
    return min(max(math.floor(1000 * seconds + 0.5), 0), _LARGEST_UINT16)


def _doubles(*vectors: Array) -> bytes:
    return np.concatenate(vectors).astype("<f8").tobytes()


def _seal(magic: bytes, joints: int, packet: Command | State, body: bytes) -> bytes:
    nanoseconds = round(packet.time * 1e9)
    data = _HEADER.pack(magic, packet.version, joints, packet.session, packet.sequence % 2**32, nanoseconds) + body
    data += bytes((4 - len(data)) % 8)
    return data + _CHECKSUM.pack(zlib.crc32(data))


class _Header(NamedTuple):
    """What both kinds of datagram begin with. `time` is in seconds."""

    version: int
    session: int
    sequence: int
    time: float


def decode_command(data: bytes, joints: int) -> Command:
    """Raises `BadDatagram`."""
    header = _open(data, _COMMAND_MAGIC, joints)
    step_ns, knots, lead_ms = _SUBHEADER.unpack_from(data, _HEADER.size)
    if step_ns == 0:
        raise BadDatagram("zero step")
    setpoint_bytes = 0 if header.version == 1 else 2 * 8 * joints
    trim_rows = 0 if header.version == 1 else _TRIM_ROWS
    trims = _optional_end(data, setpoint_bytes + 4 * knots * joints, (trim_rows, joints))
    accelerations = _numbers(data, "<f4", (knots, joints), _BODY_START + setpoint_bytes)
    command = Command(header.session, header.sequence, header.time, step_ns / 1e9, accelerations)
    if header.version == 1:
        return command
    setpoint = Setpoint(*_numbers(data, "<f8", (2, joints), _BODY_START))
    return replace(command, setpoint=setpoint, lead=lead_ms / 1000, trims=trims)


def decode_state(data: bytes, joints: int) -> State:
    """Raises `BadDatagram`."""
    header = _open(data, _STATE_MAGIC, joints)
    command, flags, transit_ms = _SUBHEADER.unpack_from(data, _HEADER.size)
    rows = 2 if header.version == 1 else 4
    if header.version == 1:
        drives = _optional_end(data, rows * 8 * joints, (0, joints))
    else:
        drives = _optional_end(data, rows * 8 * joints + _FOLLOWING_STOPS.size, (_DRIVE_ROWS, joints))
    position, velocity, *reference = _numbers(data, "<f8", (rows, joints), _BODY_START)
    braking = bool(flags & Status.BRAKING)
    status = Status(flags) & ~Status.BRAKING
    state = State(header.session, header.sequence, header.time, command, braking, position, velocity, status)
    if header.version == 1:
        return state
    stops, joint = _FOLLOWING_STOPS.unpack_from(data, _BODY_START + rows * 8 * joints)
    if joint >= joints:
        raise BadDatagram("other number of joints")
    state = replace(state, reference=Setpoint(*reference), transit=transit_ms / 1000, drives=drives)
    return replace(state, following_stops=stops, stopped_joint=joint)


def _open(data: bytes, magic: bytes, joints: int) -> _Header:
    if not _BODY_START + 8 <= len(data) <= MAX_BYTES:
        raise BadDatagram("wrong length")
    found_magic, version, found_joints, session, sequence, nanoseconds = _HEADER.unpack_from(data)
    if found_magic != magic:
        raise BadDatagram("not ours")
    if not 1 <= version <= VERSION:
        raise BadDatagram("other version")
    if _CHECKSUM.unpack(data[-4:])[0] != zlib.crc32(data[:-4]):
        raise BadDatagram("corrupt")
    if found_joints != joints:
        raise BadDatagram("other number of joints")
    return _Header(version, session, sequence, nanoseconds / 1e9)


def _optional_end(data: bytes, size: int, shape: tuple[int, int]) -> Array | None:
    """The float32s of this `shape` that follow a body of `size` bytes, or None if the datagram ends with that."""
    end = _BODY_START + size
    if len(data) == _sealed_size(end):
        return None
    if len(data) != _sealed_size(end + 4 * math.prod(shape)):
        raise BadDatagram("wrong length")
    return _numbers(data, "<f4", shape, end)


def _sealed_size(size: int) -> int:
    """With the padding and the checksum."""
    return size + (4 - size) % 8 + _CHECKSUM.size


def _numbers(data: bytes, layout: str, shape: tuple[int, int], offset: int) -> Array:
    numbers = np.frombuffer(data, layout, shape[0] * shape[1], offset)
    if not np.isfinite(numbers).all():
        raise BadDatagram("not finite")
    return numbers.astype(float).reshape(shape)


def session_at(start: float) -> int:
    """The session of a sender that starts at this time (s). The time in ms tells it from its earlier lives."""
    return round(start * 1000) % 2**32


def is_newer(sequence: int, other: int) -> bool:
    """Whether `sequence` comes after `other`, given that sequence numbers wrap."""
    return 0 < (sequence - other) % 2**32 < 2**31


class Gate:
    """Lets through one sender's datagrams, in order, and counts what is dropped by its kind of fault."""

    def __init__(self) -> None:
        self.dropped: Counter[str] = Counter()
        self._session: int | None = None
        self._past: deque[int] = deque(maxlen=_REMEMBERED_SESSIONS)
        self._sequence = 0
        self._heard = 0.0

    def admit(self, packet: Command | State, now: float) -> bool:
        """True if `packet` starts a new session. Raises `BadDatagram` if it must be dropped."""
        new = packet.session != self._session
        if new and self._session is not None:
            if now - self._heard < SESSION_SILENCE or packet.session in self._past:
                raise BadDatagram("another sender")
            self._past.append(self._session)
        elif not new and not is_newer(packet.sequence, self._sequence):
            raise BadDatagram("repeated" if packet.sequence == self._sequence else "out of order")
        self._session = packet.session
        self._sequence = packet.sequence
        self._heard = now
        return new

    def was_overtaken(self, packet: Command | State) -> bool:
        """Whether a later datagram of the same session has been admitted."""
        return packet.session == self._session and is_newer(self._sequence, packet.sequence)

    def drop(self, fault: BadDatagram) -> str | None:
        """Counts `fault`. Returns a line for the log on the first, tenth, hundredth... of its kind."""
        kind = str(fault)
        self.dropped[kind] += 1
        count = self.dropped[kind]
        return f"Datagrams dropped ({kind}): {count}" if worth_telling(count) else None
