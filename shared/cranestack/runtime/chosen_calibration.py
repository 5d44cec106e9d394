"""The calibration folder that a user chooses in place of the rig's own."""

import os
from dataclasses import replace
from pathlib import Path

from cranestack.errors import InputError
from cranestack.files.calibration import calibrated
from cranestack.files.task import Task

CALIBRATION_VARIABLE = "CRANESTACK_CALIBRATION"


def chosen_folder(given: Path | None, project: Path) -> Path | None:
    """The folder that is `given`, or else the shell's, which starts at the `project` as it does for the nodes."""
    if given is not None:
        return given.absolute()
    from_shell = os.environ.get(CALIBRATION_VARIABLE)
    return (project / from_shell).absolute() if from_shell else None


def with_calibration(task: Task, project: Path, folder: Path | None) -> Task:
    """`task` as the nodes will see it, with the calibration in `folder` or else its rig's own."""
    if folder is not None and not folder.is_dir():
        raise InputError(f"{folder}: no such calibration folder; accepted: one from `cranestack commission`")
    return replace(task, rig=calibrated(task.rig, project, folder))
