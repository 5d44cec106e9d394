"""What the first release made keeps working. tests/released/README.md describes the fixtures."""

import json
import math
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
from conftest import assert_safe_success

from cranestack import resources
from cranestack.files.calibration import read_calibration
from cranestack.files.devices import load_devices
from cranestack.files.rig import load_rig
from cranestack.files.task import load_task
from cranestack.job.crane import Progress
from cranestack.job.verdict import RESULT_VERSION
from cranestack.link import protocol
from cranestack.model.machine import Machine
from cranestack.recording.player import Player
from cranestack.recording.reader import Recording
from cranestack.runtime import codec
from cranestack.runtime.graph import load_graph
from cranestack.runtime.lockstep import stage_class
from cranestack.runtime.remote import TIME_SOURCES
from cranestack.runtime.run_folder import read_json

FIXTURES = Path(__file__).parent / "released"
DATAGRAMS = {name: bytes.fromhex(text) for name, text in json.loads((FIXTURES / "datagrams.json").read_text()).items()}
RELEASED_RESULT = read_json(FIXTURES / "result.json", RESULT_VERSION)


def unpack(name, into):
    with tarfile.open(FIXTURES / f"{name}.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # Python has it from 3.11.4 on
        archive.extractall(into)
    return into / name


def unpack_run(name, project):
    folder = unpack(name, project.parent)
    description = folder / "run.json"
    description.write_text(description.read_text().replace("@PROJECT@", str(project)))
    return folder


def use_bundled_nodes(project):
    for folder in ("nodes", "operators"):
        shutil.rmtree(project / folder)
        shutil.copytree(resources.PROJECT / folder, project / folder)


def key_paths(document, prefix=""):
    """The dotted name of each key, at any depth."""
    if isinstance(document, list):
        return {path for item in document for path in key_paths(item, prefix)}
    if isinstance(document, dict):
        return {
            path for key, value in document.items() for path in (prefix + key, *key_paths(value, f"{prefix}{key}."))
        }
    return set()


@pytest.fixture
def project(tmp_path):
    return unpack("project", tmp_path)


@pytest.fixture
def recorded(project):
    return unpack_run("recorded", project)


@pytest.mark.parametrize("nodes", ["released", "bundled"])
def test_the_released_graph_places_a_block(cli, project, monkeypatch, nodes):
    if nodes == "bundled":
        use_bundled_nodes(project)
    monkeypatch.chdir(project)
    code, out, err = cli(
        "run", "examples/one_block.yaml", "--lockstep", "--seed", 7, "--out", "run", "--record", "no-images", "--json"
    )
    assert code == 0, err
    result = json.loads(out)
    assert_safe_success(result)
    assert key_paths(result) >= key_paths(RELEASED_RESULT)
    assert json.loads((project / "run" / "run.json").read_text())["graph"] == str(project / "dataflow.yml")
    assert Recording(project / "run").facts["missed"] == {}


def test_every_released_node_file_imports_and_has_a_bundled_namesake(project):
    paths = [*project.glob("nodes/*.py"), *project.glob("operators/*.py")]
    assert len(paths) == 21
    for path in paths:
        stage_class(path)
        assert (resources.PROJECT / path.relative_to(project)).is_file()


def test_the_bundled_nodes_know_every_input_of_the_released_graphs(project):
    use_bundled_nodes(project)
    graphs = [load_graph(path, {}) for path in project.glob("dataflow*.yml")]
    assert len(graphs) == 4
    for node in (node for graph in graphs for node in graph.nodes):
        stage = stage_class(node.path)
        for name in (*node.inputs, *node.timers):
            tells_the_time = "CRANESTACK_REMOTE" in node.environment and name in TIME_SOURCES
            assert hasattr(stage, f"on_{name}") or hasattr(stage, "on_any") or tells_the_time, (node.id, name)


@pytest.mark.parametrize("upgraded", [False, True], ids=["released project", "upgraded checkout"])
def test_the_interrupted_run_resumes_with_the_block_in_the_air(cli, project, upgraded):
    folder = unpack_run("interrupted", project)
    if upgraded:
        use_bundled_nodes(project)
        shutil.copy(resources.PROJECT / "dataflow.yml", project)
    code, out, err = cli("run", "--resume", folder, "--lockstep", "--record", "none", "--json")
    assert code == 0, err
    assert_safe_success(json.loads(out))
    assert "block 1: release" in err
    assert "block 1: grasp" not in err


def test_the_recording_opens_whole(recorded):
    recording = Recording(recorded)
    sent = dict.fromkeys(recording.streams, 0)
    for node in recording.nodes:
        for entry in recording.journal(node):
            if entry.kind == "output" and entry.name != "done":
                sent[entry.name] += 1
    assert (len(recording.nodes), len(recording.streams)) == (15, 17)
    for stream in set(recording.streams) - {"image"}:
        # A message that was under way at the interrupt did not reach the recorder.
        assert sent[stream] - len(list(recording.messages(stream))) in (0, 1), stream
    assert [item.message.pixels.shape for item in recording.messages("image")] == [(480, 848)] * 2
    assert recording.task.schedule[0].at == (0.58, 0.14, 0.02)
    assert recording.calibration.hand_eye.xyz == (0.167, 0.0, 0.029)


def test_the_recording_has_a_profile_and_a_report(cli, recorded):
    code, out, _ = cli("profile", recorded, "--json")
    assert code == 0
    assert json.loads(out)["nodes"]["mpc"]["outputs"]["plan"]["rate_hz"] == pytest.approx(1 / 0.03, rel=0.05)
    assert cli("report", recorded)[0] == 0
    page = (recorded / "report.html").read_text()
    assert "the run was interrupted" in page
    assert page.count('class="series"') >= 15


def test_the_recording_replays_identically_through_the_pose_filter(cli, recorded):
    code, out, _ = cli("replay", recorded, "--live", "pose_filter", "--json")
    assert code == 0, out
    assert json.loads(out)["streams"]["estimates"]["messages"] > 50


@pytest.mark.parametrize(
    ("stage", "stream"),
    [
        ("passive_joints", "passive_state"),
        ("markers", "sightings"),
        ("world_model", "world"),
        ("sequencer", "job"),
        ("planner", "path"),
        ("mpc", "plan"),
    ],
)
def test_the_recording_replays_through_stages_that_may_have_changed(cli, recorded, stage, stream):
    code, out, err = cli("replay", recorded, "--live", stage, "--json")
    assert code in (0, 1), err
    result = json.loads(out)
    assert result["streams"][stream]["messages"] > 0
    assert result["inputs_missing"] == 0


def test_the_player_plays_every_stream_of_the_recording(recorded):
    recording = Recording(recorded)
    player = Player(recording, recording.streams)
    played = list(player.until(player.last + 1, offset=100.0))
    assert player.ended
    assert {stream for stream, _ in played} == set(recording.streams)
    assert all(99.9 < message.stamp < 104.1 for _, message in played)


def test_the_task_files_load(project):
    tasks = {path.stem: load_task(path) for path in project.glob("examples/*.yaml")}
    assert len(tasks) == 11
    crossing = tasks["wall_crossing"]
    assert crossing.pickup_area.center == (0.58, -0.22)
    assert crossing.obstacles[0].size.tolist() == [0.24, 0.04, 0.12]
    assert crossing.schedule[1].on_block == 1
    assert crossing.schedule[1].yaw == pytest.approx(math.pi / 2)
    assert len(tasks["wall"].slots) == 13
    assert tasks["wall"].blocks[22].size == (0.038, 0.04, 0.04)
    assert tasks["gantry_stack"].rig.folder == project / "examples" / "gantry"


def test_the_rig_files_load(project, tmp_path):
    rigs = unpack("rigs", tmp_path)
    lab = load_rig(rigs / "lab" / "rig.yaml")
    boom = load_rig(rigs / "boom" / "rig.yaml")
    gantry = load_rig(project / "examples" / "gantry" / "rig.yaml")
    assert lab.joints["a2"].home == pytest.approx(math.radians(27))
    assert lab.gripper.stroke == 0.085
    assert lab.camera.focal == (434.1, 433.1)
    assert lab.mpc.weights.position == 20000
    assert boom.hydraulics is not None
    for rig in (lab, boom, gantry):
        assert len(Machine(rig).actuated) == len(rig.joints) - 2


def test_the_calibration_files_load(project):
    lab = read_calibration(project / "calibration" / "lab")
    assert lab.hand_eye.parent_from_sensor[:3, 3].tolist() == [0.167, 0.0, 0.029]
    assert lab.imus.lower.parent == "bracket"
    assert lab.imus.lower.parent_from_sensor[:3, 0] == pytest.approx([0, 1, 0], abs=1e-6)
    for folder in ("calibration/boom", "examples/gantry/calibration"):
        imus = read_calibration(project / folder).imus
        assert imus.upper.parent != imus.lower.parent


def test_the_devices_file_loads(project):
    devices = load_devices(project / "devices.yaml")
    assert (devices.camera.driver, devices.camera.exposure) == ("realsense", 0.008)
    assert devices.imus.lower == "/dev/spidev0.1"
    assert devices.gripper.port == "/dev/ttyUSB0"


def test_the_result_file_loads_and_a_report_shows_it(cli, recorded):
    assert RELEASED_RESULT["blocks"][0]["final_xyz"] == pytest.approx([0.58, 0.14, 0.02], abs=0.001)
    shutil.copy(FIXTURES / "result.json", recorded)
    assert cli("report", recorded)[0] == 0
    assert "0.115" in (recorded / "report.html").read_text()


@pytest.mark.parametrize(
    ("name", "sequence", "time", "knots"),
    [("command", 1, 1.5, [[0.5, -1.0], [0.25, 0.0]]), ("brake", 2, 1.53, [])],
)
def test_a_version_1_command_decodes_and_encodes(name, sequence, time, knots):
    command = protocol.decode_command(DATAGRAMS[name], joints=2)
    assert (command.session, command.sequence, command.time, command.step) == (7, sequence, time, 0.03)
    assert command.accelerations.tolist() == knots
    as_released = protocol.Command(7, sequence, time, 0.03, np.reshape(knots, (-1, 2)))
    assert protocol.encode_command(as_released) == DATAGRAMS[name]


def test_a_version_1_state_decodes_and_encodes():
    state = protocol.decode_state(DATAGRAMS["state"], joints=2)
    assert (state.session, state.sequence, state.time, state.command, state.braking) == (9, 2, 1.5, 1, True)
    assert state.position.tolist() == [0.5, -1.0]
    assert state.velocity.tolist() == [0.25, 0.0]
    as_released = protocol.State(9, 2, 1.5, 1, True, np.array([0.5, -1.0]), np.array([0.25, 0.0]))
    assert protocol.encode_state(as_released) == DATAGRAMS["state"]


def test_a_renamed_field_keeps_its_key_in_the_saved_state():
    progress = codec.from_plain(Progress, {"spurned": [3]})
    assert progress.troublesome == (3,)
    assert codec.to_plain(progress)["spurned"] == [3]
