"""What the guard takes for steady torques and gusts, and so does not count as a push."""

import math

import numpy as np
import pytest

from cranestack.guard.steady import SteadyTorque

PERIOD = 2.0
THRESHOLD = 0.035
STEP = 0.03


def after(torques, may_be_contact=False):
    background = SteadyTorque(PERIOD, THRESHOLD)
    for index, torque in enumerate(torques):
        background.add(index * STEP, np.array(torque), doubt=0.0, may_be_contact=may_be_contact)
    return background


def test_a_steady_torque_is_learnt_and_is_no_gust():
    background = after([[0.03, -0.02]] * 500)
    assert background.steady == pytest.approx([0.03, -0.02], abs=1e-4)
    assert background.gusts == 0


def test_no_more_than_twice_the_threshold_becomes_steady_and_nothing_of_a_contact():
    assert math.hypot(*after([[0.5, 0.0]] * 500).steady) == pytest.approx(2 * THRESHOLD)
    assert not after([[0.03, 0.0]] * 500, may_be_contact=True).steady.any()


def test_gusts_are_measured_as_the_mean_change_within_half_a_swing():
    """Two draws of white noise differ by 2 / sqrt(pi) of its deviation on average. Part of that counts as noise."""
    deviation = 0.03
    torques = np.column_stack([np.random.default_rng(0).normal(0, deviation, 3000), np.zeros(3000)])
    assert after(torques).gusts == pytest.approx(2 / math.sqrt(math.pi) * deviation - 0.15 * THRESHOLD, rel=0.15)


@pytest.mark.parametrize(("torque_along_the_motion", "is_wind"), [(-0.01, False), (0.01, True)])
def test_dry_friction_is_not_taken_for_wind(torque_along_the_motion, is_wind):
    background = SteadyTorque(PERIOD, THRESHOLD)
    for stamp in np.arange(1000) * STEP:
        rates = np.array([0.2 * math.sin(math.tau * stamp / PERIOD), 0.0])
        background.add(stamp, torque_along_the_motion * np.sign(rates), 0.0, False, rates)
    assert background.gusts == pytest.approx(0.02 - 0.15 * THRESHOLD, rel=0.1)
    assert background.wind_gusts == pytest.approx(background.gusts if is_wind else 0.0, abs=3e-4)


def test_one_hard_blow_is_no_storm():
    calm = [[0.0, 0.0]] * 500
    assert after([*calm, *[[5.0, 0.0]] * 2, *calm[:50]]).gust_allowance < THRESHOLD / 10


def test_a_loads_own_torque_goes_with_it():
    background = after([[0.01, 0.0]] * 500)
    background.change_load(is_loaded=True)
    for index in range(500, 1000):
        background.add(index * STEP, np.array([0.04, 0.0]), doubt=0.0, may_be_contact=False)
    background.change_load(is_loaded=False)
    assert background.steady == pytest.approx([0.01, 0.0], abs=1e-4)
