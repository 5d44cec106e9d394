import subprocess
import sys

import pytest

from cranestack import resources
from cranestack.bench.trial import example, lab_machine, simulate
from cranestack.cli.main import main
from cranestack.files.task import load_task
from cranestack.job.phases import is_transition
from cranestack.job.progress import Progress
from cranestack.model.symbolic import SymbolicModel
from cranestack.planning.planner import Planner
from cranestack.threads import use_one_thread

EXAMPLES = resources.PROJECT / "examples"
START = {"start": {1: {"at": [0.58, -0.08], "yaw_deg": 0}}}
CLEARANCE_MM = {"lab": 12, "boom": 180}

# On dora the simulator needs processor time to keep up with the clock. In slow motion it needs a fraction of that,
# and a patient job waits out whatever shortage is left.
SLOW_MOTION = ("--slow-motion", "3")
PATIENT_TASK = (EXAMPLES / "one_block.yaml").read_text() + "settings: {routine: {patience: 100}}\n"
HANG_TIME = 900
"""s. A process that takes longer is not slow, but hangs."""

sys.path.append(str(resources.PROJECT / "tools"))
use_one_thread()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One worker takes all the tests that share the run on dora, so that it is made once."""
    for item in items:
        if "dora_run" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("dora_run"))


@pytest.fixture(autouse=True)
def only_listed_transitions(monkeypatch):
    """Every job that a test runs in this process must keep to the table from which the state diagram is drawn."""

    def enter(progress, phase, plain_enter=Progress.enter):
        assert phase == progress.phase or is_transition(progress.phase, phase), f"{progress.phase} to {phase}"
        plain_enter(progress, phase)

    monkeypatch.setattr(Progress, "enter", enter)


@pytest.fixture(scope="session")
def machine():
    return lab_machine()


@pytest.fixture(scope="session")
def symbolic(machine):
    return SymbolicModel(machine)


@pytest.fixture(scope="session")
def planner(machine):
    return Planner(machine)


@pytest.fixture(scope="session")
def wall_task():
    return load_task(EXAMPLES / "wall_crossing.yaml")


@pytest.fixture
def cli(capfd):
    """Runs a command in this process, and returns its exit code, standard output and standard error."""

    def run(*arguments):
        capfd.readouterr()
        code = main([str(argument) for argument in arguments])
        return code, *capfd.readouterr()

    return run


@pytest.fixture(scope="session")
def dora_run(tmp_path_factory):
    """The folder of one whole task on real dora, and what the command printed."""
    folder = tmp_path_factory.mktemp("dora") / "a <b>run & ü"
    task = folder.with_name("<script>alert(1)<x>.yaml")
    task.write_text(PATIENT_TASK)
    command = [sys.executable, "-m", "cranestack", "run", task, "--out", folder, "--seed", "007", *SLOW_MOTION]
    return folder, subprocess.run(command, capture_output=True, text=True, timeout=HANG_TIME, check=False)


def long(*values, **options):
    """A case of a parametrised test that only `make test-long` runs."""
    return pytest.param(*values, marks=pytest.mark.long, **options)


def one_block(*events, seed=0, observe=None, **changes):
    """The smallest job in lock-step, with these events."""
    task = example("one_block") | changes
    task["simulation"] = task.get("simulation", {}) | {"events": list(events)}
    return simulate(task, seed, observe)


def collect(wanted):
    """A list, and an observer that fills it with one stream."""
    messages = []
    return messages, lambda stream, message: messages.append(message) if stream == wanted else None


def with_a_second_block(at, *events, size=(0.08, 0.04, 0.04), **changes):
    blocks, start = [{"id": 1}, {"id": 2, "size": list(size)}], START["start"] | {2: {"at": at}}
    return one_block(*events, blocks=blocks, simulation={"start": start}, **changes)


def boom_job(**simulation):
    """The smallest job for the full-scale crane."""
    task = example("boom_wall") | {"blocks": [{"id": 1}], "pickup_area": {"center": [5.2, -1.5], "size": [1.2, 1.2]}}
    return task | {
        "obstacles": [],
        "structure": {"kind": "tower", "at": [5.5, 1.0], "courses": 1},
        "simulation": simulation,
    }


def assert_safe_success(result):
    assert result["success"], (result["reason"], result.get("log"))
    assert result["simulation"]["dropped_blocks"] == 0
    assert not result["simulation"]["joint_limit_passed"]


def said(result, text):
    return any(text in line for line in result["log"])
