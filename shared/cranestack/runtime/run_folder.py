"""A run's folder: what was run, so that it can be resumed, and what came of it."""

import itertools
import json
import uuid
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from cranestack.errors import InputError
from cranestack.files.document import read_text
from cranestack.runtime.chosen_calibration import chosen_folder
from cranestack.runtime.saved_state import STATE_VERSION, state_file, write_atomically
from cranestack.runtime.setup_files import CALIBRATION_ROLE, SetupFiles, text_digest

RUN_VERSION = 1

_OUR_FILES = ("run.json", "result.json", "result.png", "state", "dora", "recording", "report.html", "run.mp4")
_LARGEST_JSON = 16 * 1024 * 1024
"""Bytes."""
_CALIBRATED_FINDINGS = {
    "sequencer": ("camera_checked", "tied", "aim"),
    "world_model": ("misfit", "landmarks"),
    "markers": ("drifts",),
}
"""The keys of each node's saved state that a new calibration outdates. What is left out is measured again."""


@dataclass(frozen=True)
class Run:
    """What run.json says about a run."""

    name: str
    task: str
    """The absolute path of the task's file."""
    task_digest: str
    """Tells whether the task has changed since."""
    graph: str
    """The absolute path of the dataflow file."""
    seed: int
    file_digests: dict[str, str] = field(default_factory=dict)
    """The digests of the files that the task refers to, by their role. The first release kept none."""
    calibration: str = ""
    """The absolute path of the calibration folder that takes the place of the rig's. Empty if none does."""

    @property
    def calibration_folder(self) -> Path | None:
        return Path(self.calibration) if self.calibration else None

    def setup_files(self) -> SetupFiles:
        return SetupFiles(Path(self.task), Path(self.graph), self.calibration_folder)


def describe(task: Path, graph: Path, seed: int, name: str = "", calibration: Path | None = None) -> Run:
    """A new run of these files as they are now. Without a `name` it gets a unique one."""
    calibration = chosen_folder(calibration, graph.parent)
    file_digests = SetupFiles(task, graph, calibration).digests
    return Run(
        name=name or str(uuid.uuid4()),
        task=str(task.absolute()),
        task_digest=text_digest(task),
        graph=str(graph.absolute()),
        seed=seed,
        file_digests=file_digests,
        calibration=str(calibration or ""),
    )


def record(folder: Path, run: Run) -> None:
    """Writes run.json."""
    content = {"version": RUN_VERSION, **asdict(run)}
    if not run.calibration:
        del content["calibration"]  # earlier releases refuse a key that they do not know
    text = json.dumps(content, indent=2)
    write_atomically(folder / "run.json", text.encode())


def create(folder: Path, run: Run, log: Callable[[str], None]) -> None:
    """Makes `folder` the folder of a new run. An earlier run in it moves to a subfolder."""
    try:
        if (folder / "run.json").exists() or (folder / "result.json").exists():
            archive = _new_archive(folder)
            for name in _OUR_FILES:
                if (folder / name).exists():
                    (folder / name).rename(archive / name)
            log(f"The earlier run in this folder is now in {archive}")
        record(folder, run)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}; choose another folder with --out") from error


def read_json(path: Path, version: int) -> dict[str, Any]:
    """Reads one of cranestack's own JSON files, of no newer a format than `version`, and drops its `version` key."""
    try:
        content = json.loads(read_text(path, _LARGEST_JSON))
        found = content.pop("version")
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path}: damaged ({error}); expected JSON with a version") from error
    if found not in range(1, version + 1):
        raise InputError(f"{path}: has format version {found}; this cranestack reads up to {version}: upgrade it")
    return content


def load(folder: Path) -> Run:
    """Reads run.json."""
    path = folder / "run.json"
    try:
        run = Run(**read_json(path, RUN_VERSION))
    except TypeError as error:
        raise InputError(f"{path}: damaged ({error})") from error
    if not isinstance(run.file_digests, dict):
        raise InputError(f"{path}: damaged; expected file_digests to be an object")
    if not isinstance(run.calibration, str):
        raise InputError(f"{path}: damaged; expected calibration to be a folder's path")
    return run


def resume(folder: Path, calibration: Path | None = None) -> Run:
    """The run in `folder`, if it can go on. This changes nothing; `reopen` does.

    It refuses a job whose task, rig, URDF, meshes or CSV have changed, since its saved progress describes the old ones.
    A changed calibration is accepted, since mending it is how one cures a job that it made fail. So is
    another `calibration` folder.
    """
    run = _with_folder(load(folder), calibration)
    if text_digest(Path(run.task)) != run.task_digest:
        raise _changed_file_error(Path(run.task), folder)
    if run.file_digests:
        setup = run.setup_files()
        for role in setup.changed_since(run.file_digests):
            if not role.startswith(CALIBRATION_ROLE):
                raise _changed_file_error(setup.paths.get(role, role), folder)
    return run


def _with_folder(run: Run, calibration: Path | None) -> Run:
    return run if calibration is None else replace(run, calibration=str(calibration.absolute()))


def _changed_file_error(file: Path | str, folder: Path) -> InputError:
    return InputError(f"{file}: has changed since the job in {folder} began; restore it, or start afresh")


def _adopt_present_files(folder: Path, calibration: Path | None, log: Callable[[str], None]) -> bool:
    """Says which calibration files have changed, and notes all files as they are now for the next resume.

    Returns True if the calibration may have changed.
    """
    run = _with_folder(load(folder), calibration)
    setup = run.setup_files()
    if run.file_digests:
        changed = setup.changed_since(run.file_digests)
        for role in changed:
            file = setup.calibration_folder / role.removeprefix(CALIBRATION_ROLE)
            log(f"{file} has changed. The job goes on with the new calibration, and placed blocks stay where they are.")
        recalibrated = bool(changed)
    else:
        log("An earlier release began this job, so a change to its rig, URDF, calibration or CSV would go unnoticed.")
        recalibrated = True
    record(folder, replace(run, file_digests=setup.digests))
    return recalibrated


def reopen(folder: Path, log: Callable[[str], None] = print, calibration: Path | None = None) -> None:
    """Prepares a run that `resume` has accepted, and lets a job that had failed try its block again.

    The recording so far stays, in a folder of its own. The IMUs' biases are forgotten and so measured anew: they
    change with each power cycle and with the temperature.
    """
    try:
        recalibrated = _adopt_present_files(folder, calibration, log)
        _forget_the_last_attempt(folder, recalibrated)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from error


def _forget_the_last_attempt(folder: Path, recalibrated: bool) -> None:
    (folder / "result.json").unlink(missing_ok=True)
    state_file(folder, "passive_joints").unlink(missing_ok=True)  # it holds the IMUs' biases
    if (folder / "recording").exists():
        (folder / "recording").rename(_new_archive(folder) / "recording")
    _edit_state(state_file(folder, "sequencer"), _let_the_job_try_again)
    if recalibrated:
        for node, keys in _CALIBRATED_FINDINGS.items():
            _edit_state(state_file(folder, node), partial(_forget, keys))


def _let_the_job_try_again(state: dict[str, Any]) -> None:
    if state.get("outcome") == "failed":
        state |= {"outcome": "running", "reason": "", "setbacks": 0}


def _forget(keys: tuple[str, ...], state: dict[str, Any]) -> None:
    for key in keys:
        state.pop(key, None)


def _edit_state(file: Path, edit: Callable[[dict[str, Any]], None]) -> None:
    if not file.exists():
        return
    saved = read_json(file, STATE_VERSION)
    if not isinstance(saved.get("state"), dict):
        return  # the node itself reports a damaged state
    edit(saved["state"])
    write_atomically(file, json.dumps({"version": STATE_VERSION, **saved}).encode())


def _new_archive(folder: Path) -> Path:
    """Makes the first of the subfolders earlier-1, earlier-2... that does not exist yet."""
    candidates = (folder / f"earlier-{number}" for number in itertools.count(1))
    archive = next(path for path in candidates if not path.exists())
    archive.mkdir()
    return archive
