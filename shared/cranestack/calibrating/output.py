"""Writes calibration files, and keeps the ones that they replace."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from cranestack.errors import InputError
from cranestack.geometry import Array, quaternion_from_rotation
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
    try:
        previous = _back_up(path) if path.exists() else None
        write_atomically(path, text.encode())
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}; choose another folder with --into") from error
    return previous


def _back_up(path: Path) -> Path:
    """Copies name.yaml to the first of name.1.yaml, name.2.yaml and so on that is free."""
    number = 1
    while path.with_suffix(f".{number}.yaml").exists():
        number += 1
    backup = path.with_suffix(f".{number}.yaml")
    shutil.copy2(path, backup)
    return backup
