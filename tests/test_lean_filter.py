"""The lean filter on readings that SciPy's rotations make from a known motion."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cranestack.geometry import GRAVITY
from cranestack.perception.lean_filter import LOWER_BIAS, UPPER_BIAS, CardanGeometry, LeanFilter

GEOMETRY = CardanGeometry(np.array([0.0, 1, 0]), np.array([1.0, 0, 0]), np.eye(3), np.zeros(3))
STEP = 0.01
LEAN = np.array([0.024, -0.03])


def readings(angles_at, heading_at, time):
    """Each IMU's true mean rate, force and last rate over the step that ends at `time`."""

    def attitudes(moment):
        upper = Rotation.from_euler("z", heading_at(moment))
        return upper, upper * Rotation.from_euler("YX", angles_at(moment))

    def rates(start, end):
        return [
            (a.inv() * b).as_rotvec() / (end - start) for a, b in zip(attitudes(start), attitudes(end), strict=True)
        ]

    forces = [attitude.inv().apply([0, 0, GRAVITY]) for attitude in attitudes(time - STEP / 2)]
    parts = zip(rates(time - STEP, time), forces, rates(time - 1e-6, time + 1e-6), strict=True)
    return [np.concatenate(part) for part in parts]


def follow(angles_at, heading_at, duration, lower_bias, first_angle, gyro_deviation=0.0, seed=0):
    rng = np.random.default_rng(seed)
    lean_filter = LeanFilter(GEOMETRY)
    lean_filter.start(0.025, gyro_deviation)
    lean_filter.take_angle(first_angle, is_lost=False)
    biases = [np.zeros(6), np.array(lower_bias, float)]
    noise = np.repeat([0.0006, 0.02, 0.0013], 3)
    for time in np.arange(STEP, duration, STEP):
        upper, lower = (
            true + np.concatenate([bias, bias[:3]]) + noise * rng.standard_normal(9)
            for true, bias in zip(readings(angles_at, heading_at, time), biases, strict=True)
        )
        correction = lean_filter.advance(upper, lower, STEP)
        if correction is not None:
            biases[0] -= correction[UPPER_BIAS]
            biases[1] -= correction[LOWER_BIAS]
    return lean_filter, lean_filter.angle - angles_at(time)


def bias_that_hides_the_lean():
    """What zeroing leaves when it takes a leaning gripper for plumb."""
    return [0, 0, 0, *([0, 0, GRAVITY] - Rotation.from_euler("YX", LEAN).inv().apply([0, 0, GRAVITY]))]


def test_a_turn_about_the_vertical_tells_a_lean_from_a_bias():
    lean_filter, error = follow(lambda _: LEAN, lambda time: 0.4 * time, 3, bias_that_hides_the_lean(), np.zeros(2))
    assert np.abs(error).max() < 0.002
    assert lean_filter.angle_deviation < 0.002


def test_without_a_turn_it_does_not_claim_to_know_the_lean():
    lean_filter, error = follow(lambda _: LEAN, lambda _: 0.0, 6, bias_that_hides_the_lean(), np.zeros(2))
    assert error == pytest.approx(-LEAN, abs=0.01)
    assert lean_filter.angle_deviation > 0.015


def test_a_gyro_bias_that_a_swing_left_in_the_zeroing_makes_no_lasting_drift():
    def swinging(time):
        return np.array([0.05 * np.sin(2.7 * time), 0.03 * np.sin(2.6 * time)])

    bias = [0.004, -0.003, 0, 0, 0, 0]
    _, early = follow(swinging, lambda _: 0.0, 4, bias, swinging(0), gyro_deviation=0.004)
    _, late = follow(swinging, lambda _: 0.0, 12, bias, swinging(0), gyro_deviation=0.004)
    assert np.abs(late - early).max() < 0.004  # unchecked, the bias would add 0.032 in that time
