import struct
import zlib

import numpy as np
import pytest

from cranestack import resources
from cranestack.link import protocol
from cranestack.link.protocol import BadDatagram, Command, State
from cranestack.link.receiver import Receiver
from cranestack.link.workstation import PlanWriter, StateReader
from cranestack.messages import Plan

PERIOD = 0.001


def command(sequence=1, time=0.0, knots=None, session=1):
    return protocol.encode_command(
        Command(session, sequence, time, 0.03, np.full((26, 7), 0.5) if knots is None else knots)
    )


@pytest.fixture
def receiver(machine):
    return Receiver(machine, machine.home[machine.actuated], PERIOD)


def test_the_documented_examples_are_what_is_sent():
    page = "".join((resources.PROJECT / "docs" / "protocol.md").read_text().split())
    sent = protocol.encode_command(Command(7, 1, 1.5, 0.03, np.array([[0.5, -1.0], [0.25, 0.0]])))
    by_hand = b"CSCM" + struct.pack("<HHIIqIHH4f4x", 1, 2, 7, 1, 1_500_000_000, 30_000_000, 2, 0, 0.5, -1, 0.25, 0)
    assert sent == by_hand + struct.pack("<I", zlib.crc32(by_hand))
    state = protocol.encode_state(State(9, 2, 1.5, 1, True, np.array([0.5, -1.0]), np.array([0.25, 0.0])))
    assert sent.hex().upper() in page
    assert state.hex().upper() in page


def test_datagrams_survive_the_round_trip_and_fit_a_frame():
    rng = np.random.default_rng(0)
    for joints in range(4, 13):
        knots = rng.normal(size=(protocol.max_knots(joints), joints)).astype(np.float32)
        data = protocol.encode_command(Command(3, 4, 1234.5, 0.03, knots))
        assert len(data) <= 1472
        assert len(data) % 8 == 0
        assert (protocol.decode_command(data, joints).accelerations == knots).all()


def test_fuzzed_datagrams_are_refused_or_finite():
    rng, good = np.random.default_rng(1), command()
    for trial in range(3000):
        data = bytearray(good[: rng.integers(len(good))] if trial % 3 == 0 else good)
        for _ in range(rng.integers(1, 4) if data else 0):
            data[rng.integers(min(len(data), 48))] ^= 1 << int(rng.integers(8))
        resealed = trial % 2 and len(data) > 4
        if resealed:
            data[-4:] = struct.pack("<I", zlib.crc32(data[:-4]))
        try:
            decoded = protocol.decode_command(bytes(data), 7)
        except BadDatagram:
            continue
        assert resealed or data == good
        assert np.isfinite(decoded.accelerations).all()
        assert decoded.step > 0


@pytest.mark.parametrize(
    ("data", "fault"),
    [
        (command(6)[:-9], "corrupt"),
        (command(6)[:20], "wrong length"),
        (command(6)[:4] + b"\x03" + command(6)[5:], "other version"),
        (command(5), "repeated"),
        (command(4), "out of order"),
        (command(6, session=2), "another sender"),
        (command(6, time=-2.0), "stale"),
        (command(6, knots=np.full((3, 7), 1.1)), "past the limits"),
        (command(6, knots=np.full((3, 7), np.nan)), "not finite"),
        (command(6, knots=np.zeros((3, 6))), "other number of joints"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_receiver_drops_and_counts(receiver, data, fault):
    receiver.receive(command(5), 0.0)
    with pytest.raises(BadDatagram) as caught:
        receiver.receive(data, 0.01)
    receiver.gate.drop(caught.value)
    assert receiver.gate.dropped == {fault: 1}
    assert receiver.last_sequence == 5


def test_a_restarted_sender_is_taken_after_a_silence_and_the_old_one_no_more(receiver):
    receiver.receive(command(500), 0.0)
    receiver.receive(command(1, 0.5, session=2), 0.5)
    with pytest.raises(BadDatagram, match="another sender"):
        receiver.receive(command(501, 1.0), 1.0)


def test_the_receiver_integrates_a_ramp_and_then_brakes_within_the_limits(receiver):
    start = np.array(receiver.position)
    receiver.receive(command(knots=np.outer(np.linspace(0, 0.9, 21), np.ones(7))), 0.0)
    for cycle in range(600):
        receiver.cycle(cycle * PERIOD)
    assert receiver.position - start == pytest.approx(np.full(7, 1.5 * 0.6**3 / 6), rel=1e-3)
    for cycle in range(600, 1000):
        receiver.cycle(cycle * PERIOD)
        assert np.abs(receiver.acceleration).max() <= 1 + 1e-9
    assert receiver.braking
    assert not any(receiver.velocity)


def test_the_receiver_stops_short_of_a_joint_limit(machine, receiver):
    for cycle in range(6000):
        if cycle % 100 == 0:
            receiver.receive(command(cycle + 1, cycle * PERIOD, np.ones((26, 7))), cycle * PERIOD)
        receiver.cycle(cycle * PERIOD)
        assert (receiver.position <= machine.upper[machine.actuated]).all()
        assert (receiver.velocity <= machine.speed_limit[machine.actuated]).all()
    assert (machine.upper[machine.actuated] - receiver.position).min() < 0.01


@pytest.mark.parametrize(("age", "value"), [(2.0, 0.0), (0.0, np.nan), (0.0, np.inf), (0.0, -1.01)])
def test_the_sink_refuses_a_stale_or_wild_plan(machine, age, value):
    writer = PlanWriter(machine, 1)
    assert writer.objection(Plan(10.0, 10.0, 0.03, np.ones((5, 7)), 0.0), 10.0) is None
    assert writer.objection(Plan(10.0, 10.0, 0.03, np.full((5, 7), value), 0.0), 10.0 + age)


def test_the_clock_offset_is_found_through_jitter():
    reader, rng = StateReader(7), np.random.default_rng(2)
    for number in range(1, 300):
        data = protocol.encode_state(State(1, number, number / 100, 0, False, np.zeros(7), np.zeros(7)))
        state = reader.read(data, 500 + number / 100 + rng.uniform(0, 0.009))
    assert state.stamp == pytest.approx(502.99, abs=3e-4)
    with pytest.raises(BadDatagram, match="repeated"):
        reader.read(data, 503.0)
