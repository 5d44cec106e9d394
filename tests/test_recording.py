"""Recording, replay, profile and view. The tests that take `run` use a whole job on real dora."""

import json
import shutil
import time

import numpy as np
import pyarrow as pa
import pytest
from conftest import EXAMPLES
from test_released import unpack

from cranestack.errors import InputError
from cranestack.histogram import Histogram
from cranestack.messages import GripperCommand
from cranestack.recording.player import Player
from cranestack.recording.reader import Recording
from cranestack.recording.recorder import Recorder
from cranestack.runtime import codec, launcher, run_folder, tables
from cranestack.runtime.dora_context import DoraContext
from cranestack.runtime.graph import load_graph

BATCH = pa.record_batch({"x": np.arange(100.0)})


class StoppedClock:
    """Stands in for the module `time`. It moves only while somebody sleeps."""

    time_ns = staticmethod(time.time_ns)

    def __init__(self):
        self._now = 0.0

    def perf_counter(self):
        return self._now

    def sleep(self, duration):
        self._now += duration


def markers_in(folder):
    return [marker for item in Recording(folder).messages("sightings") for marker in item.message.markers]


@pytest.fixture
def run(dora_run):
    return dora_run[0]


def test_a_real_time_run_replays_exactly(cli, run):
    code, out, _ = cli(
        "replay", run, "--live", "passive_joints,markers,pose_filter,world_model,sequencer,planner,mpc,guard", "--json"
    )
    result = json.loads(out)
    assert (code, result["identical"]) == (0, True), result
    assert all(stream["messages"] for stream in result["streams"].values())


def test_a_changed_weight_is_a_reported_difference(cli, run):
    code, out, _ = cli("replay", run, "--live", "mpc", "--set", "mpc.weights.position=5000", "--json")
    plan = json.loads(out)["streams"]["plan"]
    assert (code, plan["first"]["field"]) == (1, "accelerations")
    assert plan["largest_difference"] > 1e-3
    assert cli("replay", run, "--live", "mpc", "--set", "mpc.wieghts.position=1")[0] == 2
    assert cli("replay", run, "--live", "udp_sink")[0] == 2


def test_pyarrow_opens_the_tables(run):
    table = pa.ipc.open_file(run / "recording" / "streams" / "tracking.arrow").read_all()
    assert table["seq"].to_pylist() == list(range(len(table)))
    assert len(table["pose"][0]) == 4


@pytest.mark.long
def test_the_replay_graph_runs_perception_on_a_recording(run, tmp_path):
    path = EXAMPLES.parent / "dataflow.replay.yml"
    variables = launcher.run_variables(run_folder.describe(EXAMPLES / "one_block.yaml", path, 0), tmp_path)
    variables |= {"CRANESTACK_RECORDING": str(run), "CRANESTACK_PACE": "fast"}
    dora = launcher.start_dora(load_graph(path, variables), tmp_path, variables)
    transcript = launcher.follow(dora, print)
    assert dora.returncode == 0, transcript.last_lines
    old = markers_in(run)
    new = markers_in(tmp_path)
    assert len(new) > 0.8 * len(old)
    assert new[-1].position == pytest.approx(old[-1].position, abs=1e-3)


def test_a_node_that_was_fed_a_recording_sends_no_datagram(monkeypatch):
    sent = []
    monkeypatch.setattr("socket.socket.sendto", lambda self, *arguments: sent.append(arguments))
    context = DoraContext()
    context.send_datagram(b"live", ("127.0.0.1", 9))
    context.replayed = True
    context.send_datagram(b"replayed", ("127.0.0.1", 9))
    assert [data for data, _ in sent] == [b"live"]


def test_the_player_keeps_the_timing_and_moves_every_time(tmp_path):
    recording = Recording(unpack("recorded", tmp_path))
    player = Player(recording, ["imu", "joint_state", "plan", "world", "true_motion"])
    offset = 100.0
    played = list(player.until(2.0, offset))
    assert not player.ended

    def last_played_and_its_original(stream):
        messages = [message for name, message in played if name == stream]
        return messages[-1], list(recording.messages(stream))[len(messages) - 1].message

    imu, original = last_played_and_its_original("imu")
    assert 101.98 < imu.stamp <= 102
    assert imu.lower[-1, 0] == imu.stamp
    assert imu.upper[:, 0] == pytest.approx(original.upper[:, 0] + offset)
    assert np.array_equal(imu.upper[:, 1:], original.upper[:, 1:])
    motion, original = last_played_and_its_original("true_motion")
    assert motion.samples[:, 0] == pytest.approx(original.samples[:, 0] + offset)
    joints, original = last_played_and_its_original("joint_state")
    assert joints.clock_offset == original.clock_offset + offset
    plan, original = last_played_and_its_original("plan")
    assert (plan.start, plan.clock_offset) == (original.start + offset, original.clock_offset + offset)
    world, original = last_played_and_its_original("world")
    assert world.blocks[0].seen == original.blocks[0].seen + offset


def test_the_profile_finds_a_delay(cli, tmp_path, monkeypatch):
    """The handlers are timed by a clock that only the planted delay moves."""
    monkeypatch.setattr("cranestack.runtime.context.time", StoppedClock())
    cli("init", tmp_path)
    monkeypatch.chdir(tmp_path)
    stage = tmp_path / "operators" / "pose_filter.py"
    send = '        self.context.send("estimates"'
    delay = "        from cranestack.runtime.context import time; time.sleep(0.15)\n"
    stage.write_text(stage.read_text().replace(send, delay + send))
    (tmp_path / "task.yaml").write_text("version: 1\nhold: 0.2\n")
    assert cli("run", "task.yaml", "--lockstep", "--out", "run", "--video")[0] == 0
    assert (tmp_path / "run" / "run.mp4").stat().st_size > 1000
    figures = json.loads(cli("profile", "run", "--json", "--trace", "trace.json")[1])
    assert figures["bottleneck"] == "pose_filter"
    assert figures["nodes"]["pose_filter"]["p50_ms"] == pytest.approx(150, rel=0.01)
    assert figures["nodes"]["mpc"]["outputs"]["plan"]["rate_hz"] == pytest.approx(33.3, rel=0.1)
    calls = [
        event
        for event in json.loads((tmp_path / "trace.json").read_text())["traceEvents"]
        if event["name"] == "sightings"
    ]
    assert len(calls) == figures["nodes"]["pose_filter"]["calls"]


def test_the_report_is_self_contained_and_keeps_markup_as_text(cli, run):
    assert cli("report", run)[0] == 0
    page = (run / "report.html").read_text()
    assert "&lt;script&gt;alert(1)" in page
    assert "a &lt;b&gt;run &amp; ü" in page
    assert "<script" not in page
    assert "http://" not in page
    assert page.count('class="series"') >= 15


def test_the_view_is_saved(cli, run, tmp_path):
    assert cli("view", run, "--save", tmp_path / "run.rrd")[0] == 0
    content = (tmp_path / "run.rrd").read_bytes()
    for entity in (b"/site/ensemble", b"/site/prediction", b"/site/blocks", b"/camera/markers"):
        assert entity in content


def test_a_table_that_was_cut_off_anywhere_gives_its_whole_batches(tmp_path):
    writer = tables.TableWriter(tmp_path, "x", 1)
    for _ in range(3):
        writer.write(BATCH)
    part = tmp_path / "x.1.arrows"
    data = part.read_bytes()
    counts = []
    for length in [*range(0, len(data), 37), len(data)]:
        part.write_bytes(data[:length])
        found = list(tables.batches(tmp_path, "x"))
        assert all(batch == BATCH for batch in found)
        counts.append(len(found))
    assert counts == sorted(counts)
    assert set(counts) == {0, 1, 2, 3}


def test_a_full_disk_stops_the_recording_and_is_counted(tmp_path):
    part = tmp_path / "streams" / "gripper_command.1.arrows"
    part.parent.mkdir()
    part.symlink_to("/dev/full")
    lines = []
    array, _ = codec.encode(GripperCommand(stamp=0.0, id=1, width=0.04))
    recorder = Recorder(tmp_path, 1, lines.append)
    for number in (0, 1, 5):
        recorder.add("gripper_command", array, {"life": 1, "seq": number}, 0.0)
    recorder.flush()
    part.unlink()
    assert recorder.close() == {"gripper_command": 6}  # three were lost on the way, and three on the disk
    assert "recording stops" in lines[0]


def test_a_damaged_or_newer_recording_gets_a_message(cli, run, tmp_path):
    copy = shutil.copytree(run, tmp_path / "run", ignore=shutil.ignore_patterns("image*"))
    (copy / "recording" / "streams" / "tracking.arrow").write_bytes(b"ARROW1 but not really")
    code, _, err = cli("report", copy)
    assert code == 2
    assert "tracking.arrow: damaged" in err
    assert "image, which was not recorded" in cli("replay", copy, "--live", "markers")[2]
    (copy / "recording" / "recording.json").write_text('{"version": 99}')
    with pytest.raises(InputError, match="format version 99"):
        Recording(copy)


def test_a_histogram_gives_percentiles_to_about_one_percent():
    values = np.random.default_rng(0).lognormal(-6, 1, 50_000)
    histogram = Histogram()
    for value in values.tolist():
        histogram.add(value)
    shares = (0.5, 0.99, 1)
    percentiles = [histogram.milliseconds(share) for share in shares]
    assert percentiles == pytest.approx(1000 * np.quantile(values, shares), rel=0.012)
