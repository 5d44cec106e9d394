"""Writes calibration files, and keeps the ones that they replace."""

import dataclasses
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from cranestack.errors import CommissioningError, InputError
from cranestack.files.rig import Rig
from cranestack.geometry import Array, quaternion_from_rotation
from cranestack.job.check import check_rig
from cranestack.model.machine import Machine
from cranestack.runtime.stage import write_atomically

_POSITION_DECIMALS = 7
_QUATERNION_DECIMALS = 9


def mount(parent_from_sensor: Array) -> dict[str, Any]:
    """The keys with which a calibration file gives this transform (4, 4)."""
    quaternion = quaternion_from_rotation(parent_from_sensor[:3, :3])
    return {
        "xyz": np.round(parent_from_sensor[:3, 3], _POSITION_DECIMALS).tolist(),
        "quat_wxyz": np.round(quaternion, _QUATERNION_DECIMALS).tolist(),
    }


def write_calibration(path: Path, content: dict[str, Any]) -> Path | None:
    """Writes `content` as YAML, with the format's version. Returns where the previous file now is, if there was one."""
    # The style None puts each list of numbers on one line, but would do the same to a whole file of plain values.
    is_nested = any(isinstance(value, list | dict) for value in content.values())
    text = yaml.safe_dump({"version": 1, **content}, sort_keys=False, default_flow_style=None if is_nested else False)
    return _replace(path, text)


def require_writable(folder: Path) -> None:
    """Raises `InputError` if files cannot be written into `folder`. It creates nothing."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        raise InputError(
            f"{folder}: cannot be written, as {nearest} is no folder with that right; choose another --into"
        )


def write_folder(folder: Path, files: dict[str, dict[str, Any]], texts: dict[str, str], rig: Rig) -> list[Path]:
    """Writes calibration `files` and other `texts`, both by name. Returns where the previous ones now are.

    It raises `CommissioningError`, and changes nothing, if a job on `rig` would refuse the files.
    """
    with tempfile.TemporaryDirectory(prefix="cranestack-") as scratch:
        trial = Path(scratch)
        for name, content in files.items():
            write_calibration(trial / name, content)
        try:
            check_rig(Machine(dataclasses.replace(rig, calibration=scratch)), trial)
        except InputError as error:
            cause = str(error).replace(scratch + os.sep, "")
            raise CommissioningError(f"the fit gives a calibration that no job would accept: {cause}") from error
    previous = [write_calibration(folder / name, content) for name, content in files.items()]
    previous += [_replace(folder / name, text) for name, text in texts.items()]
    return [path for path in previous if path is not None]


def _replace(path: Path, text: str) -> Path | None:
    try:
        previous = _back_up(path) if path.exists() else None
        write_atomically(path, text.encode())
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}; choose another folder with --into") from error
    return previous


def _back_up(path: Path) -> Path:
    """Copies name.yaml to the first of name.1.yaml, name.2.yaml and so on that is free."""
    number = 1
    while path.with_suffix(f".{number}{path.suffix}").exists():
        number += 1
    backup = path.with_suffix(f".{number}{path.suffix}")
    shutil.copy2(path, backup)
    return backup
