"""`import cranestack`, as a script uses it, and the examples in examples/python."""

import dataclasses
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from conftest import EXAMPLES, HANG_TIME

import cranestack
from cranestack import resources
from cranestack.job.phases import mermaid_diagram

HOLD = "examples/sway_damping.yaml"
BRIEF = {"hold": 0.3, "simulation": {"events": []}}


def run_example(name, folder):
    """What it printed, from a folder that holds nothing."""
    command = [sys.executable, EXAMPLES / "python" / name]
    process = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=HANG_TIME, check=False)
    assert process.returncode == 0, process.stderr
    return process.stdout


def numbers_in(text):
    return [float(number) for number in re.findall(r"\d+\.\d+", text)]


def test_the_planner_example_clears_its_wall(tmp_path):
    length, height = numbers_in(run_example("planner_alone.py", tmp_path))
    wall, half_block, clearance = 0.12, 0.02, 0.012
    assert height >= wall + half_block + clearance - 0.001
    assert np.hypot(0.4, 2 * (height - 0.05)) < length < 0.55


def test_the_mpc_example_brings_its_own_plant_to_the_goal(tmp_path):
    text = run_example("mpc_alone.py", tmp_path)
    assert "Arrived: True" in text and numbers_in(text)[0] < 0.5


def test_the_stage_example_is_heard_and_recorded(tmp_path):
    text = run_example("custom_stage.py", tmp_path)
    speeds = np.array(cranestack.open_recording(tmp_path / "out/speedometer").stream("tracking")["speed"])
    assert f"top speed was {speeds.max():.2f} m/s" in text and f"up to {speeds.max():.2f} m/s" in text
    assert speeds.max() > 0.05


@pytest.mark.long
def test_the_sweep_example_finds_that_costly_inputs_damp_slowly(tmp_path):
    times = numbers_in(run_example("sweep.py", tmp_path))[1::2]
    assert len(times) == 4 and times[-1] > 1.5 * times[0]
    assert (tmp_path / "out" / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_every_public_name_exists_and_is_documented():
    page = (resources.PROJECT / "docs" / "python.md").read_text()
    for name in cranestack.__all__:
        assert getattr(cranestack, name).__doc__
        assert re.search(rf"`{name}\b", page), name
    assert not hasattr(cranestack, "no_such_name")


def test_the_state_diagram_in_the_docs_is_the_codes():
    assert mermaid_diagram() in (resources.PROJECT / "docs" / "routine.md").read_text()


def test_a_simulated_block_is_placed_and_recorded(tmp_path):
    result = cranestack.simulate(cranestack.load_task("examples/one_block.yaml"), seed=3, out=tmp_path / "try")
    assert result.success and result.claimed_success and result.seed == 3
    assert result.blocks[0].final_xyz == pytest.approx([0.58, 0.14, 0.02], abs=0.003)
    assert result.blocks[0].position_error_mm < 3
    stamps = cranestack.open_recording(result.folder).stream("tracking")["stamp"].to_numpy()
    assert np.median(np.diff(stamps)) == pytest.approx(0.03, abs=0.002)


def test_changes_reach_the_nodes_and_the_recording_with_a_rig_beside_the_task(tmp_path):
    site = tmp_path / "my site"
    shutil.copytree(resources.RIGS / "lab", site / "rig")
    (site / "task.yaml").write_text("version: 1\nrig: rig\nhold: 50\nsettings: {mpc: {speed: 0.3, lag: 0.004}}")
    task = cranestack.load_task(site / "task.yaml", {"hold": np.float64(0.3), "settings": {"mpc": {"speed": 0.2}}})
    (site / "task.yaml").unlink()
    result = cranestack.simulate(task, out=tmp_path / "run", record="no-images")
    assert result.success and result.duration_s < 3
    recorded = cranestack.open_recording(tmp_path / "run").task.rig.mpc
    assert (recorded.speed, recorded.lag) == (0.2, 0.004)


@pytest.fixture
def simulate_with(cli, tmp_path):
    """Runs the graph with one more node, which has a timer and this one method."""

    def run(method):
        cli("init", tmp_path)
        (tmp_path / "idle.py").write_text(f"import cranestack\nclass Idle(cranestack.Stage):\n    {method}\n")
        graph = tmp_path / "dataflow.yml"
        graph.write_text(graph.read_text() + "  - {id: idle, path: idle.py, inputs: {tick: dora/timer/millis/200}}\n")
        return cranestack.simulate(cranestack.load_task(HOLD, BRIEF), graph=graph)

    return run


def test_a_stage_that_lacks_done_and_an_output_is_told_so_and_does_not_keep_the_run_going(simulate_with):
    result = simulate_with("def on_tick(self): self.context.send('beat', cranestack.messages.Message(0.0))")
    assert result.success
    assert sum("idle has a timer but no input `done`" in line for line in result.log) == 1
    assert sum("in vain" in line for line in result.log) == 1
    assert "The node idle sends beat in vain; its outputs are: none." in result.log


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("def on_tock(self): pass", r"idle.py: Idle has no method on_tick .* it has: on_tock"),
        ("def on_tick(self, tick): pass", r"idle.py: Idle.on_tick must take the arguments \(self\)"),
    ],
)
def test_a_stage_that_does_not_fit_its_inputs_is_refused_before_anything_runs(simulate_with, method, message):
    with pytest.raises(cranestack.InputError, match=message):
        simulate_with(method)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda task: cranestack.load_task(HOLD, {"settings": {"mpc": {"sped": 1}}}), r"changes: .*sped.*speed"),
        (lambda task: cranestack.load_task(HOLD, {"hold": object()}), r"changes: hold: got a object"),
        (lambda task: cranestack.load_task("examples/none.yaml"), r"none.yaml: cannot be read"),
        (lambda task: cranestack.simulate(HOLD), r"got a str; accepted: a Task"),
        (lambda task: cranestack.simulate(task, seed=-1), r"seed: got -1"),
        (lambda task: cranestack.simulate(dataclasses.replace(task, hold=1.0)), r"altered after it was loaded"),
        (lambda task: cranestack.simulate(task, graph=resources.PROJECT / "dataflow.hardware.yml"), r"no simulator"),
        (lambda task: cranestack.Mpc(task).step(0.0, np.zeros(7), np.zeros(7)), r"joints: .*9 finite numbers"),
        (lambda task: cranestack.Mpc(task).carry(5), r"block: got 5"),
    ],
)
def test_a_wrong_argument_gets_one_message(call, message):
    with pytest.raises(cranestack.InputError, match=message):
        call(cranestack.load_task(HOLD, BRIEF))


def test_the_mpc_refuses_a_path_from_elsewhere_and_brakes_joints_that_move_at_first():
    mpc = cranestack.Mpc(cranestack.load_task(HOLD))
    machine = mpc.machine
    joints = machine.hanging(machine.home[machine.actuated])
    first = mpc.step(0.0, joints, machine.join(np.full(7, 0.5), np.zeros(2)))
    assert not first.solved and first.acceleration == pytest.approx(-machine.acceleration_limit)
    assert mpc.step(0.03, joints, np.zeros(machine.size)).solved
    mpc.follow(cranestack.Planner(machine).straight([0.5, 0.2, 0.2, 0], [0.5, 0.25, 0.2, 0]))
    with pytest.raises(cranestack.InputError, match="must start at the reference"):
        mpc.step(0.06, joints, np.zeros(machine.size))
