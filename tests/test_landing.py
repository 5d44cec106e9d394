"""A block that lands on an edge is turned about that edge, by rigid-body geometry."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cranestack.control.landing import CREEP_SHARE, Landing
from cranestack.files.task import Block
from cranestack.model.machine import Machine

BLOCK = Block(id=1, size=(0.9, 0.6, 0.6), mass=780)
YAW = 0.7


@pytest.fixture(scope="module")
def boom():
    return Machine.load("boom")


def land(boom, tilt):
    """The block was gripped with the gripper leaning by `tilt` along its length, and hangs plumb now."""
    landing = Landing(boom)
    landing.grip(lean=np.array([tilt, 0.0]), yaw=0.0)
    landing.begin(BLOCK, np.zeros(4), rest_lean=np.zeros(2), yaw=YAW)
    moved = np.zeros(3)
    while not landing.is_level:
        moved += landing.advance(borne_share=0.5)
    return landing, moved


def test_the_reference_moves_as_the_middle_of_a_block_that_turns_about_its_edge(boom):
    tilt = 0.04
    landing, moved = land(boom, tilt)
    middle_from_edge = np.array([0.45, 0, 0.3])
    askew = Rotation.from_euler("y", -tilt).apply(middle_from_edge)
    moved[2] += boom.rig.mpc.step * CREEP_SHARE * boom.rig.routine.approach_speed  # it creeps on as soon as it is level
    assert moved == pytest.approx(Rotation.from_euler("z", YAW).apply(middle_from_edge - askew), abs=0.0005)
    assert landing.lean_shift == pytest.approx(tilt * np.array([np.cos(YAW), np.sin(YAW)]))


def test_a_block_that_is_nearly_level_is_only_lowered_and_not_for_ever(boom):
    landing, moved = land(boom, tilt=0.005)
    assert not moved.any() and not landing.lean_shift.any()
    lowered = sum(landing.advance(borne_share=0.0) for _ in range(1000))
    assert lowered == pytest.approx([0, 0, -2 * boom.rig.tolerance.position], abs=0.002)


def test_the_lean_goes_back_when_the_block_is_raised_again(boom):
    landing, _ = land(boom, tilt=0.04)
    for _ in range(100):
        landing.give_up()
    assert not landing.is_at_work and not landing.lean_shift.any()
