"""Messages and graphs have grown since the first release, whose nodes and recordings lack the new parts."""

import json

import pyarrow as pa
import pytest
from test_released import unpack, unpack_run, use_bundled_nodes

from cranestack.messages import World
from cranestack.recording.recorder import Recorder
from cranestack.runtime import codec, tables

RELEASED_BLOCK = {"id": 1, "status": "loose", "pose": [0.5, 0.0, 0.02, 0.0], "seen": 1.0, "count": 3, "level": True}
RELEASED_WORLD = {"stamp": 1.0, "blocks": [RELEASED_BLOCK], "hidden": []}


@pytest.fixture
def project(tmp_path, monkeypatch):
    folder = unpack("project", tmp_path)
    monkeypatch.chdir(folder)
    return folder


def replace_in(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def record_worlds(folder, arrays):
    """The recorded rows, the counts of missed messages, and the lines for the user."""
    lines = []
    recorder = Recorder(folder, 1, lines.append)
    for number, array in enumerate(arrays):
        recorder.add("world", array, {"life": 1, "seq": number}, 0.0)
    missed = recorder.close()
    rows = [row for batch in tables.batches(folder / "streams", "world") for row in batch.to_pylist()]
    return rows, missed, lines


def test_a_message_in_the_released_layout_is_recorded_with_defaults(tmp_path):
    present, _ = codec.encode(World(2.0, (), (), between_fingers=(4,)))
    rows, missed, lines = record_worlds(tmp_path, [pa.array([RELEASED_WORLD]), present])
    assert (missed, lines) == ({}, [])
    assert [row["between_fingers"] for row in rows] == [[], [4]]
    assert rows[0]["blocks"][0].items() >= (RELEASED_BLOCK | {"rise": 0.0}).items()


@pytest.mark.parametrize(
    "values",
    [[{"stamp": 1.0}], [1.0], [RELEASED_WORLD] * 2, [RELEASED_WORLD | {"blocks": [RELEASED_BLOCK | {"pose": None}]}]],
    ids=["a field is missing", "no struct", "two rows", "a null"],
)
def test_a_message_in_no_known_layout_is_counted_and_named(tmp_path, values):
    rows, missed, lines = record_worlds(tmp_path, [pa.array(values), pa.array([RELEASED_WORLD])])
    assert [row["seq"] for row in rows] == [1]
    assert missed == {"world": 1}
    assert "leaves out a message on world" in lines[0]


@pytest.mark.parametrize(
    ("field", "difference"),
    [("rise", None), ("seen", "blocks.seen")],
    ids=["a field that the recording lacks", "a field that it has"],
)
def test_replay_compares_the_recorded_fields_and_no_others(cli, project, field, difference):
    """The stage plays the recorded worlds back with one nested field changed, and with one new field filled in."""
    recorded = unpack_run("recorded", project)
    (project / "operators" / "world_model.py").write_text(f"""
from dataclasses import replace
from pathlib import Path
from cranestack.recording.reader import Recording
from cranestack.runtime.stage import Stage

class Parrot(Stage):
    def start(self):
        self._worlds = Recording(Path({str(recorded)!r})).messages("world")

    def on_estimates(self, estimates):
        if item := next(self._worlds, None):
            blocks = tuple(replace(block, {field}=-5.0) for block in item.message.blocks)
            self.context.send("world", replace(item.message, blocks=blocks, between_fingers=(9,)))

    def on_job(self, job): ...
""")
    world = json.loads(cli("replay", recorded, "--live", "world_model", "--json")[1])["streams"]["world"]
    assert world["messages"] > 50
    first_field = world["first"]["field"] if world["first"] else None
    assert first_field == difference


def test_a_replayed_stage_is_wired_as_it_was_recorded(cli, project):
    recorded = unpack_run("recorded", project)
    use_bundled_nodes(project)
    replace_in(project / "dataflow.yml", "outputs: [sightings]", "outputs: [sightings, novelty]")
    replace_in(project / "dataflow.yml", "outputs: [estimates]", "outputs: [estimates, diagnosis]")
    wiring = "      sightings: markers/sightings\n"
    replace_in(project / "dataflow.yml", wiring, f"{wiring}      novelty: markers/novelty\n")
    send = '        self.context.send("estimates"'
    check = '        assert self.context.inputs == ("sightings", "done")\n'
    news = '        self.context.send("diagnosis", sightings)\n'
    replace_in(project / "operators" / "pose_filter.py", send, check + news + send)
    code, out, err = cli("replay", recorded, "--live", "pose_filter", "--json")
    assert code == 0, err
    assert list(json.loads(out)["streams"]) == ["estimates"]


def test_a_stage_that_lacks_a_recorded_input_is_named(cli, project):
    recorded = unpack_run("recorded", project)
    replace_in(project / "operators" / "pose_filter.py", "def on_sightings", "def on_something_else")
    code, _, err = cli("replay", recorded, "--live", "pose_filter")
    assert code == 2
    assert "pose_filter.py: has no handler for sightings" in err
