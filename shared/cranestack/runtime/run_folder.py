"""A run's folder: what was run, so that it can be resumed, and what came of it."""

import itertools
import json
import uuid
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from hashlib import sha256
from pathlib import Path
from typing import Any

from cranestack.errors import InputError
from cranestack.files import table
from cranestack.files.calibration import load_calibration
from cranestack.files.document import read_text
from cranestack.files.task import load_task
from cranestack.model.urdf import load_urdf
from cranestack.runtime.stage import STATE_VERSION, write_atomically

RUN_VERSION = 1

_OUR_FILES = ("run.json", "result.json", "result.png", "state", "dora", "recording", "report.html", "run.mp4")
_CALIBRATION_FILES = ("hand_eye.yaml", "imus.yaml", "pendulum.yaml")
_CALIBRATION = "calibration "
"""Starts the role of each calibration file."""
_IMU_BIASES = "passive_joints.json"


@dataclass(frozen=True)
class Run:
    """`task` and `graph` are absolute paths. `task_digest` tells whether the task has changed since.

    `file_digests` does the same for the files that the task refers to, by their role. The first release kept none.
    """

    name: str
    task: str
    task_digest: str
    graph: str
    seed: int
    file_digests: dict[str, str] = field(default_factory=dict)


def _digest(text_file: Path) -> str:
    """It does not depend on the file's encoding or its line ends."""
    return sha256(read_text(text_file, table.MAX_BYTES).encode()).hexdigest()


def _mesh_digest(mesh: Path) -> str:
    try:
        return sha256(mesh.read_bytes()).hexdigest()
    except OSError as error:
        raise InputError(f"{mesh}: cannot be read: {error.strerror}") from error


class _Setup:
    """The files that a task refers to, as they are now. `paths` and `digests` are keyed by a file's role."""

    def __init__(self, task_file: Path, graph: Path) -> None:
        task = load_task(task_file)
        rig = task.rig
        self.calibration_folder = load_calibration(rig, graph.parent).hand_eye.place.file.parent
        texts = {"rig": rig.place.file, "urdf": rig.folder / rig.urdf}
        if task.table:
            texts["structure"] = task.table
        texts |= {_CALIBRATION + name: self.calibration_folder / name for name in _CALIBRATION_FILES}
        texts = {role: path for role, path in texts.items() if path.exists()}
        _, meshes = load_urdf(rig).portable()
        self.paths = texts | meshes
        self.digests = {role: _digest(path) for role, path in texts.items()}
        self.digests |= {role: _mesh_digest(path) for role, path in meshes.items()}

    def changed_since(self, run: Run) -> list[str]:
        """The roles of the files that were edited, added or removed."""
        roles = self.digests | run.file_digests
        return [role for role in roles if self.digests.get(role) != run.file_digests.get(role)]


def describe(task: Path, graph: Path, seed: int, name: str = "") -> Run:
    file_digests = _Setup(task, graph).digests
    return Run(
        name or str(uuid.uuid4()), str(task.absolute()), _digest(task), str(graph.absolute()), seed, file_digests
    )


def record(folder: Path, run: Run) -> None:
    write_atomically(folder / "run.json", json.dumps({"version": RUN_VERSION, **asdict(run)}, indent=2).encode())


def create(folder: Path, run: Run, log: Callable[[str], None]) -> None:
    """An earlier run in `folder` moves to a subfolder."""
    try:
        if (folder / "run.json").exists() or (folder / "result.json").exists():
            attic = _new_attic(folder)
            for name in _OUR_FILES:
                if (folder / name).exists():
                    (folder / name).rename(attic / name)
            log(f"The earlier run in this folder is now in {attic}")
        record(folder, run)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}; choose another folder with --out") from error


def read_json(path: Path, version: int) -> dict[str, Any]:
    """One of our own files, of no newer a format than `version`."""
    try:
        content = json.loads(read_text(path, 16 * 1024 * 1024))
        found = content.pop("version")
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path}: damaged ({error}); expected JSON with a version") from error
    if found not in range(1, version + 1):
        raise InputError(f"{path}: has format version {found}; this cranestack reads up to {version}: upgrade it")
    return content


def load(folder: Path) -> Run:
    path = folder / "run.json"
    try:
        run = Run(**read_json(path, RUN_VERSION))
    except TypeError as error:
        raise InputError(f"{path}: damaged ({error})") from error
    if not isinstance(run.file_digests, dict):
        raise InputError(f"{path}: damaged; expected file_digests to be an object")
    return run


def resume(folder: Path) -> Run:
    """Refuses a job whose task, rig, URDF, meshes or CSV have changed: its saved progress describes the old ones.

    A changed calibration is accepted, since mending it is how one cures a job that it made fail.
    """
    run = load(folder)
    if _digest(Path(run.task)) != run.task_digest:
        raise _changed(Path(run.task), folder)
    if run.file_digests:
        setup = _Setup(Path(run.task), Path(run.graph))
        for role in setup.changed_since(run):
            if not role.startswith(_CALIBRATION):
                raise _changed(setup.paths.get(role, role), folder)
    return run


def _changed(file: Path | str, folder: Path) -> InputError:
    return InputError(f"{file}: has changed since the job in {folder} began; restore it, or start afresh")


def _adopt_present_files(folder: Path, log: Callable[[str], None]) -> bool:
    """Says which calibration files have changed, and notes all files as they are now for the next resume.

    True if the calibration may have changed.
    """
    run = load(folder)
    setup = _Setup(Path(run.task), Path(run.graph))
    if run.file_digests:
        for role in setup.changed_since(run):
            file = setup.calibration_folder / role.removeprefix(_CALIBRATION)
            log(f"{file} has changed. The job goes on with the new calibration, and placed blocks stay where they are.")
    else:
        log("An earlier release began this job, so a change to its rig, URDF, calibration or CSV would go unnoticed.")
    record(folder, replace(run, file_digests=setup.digests))
    return not run.file_digests or bool(setup.changed_since(run))


def reopen(folder: Path, log: Callable[[str], None] = print) -> None:
    """Prepares a run that `resume` has accepted, and lets a job that had failed try its block again.

    The recording so far stays, in a folder of its own. The IMUs' biases are forgotten and so measured anew: they
    change with each power cycle and with the temperature.
    """
    try:
        recalibrated = _adopt_present_files(folder, log)
        _forget_the_last_attempt(folder, recalibrated)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from error


def _forget_the_last_attempt(folder: Path, recalibrated: bool) -> None:
    (folder / "result.json").unlink(missing_ok=True)
    (folder / "state" / _IMU_BIASES).unlink(missing_ok=True)
    if (folder / "recording").exists():
        (folder / "recording").rename(_new_attic(folder) / "recording")
    if (path := folder / "state" / "sequencer.json").exists():
        saved = read_json(path, STATE_VERSION)
        if isinstance(state := saved.get("state"), dict):
            if state.get("outcome") == "failed":
                state |= {"outcome": "running", "reason": "", "setbacks": 0}
            if recalibrated:
                state["camera_checked"] = False
            write_atomically(path, json.dumps({"version": STATE_VERSION, **saved}).encode())


def _new_attic(folder: Path) -> Path:
    attic = next(path for n in itertools.count(1) if not (path := folder / f"earlier-{n}").exists())
    attic.mkdir()
    return attic
