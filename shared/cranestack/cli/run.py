"""`cranestack run`: carries out a task, on dora or in lock-step."""

import functools
import json
import sys
from argparse import Namespace
from pathlib import Path

from cranestack import resources
from cranestack.api.launch import Launch, Log
from cranestack.api.preflight import is_simulated
from cranestack.cli.common import EXIT_DONE, EXIT_FAILED, new_run_folder
from cranestack.console.access import Endpoint
from cranestack.console.preflight import check_resumable
from cranestack.errors import InputError
from cranestack.files.task import load_task
from cranestack.job.verdict import RESULT_VERSION
from cranestack.recording import view
from cranestack.recording.film import write_film
from cranestack.recording.reader import Recording
from cranestack.runtime import run_folder
from cranestack.runtime.graph import Graph, with_listener
from cranestack.runtime.slow_motion import slowed_down


def main(options: Namespace) -> int:
    """Starts or resumes a job and waits for its result. It fails unless the job succeeded."""
    log = functools.partial(print, file=sys.stderr if options.json else sys.stdout, flush=True)
    run, folder = _resumed_run(options) if options.resume else _new_run(options)
    launch = Launch(run, folder, options.record, log, console=_console_setting(options))
    if options.video and launch.variables.get("CRANESTACK_RECORD") == "none":
        raise InputError("--video is drawn from the recording; leave out --record none")
    if options.slow_motion and (options.lockstep or not is_simulated(launch.graph)):
        raise InputError("--slow-motion is for the simulated rig on dora, not for real devices or --lockstep")
    launch.check(load_task(options.task or Path(run.task)))
    if options.resume:
        check_resumable(folder, launch.graph)
    if options.view:
        launch.graph = _with_viewer(launch.graph)
    if options.slow_motion:
        launch.graph = slowed_down(launch.graph, options.slow_motion)

    if options.resume:
        run_folder.reopen(folder, log, options.calibration)
    else:
        run_folder.create(folder, run, log)
    result = launch.carry_out(options.lockstep)
    if options.video:
        _draw_film(folder, log)
    if options.json:
        print(json.dumps({"version": RESULT_VERSION, **result}))
    return EXIT_DONE if result["success"] else EXIT_FAILED


def _new_run(options: Namespace) -> tuple[run_folder.Run, Path]:
    task_file = options.task or resources.default_task()
    graph_file = options.graph or resources.current_project() / "dataflow.yml"
    run = run_folder.describe(task_file, graph_file, options.seed or 0, calibration=options.calibration)
    return run, options.out or new_run_folder()


def _resumed_run(options: Namespace) -> tuple[run_folder.Run, Path]:
    if any(value is not None for value in (options.task, options.seed, options.out, options.graph)):
        raise InputError("--resume takes the task, seed, graph and folder from the run; leave those out")
    return run_folder.resume(options.resume, options.calibration), options.resume


def _console_setting(options: Namespace) -> str:
    if options.listen and not options.console:
        raise InputError("--listen says where the console listens; add --console")
    setting = options.listen or "0"
    Endpoint.parse(setting, "--listen")
    return setting if options.console else ""


def _with_viewer(graph: Graph) -> Graph:
    """Opens a Rerun window, and adds the node that feeds it."""
    script = resources.current_project() / "nodes" / "viewer.py"
    return with_listener(graph, "viewer", script, view.STREAMS, {"CRANESTACK_VIEWER": view.open_window()})


def _draw_film(folder: Path, log: Log) -> None:
    recording = Recording(folder)
    if not recording.streams:
        log("There is no film, because nothing was recorded.")
        return
    log("Drawing the film.")
    path = folder / "run.mp4"
    write_film(recording, path)
    log(f"The film is {path}")
