"""`--calibration DIR` reaches every node, survives a resume, and is refused early if it will not do."""

import json
import shutil

import pytest
import yaml
from conftest import EXAMPLES

import cranestack
from cranestack import resources
from cranestack.runtime import run_folder

TASK = "version: 1\nhold: 0.2\n"
GRAPH = resources.PROJECT / "dataflow.yml"
ZERO = 0.002


@pytest.fixture
def folder(tmp_path):
    folder = shutil.copytree(resources.PROJECT / "calibration" / "lab", tmp_path / "mine")
    (folder / "machine.yaml").write_text(f"{{version: 1, joints: {{a1: {{zero: {ZERO}}}}}}}")
    return folder


@pytest.fixture
def task(tmp_path):
    (tmp_path / "task.yaml").write_text(TASK)
    return tmp_path / "task.yaml"


def graph_with(tmp_path, calibration):
    """The bundled graph with this value of the variable in its env, or without the variable, as it was released."""
    document = yaml.safe_load(GRAPH.read_text())
    del document["env"]["CRANESTACK_CALIBRATION"]
    if calibration:
        document["env"]["CRANESTACK_CALIBRATION"] = calibration
    for node in document["nodes"]:
        node["path"] = str(resources.PROJECT / node["path"])
    (tmp_path / "dataflow.yml").write_text(yaml.safe_dump(document))
    return tmp_path / "dataflow.yml"


def test_the_folder_reaches_the_nodes_of_a_graph_without_the_variable_and_a_replay(cli, folder, task, tmp_path):
    poses = []

    def observe(stream, message):
        if stream == "tracking" and message.zeroed:
            poses.append(message.pose)

    out = tmp_path / "run"
    graph = graph_with(tmp_path, None)
    assert cranestack.simulate(
        cranestack.load_task(task), 0, out, graph=graph, observe=observe, calibration=folder
    ).success
    x, y, _, _ = poses[-1]
    assert y / x == pytest.approx(ZERO, rel=0.25)
    assert run_folder.load(out).calibration_folder == folder

    shutil.rmtree(folder)
    code, printed, error = cli("replay", out, "--live", "guard", "--task", task)
    assert code == 0, printed + error


@pytest.mark.parametrize("command", ["run", "check", "commission"])
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (shutil.rmtree, "mine: no such calibration folder"),
        (lambda folder: (folder / "imus.yaml").unlink(), "imus.yaml"),
        (
            lambda folder: (folder / "machine.yaml").write_text("{version: 1, joints: {slew: {}}}"),
            "no such moving joint",
        ),
    ],
)
def test_a_bad_folder_gets_one_message_before_anything_moves(cli, folder, tmp_path, command, spoil, cause):
    spoil(folder)
    run = ["--lockstep", "--out", tmp_path / "run"]
    options = {"check": [], "run": run, "commission": [*run, "--into", tmp_path / "new"]}[command]
    code, _, error = cli(command, EXAMPLES / "field_lab.yaml", "--calibration", folder, *options)
    assert code == 2
    assert cause in error
    assert error.count("\n") == 1
    assert not (tmp_path / "run" / "run.json").exists()


def test_the_doctor_checks_the_chosen_folder(cli, folder):
    _, printed, _ = cli("doctor", "--calibration", folder, "--json")
    finding = json.loads(printed)["calibration"]
    assert finding["ok"]
    assert finding["text"].startswith(str(folder))
    assert "commissioned" in finding["text"]


def test_a_graph_that_fixes_another_folder_is_refused(cli, folder, task, tmp_path):
    graph = graph_with(tmp_path, "calibration/lab")
    code, _, error = cli(
        "run", task, "--calibration", folder, "--graph", graph, "--lockstep", "--out", tmp_path / "run"
    )
    assert code == 2
    assert "would override" in error


def test_the_shells_variable_is_kept_with_the_run(folder, task, monkeypatch):
    monkeypatch.setenv("CRANESTACK_CALIBRATION", str(folder))
    assert run_folder.describe(task, GRAPH, 0).calibration_folder == folder


def test_a_resumed_run_keeps_its_folder_or_takes_another(folder, task, tmp_path):
    out = tmp_path / "run"
    run_folder.create(out, run_folder.describe(task, GRAPH, 0), pytest.fail)
    assert "calibration" not in json.loads((out / "run.json").read_text())

    lines = []
    assert run_folder.resume(out, folder).calibration_folder == folder
    run_folder.reopen(out, lines.append, folder)
    assert [line.split()[0] for line in lines] == [str(folder / "machine.yaml")]

    assert run_folder.resume(out).calibration_folder == folder
    run_folder.reopen(out, pytest.fail)
