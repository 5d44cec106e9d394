"""The simulated Robotiq 2F-85's fingers, against the measures of its model in the MuJoCo Menagerie."""

import dataclasses
import json
from contextlib import closing

import mujoco
import numpy as np
import pytest
from plants import plant_with, run, task_with

from cranestack.bench.trial import example
from cranestack.errors import InputError
from cranestack.model.machine import Machine
from cranestack.model.mujoco_spec import FINGERS
from cranestack.planning.tool import ToolShape
from cranestack.simulation.picture import Onlooker
from cranestack.simulation.plant import Plant

CUBE = np.array([(x, y, z) for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)])


def at_width(plant, width):
    plant.drive_fingers(width)
    run(plant, 0.1 + abs(width - plant.finger_width()) / plant.task.rig.gripper.speed)
    assert plant.finger_width() == pytest.approx(width, abs=1e-4)


def finger_pieces(plant):
    """The corners (m) of each convex piece of the fingers, in the grip frame."""
    model, data = plant.model, plant.data
    for geom in np.flatnonzero(np.isin(model.geom_bodyid, [model.body(name).id for name in FINGERS])):
        corners = CUBE * model.geom_size[geom]
        if model.geom_type[geom] == mujoco.mjtGeom.mjGEOM_MESH:
            mesh = model.mesh(model.geom_dataid[geom])
            corners = model.mesh_vert[mesh.vertadr[0] :][: mesh.vertnum[0]]
        in_base = data.geom_xpos[geom] + corners @ data.geom_xmat[geom].reshape(3, 3).T
        yield (in_base - plant.grip.xpos) @ plant.grip.xmat.reshape(3, 3)


def tip_height(plant):
    return min(corners[:, 2].min() for corners in finger_pieces(plant))


def test_the_tips_advance_on_an_arc_as_the_fingers_close():
    plant = plant_with("lab")
    base_to_grip = np.linalg.norm(plant.grip.xpos - plant.data.body("gripper").xpos)
    for width, from_the_base in ((0.085, 0.1494), (0.04, 0.1611), (0.0, 0.1626)):
        at_width(plant, width)
        assert base_to_grip - tip_height(plant) == pytest.approx(from_the_base, abs=1e-4)


@pytest.mark.parametrize(("height", "thickness"), [(1e-5, 0.007), (0.01, 0.014), (0.035, 0.014), (0.045, 0.027)])
def test_the_fingers_taper(height, thickness):
    plant = plant_with("lab")
    base_from_grip = plant.grip.xmat.reshape(3, 3)
    for side in FINGERS.values():
        outside = plant.grip.xpos + base_from_grip @ (0, side * 0.1, tip_height(plant) + height + 1e-6)
        inwards = -side * base_from_grip[:, 1]
        distance = mujoco.mj_ray(plant.model, plant.data, outside, inwards, None, True, -1, np.zeros(1, np.int32))
        assert 0.1 - distance - plant.finger_width() / 2 == pytest.approx(thickness, abs=1e-4)


@pytest.mark.parametrize("rig", ["lab", "boom"])
def test_the_planners_boxes_bound_the_fingers_at_every_width(rig):
    plant = plant_with(rig)
    tool = ToolShape(Machine(plant.task.rig))
    rng = np.random.default_rng(0)
    for width in np.linspace(plant.task.rig.gripper.stroke, 0, 13):
        at_width(plant, width)
        boxes = [box for box in tool.boxes(plant.finger_width()) if box.name == "a finger"]
        for corners in finger_pieces(plant):
            points = np.vstack([corners, rng.dirichlet(np.full(len(corners), 0.1), 200) @ corners])
            outside = np.min([(np.abs(points - box.pose[:3]) - box.size / 2).max(1) for box in boxes], axis=0)
            assert outside.max() < 2e-5


def test_an_arc_that_would_dip_is_refused(machine):
    with pytest.raises(InputError, match=r"gripper.arc: no arc rises by 0.01 m at half the stroke"):
        dataclasses.replace(machine.rig.gripper, arc=(0.01, 0.0132))


def test_a_state_from_fingers_without_an_arc_resumes_and_is_drawn(machine):
    task = task_with(example("one_block"))
    straight_rig = dataclasses.replace(task.rig, gripper=dataclasses.replace(task.rig.gripper, arc=(0.0, 0.0)))
    straight = Plant(dataclasses.replace(task, rig=straight_rig), Machine(straight_rig), seed=0)
    at_width(straight, 0.04)
    stored = json.loads(json.dumps(straight.snapshot()))
    del stored["encoder_error"]

    plant = Plant(task, machine, seed=1)
    plant.resume(stored)
    assert tip_height(plant) == pytest.approx(0.145 - 0.1611, abs=1e-4)
    run(plant, 0.1)
    assert plant.finger_width() == pytest.approx(0.04, abs=1e-4)
    assert plant.block_states()[:, :4] == pytest.approx(straight.block_states()[:, :4], abs=1e-4)
    with closing(Onlooker(task, machine, 0, 160, 100)) as onlooker:
        assert np.abs(onlooker.look(stored["qpos"]) - onlooker.look(plant.data.qpos).astype(float)).mean() < 0.1
