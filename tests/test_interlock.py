"""The gripper never lets go in the air. Whole jobs in lock-step, judged by ground truth."""

import json
import shutil

import pytest
from conftest import EXAMPLES, START, assert_safe_success, collect, long, one_block, said

from cranestack import resources
from cranestack.bench.trial import example, simulate
from cranestack.messages import GripperCommand
from cranestack.runtime import launcher, run_folder
from cranestack.runtime.graph import load_graph
from cranestack.runtime.lockstep import Lockstep

TASK = EXAMPLES / "one_block.yaml"


def run_in(folder, task=TASK, until=lambda messages: False):
    """Runs in lock-step on what `folder` holds, and returns the result and all messages by stream."""
    run = run_folder.describe(task, resources.PROJECT / "dataflow.yml", 0, "the run")
    variables = launcher.run_variables(run, folder) | {"CRANESTACK_RECORD": "none"}
    messages = {"gripper_command": [], "job": [], "true_scene": []}
    graph = Lockstep(
        load_graph(resources.PROJECT / "dataflow.yml", variables),
        folder,
        run.name,
        print,
        lambda stream, message: messages.get(stream, []).append(message),
    )
    while graph.step() and not until(messages):
        pass
    graph.run(until=0)
    return json.loads((folder / "result.json").read_text()), messages


@pytest.fixture(scope="module")
def interrupted(tmp_path_factory):
    """The state of a run that was ended with its block high in the air."""
    folder = tmp_path_factory.mktemp("carrying")
    run_in(folder, until=lambda messages: messages["true_scene"] and messages["true_scene"][-1].blocks[0, 2] > 0.04)
    return folder / "state"


@pytest.fixture
def state(interrupted, tmp_path):
    state = shutil.copytree(interrupted, tmp_path / "state")
    for node in ("referee", "passive_joints"):
        (state / f"{node}.json").unlink()
    return state


def only_the_world_is_left(state):
    for path in state.iterdir():
        if path.stem != "simulator":
            path.unlink()


def assert_still_held(result, messages):
    assert not result["claimed_success"] and not result["simulation"]["dropped_blocks"]
    assert all(command.width == 0 for command in messages["gripper_command"])
    assert messages["true_scene"][-1].blocks[0, 2] > 0.035


@pytest.mark.parametrize("held", [1, -1], ids=["this release's state", "the first release's state"])
def test_a_job_resumed_in_release_with_the_block_aloft_sets_it_down_first(state, held):
    saved = json.loads((state / "sequencer.json").read_text())
    placed = [{"id": 1, "pose": [0.58, 0.14, 0.02, 0], "time": 9.0}]
    order = {"last_grip": saved["state"]["last_grip"] + 1, "width": 0.06, "opening": 0.06}
    saved["state"] |= {"phase": "release", "held": held, "placed": placed} | order
    (state / "sequencer.json").write_text(json.dumps(saved))
    result, messages = run_in(state.parent)
    assert_safe_success(result)
    assert "carry" in {job.phase for job in messages["job"]}


def test_a_new_run_finds_the_block_that_is_held_and_keeps_it(state):
    only_the_world_is_left(state)
    result, messages = run_in(state.parent)
    assert "already holds something 40 mm wide" in result["reason"]
    assert_still_held(result, messages)
    assert all(job.motion == "still" for job in messages["job"])


def test_a_gripper_that_lost_its_power_is_not_activated_on_a_block(state):
    """Its node activates it in the phase `start`, and until then it is silent."""
    only_the_world_is_left(state)
    saved = json.loads((state / "simulator.json").read_text())
    saved["state"]["events"] = [saved["state"]["plant"]["time"] + 1e-4]
    (state / "simulator.json").write_text(json.dumps(saved))
    silent = "simulation: {events: [{time: 0, dropout: gripper}]}\nsettings: {routine: {patience: 1}}\n"
    (task := state.parent / "task.yaml").write_text(TASK.read_text() + silent)
    result, messages = run_in(state.parent, task)
    assert "marker 1 is between its fingers" in result["reason"]
    assert {job.phase for job in messages["job"]} == {"inspect"}
    assert_still_held(result, messages)


def test_a_silent_gripper_may_be_activated_once_the_camera_shows_it_empty():
    jobs, observe = collect("job")
    task = example("one_block") | {"simulation": {"events": [{"time": 0, "dropout": "gripper"}]}}
    simulate(task, 0, observe, lambda graph: graph.run(until=1))
    assert (jobs[0].phase, jobs[-1].phase) == ("inspect", "start")


@pytest.mark.parametrize(
    "fault",
    [long({"error": -0.0061}), long({"error": -0.0061, "duration": 1.5}), {"error": -0.04, "duration": 1.5}],
    ids=["one sample", "too narrow", "shut"],
)
def test_a_wrong_finger_width_does_not_open_the_fingers(fault):
    result = one_block({"phase": "carry", "time": 1.5, "misread": "finger_width"} | fault)
    assert_safe_success(result)
    assert result["claimed_success"]
    assert said(result, "width was wrong") == ("duration" in fault)


def test_one_wrong_sample_of_the_joints_or_an_imu_changes_nothing():
    moments = {"joints": "carry", "imu_lower": "descend", "imu_upper": "lower"}
    result = one_block(*({"phase": at, "time": 0.5, "misread": name, "error": 0.3} for name, at in moments.items()))
    assert_safe_success(result)
    assert result["claimed_success"] and not result["stops"]
    assert said(result, "a jump in position")


def test_no_order_goes_to_the_gripper_after_the_job_has_failed():
    """The gripper misses the order to open, and is back only after the job has given up on it."""
    jobs, commands = [], []
    event = {"phase": "release", "time": 0, "dropout": "gripper", "duration": 7.5}
    task = example("one_block") | {"settings": {"routine": {"patience": 1}}, "simulation": {"events": [event]}}
    simulate(
        task, 0, lambda stream, message: {"job": jobs, "gripper_command": commands}.get(stream, []).append(message)
    )
    failed = next(job for job in jobs if job.outcome == "failed")
    assert "gripper is silent" in failed.reason and jobs[-1].stamp > failed.stamp + 2
    assert commands[-1].stamp < failed.stamp


def test_the_score_counts_a_block_that_is_let_go_in_the_air():
    scenes, observe = collect("true_scene")

    def drive(graph):
        while not (scenes and scenes[-1].blocks[0, 2] > 0.04):
            graph.step()
        graph.publish("gripper", "finger_drive", GripperCommand(graph.now, 99, 0.085), (0, 0), graph.now)
        graph.run(until=graph.now + 1)

    result = simulate(example("one_block") | {"simulation": START}, 0, observe, drive)
    assert result["simulation"]["dropped_blocks"] == result["simulation"]["unsupported_releases"] == 1
    assert "let go in the air" in result["reason"] and "block 1 touched the floor" in result["reason"]
    assert result["peak_contact_n"] > 10
