"""A `Machine` that is told the simulated plant's true errors agrees with MuJoCo."""

from dataclasses import replace

import numpy as np
import pytest
from plants import AS_DRAWN, plant_with, true_joints

from cranestack.errors import InputError
from cranestack.files.calibration import calibrated
from cranestack.files.measured import MeasuredJoint, MeasuredMachine
from cranestack.geometry import GRAVITY
from cranestack.model.machine import Machine


def measured_on(plant, described):
    zeros = true_joints(plant, described)[described.actuated] - plant.position
    names = np.array(described.names)
    joints = {name: MeasuredJoint(zero=zero) for name, zero in zip(names[described.actuated], zeros, strict=True)}
    for name, home in zip(names[described.passive], described.home[described.passive], strict=True):
        joint = plant.model.joint(name)
        spring = joint.stiffness[0]
        joints[name] = MeasuredJoint(torque=spring * (joint.qpos_spring[0] - home), spring=spring)
    return MeasuredMachine(downhill=tuple(plant.model.opt.gravity[:2] / GRAVITY), joints=joints)


@pytest.mark.parametrize(("rig", "spring"), [("lab", 0.1), ("boom", 200)])
def test_zeros_tilt_and_cables_put_the_model_where_the_plant_is(rig, spring):
    plant = plant_with(rig, joint_zero_deg=1, base_tilt_deg=1, passive_spring=spring, **AS_DRAWN)
    described = Machine(plant.task.rig)
    machine = Machine(replace(described.rig, measured=measured_on(plant, described)))
    passive = true_joints(plant, machine)[machine.passive]
    assert machine.grip_pose(machine.join(plant.position, passive)) == pytest.approx(plant.base_from_grip(), abs=1e-5)
    # The simulated fingers carry their mass lower than the URDF's gripper does, so the lean is up to 9 % smaller.
    assert machine.hanging(plant.position)[machine.passive] == pytest.approx(passive, abs=1.2e-3)
    assert np.abs(described.hanging(plant.position)[machine.passive] - passive).max() > 0.01
    assert machine.described.grip_pose(machine.home).tolist() == described.grip_pose(machine.home).tolist()


def test_a_measured_joint_that_the_rig_lacks_is_refused(machine):
    with pytest.raises(InputError, match="no such moving joint; it has: a1"):
        Machine(replace(machine.rig, measured=MeasuredMachine(joints={"slew": MeasuredJoint()})))


@pytest.mark.parametrize(
    ("rig", "joint", "cause"),
    [
        ("lab", "cardan_x: {zero: 0.01}", "accepted: torque, spring"),
        ("lab", "a1: {spring: 0.1}", "accepted: zero, extra_lag"),
        ("lab", "a1: {gain_error: 0.1}", "means nothing for this joint"),
        ("boom", "boom: {dead_band: 0.1}", "accepted: up to 0.0239"),
    ],
)
def test_a_key_that_does_not_suit_its_joint_is_refused(tmp_path, rig, joint, cause):
    (tmp_path / "machine.yaml").write_text(f"version: 1\njoints:\n  {joint}\n")
    with pytest.raises(InputError, match=f"machine.yaml, line 3.*{cause}"):
        Machine(calibrated(Machine.load(rig).rig, tmp_path, tmp_path))
