"""Writes calibration files, and keeps the ones that they replace."""

import itertools
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from cranestack.errors import InputError
from cranestack.geometry import Array, quaternion_from_rotation
from cranestack.runtime.stage import write_atomically


def mount(parent_from_sensor: Array) -> dict[str, Any]:
    quaternion = quaternion_from_rotation(parent_from_sensor[:3, :3])
    return {"xyz": np.round(parent_from_sensor[:3, 3], 7).tolist(), "quat_wxyz": np.round(quaternion, 9).tolist()}


def write_calibration(path: Path, content: dict[str, Any]) -> Path | None:
    """Returns where the previous file now is, if there was one."""
    style = None if any(isinstance(value, list | dict) for value in content.values()) else False
    text, previous = yaml.safe_dump({"version": 1, **content}, sort_keys=False, default_flow_style=style), None
    try:
        if path.exists():
            previous = next(old for n in itertools.count(1) if not (old := path.with_suffix(f".{n}.yaml")).exists())
            shutil.copy2(path, previous)
        write_atomically(path, text.encode())
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}; choose another folder with --into") from error
    return previous
