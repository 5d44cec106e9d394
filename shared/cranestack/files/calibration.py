"""Calibration files: where the control stack believes the sensors are, and their biases."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cranestack import resources
from cranestack.files.rig import Rig
from cranestack.files.schema import Located, key, parse, read_versioned
from cranestack.geometry import Array, rotation_from_quaternion, transform


@dataclass(frozen=True, kw_only=True)
class Mount(Located):
    """A sensor's frame in a link of the URDF."""

    parent: str
    xyz: tuple[float, ...] = key(low=-5, high=5, unit="m", length=3)
    quat_wxyz: tuple[float, ...] = key(low=-1, high=1, length=4)

    def __post_init__(self) -> None:
        if abs((norm := float(np.linalg.norm(self.quat_wxyz))) - 1) > 0.01:
            raise self.place["quat_wxyz"].error(f"has length {norm:.3g}; expected a unit quaternion")

    @property
    def parent_from_sensor(self) -> Array:
        return transform(rotation_from_quaternion(self.quat_wxyz), self.xyz)


@dataclass(frozen=True, kw_only=True)
class ImuMount(Mount):
    gyro_bias: tuple[float, ...] = key((0.0, 0.0, 0.0), -0.2, 0.2, "rad/s", length=3)
    accel_bias: tuple[float, ...] = key((0.0, 0.0, 0.0), -2, 2, "m/s^2", length=3)


@dataclass(frozen=True, kw_only=True)
class ImuMounts:
    upper: ImuMount
    lower: ImuMount


@dataclass(frozen=True)
class Calibration:
    hand_eye: Mount
    imus: ImuMounts


def read_calibration(folder: Path) -> Calibration:
    return Calibration(
        parse(Mount, read_versioned(folder / "hand_eye.yaml", "calibration")),
        parse(ImuMounts, read_versioned(folder / "imus.yaml", "calibration")),
    )


def load_calibration(rig: Rig, project: Path) -> Calibration:
    """Reads the rig's calibration folder: beside the rig file, else in the project's, else the bundled one."""
    roots = dict.fromkeys((rig.folder, project / "calibration", resources.PROJECT / "calibration"))
    for root in roots:
        if (folder := root / rig.calibration).is_dir():
            return read_calibration(folder)
    raise rig.place["calibration"].error(f"no such folder in {' or '.join(map(str, roots))}")
