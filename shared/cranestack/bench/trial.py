"""One lock-step run of a task, and many of them in parallel processes.

Here a task is the content of a task file, as a dictionary, so that a campaign can vary it freely.
"""

import multiprocessing
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import yaml

from cranestack import resources
from cranestack.bench.progress import with_progress
from cranestack.files.task import load_task
from cranestack.job.verdict import RESULT_VERSION
from cranestack.model.machine import Machine
from cranestack.runtime.graph import load_graph
from cranestack.runtime.lockstep import Lockstep, Observer
from cranestack.runtime.run_folder import read_json
from cranestack.runtime.stage import Stage
from cranestack.threads import use_one_thread

Case = TypeVar("Case")
Result = TypeVar("Result")


def example(name: str) -> dict[str, Any]:
    """The content of the bundled examples/`name`.yaml, fit to be saved in any folder."""
    path = resources.PROJECT / "examples" / f"{name}.yaml"
    task = yaml.safe_load(path.read_text())
    rig_beside_it = path.parent / task["rig"]
    if rig_beside_it.exists():
        task["rig"] = str(rig_beside_it)
    return task


@contextmanager
def task_file(task: dict[str, Any]) -> Iterator[Path]:
    """Saves `task` in a temporary folder of its own, and gives the file's path."""
    with tempfile.TemporaryDirectory(prefix="cranestack-") as folder:
        path = Path(folder) / "task.yaml"
        path.write_text(yaml.safe_dump(task, sort_keys=False))
        yield path


def lab_machine() -> Machine:
    """The model of the paper's laboratory rig, with its default settings."""
    with task_file({"version": 1}) as path:
        return Machine(load_task(path).rig)


def simulate(
    task: dict[str, Any],
    seed: int,
    observe: Observer | None = None,
    drive: Callable[[Lockstep], object] = Lockstep.run,
    calibration: Path | None = None,
    stages: dict[str, type[Stage]] | None = None,
) -> dict[str, Any]:
    """Runs `task` in lock-step, and returns its result.json with the lines that it printed under `log`.

    `observe` is given each message, with the name of its stream, as it is sent. `drive` runs the graph; pass another
    to end early, or to kill a node on the way. A `calibration` folder takes the place of the rig's, and `stages`
    that of the nodes with those ids. Nothing is recorded, and no file is left.
    """
    with task_file(task) as path:
        variables = {"CRANESTACK_TASK": str(path), "CRANESTACK_SEED": str(seed), "CRANESTACK_RECORD": "none"}
        variables["CRANESTACK_CALIBRATION"] = str(calibration.absolute()) if calibration else ""
        graph = load_graph(resources.PROJECT / "dataflow.yml", variables)
        out = path.parent
        lines: list[str] = []
        drive(Lockstep(graph, out, "trial", lines.append, observe, stages))
        return read_json(out / "result.json", RESULT_VERSION) | {"log": lines}


def in_parallel(label: str, work: Callable[[Case], Result], cases: Sequence[Case], processes: int) -> list[Result]:
    """The results of `work` on each of the `cases`, in order. Progress is shown under `label`.

    The work is done in fresh processes with one thread each, so `work` must be a function that they can import.
    """
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), initializer=use_one_thread) as pool:
        return list(with_progress(label, pool.map(work, cases), len(cases)))
