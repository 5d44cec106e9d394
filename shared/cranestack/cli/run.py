"""`cranestack run`."""

import json
import os
import sys
import time
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from cranestack import resources
from cranestack.control.controller import Controller
from cranestack.errors import InputError, SetupError
from cranestack.files.calibration import load_calibration
from cranestack.files.task import load_task
from cranestack.job.check import check_task
from cranestack.job.verdict import RESULT_VERSION
from cranestack.model.machine import Machine
from cranestack.recording import view
from cranestack.recording.film import write_film
from cranestack.recording.reader import Recording
from cranestack.runtime import launcher, run_folder
from cranestack.runtime.graph import Graph, load_graph, with_listener
from cranestack.runtime.lockstep import Lockstep
from cranestack.simulation.layout import start_poses
from cranestack.simulation.rendering import open_context


def main(options: Namespace) -> int:
    def log(text: str) -> None:
        print(text, file=sys.stderr if options.json else sys.stdout, flush=True)

    run, folder = _choose(options)
    variables = launcher.run_variables(run, folder)
    if options.record:
        variables["CRANESTACK_RECORD"] = options.record
    if options.video and variables.get("CRANESTACK_RECORD") == "none":
        raise InputError("--video is drawn from the recording; leave out --record none")
    graph = launcher.with_recording_budget(load_graph(Path(run.graph), variables), variables)
    _prepare(options.task or Path(run.task), run, graph, log)
    if options.view:
        viewer = resources.current_project() / "nodes" / "viewer.py"
        graph = with_listener(graph, "viewer", viewer, view.STREAMS, {"CRANESTACK_VIEWER": view.open_window()})
    if options.resume:
        run_folder.reopen(folder, log)
    else:
        run_folder.create(folder, run, log)
    if options.lockstep:
        Lockstep(graph, folder, run.name, log).run()
    else:
        last_lines = launcher.run_on_dora(graph, folder, variables, log)
        if not (folder / "result.json").exists():
            raise SetupError("\n".join([f"the graph ended without a result; logs: {folder / 'dora'}", *last_lines]))
    result = run_folder.read_json(folder / "result.json", RESULT_VERSION)
    if options.video:
        _draw_film(folder, log)
    if options.json:
        print(json.dumps({"version": RESULT_VERSION, **result}))
    return 0 if result["success"] else 1


def _draw_film(folder: Path, log: Callable[[str], None]) -> None:
    recording = Recording(folder)
    if not recording.streams:
        log("There is no film, because nothing was recorded.")
        return
    log("Drawing the film.")
    write_film(recording, folder / "run.mp4")
    log(f"The film is {folder / 'run.mp4'}")


def _choose(options: Namespace) -> tuple[run_folder.Run, Path]:
    if options.resume:
        if any(value is not None for value in (options.task, options.seed, options.out, options.graph)):
            raise InputError("--resume takes the task, seed, graph and folder from the run; leave those out")
        return run_folder.resume(options.resume), options.resume
    project = resources.current_project()
    task = options.task or project / "examples" / "wall_crossing.yaml"
    run = run_folder.describe(task, options.graph or project / "dataflow.yml", options.seed or 0)
    return run, options.out or Path("out") / f"{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}"


def _prepare(path: Path, run: run_folder.Run, graph: Graph, log: Callable[[str], None]) -> None:
    """Finds what is wrong with the task or this computer here, with one message, and not in a dozen nodes."""
    task = load_task(path)
    machine = Machine(task.rig)
    check_task(task, machine, Path(run.graph).parent)
    if any("true_scene" in node.outputs for node in graph.nodes):
        start_poses(task, machine, run.seed)
        open_context(64, 64).free()
    Controller(task, Machine(task.rig, load_calibration(task.rig, graph.path.parent).pendulum), log)
