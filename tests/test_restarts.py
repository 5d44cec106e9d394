"""Nodes that die, in lock-step. tools/fault_campaign.py does the same on real dora."""

import json

import pytest
from conftest import EXAMPLES, assert_safe_success, long

from cranestack.bench.trial import example, simulate
from cranestack.messages import Job
from cranestack.runtime.lockstep import Lockstep

DOWNTIME = 1.2
ROUNDS = {
    "the control loop": {
        "approach": "udp_source",
        "descend": "udp_sink",
        "carry": "mpc",
        "lower": "passive_joints",
        "retreat": "imus",
    },
    "the job": {
        "approach": "planner",
        "descend": "world_model",
        "grasp": "sequencer",
        "carry": "gripper",
        "release": "sequencer",
    },
    "the rest": {
        "approach": "camera",
        "descend": "markers",
        "grasp": "gripper",
        "carry": "sequencer",
        "lower": "pose_filter",
        "release": "referee",
    },
}


@pytest.mark.parametrize(
    "victims", [long(ROUNDS["the control loop"]), ROUNDS["the job"], long(ROUNDS["the rest"])], ids=ROUNDS
)
def test_nodes_die_and_rejoin(victims):
    waiting, jobs, commands = dict(victims), [], []

    def observe(stream, message):
        {"job": jobs, "finger_drive": commands}.get(stream, []).append(message)

    def drive(graph):
        due, down = None, {}
        while graph.step():
            if due is None and jobs and jobs[-1].phase in waiting:
                due = graph.now + (0.02 if jobs[-1].phase in ("grasp", "release") else 0.6), waiting.pop(jobs[-1].phase)
            if due and graph.now > due[0] and due[1] not in down:
                graph.kill(due[1])
                down[due[1]], due = graph.now + DOWNTIME, None
            for node in [node for node, time in down.items() if graph.now > time]:
                graph.launch(node)
                del down[node]

    assert_safe_success(simulate(example("one_block"), 0, observe, drive))
    assert not waiting
    assert len({command.id for command in commands if command.width == 0}) == 1
    assert len(jobs[-1].placed) == 1


@pytest.mark.long
def test_an_interrupted_job_resumes_with_the_block_in_the_air(cli, tmp_path, monkeypatch):
    def interrupt(self, sender, stream, message, *rest, publish=Lockstep.publish):
        if isinstance(message, Job) and message.phase == "lower":
            raise KeyboardInterrupt
        publish(self, sender, stream, message, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(Lockstep, "publish", interrupt)
        assert cli("run", EXAMPLES / "one_block.yaml", "--lockstep", "--out", tmp_path, "--record", "no-images")[0] == 1
    assert "interrupted" in json.loads((tmp_path / "result.json").read_text())["reason"]
    assert not list((tmp_path / "recording" / "streams").glob("image*"))
    code, out, err = cli("run", "--resume", tmp_path, "--lockstep", "--json", "--record", "none")
    assert code == 0
    assert_safe_success(json.loads(out))
    assert "grasp" not in err
    assert (tmp_path / "earlier-1" / "recording" / "recording.json").exists()
