"""The keys `profile`, `field` and `machine_seed` of a plant, and a task's `landmarks`."""

import math
import shutil

import numpy as np
import pytest
import yaml
from conftest import EXAMPLES
from plants import plant_with, task_with

from cranestack.bench.trial import example
from cranestack.errors import InputError
from cranestack.files.plant import Imperfections
from cranestack.files.rig import load_rig
from cranestack.simulation.imperfections import sensor_quality, true_label, true_lens
from cranestack.simulation.scene import CAMERA, FLOOR, block_name


@pytest.fixture
def gantry_with(tmp_path):
    """Makes a copy of the gantry's rig file with another `plant` section, and returns its path."""
    path = shutil.copytree(EXAMPLES / "gantry", tmp_path / "gantry") / "rig.yaml"

    def write(**plant):
        path.write_text(yaml.safe_dump(yaml.safe_load(path.read_text()) | {"plant": plant}))
        return path

    return write


def test_without_a_profile_only_the_camera_is_a_little_off():
    plant = task_with("boom").rig.plant
    assert {name for name in vars(Imperfections()) if getattr(plant, name)} == {"hand_eye_error", "hand_eye_tilt"}
    assert sensor_quality(plant, seed=5) == (0.04, 1, 1)


def test_the_profile_turns_on_the_rigs_field_errors_and_the_harsh_plant():
    plant = task_with("boom", profile="field").rig.plant
    assert (plant.wind, plant.sag, plant.hand_eye_error, plant.base_tilt) == (8, 0.05, 0.02, math.radians(0.5))
    assert (plant.length_error, plant.block_mass_error) == (0.24, 0.3)
    qualities = np.array([sensor_quality(plant, seed) for seed in range(300)])
    assert qualities.min(0) == pytest.approx([0.02, 1, 1], rel=0.1)
    assert qualities.max(0) == pytest.approx([0.1, 2, 2], rel=0.1)


def test_keys_beside_the_profile_override_it():
    keys = {"wind": 0, "base_tilt_deg": 1, "length_error": 0.1, "camera_latency": 0.05, "field": {"sag": 0.1}}
    plant = task_with("boom", **keys, profile="field").rig.plant
    assert (plant.wind, plant.base_tilt, plant.length_error) == (0, math.radians(1), 0.1)
    assert (plant.sag, plant.gust) == (0.1, 3)
    assert {sensor_quality(plant, seed).latency for seed in range(5)} == {0.05}


@pytest.mark.parametrize(
    ("in_the_rig", "in_the_task", "wind"),
    [
        ({"wind": 2}, {"profile": "field"}, 5),
        ({"wind": 2, "profile": None}, {"profile": "field"}, 5),
        ({"wind": 2, "profile": "field"}, {}, 2),
        ({"profile": "field"}, {}, 5),
        ({"profile": "field"}, {"wind": 1}, 1),
        ({"profile": "field"}, {"profile": None}, 0),
    ],
)
def test_a_profile_overrides_only_the_file_before_it(gantry_with, in_the_rig, in_the_task, wind):
    rig = gantry_with(field={"wind": 5}, **in_the_rig)
    assert task_with(str(rig), **in_the_task).rig.plant.wind == wind


def test_a_profile_needs_the_rigs_field_errors(gantry_with):
    with pytest.raises(InputError, match=r"task.yaml, line \d+: .*profile: the rig file has no plant.field"):
        task_with(str(gantry_with()), profile="field")


@pytest.mark.parametrize("key", ["valve_gain_error", "valve_dead_band"])
def test_a_rig_without_hydraulics_has_no_valves_to_be_wrong(gantry_with, key):
    cause = rf", line \d+: .*{key}: this rig has no hydraulics"
    for plant in ({key: 0.1}, {"field": {key: 0.1}}):
        with pytest.raises(InputError, match=f"task.yaml{cause}"):
            task_with("lab", **plant)
        with pytest.raises(InputError, match=f"rig.yaml{cause}"):
            load_rig(gantry_with(**plant))
    assert getattr(task_with("lab", profile="field", **{key: 0}).rig.plant, key) == 0


def draws(seed, **keys):
    """What the seeds made of the machine's errors and of the job's, as two dictionaries of lists."""
    plant = plant_with(example("field_boom"), seed, profile="field", **keys)
    model = plant.model
    settings = plant.task.rig.plant
    blocks = plant.task.blocks
    bodies = [model.body(block_name(id)) for id in blocks]
    crane = slice(bodies[0].id)
    machine = {
        "masses": model.body_mass[crane],
        "pendulum": model.body_ipos[crane],
        "zeros": plant._encoders._zero_error,
        "cables": [model.joint(name).qpos_spring[0] for name in ("tip", "tilt")],
        "camera": [*model.camera(CAMERA).pos, *model.camera(CAMERA).quat],
        "lens": true_lens(plant.task.rig, seed),
        "valves": [plant._drives._gain, plant._drives._lag],
        "effort sensors": plant._efforts._gain,
        "tilt": model.opt.gravity,
    }
    job = {
        "floor": model.geom(FLOOR).pos,
        "sizes": [model.geom(block_name(id)).size for id in blocks],
        "blocks' masses": [[*body.mass, *body.ipos] for body in bodies],
        "labels": [np.hstack(true_label(block, settings, seed)) for block in blocks.values()],
        "layout": [plant.data.body(body.id).xpos[:2].round(2) for body in bodies],
        "wind": plant.wind._direction,
        "sensors": sensor_quality(settings, seed),
    }
    return [{name: np.ravel(values).tolist() for name, values in errors.items()} for errors in (machine, job)]


def test_the_machine_seed_fixes_the_machines_errors_and_no_others(monkeypatch):
    monkeypatch.setattr("cranestack.simulation.plant.Plant._stand_for_a_while", lambda plant: None)
    machines, jobs = zip(*(draws(seed, machine_seed=3) for seed in range(6)), strict=True)
    assert all(machine == machines[0] for machine in machines)
    assert all(any(job[name] != jobs[0][name] for job in jobs) for name in jobs[0])

    other_machines, same_jobs = zip(*(draws(0, machine_seed=seed) for seed in range(4)), strict=True)
    assert all(job == jobs[0] for job in same_jobs)
    assert all(any(other[name] != machines[0][name] for other in other_machines) for name in machines[0])
    assert draws(3)[0] == machines[0]


@pytest.mark.parametrize("ids", [[1], [200, 200]])
def test_a_landmark_needs_an_id_of_its_own(ids):
    landmarks = [{"id": id, "at": [0.5, 0.1 * index, 0], "marker_size": 0.04} for index, id in enumerate(ids)]
    with pytest.raises(InputError, match=rf"duplicate id {ids[0]}; it is also on line \d+"):
        task_with(example("one_block") | {"landmarks": landmarks})
