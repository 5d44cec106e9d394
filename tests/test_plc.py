"""The reference receiver in C and the TwinCAT structs, held against the Python end of the link."""

import ctypes as c
import re
import subprocess
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from cranestack import resources
from cranestack.files.rig import Hydraulics
from cranestack.link.drives import Trim, ValveLoop, led_reference, trim_limits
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
Vector = c.c_double * 7
VALVE_LOOP_BYTES = 130_000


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
        ("trims", c.c_double * 16 * len(Trim)),
        ("private", c.c_byte * 40_000),
    )


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    path = tmp_path_factory.mktemp("plc") / "receiver.so"
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    without_math = ["-fno-builtin", "-Wl,--no-undefined"]
    subprocess.run(["cc", *flags, *without_math, PLC / "receiver.c", PLC / "drives.c", "-o", path], check=True)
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


@pytest.mark.parametrize("spoiled", ["start", "measurement", "command"])
def test_a_nan_moves_nothing_and_is_never_compared(library, machine, spoiled):
    """Comparing one raises the processor's flag for an invalid operation, on which a PLC may stop."""
    invalid_operation = 1
    flags = c.CDLL("libm.so.6")
    ours, theirs = both_receivers(machine)
    measured, still, speed = Vector(*ours.position), Vector(), Vector()
    knots = np.full((10, 7), 0.5)
    if spoiled == "start":
        theirs.position[2] = np.nan
    elif spoiled == "measurement":
        measured[2] = np.nan
    else:
        knots[3, 2] = np.nan
    data = encode_command(Command(7, 1, 0.001, 0.03, knots))
    loop = c.create_string_buffer(VALVE_LOOP_BYTES)
    flags.feclearexcept(invalid_operation)
    assert library.valves_start(loop, c.byref(theirs), c.c_double(0.06), c.c_double(0.1))
    library.receiver_take(c.byref(theirs), data, c.c_size_t(len(data)), c.c_double(0))
    for tick in range(100):
        if spoiled != "start":
            library.receiver_measure(c.byref(theirs), c.c_double(tick / 1000), measured, still, 1)
        library.receiver_cycle(c.byref(theirs), c.c_double(tick / 1000))
        library.valves_command(loop, c.byref(theirs), measured, speed)
    assert not flags.fetestexcept(invalid_operation)
    assert theirs.braking and not any(theirs.velocity) and not any(speed)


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
            if rng.random() < 0.5:
                command = replace(command, trims=rng.random((3, 7)) * trim_limits(machine))
            in_flight = sorted([*in_flight, (now + rng.uniform(0, 0.15), command.sequence, encode_command(command))])
        while in_flight and in_flight[0][0] <= now:
            _, sequence, data = in_flight.pop(0)
            overtaken += deliver(library, ours, theirs, data, now) == "accepted" and sequence < ours.last_sequence
        position = np.add(ours.position, 0.05 * (3000 <= tick < 3002) * np.eye(7)[2]).tolist()
        velocity, drives_on = list(ours.velocity), not 6000 <= tick < 6300
        ours.measure(now, position, velocity, drives_on)
        library.receiver_measure(c.byref(theirs), c.c_double(now), Vector(*position), Vector(*velocity), drives_on)
        ours.cycle(now)
        library.receiver_cycle(c.byref(theirs), c.c_double(now))
        data = c.create_string_buffer(1472)
        size = library.receiver_state(
            c.byref(theirs), 9, 2, c.c_double(now), Vector(*position), Vector(*velocity), data
        )
        state = decode_state(data.raw[:size], 7)
        expected = decode_state(encode_state(ours.state(9, 2, now, np.array(position), np.array(velocity))), 7)
        for field in ("version", "command", "braking", "status", "transit", "following_stops", "stopped_joint"):
            assert getattr(state, field) == getattr(expected, field)
        assert np.abs(np.subtract(theirs.position[:7], ours.position)).max() < 1e-9
        assert (np.array(theirs.trims)[:, :7] == ours.trims).all()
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


def with_trims(receiver, sequence, trims, now=0.0, acceleration=0.0):
    """A version 2 command that goes on from the receiver's reference."""
    setpoint = Setpoint(np.array(receiver.position), np.array(receiver.velocity))
    return encode_command(Command(1, sequence, now, 0.03, np.full((9, 7), acceleration), setpoint, trims=trims))


@pytest.mark.parametrize(
    ("row", "share", "verdict"),
    [
        *((row, 1.0, "accepted") for row in Trim),
        *((row, 1.01, "past the limits") for row in Trim),
        (Trim.EXTRA_LAG, -1.0, "accepted"),
        (Trim.GAIN_ERROR, -1.01, "past the limits"),
        (Trim.DEAD_BAND, -0.01, "past the limits"),
        (Trim.GAIN_ERROR, np.nan, "not finite"),
    ],
)
def test_both_receivers_vet_the_trims_and_keep_the_last_good_ones(machine, library, row, share, verdict):
    ours, theirs = both_receivers(machine)
    limits = np.array([[0.25] * 7, [0.6] * 7, 0.1 * machine.speed_limit[machine.actuated]])
    first = limits / 2
    second = limits / 4
    second[row, 4] = share * limits[row, 4]
    assert deliver(library, ours, theirs, with_trims(ours, 1, first), 0.0) == "accepted"
    assert deliver(library, ours, theirs, with_trims(ours, 2, second), 0.0) == verdict
    assert deliver(library, ours, theirs, with_trims(ours, 3, None), 0.0) == "accepted"
    assert deliver(library, ours, theirs, with_trims(ours, 4, first[:2]), 0.0) == "wrong length"
    kept = second if verdict == "accepted" else first
    assert ours.trims == pytest.approx(kept)
    assert np.array(theirs.trims)[:, :7] == pytest.approx(kept)


@pytest.mark.parametrize(("version", "effort", "reported"), [(2, 3.5, True), (2, np.nan, False), (1, 3.5, False)])
def test_both_receivers_report_finite_efforts_in_version_2(machine, library, version, effort, reported):
    ours, theirs = both_receivers(machine)
    if version == 2:
        deliver(library, ours, theirs, with_trims(ours, 1, None), 0.0)
    theirs.braking = True
    rows = np.arange(28.0).reshape(4, 7)
    rows[2, 5] = effort
    data = c.create_string_buffer(1472)
    vectors = [Vector(*row) for row in rows]
    size = library.receiver_state_with_drives(c.byref(theirs), 9, 2, c.c_double(1.5), *vectors, data)
    assert data.raw[:size] == encode_state(ours.state(9, 2, 1.5, rows[0], rows[1], rows[2:]))
    drives = decode_state(data.raw[:size], 7).drives
    assert drives.tolist() == rows[2:].tolist() if reported else drives is None


@pytest.mark.parametrize("dead_time", [0.0, 0.06])
def test_the_drive_laws_in_c_ask_what_those_in_python_do(machine, library, dead_time):
    rng = np.random.default_rng(0)
    ours, theirs = both_receivers(machine)
    our_loop = ValveLoop(Hydraulics(dead_time=dead_time, lag=0.1), 0.001, np.array(ours.position))
    their_loop = c.create_string_buffer(VALVE_LOOP_BYTES)
    assert library.valves_start(their_loop, c.byref(theirs), c.c_double(dead_time), c.c_double(0.1))
    position, velocity, speed = Vector(), Vector(), Vector()
    for tick in range(600):
        now = tick / 1000
        if tick % 100 == 0:
            trims = rng.uniform((-1, -1, 0), 1, (7, 3)).T * trim_limits(machine)
            data = with_trims(ours, tick + 1, trims, now, acceleration=0.5 if tick < 200 else -0.5)
            assert deliver(library, ours, theirs, data, now) == "accepted"
        ours.cycle(now)
        library.receiver_cycle(c.byref(theirs), c.c_double(now))
        measured = ours.position + rng.normal(0, 0.01, 7)
        library.drives_lead(c.byref(theirs), position, velocity)
        library.valves_command(their_loop, c.byref(theirs), Vector(*measured), speed)
        assert np.allclose([position, velocity], led_reference(ours, ours.trims)[:2], rtol=0, atol=1e-9)
        assert np.allclose(speed, our_loop.command(ours, measured, ours.trims), rtol=0, atol=1e-9)
    assert ours.velocity == pytest.approx([-0.1] * 7, abs=0.001)


@pytest.mark.parametrize(("dead_time", "lag"), [(1.01, 0.1), (0.0, 0.0), (-0.01, 0.1), (np.nan, 0.1)])
def test_the_valve_loop_refuses_times_that_it_cannot_work_with(machine, library, dead_time, lag):
    _, theirs = both_receivers(machine)
    loop = c.create_string_buffer(VALVE_LOOP_BYTES)
    assert not library.valves_start(loop, c.byref(theirs), c.c_double(dead_time), c.c_double(lag))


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
    data = encode_command(Command(7, 8, 1.5, 0.03, knots, setpoint, 0.006, trims=knots[1:])).ljust(1472, b"\0")
    (command,) = np.frombuffer(data, twincat_struct("ST_Trajectory"))
    assert (command["lead_ms"], command["position"][0], command["velocity"][6]) == (6, 14, 27)
    assert command["accelerations"][:28].tolist() == knots.ravel().tolist()
    (trims,) = np.frombuffer(command["accelerations"][28:].tobytes(), twincat_struct("ST_Trims"), count=1)
    assert (trims["extra_lag"][0], trims["gain_error"][0], trims["dead_band"][6]) == (7, 14, 27)
    sent = State(9, 2, 1.5, 4, False, knots[0], knots[1], Status.DRIVES_OFF, setpoint, 0.005, 3, 6, drives=knots[2:])
    data = encode_state(sent)
    (state,) = np.frombuffer(data, twincat_struct("ST_Feedback"))
    assert (state["flags"], state["transit_ms"], state["reference_velocity"][6]) == (4, 5, 27)
    assert (state["following_stops"], state["stopped_joint"]) == (3, 6)
    assert (state["effort"][0], state["drive_command"][6]) == (14, 27)
    assert state["crc"] == int.from_bytes(data[-4:], "little")
