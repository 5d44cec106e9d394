"""The reference receiver in C and the TwinCAT structs, held against the Python end of the link."""

import ctypes as c
import re
import subprocess
from collections import Counter

import numpy as np
import pytest

from cranestack import resources
from cranestack.link.following import FollowingLimits
from cranestack.link.protocol import (
    BadDatagram,
    Command,
    Setpoint,
    State,
    Status,
    decode_state,
    encode_command,
    encode_state,
)
from cranestack.link.receiver import Receiver

PLC = resources.PROJECT / "tools" / "plc"
VERDICTS = [
    *("accepted", "wrong length", "not ours", "other version", "corrupt", "other number of joints", "zero step"),
    *("not finite", "stale", "past the limits", "another sender", "repeated", "out of order"),
]
ARRAYS = ("lower", "upper", "speed_limit", "acceleration_limit", "position", "velocity", "acceleration")


class CReceiver(c.Structure):
    _fields_ = (
        ("joints", c.c_int),
        ("period", c.c_double),
        *((name, c.c_double * 16) for name in ARRAYS),
        ("braking", c.c_int),
        ("counts", c.c_uint32 * len(VERDICTS)),
        ("following_limit", c.c_double * 16),
        ("following_delay", c.c_double),
        ("following_anticipation", c.c_double),
        ("private", c.c_byte * 40_000),
    )


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    path = tmp_path_factory.mktemp("plc") / "receiver.so"
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, PLC / "receiver.c", "-o", path, "-lm"], check=True)
    return c.CDLL(str(path))


def both_receivers(machine):
    actuated = machine.actuated
    ours, theirs = Receiver(machine, machine.home[actuated], 0.001), CReceiver(7, 0.001)
    limits = machine.lower[actuated], machine.upper[actuated], machine.speed_limit[actuated]
    for name, values in zip(ARRAYS, (*limits, machine.acceleration_limit, machine.home[actuated]), strict=False):
        getattr(theirs, name)[:7] = values.tolist()
    following = FollowingLimits(machine)
    theirs.following_limit[:7] = following.limit
    theirs.following_anticipation = following.anticipation
    return ours, theirs


def deliver(library, ours, theirs, data, now):
    """The verdict, which both must agree on."""
    try:
        ours.receive(data, now)
        verdict = "accepted"
    except BadDatagram as fault:
        verdict = str(fault)
    assert VERDICTS[library.receiver_take(c.byref(theirs), data, c.c_size_t(len(data)), c.c_double(now))] == verdict
    return verdict


@pytest.mark.parametrize("seed", range(3))
def test_both_receivers_agree_on_version_2_and_on_the_measured_joints(machine, library, seed):
    rng = np.random.default_rng(seed)
    ours, theirs = both_receivers(machine)
    vector = c.c_double * 7
    in_flight, statuses, overtaken = [], set(), 0
    for tick in range(9000):
        now = tick / 1000
        if tick % 30 == 0:
            lead = 0.1
            knots = rng.uniform(-0.2, 0.2, (0 if tick % 1500 > 1300 else 12, 7))
            position = np.add(ours.position, np.multiply(ours.velocity, lead)) + 0.01 * (rng.random() < 0.1)
            command = Command(
                1, tick // 30 + 1, now + lead, 0.03, knots, Setpoint(position, np.array(ours.velocity)), lead
            )
            in_flight = sorted([*in_flight, (now + rng.uniform(0, 0.15), command.sequence, encode_command(command))])
        while in_flight and in_flight[0][0] <= now:
            _, sequence, data = in_flight.pop(0)
            overtaken += deliver(library, ours, theirs, data, now) == "accepted" and sequence < ours.last_sequence
        position = np.add(ours.position, 0.05 * (3000 <= tick < 3002) * np.eye(7)[2]).tolist()
        velocity, drives_on = list(ours.velocity), not 6000 <= tick < 6300
        ours.measure(now, position, velocity, drives_on)
        library.receiver_measure(c.byref(theirs), c.c_double(now), vector(*position), vector(*velocity), drives_on)
        ours.cycle(now)
        library.receiver_cycle(c.byref(theirs), c.c_double(now))
        data = c.create_string_buffer(1472)
        size = library.receiver_state(
            c.byref(theirs), 9, 2, c.c_double(now), vector(*position), vector(*velocity), data
        )
        state = decode_state(data.raw[:size], 7)
        expected = decode_state(encode_state(ours.state(9, 2, now, np.array(position), np.array(velocity))), 7)
        for field in ("version", "command", "braking", "status", "transit", "following_stops", "stopped_joint"):
            assert getattr(state, field) == getattr(expected, field)
        assert np.abs(np.subtract(theirs.position[:7], ours.position)).max() < 1e-9
        statuses |= set(state.status)
    assert statuses == set(Status) - {Status.BRAKING} and overtaken > 20
    assert state.reference.velocity == pytest.approx(ours.velocity) and state.stopped_joint == 2


@pytest.mark.parametrize("seed", range(3))
def test_the_c_receiver_does_what_the_python_one_does(machine, library, seed):
    rng = np.random.default_rng(seed)
    ours, theirs = both_receivers(machine)
    verdicts, braked, drift = Counter(), 0, rng.uniform(-0.6, 0.6, 7)
    for tick in range(12_000):
        now = tick / 1000
        if tick % 30 == 0 and tick % 4000 < 3000:
            knots = (drift + rng.uniform(-0.4, 0.4, (10, 7))) * rng.choice([1, 3, np.nan], p=[0.9, 0.05, 0.05])
            start, number = now + rng.choice([0.006, -0.3], p=[0.9, 0.1]), tick // 30 - rng.choice([0, 0, 0, 1, 5]) + 9
            data = encode_command(Command(1 + (rng.random() < 0.05), int(number), start, 0.03, knots))
            data = [data, data[:20], data[:40] + b"?" + data[41:]][rng.choice(3, p=[0.9, 0.05, 0.05])]
            verdicts[deliver(library, ours, theirs, data, now)] += 1
        ours.cycle(now)
        library.receiver_cycle(c.byref(theirs), c.c_double(now))
        assert theirs.braking == ours.braking
        assert np.abs(np.subtract(theirs.position[:7], ours.position)).max() < 1e-9
        braked += ours.braking
    assert len(verdicts) >= 7 and 500 < braked < 11_000
    data, joints = c.create_string_buffer(1472), (theirs.position, theirs.velocity)
    size = library.receiver_state(c.byref(theirs), 9, 2, c.c_double(1.5), *joints, data)
    state = State(9, 2, 1.5, ours.last_sequence, ours.braking, *(np.array(part[:7]) for part in joints))
    assert data.raw[:size] == encode_state(state)


def twincat_struct(name):
    kinds = {"BYTE": "u1", "UINT": "<u2", "UDINT": "<u4", "LINT": "<i8", "REAL": "<f4", "LREAL": "<f8"}
    body = (PLC / "link.st").read_text().split(f"TYPE {name}")[1].split("END_STRUCT")[0]
    fields = re.findall(r"(\w+) : (?:ARRAY\[0\.\.(\d+)\] OF )?(\w+);", body)
    return np.dtype(
        [(field, kinds[kind], (int(last) + 1,) if last else ()) for field, last, kind in fields], align=True
    )


def test_the_twincat_structs_lie_over_the_datagrams():
    knots = np.arange(21.0).reshape(3, 7)
    data = encode_command(Command(7, 8, 1.5, 0.03, knots)).ljust(1472, b"\0")
    (command,) = np.frombuffer(data, twincat_struct("ST_Command"))
    assert list(command)[1:9] == [1, 7, 7, 8, 1_500_000_000, 30_000_000, 3, 0]
    assert command["accelerations"][:21].tolist() == knots.ravel().tolist()
    data = encode_state(State(9, 2, 1.5, 4, True, knots[0], knots[1]))
    (state,) = np.frombuffer(data, twincat_struct("ST_State"))
    assert (state["last_command"], state["flags"], state["velocity"][6]) == (4, 1, 13)
    assert state["crc"] == int.from_bytes(data[-4:], "little")


def test_the_twincat_structs_lie_over_the_version_2_datagrams():
    knots = np.arange(28.0).reshape(4, 7)
    setpoint = Setpoint(knots[2], knots[3])
    data = encode_command(Command(7, 8, 1.5, 0.03, knots, setpoint, 0.006)).ljust(1472, b"\0")
    (command,) = np.frombuffer(data, twincat_struct("ST_Trajectory"))
    assert (command["lead_ms"], command["position"][0], command["velocity"][6]) == (6, 14, 27)
    assert command["accelerations"][:28].tolist() == knots.ravel().tolist()
    data = encode_state(State(9, 2, 1.5, 4, False, knots[0], knots[1], Status.DRIVES_OFF, setpoint, 0.005, 3, 6))
    (state,) = np.frombuffer(data, twincat_struct("ST_Feedback"))
    assert (state["flags"], state["transit_ms"], state["reference_velocity"][6]) == (4, 5, 27)
    assert (state["following_stops"], state["stopped_joint"]) == (3, 6)
