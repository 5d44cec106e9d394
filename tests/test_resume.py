"""What `--resume` makes of files that have changed, and of what the nodes had saved."""

import json
import shutil

import pytest
from conftest import EXAMPLES

from cranestack.errors import InputError
from cranestack.runtime import run_folder
from cranestack.runtime.saved_state import read_state, state_file, write_state

TASK = """version: 1
rig: gantry/rig.yaml
pickup_area: {center: [1.8, -0.55], size: [0.7, 0.7]}
blocks: [{id: 1}]
structure: {kind: csv, at: [2.4, 0.6], file: plan.csv}
"""


@pytest.fixture
def folder(tmp_path):
    """A run that was begun with a rig, a calibration and a CSV of its own."""
    shutil.copytree(EXAMPLES / "gantry", tmp_path / "gantry")
    (tmp_path / "task.yaml").write_text(TASK)
    (tmp_path / "plan.csv").write_text("x,y,z,yaw_deg\n0,0,0.05,0\n")
    run = run_folder.describe(tmp_path / "task.yaml", EXAMPLES.parent / "dataflow.yml", 0)
    run_folder.create(tmp_path / "run", run, pytest.fail)
    return tmp_path / "run"


def replace_in(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def notes_on_resuming(folder):
    lines = []
    run_folder.resume(folder)
    run_folder.reopen(folder, lines.append)
    return lines


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("task.yaml", "2.4", "2.3"),
        ("plan.csv", "\n0,0", "\n0.1,0"),
        ("gantry/rig.yaml", "stroke: 0.", "stroke: 1."),
        ("gantry/gantry.urdf", '<mass value="', '<mass value="1'),
        ("gantry/head.obj", "\nv ", "\nv 0 0 0\nv "),
    ],
)
def test_a_changed_file_is_refused_by_name_until_it_is_restored(cli, folder, name, old, new):
    path = folder.parent / name
    original = path.read_text()
    replace_in(path, old, new)
    code, _, err = cli("run", "--resume", folder, "--lockstep")
    assert code == 2
    assert f"{path}: has changed since the job" in err
    path.write_text(original)
    assert notes_on_resuming(folder) == []


def test_a_mended_calibration_is_accepted_with_one_note(folder):
    calibration = folder.parent / "gantry" / "calibration"
    replace_in(calibration / "hand_eye.yaml", "version: 1", "version: 1\ntime_offset: -0.02")
    (calibration / "pendulum.yaml").write_text("version: 1\nlength: 1.0\ndecay: 0.1\n")
    notes = notes_on_resuming(folder)
    assert [note.split(" has changed")[0] for note in notes] == [
        str(calibration / "hand_eye.yaml"),
        str(calibration / "pendulum.yaml"),
    ]
    assert notes_on_resuming(folder) == []
    (calibration / "pendulum.yaml").unlink()
    assert "pendulum.yaml has changed" in notes_on_resuming(folder)[0]


def test_what_a_wrong_calibration_measured_is_forgotten_once_it_is_mended(folder):
    states = {
        "sequencer": {"step": 1, "tied": True, "camera_checked": True},
        "world_model": {"blocks": [], "misfit": 0.01, "landmarks": [200]},
        "markers": {"scales": {"1": [0.97, 0.001]}, "drifts": {"1": 0.01}},
    }
    for node, state in states.items():
        write_state(state_file(folder, node), "run", state, durable=False)

    def after_resuming():
        notes_on_resuming(folder)
        return {node: read_state(state_file(folder, node), "run") for node in states}

    assert after_resuming() == states
    (folder.parent / "gantry" / "calibration" / "pendulum.yaml").write_text("version: 1\nlength: 1.0\ndecay: 0.1\n")
    kept = {"sequencer": {"step": 1}, "world_model": {"blocks": []}, "markers": {"scales": {"1": [0.97, 0.001]}}}
    assert after_resuming() == kept


def test_a_run_without_digests_resumes_with_a_note_and_is_checked_from_then_on(folder):
    description = json.loads((folder / "run.json").read_text())
    del description["file_digests"]
    (folder / "run.json").write_text(json.dumps(description))
    assert "earlier release" in notes_on_resuming(folder)[0]
    replace_in(folder.parent / "plan.csv", "\n0,0", "\n0.1,0")
    with pytest.raises(InputError, match=r"plan\.csv: has changed"):
        run_folder.resume(folder)


def test_a_resumed_run_measures_the_imu_biases_anew(cli, tmp_path):
    (tmp_path / "task.yaml").write_text("version: 1\nhold: 0.5\n")
    options = ("--lockstep", "--record", "none")
    assert cli("run", tmp_path / "task.yaml", "--out", tmp_path / "run", *options)[0] == 0
    state = tmp_path / "run" / "state"
    saved = json.loads((state / "passive_joints.json").read_text())
    stale = [[0.1] * 6] * 2
    (state / "passive_joints.json").write_text(json.dumps(saved | {"state": stale}))
    (state / "sequencer.json").unlink()  # so that the job has something left to do
    assert cli("run", "--resume", tmp_path / "run", *options)[0] == 0
    measured = json.loads((state / "passive_joints.json").read_text())["state"]
    for imu in (0, 1):
        assert measured[imu][:3] == pytest.approx(saved["state"][imu][:3], abs=0.002)
