"""A node that hangs as it joins the graph."""

import subprocess
import sys
import time
import uuid

import pytest
import yaml
from conftest import EXAMPLES

from cranestack.runtime import join_watchdog, launcher, run_folder
from cranestack.runtime.graph import load_graph
from cranestack.runtime.join_watchdog import POLLS_AT_A_LOCK, POLLS_AT_THE_DAEMON, HangDetector, Observation
from cranestack.runtime.transcript import JOIN_MARK

NODE = '''
import ctypes, os, time
from pathlib import Path
import dora
from cranestack.runtime.dora_node import run
from cranestack.runtime.join_watchdog import observe
from cranestack.runtime.stage import Stage

def deadlock():
    """Like dora's own hang, it keeps the interpreter lock."""
    libc = ctypes.PyDLL(None)
    mutex = ctypes.create_string_buffer(64)
    libc.pthread_mutex_lock(mutex)
    libc.pthread_mutex_lock(mutex)

class Probe(Stage):
    def __init__(self, context):
        super().__init__(context)
        time.sleep(float(context.setting("BUILD_TIME", "0")))
        planted = context.project / f"{context.node}.hang"
        if planted.exists():
            planted.unlink()
            dora.Node = deadlock

    def on_tick(self):
        assert observe(os.getpid(), self.context.dora.dataflow_id()).graph_running
        self.context.log(f"{self.context.node} runs")
        self.context.finish()

run(Probe)
'''


def polls_until_hung(observations):
    detector = HangDetector()
    return next((count for count, seen in enumerate(observations, 1) if detector.is_hung(seen)), None)


def observation(wakeups=1, asleep=True, at_a_lock=True, graph_running=False):
    return Observation(wakeups, asleep, at_a_lock, graph_running)


def test_a_node_that_sleeps_at_a_lock_is_hung():
    assert polls_until_hung([observation()] * 1000) == POLLS_AT_A_LOCK


def test_waiting_for_the_other_nodes_is_a_hang_only_once_they_run():
    waiting = [observation(at_a_lock=False)] * 1000
    unanswered = [observation(at_a_lock=False, graph_running=True)] * 1000
    assert polls_until_hung(waiting + unanswered) == len(waiting) + POLLS_AT_THE_DAEMON


def test_waiting_for_a_processor_does_not_count():
    starved = [observation(asleep=False, graph_running=True)] * 1000
    assert polls_until_hung(starved + [observation()] * 1000) == len(starved) + POLLS_AT_A_LOCK


def test_slow_progress_is_no_hang():
    assert polls_until_hung(observation(wakeups=poll // (POLLS_AT_A_LOCK - 1)) for poll in range(1000)) is None


def test_a_busy_thread_is_seen_while_the_main_one_waits_at_a_lock():
    program = "import threading; threading.Thread(target=lambda: sum(range(10**18))).start()"
    with subprocess.Popen([sys.executable, "-c", program]) as process:
        try:
            for _ in range(6000):
                seen = join_watchdog.observe(process.pid, "none")
                if seen.at_a_lock and not seen.asleep:
                    return
                time.sleep(0.05)
            pytest.fail(f"the last observation was {seen}")
        finally:
            process.kill()


def test_a_graph_counts_as_running_while_one_of_its_nodes_has_joined():
    dataflow = str(uuid.uuid4())
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as process:
        with join_watchdog.mark_as_joined(dataflow):
            assert join_watchdog.observe(process.pid, dataflow).graph_running
            assert not join_watchdog.observe(process.pid, "another").graph_running
        assert not join_watchdog.observe(process.pid, dataflow).graph_running


@pytest.mark.parametrize(
    ("steps", "again"),
    [
        (["joining simulator", "joining mpc", "refused mpc"], True),
        (["joining simulator", "joining mpc", "joined mpc"], False),
        (["joining mpc", "refused mpc"], False),
    ],
    ids=["the simulator hung", "a node has begun", "the simulator crashed"],
)
def test_the_graph_starts_again_only_after_a_hang_and_before_anything_began(steps, again):
    transcript = launcher.Transcript()
    for step in steps:
        transcript.read(f"12:00:00 stdout {JOIN_MARK}{step}\n", pytest.fail)
    assert transcript.worth_another_start == again
    transcript.interrupted = True
    assert not transcript.worth_another_start


def run_probes(folder, hanging, build_time=0.0):
    """Three nodes on dora, of which `hanging` deadlocks once. Returns the lines for the user."""
    (folder / "probe.py").write_text(NODE)
    (folder / f"{hanging}.hang").touch()
    common = {"path": "probe.py", "startup_timeout": 300, "inputs": {"tick": "dora/timer/millis/100"}}
    restarted = {"restart_policy": "on-failure", "max_restarts": 3}
    nodes = [
        {"id": "simulator", **common},
        {"id": "camera", **common, **restarted},
        {"id": "compiler", **common, **restarted, "env": {"CRANESTACK_BUILD_TIME": build_time}},
    ]
    path = folder / "dataflow.yml"
    path.write_text(yaml.safe_dump({"nodes": nodes}))
    variables = launcher.run_variables(run_folder.describe(EXAMPLES / "one_block.yaml", path, 0), folder)
    lines = []
    launcher.run_on_dora(load_graph(path, variables), folder, variables, lines.append)
    return lines


@pytest.mark.long
def test_on_dora_a_hung_node_is_restarted_and_those_that_wait_for_a_slow_one_are_not(tmp_path):
    both_limits = (POLLS_AT_A_LOCK + POLLS_AT_THE_DAEMON) * join_watchdog.POLL_PERIOD
    lines = run_probes(tmp_path, "camera", build_time=both_limits + 4)
    assert lines[0] == "camera hangs inside dora as it joins the graph, and is ended."
    assert sorted(lines[1:]) == ["camera runs", "compiler runs", "simulator runs"]


def test_on_dora_a_hung_simulator_starts_the_graph_again(tmp_path):
    lines = run_probes(tmp_path, "simulator")
    assert lines[:2] == [
        "simulator hangs inside dora as it joins the graph, and is ended.",
        "Starting the graph again, because simulator did not join. Nothing has moved.",
    ]
    assert sorted(lines[2:]) == ["camera runs", "compiler runs", "simulator runs"]
