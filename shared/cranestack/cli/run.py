"""`cranestack run`: carries out a task, on dora or in lock-step."""

import functools
import json
import os
import sys
import time
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

from cranestack import resources
from cranestack.api.preflight import check_before_start, is_simulated
from cranestack.cli.common import EXIT_DONE, EXIT_FAILED
from cranestack.errors import InputError, SetupError
from cranestack.files.task import load_task
from cranestack.job.verdict import RESULT_VERSION
from cranestack.recording import view
from cranestack.recording.film import write_film
from cranestack.recording.reader import Recording
from cranestack.runtime import launcher, run_folder
from cranestack.runtime.graph import Graph, load_graph, with_listener
from cranestack.runtime.lockstep import Lockstep
from cranestack.runtime.slow_motion import slowed_down

_Log: TypeAlias = Callable[[str], None]

_RESULT_FILE = "result.json"


def main(options: Namespace) -> int:
    """Starts or resumes a job and waits for its result. It fails unless the job succeeded."""
    log = functools.partial(print, file=sys.stderr if options.json else sys.stdout, flush=True)
    run, folder = _resumed_run(options) if options.resume else _new_run(options)
    variables = _graph_variables(options, run, folder)
    graph = launcher.with_recording_budget(load_graph(Path(run.graph), variables), variables)
    if options.slow_motion and (options.lockstep or not is_simulated(graph)):
        raise InputError("--slow-motion is for the simulated rig on dora, not for real devices or --lockstep")
    check_before_start(load_task(options.task or Path(run.task)), graph, run.seed, log)
    if options.view:
        graph = _with_viewer(graph)
    if options.slow_motion:
        graph = slowed_down(graph, options.slow_motion)

    if options.resume:
        run_folder.reopen(folder, log)
    else:
        run_folder.create(folder, run, log)
    if options.lockstep:
        Lockstep(graph, folder, run.name, log).run()
    else:
        _run_on_dora(graph, folder, variables, log)

    result = run_folder.read_json(folder / _RESULT_FILE, RESULT_VERSION)
    if options.video:
        _draw_film(folder, log)
    if options.json:
        print(json.dumps({"version": RESULT_VERSION, **result}))
    return EXIT_DONE if result["success"] else EXIT_FAILED


def _new_run(options: Namespace) -> tuple[run_folder.Run, Path]:
    task_file = options.task or resources.default_task()
    graph_file = options.graph or resources.current_project() / "dataflow.yml"
    run = run_folder.describe(task_file, graph_file, options.seed or 0)
    folder = options.out or Path("out") / f"{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}"
    return run, folder


def _resumed_run(options: Namespace) -> tuple[run_folder.Run, Path]:
    if any(value is not None for value in (options.task, options.seed, options.out, options.graph)):
        raise InputError("--resume takes the task, seed, graph and folder from the run; leave those out")
    return run_folder.resume(options.resume), options.resume


def _graph_variables(options: Namespace, run: run_folder.Run, folder: Path) -> dict[str, str]:
    """The environment variables through which the graph learns of the run."""
    variables = launcher.run_variables(run, folder)
    if options.record:
        variables["CRANESTACK_RECORD"] = options.record
    if options.video and variables.get("CRANESTACK_RECORD") == "none":
        raise InputError("--video is drawn from the recording; leave out --record none")
    return variables


def _with_viewer(graph: Graph) -> Graph:
    """Opens a Rerun window, and adds the node that feeds it."""
    script = resources.current_project() / "nodes" / "viewer.py"
    return with_listener(graph, "viewer", script, view.STREAMS, {"CRANESTACK_VIEWER": view.open_window()})


def _run_on_dora(graph: Graph, folder: Path, variables: dict[str, str], log: _Log) -> None:
    last_lines = launcher.run_on_dora(graph, folder, variables, log)
    if not (folder / _RESULT_FILE).exists():
        raise SetupError("\n".join([f"the graph ended without a result; logs: {folder / 'dora'}", *last_lines]))


def _draw_film(folder: Path, log: _Log) -> None:
    recording = Recording(folder)
    if not recording.streams:
        log("There is no film, because nothing was recorded.")
        return
    log("Drawing the film.")
    path = folder / "run.mp4"
    write_film(recording, path)
    log(f"The film is {path}")
