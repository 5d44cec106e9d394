"""A recording stops before it costs the job its state."""

import json
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest
from test_released import unpack

from cranestack.recording.reader import Recording
from cranestack.runtime import tables
from cranestack.runtime.budget import CAP_VARIABLE, MEGABYTE, RESERVE_VARIABLE, Budget
from cranestack.runtime.journal import Entry, StoredJournal

ROW = Entry("timer", "tick", time=0.0, detail="x" * 1000)


def size_of(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def pretend_disk(monkeypatch, folder, capacity):
    monkeypatch.setattr("shutil.disk_usage", lambda path: SimpleNamespace(free=capacity - size_of(folder)))


def run_a_hold(cli, tmp_path, seconds, *options, rig="lab"):
    (tmp_path / "task.yaml").write_text(f"version: 1\nrig: {rig}\nhold: {seconds}\n")
    return cli("run", tmp_path / "task.yaml", "--lockstep", "--out", tmp_path / "run", *options)


def test_released_nodes_stop_the_images_and_then_all_at_the_cap_and_the_job_goes_on(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(unpack("project", tmp_path))
    rig = unpack("rigs", tmp_path) / "lab" / "rig.yaml"
    # With small images the recording grows in steps that are fine enough for a small cap.
    rig.write_text(rig.read_text().replace("width: 848", "width: 212").replace("height: 480", "height: 120"))
    monkeypatch.setenv(CAP_VARIABLE, "4")
    monkeypatch.setenv(RESERVE_VARIABLE, "0")
    code, out, _ = run_a_hold(cli, tmp_path, 8, rig=rig)
    assert code == 0
    assert out.count("The recording goes on without images") == 1
    assert out.count("The recording stops here, and the job goes on") == 1
    recording = Recording(tmp_path / "run")
    assert CAP_VARIABLE in (recording.folder / "stopped.txt").read_text()
    last = {stream: list(recording.messages(stream))[-1].received for stream in ("image", "imu")}
    assert last["image"] + 0.3 < last["imu"] < 7
    assert max(entry.time for entry in recording.journal("mpc")) < 7
    assert recording.facts["missed"]["imu"] > 100
    assert json.loads((tmp_path / "run" / "state" / "sequencer.json").read_text())["state"]["outcome"] == "done"
    assert cli("replay", tmp_path / "run", "--live", "passive_joints,markers,mpc")[0] == 0
    assert cli("report", tmp_path / "run")[0] == 0


def test_a_disk_that_starts_below_the_reserve_gets_no_tables(cli, tmp_path, monkeypatch):
    pretend_disk(monkeypatch, tmp_path, Budget().reserve - MEGABYTE)
    code, out, _ = run_a_hold(cli, tmp_path, 0.2, "--video")
    assert code == 0
    assert "There is no film" in out
    assert out.count("The recording stops here") == 1
    assert RESERVE_VARIABLE in out
    assert not list((tmp_path / "run").rglob("*.arrow*"))
    assert cli("profile", tmp_path / "run")[0] == 0
    assert cli("report", tmp_path / "run")[0] == 0


def test_journals_alone_stop_with_room_for_the_reserve_and_for_sealing(tmp_path, monkeypatch):
    budget = Budget(reserve=30 * MEGABYTE)
    pretend_disk(monkeypatch, tmp_path, budget.reserve + 4 * MEGABYTE)
    lines = []
    journals = [StoredJournal(tmp_path, node, 1, budget, lines.append) for node in ("mpc", "planner")]
    for journal in journals * 50:
        for _ in range(100):
            journal.add(ROW)
        journal.flush()
    assert len(lines) == 1
    assert size_of(tmp_path) == pytest.approx(2 * MEGABYTE, rel=0.06)
    for journal in journals:
        journal.close()
    assert sorted(path.name for path in (tmp_path / "journal").iterdir()) == ["mpc.arrow", "planner.arrow"]


def test_a_table_stays_in_parts_if_its_copy_would_fill_the_disk(tmp_path, monkeypatch):
    tables.TableWriter(tmp_path, "x", 1).write(pa.record_batch({"x": np.arange(1000.0)}))
    pretend_disk(monkeypatch, tmp_path, tables.SEALING_MARGIN + 2 * size_of(tmp_path) - 1)
    assert not tables.seal(tmp_path, "x")
    assert [path.name for path in tmp_path.iterdir()] == ["x.1.arrows"]
    assert len(next(tables.batches(tmp_path, "x"))) == 1000


def test_a_journal_that_cannot_be_written_says_so(tmp_path):
    (tmp_path / "journal").mkdir()
    (tmp_path / "journal" / "mpc.1.arrows").symlink_to("/dev/full")
    lines = []
    journal = StoredJournal(tmp_path, "mpc", 1, Budget(reserve=0), lines.append)
    journal.add(ROW)
    journal.flush()
    assert len(lines) == 1
    assert "No space left" in lines[0]


def test_a_bad_cap_is_refused_before_the_run_begins(cli, tmp_path, monkeypatch):
    monkeypatch.setenv(CAP_VARIABLE, "2 GB")
    code, _, err = run_a_hold(cli, tmp_path, 0.2)
    assert code == 2
    assert f"{CAP_VARIABLE}: got '2 GB'" in err
    assert not (tmp_path / "run").exists()
