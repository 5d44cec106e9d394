"""Nodes on a second computer: their clock, their journal, their images, and how the graph is handed to dora."""

import socket
import uuid

import numpy as np
import pyarrow as pa
import pytest

from cranestack.errors import SetupError
from cranestack.messages import Image
from cranestack.recording.recorder import Recorder
from cranestack.resources import PROJECT
from cranestack.runtime import codec, launcher
from cranestack.runtime.bulk import encode_as_jpeg
from cranestack.runtime.deployment import absent_machines, for_coordinator, is_deployed
from cranestack.runtime.events import MessageKey
from cranestack.runtime.graph import load_graph
from cranestack.runtime.remote import JOURNAL_OWNER, LONGEST_SILENCE, ClockReply, ForwardedJournal, Workstation

TRUE_OFFSET = -259_200.0
TWO_MACHINES = PROJECT / "dataflow.two-machines.yml"


def exchange(workstation, now, there, back, offset=TRUE_OFFSET):
    """One query at the remote time `now`, which takes `there` and `back` seconds."""
    query = workstation.due_query(now)
    workstation.hear(ClockReply(now + there + offset, query.asker, query.stamp), now + there + back)


def in_touch(delay=0.005):
    workstation = Workstation("imus", 0.0, can_ask=True)
    for tick in range(20):
        exchange(workstation, 0.1 * tick, delay, delay)
    return workstation


@pytest.mark.parametrize("seed", range(5))
def test_the_offset_is_free_of_the_links_delay_and_follows_a_drifting_crystal(seed):
    rng = np.random.default_rng(seed)
    workstation = Workstation("imus", 0.0, can_ask=True)
    errors = []
    for now in np.arange(0, 120, 0.06):
        offset = TRUE_OFFSET + 50e-6 * now
        exchange(workstation, now, *(0.005 + rng.exponential(0.002, 2)), offset)
        if now > 5:
            errors.append(workstation.offset - offset)
    assert np.abs(errors).max() < 0.0007


def test_no_time_is_given_before_several_replies_and_another_nodes_do_not_count():
    workstation = Workstation("imus", 0.0, can_ask=True)
    exchange(workstation, 0.0, 0.005, 0.005)
    for tick in range(50):
        workstation.hear(ClockReply(7.0, "camera", 0.1 * tick), 0.1 * tick + 0.01)
    assert workstation.offset is None


def test_the_stale_replies_after_an_outage_do_not_move_the_offset():
    workstation = in_touch()
    for now in np.arange(2, 20, 0.06):
        exchange(workstation, now, there=20.5 - now, back=0.005)
    assert workstation.offset == pytest.approx(TRUE_OFFSET, abs=1e-6)


def test_a_link_that_queues_one_way_gives_no_time_until_it_is_quick_again():
    workstation = Workstation("imus", 0.0, can_ask=True)
    for now in np.arange(0, 10, 0.06):
        exchange(workstation, now, there=0.6, back=0.005)
    assert workstation.offset is None and workstation.is_too_slow
    for now in np.arange(11, 12, 0.06):
        exchange(workstation, now, there=0.005, back=0.005)
    assert workstation.offset == pytest.approx(TRUE_OFFSET, abs=1e-6)
    assert not workstation.is_too_slow


def test_a_workstation_that_stays_silent_is_gone():
    workstation = in_touch()
    assert not workstation.is_gone(LONGEST_SILENCE)
    assert workstation.is_gone(LONGEST_SILENCE + 3)


def test_a_forwarded_journal_waits_for_the_clock_and_reaches_the_recording_in_the_workstations_time(tmp_path):
    recorder = Recorder(tmp_path, life=1, log=pytest.fail)
    workstation = Workstation("imus", 0.0, can_ask=True)

    def send(array, details):
        recorder.add("imus_journal", array, details, now=0.0)

    journal = ForwardedJournal("imus", 5, workstation, send, pytest.fail)
    journal.note_output("imu", MessageKey(5, 0), sent=1.0, stamp=3.0)
    journal.flush()
    assert not (tmp_path / "journal").exists()
    workstation.offset = TRUE_OFFSET
    journal.note_output("imu", MessageKey(5, 1), sent=2.0, stamp=4.0)
    journal.close()
    assert recorder.close() == {}
    (file,) = (tmp_path / "journal").iterdir()
    table = pa.ipc.open_file(file).read_all()
    assert table["time"].to_pylist() == [1 + TRUE_OFFSET, 2 + TRUE_OFFSET]
    assert table["stamp"].to_pylist() == [3, 4]


@pytest.mark.parametrize("owner", ["../elsewhere", "imus"])
def test_what_is_no_journal_is_left_out_and_reported(tmp_path, owner):
    said = []
    recorder = Recorder(tmp_path / "recording", life=1, log=said.append)
    recorder.add("imus_journal", pa.array([1.0]), {JOURNAL_OWNER: owner, "life": 1, "seq": 0}, now=0.0)
    assert recorder.close() == {"imus_journal": 1}
    assert "leaves out" in said[0]
    assert not list(tmp_path.rglob("*.arrow*"))


def picture(pixels):
    return Image(1.0, pixels, np.array([400.0, 400.0]), np.array([32.0, 24.0]), np.zeros(5))


def test_a_jpeg_keeps_the_colours_in_their_order():
    pixels = np.zeros((48, 64, 3), np.uint8) + np.array([200, 100, 10], np.uint8)
    decoded = codec.decode(Image, *encode_as_jpeg(picture(pixels), 90))
    assert np.abs(decoded.pixels.astype(int) - pixels).max() <= 2
    assert decoded.center.tolist() == [32, 24]


@pytest.mark.parametrize("damage", ["empty", "garbage", "another size"])
def test_a_damaged_jpeg_is_refused(damage):
    array, details = encode_as_jpeg(picture(np.zeros((48, 64), np.uint8)), 90)
    if damage == "another size":
        details["width"] = 65
    else:
        array = pa.array([] if damage == "empty" else range(200), pa.uint8())
    with pytest.raises(ValueError, match="not a JPEG"):
        codec.decode(Image, array, details)


def test_only_this_computers_nodes_get_its_paths(tmp_path):
    graph = load_graph(TWO_MACHINES, {})
    assert is_deployed(graph)
    assert not is_deployed(load_graph(PROJECT / "dataflow.hardware.yml", {}))
    variables = {"CRANESTACK_RUN": "a", "CRANESTACK_PROJECT": str(PROJECT), "CRANESTACK_DEPTH_STRIDE": "2"}
    nodes = {node["id"]: node for node in for_coordinator(graph, tmp_path, variables)["nodes"]}
    assert nodes["mpc"]["path"] == str(PROJECT / "operators" / "mpc.py")
    assert nodes["mpc"]["deploy"] == {"machine": "workstation", "working_dir": str(tmp_path)}
    assert nodes["imus"]["path"] == "nodes/imu.py"
    assert nodes["imus"]["deploy"] == {"machine": "pi", "working_dir": "/opt/cranestack"}
    assert nodes["imus"]["env"] == {"CRANESTACK_RUN": "a", "CRANESTACK_REMOTE": "yes"}
    assert nodes["camera"]["env"]["CRANESTACK_DEPTH_STRIDE"] == "2"


@pytest.mark.parametrize(("other", "absent"), [("pi", []), ("pine", ["pi"]), ("pi-2", ["pi"]), ("old-pi", ["pi"])])
def test_a_machine_without_a_daemon_is_named(other, absent):
    rows = [f"{machine}-{uuid.uuid4()}  12ms ago  0" for machine in ("workstation", other)]
    assert absent_machines(load_graph(TWO_MACHINES, {}), "\n".join(["DAEMON ID  LAST HEARTBEAT", *rows])) == absent


def test_a_deployed_graph_without_a_coordinator_says_what_to_start(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        variables = {"DORA_COORDINATOR_PORT": str(closed.getsockname()[1])}
        with pytest.raises(SetupError, match=r"no dora coordinator answers at 127\.0\.0\.1"):
            launcher.run_on_dora(load_graph(TWO_MACHINES, {}), tmp_path, variables, pytest.fail)
