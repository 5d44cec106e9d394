import dataclasses
import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from conftest import EXAMPLES, HANG_TIME, PATIENT_TASK, SLOW_MOTION, assert_safe_success
from graph_process import GraphProcess

from cranestack import resources
from cranestack.errors import SetupError
from cranestack.native import run_compiler
from cranestack.recording.reader import Recording
from cranestack.runtime import codec, dora_node
from cranestack.runtime.graph import load_graph
from cranestack.runtime.launcher import run_variables
from cranestack.runtime.lockstep import stage_class
from cranestack.runtime.remote import CLOCK_QUERY, CLOCK_REPLY, JOURNAL_OUTPUT
from cranestack.runtime.run_folder import describe
from cranestack.runtime.streams import STREAMS

GRAPHS = sorted(resources.PROJECT.glob("dataflow*.yml"))
BETWEEN_COMPUTERS = (CLOCK_QUERY, CLOCK_REPLY, JOURNAL_OUTPUT)


@pytest.mark.parametrize("path", GRAPHS, ids=lambda path: path.name)
def test_a_graph_keeps_to_the_declared_streams_and_hides_the_truth(path):
    graph = load_graph(path, {})
    for node, entry in zip(graph.nodes, graph.document["nodes"], strict=True):
        kind = stage_class(node.path)
        assert set(node.outputs) <= {*STREAMS, *BETWEEN_COMPUTERS}
        assert ("restart_policy" in entry) != kind.carries_exit_code
        for name, source in node.inputs.items():
            if source.split("/")[1] in BETWEEN_COMPUTERS:
                continue
            assert source.endswith(f"/{name}")
            assert hasattr(kind, f"on_{name}") or hasattr(kind, "on_any")
            assert not (STREAMS[name].truth and node.path.parent.name == "operators")


@pytest.mark.parametrize("path", sorted(resources.PROJECT.glob("dataflow*.yml")), ids=lambda path: path.name)
def test_no_node_can_hold_up_the_start_for_good(path):
    assert all(node["startup_timeout"] > 0 for node in load_graph(path, {}).document["nodes"])


def test_a_node_stops_in_order_when_doras_channel_has_closed():
    node = mock.Mock(**{"next.return_value": {"type": "STOP"}, "drain.side_effect": RuntimeError("Channel is closed")})
    dora_node._serve(mock.Mock(), mock.Mock(dora=node, workstation=None), threading.Lock())
    assert node.next.call_count == 1


def test_a_stage_that_takes_only_the_newest_still_hears_of_every_end():
    old, other, new = ({"type": "INPUT", "id": name} for name in ("job", "guard", "job"))
    closed = {"type": "INPUT_CLOSED", "id": "job"}
    kept = dora_node._without_superseded([old, other, new, closed, None])
    assert list(map(id, kept)) == list(map(id, [other, new, closed, None]))


def test_no_operator_imports_the_simulator():
    program = "import runpy, sys; [runpy.run_path(path) for path in sys.argv[1:]]; print(*sys.modules)"
    paths = (resources.PROJECT / "operators").glob("*.py")
    modules = subprocess.run([sys.executable, "-c", program, *paths], capture_output=True, text=True, check=True).stdout
    assert "cranestack.control" in modules
    assert "cranestack.simulation" not in modules


def test_the_docs_list_every_stream_and_field():
    page = (resources.PROJECT / "docs" / "streams.md").read_text()
    for name, stream in STREAMS.items():
        for word in (name, *(field.name for field in dataclasses.fields(stream.message))):
            assert f"`{word}`" in page


def test_a_whole_task_on_dora(dora_run):
    folder, process = dora_run
    assert process.returncode == 0, process.stdout + process.stderr
    result = json.loads((folder / "result.json").read_text())
    assert_safe_success(result)
    assert result["seed"] == 7
    assert "Block 1:" in process.stdout
    assert (folder / "result.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("flags", [["--lockstep"], ["--graph", resources.PROJECT / "dataflow.hardware.yml"]])
def test_slow_motion_is_only_for_the_simulated_rig_on_dora(cli, tmp_path, flags):
    code, _, error = cli("run", "--out", tmp_path, *SLOW_MOTION, *flags)
    assert code == 2 and "--slow-motion is for the simulated rig" in error


def test_every_stream_survives_arrow(dora_run):
    recording = Recording(dora_run[0])
    unused = {"depth", "scan", "boxes", "site_map", "command", "controls", "disturbance"}
    assert set(recording.streams) == set(STREAMS) - unused - {"done"}
    for name in recording.streams:
        message = next(recording.messages(name)).message
        again = codec.decode(type(message), *codec.encode(message))
        if name == "image":
            assert np.array_equal(again.pixels, message.pixels)
            assert np.array_equal(again.distortion, message.distortion)
        else:
            assert codec.to_plain(again) == codec.to_plain(message)


@pytest.mark.long
def test_plain_dora_exits_non_zero_on_a_bad_task(tmp_path):
    (task := tmp_path / "task.yaml").write_text(
        (EXAMPLES / "one_block.yaml").read_text().replace("0.58, 0.14", "1.58, 0.14")
    )
    subprocess.run([sys.executable, "-m", "cranestack", "init", tmp_path], check=True)
    variables = run_variables(describe(task, tmp_path / "dataflow.yml", 0), tmp_path / "run")
    variables |= {"VIRTUAL_ENV": sys.prefix, "DORA_ZENOH_MULTICAST": "off"}
    variables["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{variables['PATH']}"
    dora = subprocess.run(
        ["dora", "run", "dataflow.yml"],
        cwd=tmp_path,
        env=variables,
        capture_output=True,
        text=True,
        timeout=HANG_TIME,
        check=False,
    )
    assert dora.returncode != 0
    assert "out of reach" in dora.stdout + dora.stderr


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="it finds the nodes through /proc")
def test_on_dora_a_killed_mpc_rejoins_and_an_interrupt_keeps_the_grip(tmp_path):
    task = tmp_path / "task.yaml"
    task.write_text(PATIENT_TASK)
    graph = GraphProcess(task, "--out", tmp_path, "--record", "none", *SLOW_MOTION)
    try:
        assert graph.wait_for(lambda: graph.phase == "approach", HANG_TIME), graph.lines
        os.kill(graph.nodes()["mpc"], signal.SIGKILL)
        assert graph.wait_for(lambda: graph.phase == "carry", HANG_TIME), graph.lines
        processes = graph.descendants()
        graph.process.terminate()
    finally:
        result = graph.finish(tmp_path, HANG_TIME)
    assert (result["exit_code"], result["reason"], result["collisions"]) == (1, "the run was interrupted", 0)
    assert json.loads((tmp_path / "state" / "simulator.json").read_text())["state"]["plant"]["ctrl"] == [0, 0]
    assert not [pid for pid in processes if Path(f"/proc/{pid}").exists()]


@pytest.mark.long
def test_a_missing_compiler_or_opengl_names_the_package(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(SetupError, match="build-essential"):
        run_compiler([], tmp_path)
    monkeypatch.delenv("CC")
    no_drivers = os.environ | {"__EGL_VENDOR_LIBRARY_DIRS": str(tmp_path)}
    command = [sys.executable, "-m", "cranestack", "run", "--out", tmp_path / "run"]
    process = subprocess.run(command, env=no_drivers, capture_output=True, text=True, timeout=HANG_TIME, check=False)
    assert process.returncode == 1
    assert "libegl1" in process.stderr
    assert "Traceback" not in process.stderr
