"""The fit of a valve, against one that is integrated in small steps, and the model of the gusts."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter

from cranestack.calibrating.drive_model import DriveModel
from cranestack.calibrating.gusts import Gusts
from cranestack.errors import CommissioningError
from cranestack.files.measured import MeasuredJoint
from cranestack.geometry import planar_rotation
from cranestack.model.machine import Machine

STEP = 0.0005


def valve_log(extra_lag, gain_error, dead_band, reported=lambda commands: commands):
    machine = Machine.load("boom")
    hydraulics = machine.rig.hydraulics
    times = np.arange(0, 30, STEP)
    commands = 0.2 * np.sin(0.9 * times) * np.sin(0.23 * times) ** 2
    speed = 0.0
    positions = [0.0]
    for command in np.interp(times - hydraulics.dead_time, times, commands).tolist():
        opening = max(command - dead_band, 0) + min(command + dead_band, 0)
        speed += STEP * ((1 + gain_error) * opening - speed) / (hydraulics.lag + extra_lag)
        positions.append(positions[-1] + STEP * speed)
    state_times = times[::20]
    return SimpleNamespace(
        machine=machine,
        times=state_times,
        joint_times=state_times,
        sound=np.ones(len(state_times)),
        arm=CubicSpline(state_times, np.array(positions)[:-1:20, None]),
        drive_commands=np.column_stack([state_times, reported(commands[::20])]),
    )


@pytest.mark.parametrize("valve", [(0.02, 0.15, 0.003), (-0.015, -0.3, 0.006), (0.0, 0.0, 0.0)])
def test_a_valves_lag_gain_and_dead_band_are_found(valve):
    fit = DriveModel(valve_log(*valve), 0, MeasuredJoint()).fit()
    assert (np.abs(fit.values - valve) < [0.002, 0.002, 1e-4]).all()


def test_commands_that_do_not_explain_the_motion_are_refused():
    log = valve_log(0.0, 0.0, 0.0, reported=lambda commands: 0.2 * np.cos(np.arange(len(commands)) / 10))
    with pytest.raises(CommissioningError, match="drive of slew"):
        DriveModel(log, 0, MeasuredJoint()).fit()


def test_the_innovations_of_gusts_are_white_across_gaps():
    rng = np.random.default_rng(0)
    along = 30 * lfilter([1], [1, -0.9], rng.standard_normal(6000))
    forces = np.column_stack([along, rng.standard_normal(6000)]) @ planar_rotation(0.7)
    numbers = np.flatnonzero(rng.random(6000) < 0.7)
    innovations = Gusts.of(forces[numbers], numbers, least_noise=1e-3).innovations(forces[numbers])
    with_previous = np.hstack([innovations[1:], innovations[:-1]])
    assert np.cov(with_previous.T) == pytest.approx(np.eye(4), abs=0.12)
