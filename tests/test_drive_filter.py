"""The drives' lag, gain and dead band are learnt from joint states, and the trims then cancel them."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal

from cranestack.control.drive_filter import DriveFilter
from cranestack.link.drives import Trim, ValveLoop
from cranestack.messages import JointState
from cranestack.model.machine import Machine

PERIOD = 0.002
STATE_EVERY = 5


def state(time, position, velocity, command, **flags):
    return JointState(time, position.copy(), velocity.copy(), 0.0, 0.0, False, drive_command=command.copy(), **flags)


def learnt(drives):
    return drives.trims.reshape(len(Trim), -1)


def servo_states(lag, joints=7, duration=3.0):
    """A sine through a first-order filter, by SciPy. The servo also sags by a constant."""
    times = np.arange(0, duration, PERIOD)
    command = 0.1 * (1 - np.cos(3 * times))
    _, position, _ = signal.lsim(([1], [lag, 1]), command, times)
    velocity = (command - position) / lag
    ones = np.ones(joints)
    rows = zip(times, position - 0.001, velocity, command, strict=True)
    return [state(time, x * ones, v * ones, u * ones) for time, x, v, u in rows][::STATE_EVERY]


@pytest.mark.parametrize("lag", [0.02, 0.04, 0.12])
def test_a_servos_lag_is_learnt(machine, lag):
    drives = DriveFilter(machine)
    for joint_state in servo_states(lag):
        drives.hear(joint_state)
    assert learnt(drives)[Trim.EXTRA_LAG] == pytest.approx(lag, rel=0.03)
    assert not learnt(drives)[[Trim.GAIN_ERROR, Trim.DEAD_BAND]].any()


def test_a_joint_that_is_held_back_for_a_moment_does_not_spoil_the_lag(machine):
    drives = DriveFilter(machine)
    states = servo_states(0.04)
    stuck = states[230]
    for index, joint_state in enumerate(states):
        if 230 <= index < 245:
            joint_state = state(joint_state.stamp, stuck.position, np.zeros(7), joint_state.drive_command)
        drives.hear(joint_state)
        if index > 100:
            assert learnt(drives)[Trim.EXTRA_LAG] == pytest.approx(0.04, abs=0.004)


def test_there_are_no_trims_for_a_controller_that_does_not_report_its_commands(machine):
    drives = DriveFilter(machine)
    drives.hear(JointState(0.0, np.zeros(7), np.zeros(7), 0.0, 0.0, False))
    assert drives.trims.size == 0


def follow_with_valves(boom, gain, dead_band, is_trimmed):
    """Valves written out from their equation, in the joint controller's loop. Returns the filter and the last error."""
    hydraulics = boom.rig.hydraulics
    drives = DriveFilter(boom)
    position, velocity = np.zeros((2, len(gain)))
    loop = ValveLoop(hydraulics, PERIOD, position)
    under_way = [np.zeros(len(gain))] * round(hydraulics.dead_time / PERIOD)
    ones = np.ones(len(gain))
    errors = []
    for index, time in enumerate(np.arange(0, 25, PERIOD)):
        reference = SimpleNamespace(
            position=0.1 * (1 - np.cos(time)) * ones,
            velocity=0.1 * np.sin(time) * ones,
            acceleration=0.1 * np.cos(time) * ones,
        )
        trims = learnt(drives) if is_trimmed and drives.trims.size else np.zeros((3, len(gain)))
        command = loop.command(reference, position, trims)
        if index % STATE_EVERY == 0:
            drives.hear(state(time, position, velocity, command))
        under_way.append(command)
        asked = under_way.pop(0)
        flow = gain * np.sign(asked) * np.maximum(np.abs(asked) - dead_band, 0)
        velocity = velocity + PERIOD * (flow - velocity) / hydraulics.lag
        position = position + PERIOD * velocity
        errors.append(position - 0.1 * (1 - np.cos(time - hydraulics.dead_time)))
    return drives, np.abs(errors[-3000:]).max()


def test_the_valves_gains_and_dead_band_are_learnt_and_cancelled():
    boom = Machine.load("boom")
    gain = np.array([0.7, 0.85, 1.0, 1.15, 1.3])
    drives, error = follow_with_valves(boom, gain, dead_band=0.003, is_trimmed=True)
    _, untrimmed_error = follow_with_valves(boom, gain, dead_band=0.003, is_trimmed=False)
    assert 1 + learnt(drives)[Trim.GAIN_ERROR] == pytest.approx(gain, abs=0.015)
    assert learnt(drives)[Trim.DEAD_BAND] == pytest.approx(0.003, abs=0.0008)
    assert error < untrimmed_error / 10
