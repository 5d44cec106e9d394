"""A gripper that cables hold off plumb is found to be at rest before the MPC takes over."""

import numpy as np
import pytest

from cranestack.control.first_rest import FirstRest

CYCLES = 22


def first_answer(offsets):
    first_rest = FirstRest(CYCLES)
    answers = (first_rest.add(np.array(offset)) for offset in offsets)
    return next((answer for answer in answers if answer is not None), None)


def test_a_large_steady_offset_is_the_rest():
    noise = np.random.default_rng(0).normal(0, 0.001, (CYCLES, 2))
    assert first_answer([0.04, -0.03] + noise) == pytest.approx([0.04, -0.03], abs=0.001)


def test_a_small_one_is_left_to_the_filter():
    assert first_answer([[0.01, 0.01]] * CYCLES) is None


def test_no_part_of_a_free_swing_is_taken_for_a_rest():
    phases = np.arange(3 * CYCLES) * 2 * np.pi / CYCLES
    assert first_answer(0.1 * np.column_stack([np.cos(phases), 0 * phases])) is None
    assert first_answer(0.1 * np.column_stack([np.cos(phases), np.sin(phases)])) is None
