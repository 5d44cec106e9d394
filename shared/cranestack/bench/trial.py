"""One lock-step run of a task, and many of them in parallel processes."""

import multiprocessing
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import yaml

from cranestack import resources
from cranestack.files.task import load_task
from cranestack.job.verdict import RESULT_VERSION
from cranestack.model.machine import Machine
from cranestack.runtime.graph import load_graph
from cranestack.runtime.lockstep import Lockstep, Observer
from cranestack.runtime.run_folder import read_json
from cranestack.threads import use_one_thread

T = TypeVar("T")
R = TypeVar("R")


def example(name: str) -> dict[str, Any]:
    """Its content, fit to be saved in any folder."""
    path = resources.PROJECT / "examples" / f"{name}.yaml"
    task = yaml.safe_load(path.read_text())
    return task | ({"rig": str(own)} if (own := path.parent / task["rig"]).exists() else {})


@contextmanager
def task_file(task: dict[str, Any]) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="cranestack-") as folder:
        path = Path(folder) / "task.yaml"
        path.write_text(yaml.safe_dump(task, sort_keys=False))
        yield path


def lab_machine() -> Machine:
    with task_file({"version": 1}) as path:
        return Machine(load_task(path).rig)


def simulate(
    task: dict[str, Any],
    seed: int,
    observe: Observer | None = None,
    drive: Callable[[Lockstep], object] = Lockstep.run,
) -> dict[str, Any]:
    """The run's result.json, with the lines that it printed under `log`."""
    with task_file(task) as path:
        variables = {"CRANESTACK_TASK": str(path), "CRANESTACK_SEED": str(seed), "CRANESTACK_RECORD": "none"}
        lines: list[str] = []
        drive(
            Lockstep(
                load_graph(resources.PROJECT / "dataflow.yml", variables),
                path.parent,
                "trial",
                lines.append,
                observe,
            )
        )
        return read_json(path.parent / "result.json", RESULT_VERSION) | {"log": lines}


def progress(label: str, done: int, total: int) -> None:
    """A bar on a terminal's standard error, and elsewhere a line for each tenth."""
    if sys.stderr.isatty():
        filled = 30 * done // total
        print(
            f"\r{label} [{'#' * filled:30}] {done}/{total}",
            end="\n" * (done == total),
            file=sys.stderr,
            flush=True,
        )
    elif 10 * done // total > 10 * (done - 1) // total:
        print(f"{label} {done}/{total}", file=sys.stderr, flush=True)


def in_parallel(label: str, work: Callable[[T], R], cases: Sequence[T], processes: int) -> list[R]:
    results = []
    use_one_thread()
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
        for result in pool.map(work, cases):
            results.append(result)
            progress(label, len(results), len(cases))
    return results
