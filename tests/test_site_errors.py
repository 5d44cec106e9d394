"""The simulated site differs from its files by `floor_error` and `label_offset`, and by nothing else."""

import numpy as np
import pytest

from cranestack.bench.trial import example, task_file
from cranestack.errors import InputError
from cranestack.files.task import load_task
from cranestack.simulation.labels import label_name
from cranestack.simulation.layout import floor_offset, label_offset
from cranestack.simulation.plant import Plant
from cranestack.simulation.scene import FLOOR, build_model
from cranestack.simulation.truth import BlockColumn


def task_with(name, **plant):
    content = example(name)
    content["simulation"] = content.get("simulation", {}) | {"plant": plant}
    with task_file(content) as path:
        return load_task(path)


def test_the_seed_draws_the_floors_sign():
    task = task_with("one_block", floor_error=0.003)
    assert {floor_offset(task, seed) for seed in range(20)} == {-0.003, 0.003}


def test_blocks_rest_on_a_pallet_that_moved_with_the_floor(machine):
    task = task_with("wall", floor_error=0.003)
    nominal = Plant(task_with("wall"), machine, 0)
    moved = Plant(task, machine, 0)
    for _ in range(100):
        moved.step()
    lift = moved.model.geom(FLOOR).pos[2] - nominal.model.geom(FLOOR).pos[2]
    assert abs(lift) == 0.003
    assert lift == floor_offset(task, 0)
    expected = nominal.block_states()[:, BlockColumn.POSITION] + (0, 0, lift)
    assert moved.block_states()[:, BlockColumn.POSITION] == pytest.approx(expected, abs=2e-4)
    assert (moved.model.body_mass == nominal.model.body_mass).all()


def test_an_offset_label_is_cut_at_the_blocks_edge(machine):
    task = task_with("wall", label_offset=0.004)
    model = build_model(task, machine, 0, textured=True)
    for id, block in task.blocks.items():
        offset = label_offset(task, 0, id)
        label = model.geom(label_name(id))
        half_face = np.array(block.size[:2]) / 2
        half_paper = half_face.min()
        assert np.linalg.norm(offset) == pytest.approx(0.004)
        for side in (-1, 1):
            expected = np.clip(offset + side * half_paper, -half_face, half_face)
            assert label.pos[:2] + side * label.size[:2] == pytest.approx(expected, abs=1e-4)


def test_a_label_beside_its_block_is_refused(machine):
    with pytest.raises(InputError, match="puts the label beside this block"):
        build_model(task_with("one_block", label_offset=0.2), machine, 0, textured=True)
