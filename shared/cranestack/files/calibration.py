"""Calibration files: where the control stack believes the sensors are, and their biases. See docs/calibration.md."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cranestack import resources
from cranestack.files.keys import Located, key
from cranestack.files.measured import MeasuredMachine
from cranestack.files.rig import Rig
from cranestack.files.schema import parse, read_versioned
from cranestack.geometry import Array, rotation_from_quaternion, transform

MACHINE_FILE = "machine.yaml"
LONGEST_MOUNT = 5
"""m, along each axis."""
QUATERNION_SLACK = 0.01
"""How far a quaternion's length may be from 1, since people round its numbers."""


@dataclass(frozen=True, kw_only=True)
class Mount(Located):
    """Where a sensor sits on the crane."""

    parent: str
    """The link of the URDF that carries the sensor."""
    xyz: tuple[float, ...] = key(low=-LONGEST_MOUNT, high=LONGEST_MOUNT, unit="m", length=3)
    """The sensor's origin in that link's frame."""
    quat_wxyz: tuple[float, ...] = key(low=-1, high=1, length=4)
    """The sensor's orientation in that link's frame, as a unit quaternion."""

    def __post_init__(self) -> None:
        length = float(np.linalg.norm(self.quat_wxyz))
        if abs(length - 1) > QUATERNION_SLACK:
            raise self.place["quat_wxyz"].error(f"has length {length:.3g}; expected a unit quaternion")

    @property
    def parent_from_sensor(self) -> Array:
        """The transform, (4, 4), from the sensor's frame to that of its link."""
        return transform(rotation_from_quaternion(self.quat_wxyz), self.xyz)


@dataclass(frozen=True, kw_only=True)
class Lens(Located):
    """A camera's measured focal lengths and principal point. Its distortion stays as reported."""

    width: int = key(low=1, high=100_000)
    height: int = key(low=1, high=100_000)
    """The size of the images that they hold for, in pixels."""
    focal: tuple[float, ...] = key(low=10, high=1e5, unit="px", length=2)
    center: tuple[float, ...] = key(low=0, high=1e5, unit="px", length=2)


@dataclass(frozen=True, kw_only=True)
class CameraMount(Mount):
    """The content of hand_eye.yaml: the camera's optical frame, with z forward and y down."""

    time_offset: float = key(0.0, low=-1, high=1, unit="s")
    """Added to an image's stamp, it gives the time of exposure."""
    lens: Lens | None = None
    """The intrinsics that were found together with this mount. They replace those that the camera reports."""


@dataclass(frozen=True, kw_only=True)
class Pendulum(Located):
    """The content of pendulum.yaml: the empty gripper's measured free swing, which the MPC's model is made to match."""

    length: float = key(low=0.005, high=100, unit="m")
    """The length of a pendulum with a point mass that has the same period."""
    decay: float = key(low=0, high=10, unit="1/s")
    """The rate at which the swing's amplitude dies away."""


@dataclass(frozen=True, kw_only=True)
class ImuMount(Mount):
    """Where an IMU sits, and what it reads too much, in its own frame."""

    gyro_bias: tuple[float, ...] = key((0.0, 0.0, 0.0), low=-0.2, high=0.2, unit="rad/s", length=3)
    accel_bias: tuple[float, ...] = key((0.0, 0.0, 0.0), low=-2, high=2, unit="m/s^2", length=3)


@dataclass(frozen=True, kw_only=True)
class ImuMounts:
    """The content of imus.yaml: the IMUs directly above and below the passive joints."""

    upper: ImuMount
    lower: ImuMount


@dataclass(frozen=True)
class Calibration:
    """The files of one calibration folder. Without a measured pendulum, the URDF's is used."""

    hand_eye: CameraMount
    imus: ImuMounts
    pendulum: Pendulum | None
    machine: MeasuredMachine | None = None


def read_calibration(folder: Path) -> Calibration:
    """Reads the calibration files in `folder`."""
    hand_eye = parse(CameraMount, read_versioned(folder / "hand_eye.yaml", "calibration"))
    imus = parse(ImuMounts, read_versioned(folder / "imus.yaml", "calibration"))
    pendulum_file = folder / "pendulum.yaml"
    pendulum = parse(Pendulum, read_versioned(pendulum_file, "calibration")) if pendulum_file.exists() else None
    return Calibration(hand_eye, imus, pendulum, _read_machine(folder))


def _read_machine(folder: Path) -> MeasuredMachine | None:
    path = folder / MACHINE_FILE
    return parse(MeasuredMachine, read_versioned(path, "calibration")) if path.exists() else None


def load_calibration(rig: Rig, project: Path) -> Calibration:
    """Reads the rig's calibration folder: beside the rig file, else in the project's, else the bundled one."""
    folder = _find_folder(rig, project)
    if folder is None:
        raise rig.place["calibration"].error(f"no such folder in {' or '.join(map(str, _roots(rig, project)))}")
    return read_calibration(folder)


def calibrated(rig: Rig, project: Path, folder: Path | None = None) -> Rig:
    """`rig` with what its calibration says of the machine. A `folder` takes the place of the rig's own.

    A folder that is missing is left to `load_calibration` to report, since a device's computer needs none.
    """
    if folder is not None:
        rig = dataclasses.replace(rig, calibration=str(folder.absolute()))
    found = _find_folder(rig, project)
    return rig if found is None else dataclasses.replace(rig, measured=_read_machine(found))


def _roots(rig: Rig, project: Path) -> list[Path]:
    return list(dict.fromkeys((rig.folder, project / "calibration", resources.PROJECT / "calibration")))


def _find_folder(rig: Rig, project: Path) -> Path | None:
    folders = (root / rig.calibration for root in _roots(rig, project))
    return next((folder for folder in folders if folder.is_dir()), None)
