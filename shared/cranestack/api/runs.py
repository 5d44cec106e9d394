"""Whole simulated runs from a script, and their recordings."""

import numbers
import os
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Literal

import threadpoolctl

from cranestack import resources
from cranestack.api.launch import Launch
from cranestack.api.preflight import is_simulated
from cranestack.api.result import Result
from cranestack.api.tasks import file_of
from cranestack.errors import InputError
from cranestack.files.task import Task
from cranestack.messages import Message
from cranestack.recording.reader import Recording
from cranestack.runtime import run_folder

_SEEDS = range(2**32)
_RECORDING_MODES = ("all", "no-images", "none")


def simulate(
    task: Task,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    *,
    record: Literal["all", "no-images", "none"] = "all",
    graph: str | os.PathLike[str] | None = None,
    observe: Callable[[str, Message], None] | None = None,
    calibration: str | os.PathLike[str] | None = None,
) -> Result:
    """Runs the whole graph on `task` in this process and in simulated time, so that a seed repeats exactly.

    A job that fails is no error: its result says why. The first call for a rig compiles its MPC solver.

    Args:
        task: As `load_task` returns it.
        seed: It draws the blocks' places, the plant's errors and the sensors' noise.
        out: A folder for the result, the picture and the recording. An earlier run in it moves to a subfolder.
            Without one, nothing is kept.
        record: What the recording in `out` holds.
        graph: A dataflow file with the simulator in it. The default is the `dataflow.yml` of the working folder
            if `cranestack init` made that, and otherwise the bundled one.
        observe: It is called with the stream's name and the message, for each message as it is sent.
        calibration: A folder, as from `cranestack commission`, that takes the place of the rig's calibration.

    Raises:
        InputError: The task cannot be done, such as with a goal out of reach. Nothing has run then.
        SetupError: The computer lacks a compiler or OpenGL.
    """
    if not isinstance(seed, numbers.Integral) or int(seed) not in _SEEDS:
        raise InputError(f"seed: got {seed!r}; accepted: a whole number from 0 to {_SEEDS[-1]}")
    if record not in _RECORDING_MODES:
        raise InputError(f"record: got {record!r}; accepted: {', '.join(_RECORDING_MODES)}")
    graph_file = resources.current_project() / "dataflow.yml" if graph is None else Path(graph)
    log: list[str] = []
    with tempfile.TemporaryDirectory(prefix="cranestack-") as scratch, threadpoolctl.threadpool_limits(1):
        folder = Path(scratch if out is None else out)
        task_file = file_of(task, spare_path=folder / f"task-{uuid.uuid4().hex[:8]}.yaml")
        calibration_folder = None if calibration is None else Path(calibration)
        run = run_folder.describe(task_file, graph_file, int(seed), calibration=calibration_folder)
        launch = Launch(run, folder, "none" if out is None else record, log.append)
        if not is_simulated(launch.graph):
            raise InputError(f"{graph_file}: has no simulator; run a graph for real devices with `cranestack run`")
        launch.check(task)

        run_folder.create(folder, run, log.append)
        content = launch.carry_out(lockstep=True, observe=observe)
    return Result.from_json(content, log, folder=None if out is None else folder)


def open_recording(folder: str | os.PathLike[str]) -> Recording:
    """The recording in a run's `folder`, from `simulate`, `cranestack run` or plain dora. Raises `InputError`."""
    return Recording(Path(folder))
