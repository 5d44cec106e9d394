"""The reference receiver in C and the TwinCAT structs, held against the Python end of the link."""

import ctypes as c
import re
import subprocess
from collections import Counter

import numpy as np
import pytest

from cranestack import resources
from cranestack.link.protocol import BadDatagram, Command, State, encode_command, encode_state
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
        ("private", c.c_byte * 40_000),
    )


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    path = tmp_path_factory.mktemp("plc") / "receiver.so"
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, PLC / "receiver.c", "-o", path, "-lm"], check=True)
    return c.CDLL(str(path))


@pytest.mark.parametrize("seed", range(3))
def test_the_c_receiver_does_what_the_python_one_does(machine, library, seed):
    rng, actuated = np.random.default_rng(seed), machine.actuated
    ours, theirs = Receiver(machine, machine.home[actuated], 0.001), CReceiver(7, 0.001)
    limits = machine.lower[actuated], machine.upper[actuated], machine.speed_limit[actuated]
    for name, values in zip(ARRAYS, (*limits, machine.acceleration_limit, machine.home[actuated]), strict=False):
        getattr(theirs, name)[:7] = values.tolist()
    verdicts, braked, drift = Counter(), 0, rng.uniform(-0.6, 0.6, 7)
    for tick in range(12_000):
        now = tick / 1000
        if tick % 30 == 0 and tick % 4000 < 3000:
            knots = (drift + rng.uniform(-0.4, 0.4, (10, 7))) * rng.choice([1, 3, np.nan], p=[0.9, 0.05, 0.05])
            start, number = now + rng.choice([0.006, -0.3], p=[0.9, 0.1]), tick // 30 - rng.choice([0, 0, 0, 1, 5]) + 9
            data = encode_command(Command(1 + (rng.random() < 0.05), int(number), start, 0.03, knots))
            data = [data, data[:20], data[:40] + b"?" + data[41:]][rng.choice(3, p=[0.9, 0.05, 0.05])]
            try:
                ours.receive(data, now)
                verdict = "accepted"
            except BadDatagram as fault:
                verdict = str(fault)
            verdicts[verdict] += 1
            assert (
                VERDICTS[library.receiver_take(c.byref(theirs), data, c.c_size_t(len(data)), c.c_double(now))]
                == verdict
            )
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
