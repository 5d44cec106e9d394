"""Calibration files: where the control stack believes the sensors are, and their biases."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cranestack import resources
from cranestack.files.document import Entry
from cranestack.files.rig import Rig
from cranestack.files.schema import Located, key, numbers, parse, read_versioned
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
class CameraMount(Mount):
    time_offset: float = key(0.0, -1, 1, "s")
    """Added to an image's stamp, it gives the time of exposure."""


@dataclass(frozen=True, kw_only=True)
class Pendulum(Located):
    """The empty gripper's free swing. `length` is that of a point mass with the same period."""

    length: float = key(low=0.005, high=100, unit="m")
    decay: float = key(low=0, high=10, unit="1/s")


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
    hand_eye: CameraMount
    imus: ImuMounts
    pendulum: Pendulum | None


def read_calibration(folder: Path) -> Calibration:
    pendulum = folder / "pendulum.yaml"
    return Calibration(
        parse(CameraMount, read_versioned(folder / "hand_eye.yaml", "calibration")),
        parse(ImuMounts, read_versioned(folder / "imus.yaml", "calibration")),
        parse(Pendulum, read_versioned(pendulum, "calibration")) if pendulum.exists() else None,
    )


def load_calibration(rig: Rig, project: Path) -> Calibration:
    """Reads the rig's calibration folder: beside the rig file, else in the project's, else the bundled one."""
    roots = dict.fromkeys((rig.folder, project / "calibration", resources.PROJECT / "calibration"))
    for root in roots:
        if (folder := root / rig.calibration).is_dir():
            return read_calibration(folder)
    raise rig.place["calibration"].error(f"no such folder in {' or '.join(map(str, roots))}")


def read_easy_handeye(root: Entry) -> Array | None:
    """parent_from_camera from a file of easy_handeye or easy_handeye2; None if it is no such file."""
    if root["transformation"] is not root:
        position = turn = root["transformation"]
        prefix = "q"
    elif root["transform"] is not root:
        position, turn, prefix = root["transform"]["translation"], root["transform"]["rotation"], ""
    else:
        return None
    settings = root["parameters"]
    if settings["eye_on_hand"].value in ("false", "False") or settings["calibration_type"].value == "eye_on_base":
        raise settings.error("the camera stands beside the robot; accepted: a camera on the hand")
    quaternion = [numbers(turn[prefix + name])[0] for name in "wxyz"]
    if abs(np.linalg.norm(quaternion) - 1) > 0.01:
        raise turn.error("expected a unit quaternion")
    return transform(rotation_from_quaternion(quaternion), [numbers(position[name])[0] for name in "xyz"])
