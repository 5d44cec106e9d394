"""Version 2 of the link: whole trajectories, the following-error stop, and the stop that ends each plan."""

import dataclasses
import struct
import zlib

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, solve_ivp

from cranestack import resources
from cranestack.control.commands import CommandLog
from cranestack.control.estimator import Estimator
from cranestack.control.lead import Lead
from cranestack.control.stop import correction_map
from cranestack.corridor import Corridor
from cranestack.guard.trends import SwingTrend
from cranestack.link import protocol
from cranestack.link.following import FollowingLimits
from cranestack.link.protocol import BadDatagram, Command, Setpoint, State, Status
from cranestack.link.receiver import Receiver
from cranestack.link.workstation import JumpFilter, StateReader
from cranestack.messages import JointState, PassiveState, Path

PERIOD = 0.001
STEP = 0.03
STILL = np.zeros(7)


@pytest.fixture
def home(machine):
    return machine.home[machine.actuated]


@pytest.fixture
def receiver(machine, home):
    return Receiver(machine, home, PERIOD)


def command(sequence, start, knots, position, velocity=STILL):
    return protocol.encode_command(Command(1, sequence, start, STEP, knots, Setpoint(position, velocity)))


def brake(sequence, start):
    return command(sequence, start, np.empty((0, 7)), STILL)


def run(receiver, start, end, measured=None):
    """Cycles with joints that follow exactly, unless `measured` holds them somewhere."""
    for tick in range(round(start / PERIOD), round(end / PERIOD)):
        joints = (receiver.position, receiver.velocity) if measured is None else (measured, STILL)
        receiver.measure(tick * PERIOD, *joints)
        receiver.cycle(tick * PERIOD)


def test_the_documented_examples_are_what_is_sent():
    page = "".join((resources.PROJECT / "docs" / "protocol.md").read_text().split())
    setpoint = Setpoint(np.array([0.5, -1.0]), np.array([0.25, 0.0]))
    sent = protocol.encode_command(Command(7, 1, 1.5, 0.03, np.array([[0.5, -1.0], [0.25, 0.0]]), setpoint, 0.006))
    numbers = 0.5, -1, 0.25, 0
    by_hand = b"CSCM" + struct.pack("<HHIIqIHH4d4f4x", 2, 2, 7, 1, 1_500_000_000, 30_000_000, 2, 6, *numbers, *numbers)
    assert sent == by_hand + struct.pack("<I", zlib.crc32(by_hand))
    status = Status.SPEAKS_VERSION_2 | Status.FOLLOWING_ERROR
    state = protocol.encode_state(
        State(9, 2, 1.5, 1, True, setpoint.position, setpoint.velocity, status, setpoint, 0.004, 3, 1)
    )
    by_hand = b"CSST" + struct.pack("<HHIIqIHH8dHH", 2, 2, 9, 2, 1_500_000_000, 1, 11, 4, *numbers, *numbers, 3, 1)
    assert state == by_hand + struct.pack("<I", zlib.crc32(by_hand))
    assert sent.hex().upper() in page and state.hex().upper() in page
    joints = StateReader(2).read(state, 10.0)
    assert (joints.link_version, joints.following_stop, joints.following_stops, joints.stopped_joint) == (2, True, 3, 1)
    assert (joints.command_transit, joints.reference_velocity[0], joints.drives_off) == (0.004, 0.25, False)


def test_the_documented_examples_of_the_optional_ends_are_what_is_sent():
    page = "".join((resources.PROJECT / "docs" / "protocol.md").read_text().split())
    setpoint = Setpoint(np.array([0.5, -1.0]), np.array([0.25, 0.0]))
    numbers = 0.5, -1, 0.25, 0
    trims = 0.03125, 0, 0.125, -0.125, 0, 0.0078125
    knots = np.reshape(numbers, (2, 2))
    sent = protocol.encode_command(Command(7, 1, 1.5, 0.03, knots, setpoint, 0.006, np.reshape(trims, (3, 2))))
    header = struct.pack("<HHIIqIHH", 2, 2, 7, 1, 1_500_000_000, 30_000_000, 2, 6)
    by_hand = b"CSCM" + header + struct.pack("<4d4f6f4x", *numbers, *numbers, *trims)
    assert sent == by_hand + struct.pack("<I", zlib.crc32(by_hand))
    assert sent.hex().upper() in page

    drives = 40, -2.5, 0.25, 0
    status = Status.SPEAKS_VERSION_2 | Status.FOLLOWING_ERROR
    plain = State(9, 2, 1.5, 1, True, setpoint.position, setpoint.velocity, status, setpoint, 0.004, 3, 1)
    state = protocol.encode_state(dataclasses.replace(plain, drives=np.reshape(drives, (2, 2))))
    header = struct.pack("<HHIIqIHH", 2, 2, 9, 2, 1_500_000_000, 1, 11, 4)
    by_hand = b"CSST" + header + struct.pack("<8dHH4f", *numbers, *numbers, 3, 1, *drives)
    assert state == by_hand + struct.pack("<I", zlib.crc32(by_hand))
    assert state.hex().upper() in page
    joints = StateReader(2).read(state, 10.0)
    assert (joints.effort.tolist(), joints.drive_command.tolist()) == ([40, -2.5], [0.25, 0])


@pytest.mark.parametrize("seed", range(3))
def test_late_lost_and_reordered_commands_leave_no_disagreement(receiver, home, seed):
    """Each plan differs a little from what the one before foresaw. Integrating what arrives would drift."""
    rng = np.random.default_rng(seed)
    log = CommandLog(7, STEP, 40)
    setpoint = Setpoint(home, STILL)
    arrivals = []
    for number in range(100):
        start = 0.1 + number * STEP
        setpoint = log.advance(setpoint, start - STEP, start)
        wave = 0.3 * np.cos(5 * (start + STEP * np.arange(1, 40)))[:, None] + rng.uniform(-0.02, 0.02, 7)
        knots = np.vstack([log.at(np.array([start])), wave])
        log.add(start, knots)
        if number in (0, 99) or rng.random() < 0.7:
            delay = rng.uniform(-0.08, 0.08) if number else 0.0
            arrivals.append((start + delay, command(number + 1, start, knots, setpoint.position, setpoint.velocity)))
    time = 0.0
    for arrival, data in sorted(arrivals):
        run(receiver, time, arrival)
        time = arrival
        try:
            receiver.receive(data, arrival)
        except BadDatagram as fault:
            assert str(fault) == "out of order"
    run(receiver, time, 4.0)
    assert receiver.position == pytest.approx(log.advance(setpoint, start, 4.0).position, abs=2e-5)


def test_a_command_that_would_make_the_reference_jump_is_not_followed(receiver, home):
    receiver.receive(command(1, 0.0, np.full((9, 7), 0.5), home + 0.01), 0.0)
    run(receiver, 0, 0.2)
    assert Status.OUT_OF_STEP in receiver.status and receiver.braking and receiver.position == home.tolist()


def test_a_joint_that_is_held_back_stops_all_and_the_reference_stays_with_the_joints(machine, receiver, home):
    push = np.tile([0.5, 0.1, 0, 0, 0, 0, 0], (40, 1))
    receiver.receive(command(1, 0.0, push, home), 0.0)
    worst = 0.0
    for tick in range(400):
        run(receiver, tick * PERIOD, (tick + 1) * PERIOD, measured=home)
        worst = max(worst, receiver.position[0] - home[0])
    assert 0 < worst < FollowingLimits(machine).limit[0]
    assert receiver.position == home.tolist()
    state = receiver.state(1, 1, 0.4, home, STILL)
    assert (state.following_stops, state.stopped_joint, state.braking) == (1, 0, True)

    receiver.receive(command(2, 0.4, push, home), 0.4)
    run(receiver, 0.4, 0.8)
    assert Status.FOLLOWING_ERROR in receiver.status and receiver.position == home.tolist()
    receiver.receive(brake(3, 0.8), 0.8)
    receiver.receive(command(4, 0.81, push, home), 0.8)
    run(receiver, 0.8, 0.9)
    assert not receiver.braking


def test_with_the_drives_off_the_reference_follows_the_joints_and_nothing_jumps_afterwards(receiver, home):
    receiver.receive(command(1, 0.0, np.full((40, 7), 0.5), home), 0.0)
    run(receiver, 0, 0.1)
    for tick in range(100, 200):
        receiver.measure(tick * PERIOD, (home - 0.1).tolist(), STILL, drives_on=False)
        receiver.cycle(tick * PERIOD)
    assert Status.DRIVES_OFF in receiver.status
    run(receiver, 0.2, 0.4)
    assert Status.DRIVES_OFF not in receiver.status and receiver.position == (home - 0.1).tolist()


def test_a_version_1_sender_gets_version_1_states(receiver, home):
    receiver.receive(protocol.encode_command(Command(1, 1, 0.0, STEP, np.zeros((5, 7)))), 0.0)
    run(receiver, 0, 0.01)
    assert receiver.state(1, 1, 0.01, home, STILL).version == 1
    receiver.receive(brake(2, 0.01), 0.01)
    assert receiver.state(1, 2, 0.01, home, STILL).version == 2


def test_one_jump_of_the_joints_is_held_back_and_a_lasting_one_is_not(machine, home):
    offsets = [0, 0, 0.1, 0, 0.1, 0.1, 0.1]
    jumps = JumpFilter(machine)
    admitted = [
        jumps.admits(JointState(n / 100, home + offset, STILL, 0, 0, False)) for n, offset in enumerate(offsets)
    ]
    assert admitted == [True, True, False, True, False, True, True]


def test_the_lead_follows_the_links_delay_up_and_down(machine, home):
    lead = Lead(machine.rig.mpc)

    def after(cycles, transit):
        for _ in range(cycles):
            lead.update(0.0, JointState(0.0, home, STILL, 0, 0, False, 2, home, STILL, transit))
        return lead.seconds, lead.falls_short

    assert after(1, 0.2) == (0.006, False)
    assert after(10, 0.2) == (pytest.approx(0.202), False)
    assert after(10, 0.45) == (pytest.approx(0.35), True)
    assert after(200, 0.003) == (0.006, False)


def test_the_command_log_integrates_as_a_fine_quadrature_does():
    rng = np.random.default_rng(0)
    log = CommandLog(3, STEP, 20)
    for start in (1.0, 1.041, 1.1):
        log.add(start, rng.normal(size=(20, 3)))
    times = np.linspace(1.013, 1.37, 20_001)
    velocity = 0.5 + cumulative_trapezoid(log.at(times), times, axis=0, initial=0)
    end = log.advance(Setpoint(np.ones(3), np.full(3, 0.5)), times[0], times[-1])
    assert end.velocity == pytest.approx(velocity[-1], abs=1e-7)
    assert end.position == pytest.approx(1 + np.trapezoid(velocity, times, axis=0), abs=1e-7)


def test_the_stops_correction_keeps_a_pendulum_closer_to_its_path_and_ends_at_rest():
    frequency, length, knots = 9.0, 0.2, 37
    braking = np.where(np.arange(knots) < 16, -0.4, 0.0)
    lean = 0.04

    def simulate(extra):
        def slope(time, state):
            _, speed, angle, rate = state
            knot = min(int(time / STEP), knots - 1)
            suspension = braking[knot] + extra[knot]
            return speed, extra[knot], rate, frequency**2 * (suspension / 9.81 * np.cos(angle) - np.sin(angle))

        offset, speed, angle, rate = solve_ivp(slope, (0, knots * STEP), (length * lean, 0, lean, 0), max_step=0.002).y
        return np.abs(offset - length * np.sin(angle)).max(), np.hypot(angle[-1], rate[-1] / frequency), speed[-1]

    plain_error, plain_swing, _ = simulate(np.zeros(knots))
    error, swing, speed = simulate(correction_map(frequency, length, STEP, knots) @ np.append([0, 0, lean, 0], braking))
    assert error < 0.7 * plain_error and swing < plain_swing / 10 and abs(speed) < 1e-3


def test_the_corridor_measures_to_the_nearest_recent_path_with_yaw_taken_the_short_way(machine):
    corridor = Corridor(machine.rig.planner, yaw_radius=0.1)
    for move, y in enumerate((0.0, 1.0)):
        points = np.linspace([0, y, 0, 3.1], [1, y, 0, 3.1], 3)
        path = Path(0.0, move, 0, "", 0, points, machine.home, 1.0, 1, np.empty((0, 0)))
        assert corridor.add(path) and not corridor.add(path)
    assert corridor.distance(np.array([0.5013, 0.003, 0.004, 3.1])) == pytest.approx(0.005)
    assert corridor.distance(np.array([1.03, 1.04, 0, 3.1])) == pytest.approx(0.05)
    assert corridor.distance(np.array([0.5, 1, 0, -3.1])) == pytest.approx(0.1 * (2 * np.pi - 6.2))


@pytest.mark.parametrize(
    ("amplitude", "grows"),
    [(lambda t: 0.04 * np.exp(t), True), (lambda t: 0.2 * (t > 0.5), False), (lambda t: 0.001 * np.exp(t), False)],
    ids=["pumped", "shoved", "tiny"],
)
def test_only_a_swing_that_keeps_growing_counts_as_growing(amplitude, grows):
    trend = SwingTrend(period=0.65)
    verdicts = []
    for time in np.arange(0, 2, 0.03):
        trend.add(time, amplitude(time))
        verdicts.append(trend.grows_past(0.035))
    assert any(verdicts) == grows


@pytest.mark.parametrize("delay", [0.1, 0.35])
def test_a_prediction_over_a_long_delay_misses_no_knot(machine, symbolic, home, delay):
    knots = np.random.default_rng(0).uniform(-1, 1, (20, 7))
    log = CommandLog(7, STEP, 40)
    log.add(0.0, knots)
    joints = JointState(0.0, home, STILL, 0.0, 0.0, False)
    passive = PassiveState(0.0, np.zeros(2), np.zeros(2), True, False)
    estimator = Estimator(symbolic, machine)
    predicted_rates = estimator.estimate(joints, passive, log, delay).predicted[machine.size :]

    times = np.linspace(0, delay, 3501)
    accelerations = np.column_stack([np.interp(times, np.arange(20) * STEP, column) for column in knots.T])
    expected = np.trapezoid(accelerations, times, axis=0) + STEP / 2 * accelerations[-1]
    assert predicted_rates[machine.actuated] == pytest.approx(expected, abs=1e-6)
