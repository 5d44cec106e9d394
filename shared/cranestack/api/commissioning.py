"""Commissions a crane: a tour over a task's site, a fit to its recording, and a calibration folder."""

import tempfile
import uuid
from pathlib import Path
from typing import Any

import threadpoolctl

from cranestack import resources
from cranestack.api.launch import Launch, Log
from cranestack.api.tasks import derived, file_of
from cranestack.calibrating.commission_report import REPORT_FILE, page, summary
from cranestack.calibrating.identification import identify_machine
from cranestack.calibrating.output import require_writable, write_folder
from cranestack.calibrating.tour import plan_tour
from cranestack.errors import CommissioningError, InputError
from cranestack.files.task import Task, load_task
from cranestack.recording.reader import Recording
from cranestack.runtime import run_folder
from cranestack.runtime.chosen_calibration import chosen_folder, with_calibration

_WORK = ("schedule", "structure", "tour", "hold", "wait_for_operator")
"""The keys of a task that its tour does without."""


def commission(
    task_file: Path,
    into: Path,
    seed: int = 0,
    lockstep: bool = True,
    *,
    graph: Path | None = None,
    calibration: Path | None = None,
    out: Path | None = None,
    log: Log = lambda line: None,
) -> dict[str, Any]:
    """Writes the calibration folder `into`, with its report, and returns the summary that `--json` prints.

    Args:
        task_file: Gives the rig and the site. None of its blocks is touched.
        into: Calibration files that are in it already are kept, under numbered names.
        seed: That of the tour's run.
        lockstep: Whether the tour runs in this process and in simulated time, and not on dora.
        graph: A dataflow file. The default is the project's `dataflow.yml`.
        calibration: A folder with the values to start from. The default is the rig's own.
        out: A folder for the tour's run and its recording. Without one, they are not kept.
        log: It is called with each line of progress.

    Raises:
        InputError: The task allows no tour, or a file or a folder cannot be used. Nothing has moved then.
        CommissioningError: The tour failed, or its data do not fit. No file in `into` has changed then.
    """
    graph = graph or resources.current_project() / "dataflow.yml"
    task = load_task(task_file)
    with_calibration(task, graph.parent, chosen_folder(calibration, graph.parent))  # only for its errors
    require_writable(into)
    with tempfile.TemporaryDirectory(prefix="cranestack-") as scratch, threadpoolctl.threadpool_limits(1):
        folder = out or Path(scratch)
        if folder.resolve() == into.resolve():
            raise InputError(f"{into}: is also the run's folder; accepted: two different folders")
        tour = plan_tour(task)
        left_out = [f"The tour leaves out {view}." for view in tour.left_out]
        for line in left_out:
            log(line)
        tour_task = derived(task, tour.task_keys(), without=_WORK)
        tour_file = file_of(tour_task, spare_path=folder / f"tour-{uuid.uuid4().hex[:8]}.yaml")
        run = run_folder.describe(tour_file, graph, seed, calibration=calibration)
        try:
            _drive(tour_task, run, folder, lockstep, log)
            log("Fitting the calibration to the tour's recording.")
            recording = Recording(folder)
            found = identify_machine(recording)
            found.notes += left_out
            report = {REPORT_FILE: page(found, task_file.name, recording)}
            previous = write_folder(into, found.files, report, recording.task.rig)
        except CommissioningError as error:
            raise CommissioningError(f"{error}. Nothing in {into} has changed") from error
    places = {"folder": str(into), "report": str(into / REPORT_FILE), "previous": [str(path) for path in previous]}
    return places | {"run": str(out) if out else None, "stops": len(tour.stops)} | summary(found)


def _drive(task: Task, run: run_folder.Run, folder: Path, lockstep: bool, log: Log) -> None:
    launch = Launch(run, folder, record="all", log=log)
    if not any("image" in node.inputs and "imu" in node.inputs for node in launch.graph.nodes):
        raise InputError(f"{run.graph}: no node records the streams image and imu; commissioning needs the recorder")
    launch.check(task)
    log(f"The tour has {len(task.tour)} stops, and keeps {1000 * task.rig.planner.clearance:.0f} mm from obstacles.")
    run_folder.create(folder, run, log)
    result = launch.carry_out(lockstep)
    if not result["success"]:
        raise CommissioningError(f"the tour failed: {result['reason']}")
