"""A user's own stages and streams, in lock-step, on dora, in the recording and in a replay."""

import inspect
import json
import shutil
import textwrap
from dataclasses import dataclass

import pyarrow as pa
import pytest
import yaml
from conftest import EXAMPLES

from cranestack.errors import InputError
from cranestack.messages import Message
from cranestack.recording.player import Player
from cranestack.recording.reader import Recording
from cranestack.recording.recorder import Recorder
from cranestack.resources import PROJECT
from cranestack.runtime import codec, launcher, run_folder
from cranestack.runtime.graph import load_graph
from cranestack.runtime.lockstep import Lockstep
from cranestack.runtime.stage import Stage

HEAD = """
from __future__ import annotations
from dataclasses import dataclass
import numpy as np
from cranestack.messages import Done, Message, Vector
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Stage
"""
SHARED_MESSAGES = """
@dataclass(frozen=True)
class Count(Message):
    value: int
"""
# The two stages import one message's class from a file beside them, and each declares the other for itself.
POWERS = """
from own_stage_messages import Count

@dataclass(frozen=True)
class Powers(Message):
    values: Vector
"""
COUNTER = """
class Own(Stage):
    count = 0

    def on_tick(self):
        self.count += 1
        self.context.send("count", Count(self.context.now, self.count))

    def on_powers(self, powers: Powers):
        assert type(powers) is Powers
        number, square = powers.values
        if number >= 5:
            self.context.log(f"squared: {square == number**2}")
            self.context.send("done", Done(self.context.now, True, ""))
            self.context.finish()
"""
SQUARER = """
class Own(Stage):
    def on_count(self, count: Count):
        self.context.send("powers", Powers(count.stamp, np.array([count.value, count.value**2])))
"""
LISTENER = """
class Own(Stage):
    heard = False

    def on_any(self, name, array, metadata):
        if not self.heard:
            self.context.log(f"heard {name}: {[field.name for field in array.type]}")
        self.heard = True
"""
LOG = ["heard count: ['stamp', 'value']", "squared: True"]


@pytest.fixture
def project(tmp_path):
    shutil.copytree(PROJECT / "calibration", tmp_path / "calibration")
    (tmp_path / "own_stage_messages.py").write_text(HEAD + SHARED_MESSAGES)
    for name, code in {"counter": POWERS + COUNTER, "squarer": POWERS + SQUARER, "listener": LISTENER}.items():
        (tmp_path / f"{name}.py").write_text(f"{HEAD}{code}\nif __name__ == '__main__':\n    run(Own)\n")
    tick = {"tick": "dora/timer/millis/100"}
    count = {"count": "counter/count"}
    powers = {"powers": "squarer/powers"}
    done = {"done": "counter/done"}
    nodes = [
        {"id": "counter", "path": "counter.py", "inputs": tick | powers, "outputs": ["count", "done"]},
        {"id": "squarer", "path": "squarer.py", "inputs": count | done, "outputs": ["powers"]},
        {"id": "listener", "path": "listener.py", "inputs": count | done},
        {"id": "recorder", "path": str(PROJECT / "nodes" / "recorder.py"), "inputs": tick | count | powers | done},
    ]
    env = {"CRANESTACK_TASK": str(EXAMPLES / "one_block.yaml"), "CRANESTACK_SEED": "0"}
    env["CRANESTACK_RECORD"] = "${CRANESTACK_RECORD:-all}"
    (tmp_path / "dataflow.yml").write_text(yaml.safe_dump({"env": env, "nodes": nodes}))
    return tmp_path


def run_in_lockstep(project, record="all"):
    lines = []
    graph = load_graph(project / "dataflow.yml", {"CRANESTACK_RECORD": record})
    Lockstep(graph, project / "run", "own", lines.append).run(until=10)
    return lines


def replace_in(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def replay(cli, project, live):
    code, out, err = cli("replay", project / "run", "--graph", project / "dataflow.yml", "--live", live, "--json")
    assert code in (0, 1), err
    return json.loads(out)


def test_own_streams_reach_their_consumers_whether_or_not_the_run_is_recorded(project):
    assert run_in_lockstep(project, record="none") == LOG
    assert run_in_lockstep(project, record="all") == LOG


def test_own_streams_are_recorded_and_profiled(cli, project):
    run_in_lockstep(project)
    recording = Recording(project / "run")
    assert recording.streams == ["count", "powers"]
    assert recording.stream("powers")["values"].to_pylist() == [[1, 1], [2, 4], [3, 9], [4, 16], [5, 25]]
    assert [item.message.value for item in recording.messages("count")] == [1, 2, 3, 4, 5]
    figures = json.loads(cli("profile", project / "run", "--json")[1])
    assert figures["nodes"]["counter"]["outputs"]["count"] == {"rate_hz": 10.0, "declared_hz": None}
    assert cli("report", project / "run")[0] == 0
    with pytest.raises(InputError, match="count cannot be played"):
        Player(recording, ["count"])


def test_own_stages_replay_and_a_change_is_found(cli, project):
    run_in_lockstep(project)
    result = replay(cli, project, "counter,squarer")
    assert result["identical"]
    assert result["streams"]["powers"]["messages"] == 5
    replace_in(project / "squarer.py", "count.value**2", "count.value**3")
    powers = replay(cli, project, "squarer")["streams"]["powers"]
    assert (powers["different"], powers["largest_difference"], powers["first"]["field"]) == (4, 100.0, "values")


def test_own_streams_work_on_dora(project):
    folder = project / "run"
    folder.mkdir()
    run = run_folder.describe(EXAMPLES / "one_block.yaml", project / "dataflow.yml", 0)
    variables = launcher.run_variables(run, folder)
    lines = []
    last_lines = launcher.run_on_dora(load_graph(project / "dataflow.yml", variables), folder, variables, lines.append)
    assert set(LOG) <= set(lines), last_lines
    assert not [line for line in lines if "so far" in line]
    rows = Recording(folder).stream("powers")["values"].to_pylist()
    assert all(square == number**2 for number, square in rows)


def test_the_example_in_the_docstring_of_stage_runs_in_the_bundled_graph(cli, tmp_path, monkeypatch):
    text = inspect.getdoc(Stage)
    code = textwrap.dedent(text[text.index("    from dataclasses") : text.index("Its entry")])
    entry = textwrap.dedent(text[text.index("    - id:") : text.index("The calls come")])
    cli("init", tmp_path)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "operators" / "altimeter.py").write_text(code)
    graph = yaml.safe_load((tmp_path / "dataflow.yml").read_text())
    recorder = next(node for node in graph["nodes"] if node["id"] == "recorder")
    recorder["inputs"]["height"] = "altimeter/height"
    graph["nodes"] += yaml.safe_load(entry)
    (tmp_path / "dataflow.yml").write_text(yaml.safe_dump(graph, sort_keys=False))
    (tmp_path / "task.yaml").write_text("version: 1\nhold: 0.2\n")
    assert cli("run", "task.yaml", "--lockstep", "--out", "run", "--record", "no-images")[0] == 0
    recording = Recording("run")
    heights = recording.stream("height")["metres"].to_pylist()
    tracked = [pose[2] for pose in recording.stream("tracking")["pose"].to_pylist()]
    assert len(heights) >= len(tracked) - 1  # the last may have been under way at the end
    assert heights == tracked[: len(heights)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("count: Count", "count", r"Own\.on_count: .* must name its message's class"),
        ("count: Count", "count: Powers", "node squarer, input count: not a valid Powers"),
        ("on_count", "on_cuont", "has no method on_count for the input count"),
        ("values: Vector", "values: np.ndarray", "a message cannot hold .*ndarray.*accepted: .*Vector"),
        ("values: Vector", "values: list[float]", r"a message cannot hold list\[float\]"),
    ],
)
def test_a_mistake_in_a_stage_is_explained(project, old, new, message):
    replace_in(project / "squarer.py", old, new)
    with pytest.raises(InputError, match=message):
        run_in_lockstep(project, record="none")


@dataclass(frozen=True)
class Level(Message):
    value: float


@pytest.mark.parametrize(
    ("stream", "values", "cause"),
    [
        ("boxes", [1.0, 2.0], "it has 2 rows"),
        ("text", ["hello"], "expected a struct with a stamp"),
        ("battery", [{"stamp": 0.0, "life": 0.5}], "adds a column life"),
        ("a.b", [{"stamp": 0.0}], "the stream's name"),
        ("level", [{"stamp": 0.0, "value": "high"}], "differ from those of the stream's first message"),
    ],
)
def test_what_cannot_become_a_table_is_left_out_and_the_rest_is_recorded(tmp_path, stream, values, cause):
    lines = []
    recorder = Recorder(tmp_path, 1, lines.append)
    recorder.add("level", *codec.encode(Level(0.0, 1.0)), now=0.0)
    recorder.add(stream, pa.array(values), {}, now=0.0)
    assert recorder.close() == {stream: 1}
    assert cause in lines[0]
    assert [path.name for path in (tmp_path / "streams").iterdir()] == ["level.arrow"]
