"""The simulator's count of dropped blocks, on the plant alone."""

import json

import pytest
from conftest import EXAMPLES

from cranestack.files.task import load_task
from cranestack.model.mujoco_spec import FINGERS
from cranestack.simulation import disturbances
from cranestack.simulation.plant import Plant
from cranestack.simulation.scene import block_name


def run_for(plant, seconds):
    for _ in disturbances.wait(plant, seconds):
        plant.step()


@pytest.fixture
def holding(machine):
    """A plant whose gripper holds block 1 at home, high above the floor."""
    task = load_task(EXAMPLES / "one_block.yaml")
    plant = Plant(task, machine, seed=0)
    plant.data.joint(block_name(1)).qpos[:] = [*plant.grip.xpos, *plant.grip.xquat]
    for finger in FINGERS:
        plant.data.joint(finger).qpos[:] = task.blocks[1].size[1] / 2
    plant.drive_fingers(0.0)
    run_for(plant, 0.2)
    assert plant.judge.held == 1
    assert not plant.judge.collisions
    return plant


def test_a_block_that_is_let_go_in_the_air_is_an_unsupported_release_even_after_a_restart(holding, machine):
    holding.drive_fingers(holding.task.rig.gripper.stroke)
    run_for(holding, 1.0)
    restarted = Plant(holding.task, machine, seed=0)
    restarted.resume(json.loads(json.dumps(holding.snapshot())))
    for plant in (holding, restarted):
        assert plant.judge.drop_counter.drops == 1
        assert plant.judge.drop_counter.unsupported_releases == 1
        assert "block 1 touched the floor" in plant.judge.collisions[0]


def test_a_block_that_slips_out_of_closed_fingers_is_a_drop_but_no_release(holding):
    for _ in disturbances.slip(holding, 1, distance=1.0):
        holding.step()
    run_for(holding, 1.0)
    assert holding.judge.drop_counter.drops == 1
    assert holding.judge.drop_counter.unsupported_releases == 0
