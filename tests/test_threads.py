"""No thread dies in silence."""

import contextlib
import itertools
import json
import os
import subprocess
import sys
import threading
from unittest import mock

import pytest

from cranestack.devices import feed
from cranestack.runtime import dora_node
from cranestack.runtime.budget import Budget
from cranestack.runtime.journal import Entry, StoredJournal

NODE = """
import socket, threading
from unittest import mock
import dora
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Stage

dora.Node = lambda: mock.Mock(next=threading.Event().wait, dataflow_id=lambda: "run")

class Probe(Stage):
    def start(self):
        if self.context.setting("THREAD") == "own":
            threading.Thread(target=self.on_datagram, args=(b"", None), name="own", daemon=True).start()
        else:
            self.context.listen(("127.0.0.1", 0))
            self.context.send_datagram(b"hello", self.context.listener.getsockname())

    def on_datagram(self, data, sender):
        raise LookupError("planted")

run(Probe)
"""


@pytest.mark.parametrize("error", [ValueError("bad frame"), OSError(), SystemExit(3)], ids=repr)
def test_a_device_is_opened_again_whatever_its_driver_raises(monkeypatch, error):
    monkeypatch.setattr(feed, "RETRY_TIME", 0.001)
    attempts = itertools.count()
    delivered = threading.Event()
    lines = []

    def source():
        if next(attempts) < 2:
            raise error
        yield 7
        delivered.set()

    with contextlib.closing(feed.Feed("Camera", source, lines.append, keep=1)) as items:
        assert delivered.wait(120)
        assert items.take() == [7]
    assert lines[0].startswith(f"Camera: {error!r} in test_threads.py, line ")
    assert lines[1:] == ["Camera: back again."]


@pytest.mark.parametrize("thread", ["own", "datagrams"])
def test_a_node_that_loses_a_thread_says_so_and_exits_with_an_error(tmp_path, thread):
    config = json.dumps({"node_id": "probe"})
    environment = os.environ | {"DORA_NODE_CONFIG": config, "CRANESTACK_THREAD": thread, "CRANESTACK_RECORD": "none"}
    node = subprocess.run(
        [sys.executable, "-c", NODE], cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300
    )
    assert node.returncode == 1
    assert f"cranestack: probe exits, because its thread '{thread}' has failed: LookupError('planted')" in node.stdout
    assert "in on_datagram" in node.stderr


def test_a_journal_that_fails_stops_the_recording_and_keeps_no_backlog(tmp_path):
    lines = []
    journal = StoredJournal(tmp_path, "mpc", 1, Budget(reserve=0), lines.append)
    rounds = itertools.count()

    def has_ended(timeout):
        journal.add(Entry("input", "job", time=0.0, life="no number"))
        return next(rounds) == 3

    dora_node._write_journal(mock.Mock(journal=journal, read_clock=lambda: 0.0), mock.Mock(wait=has_ended))
    assert len(lines) == 1
    assert lines[0].startswith("The recording stops here, and the job goes on: the journal of mpc has failed: Arrow")
    assert not journal._waiting
