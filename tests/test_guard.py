"""The guard alone, on made-up measurements of a crane that stands at home."""

import dataclasses

import numpy as np
import pytest

from cranestack.guard.guard import Guard
from cranestack.messages import JointState, PassiveState
from cranestack.model.machine import Machine

PERIOD = 0.01


@pytest.fixture
def watch(wall_task):
    """Feeds a new guard for `duration`, and returns its answers. `change` alters both states from 0.5 s on."""

    def run(change, duration=0.7):
        machine = Machine(wall_task.rig)
        guard = Guard(wall_task, machine)
        home = machine.hanging_at_home()
        arm = home[machine.actuated]
        answers = []
        for now in np.arange(0, duration, PERIOD):
            joints = JointState(now, arm, 0 * arm, 0.0, 0.0, False, 2, arm, 0 * arm)
            swing = PassiveState(now, home[machine.passive], np.zeros(2), True, False)
            if now >= 0.5:
                joints, swing = change(joints, swing)
            if joints is not None:
                guard.see_joints(joints)
            if swing is not None:
                guard.see_passive(swing)
            answers.append(guard.check(now))
        assert answers[49].action == "go"
        return answers

    return run


def with_joints(**fields):
    return lambda joints, swing: (dataclasses.replace(joints, **fields), swing)


@pytest.mark.parametrize(
    ("change", "action", "cause"),
    [
        (lambda joints, swing: (joints, swing), "go", ""),
        (with_joints(command_transit=0.2), "slow", "late or lost"),
        (with_joints(command_age=0.3), "stop", "do not reach"),
        (with_joints(drives_off=True), "stop", "drives are off"),
        (with_joints(following_stops=1, stopped_joint=3), "brake", "holds the joint a4 back"),
        (lambda joints, swing: (joints, None), "stop", "passive joints are not measured"),
        (lambda joints, swing: (None, swing), "stop", "no joint states"),
        (lambda joints, swing: (joints, dataclasses.replace(swing, angle=np.full(2, np.nan))), "stop", "not measured"),
    ],
)
def test_each_fault_gets_its_action_and_its_cause(watch, change, action, cause):
    last = watch(change, duration=0.9)[-1]
    assert last.action == action and cause in last.cause


@pytest.mark.parametrize(("slew", "action"), [(0.0005, "go"), (0.02, "brake")])
def test_a_joint_that_trails_its_reference_brakes_the_crane(watch, slew, action):
    def pull(joints, swing):
        return dataclasses.replace(joints, reference_position=joints.position + slew * np.eye(7)[0]), swing

    assert watch(pull)[-1].action == action


def test_a_swing_that_begins_from_nothing_is_a_shove(watch):
    def shove(joints, swing):
        phase = 9.7 * (swing.stamp - 0.5)
        angle = swing.angle + (0.02 * np.sin(phase), 0)
        return joints, dataclasses.replace(swing, angle=angle, rate=np.array([9.7 * 0.02 * np.cos(phase), 0]))

    answers = watch(shove)
    assert answers[52].action == "stop" and "shoved" in answers[52].cause
