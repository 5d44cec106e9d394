"""A run's folder: what was run, so that it can be resumed, and what came of it."""

import itertools
import json
import uuid
from collections.abc import Callable
from dataclasses import asdict, dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any

from cranestack.errors import InputError
from cranestack.files.document import read_text
from cranestack.runtime.stage import STATE_VERSION, write_atomically

RUN_VERSION = 1

_OUR_FILES = ("run.json", "result.json", "result.png", "state", "dora", "recording", "report.html", "run.mp4")


@dataclass(frozen=True)
class Run:
    """`task` and `graph` are absolute paths. `task_digest` tells whether the task has changed since."""

    name: str
    task: str
    task_digest: str
    graph: str
    seed: int


def _digest(task: Path) -> str:
    return sha256(read_text(task).encode()).hexdigest()


def describe(task: Path, graph: Path, seed: int, name: str = "") -> Run:
    return Run(name or str(uuid.uuid4()), str(task.absolute()), _digest(task), str(graph.absolute()), seed)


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
        return Run(**read_json(path, RUN_VERSION))
    except TypeError as error:
        raise InputError(f"{path}: damaged ({error})") from error


def resume(folder: Path) -> Run:
    run = load(folder)
    if _digest(Path(run.task)) != run.task_digest:
        raise InputError(f"{run.task}: has changed since the job in {folder} began; restore it, or start afresh")
    return run


def reopen(folder: Path) -> None:
    """Lets a job that had failed try its block again. The recording so far stays, in a folder of its own."""
    (folder / "result.json").unlink(missing_ok=True)
    if (folder / "recording").exists():
        (folder / "recording").rename(_new_attic(folder) / "recording")
    if (path := folder / "state" / "sequencer.json").exists():
        saved = read_json(path, STATE_VERSION)
        if isinstance(state := saved.get("state"), dict) and state.get("outcome") == "failed":
            state |= {"outcome": "running", "reason": "", "setbacks": 0}
            write_atomically(path, json.dumps({"version": STATE_VERSION, **saved}).encode())


def _new_attic(folder: Path) -> Path:
    attic = next(path for n in itertools.count(1) if not (path := folder / f"earlier-{n}").exists())
    attic.mkdir()
    return attic
