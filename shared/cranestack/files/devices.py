"""The devices file: where the real sensors and the gripper are. See docs/hardware.md."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from cranestack.files.keys import Located, key
from cranestack.files.schema import parse, read_versioned


@dataclass(frozen=True, kw_only=True)
class CameraDevice(Located):
    """Which camera to open, and in which mode."""

    driver: Literal["realsense", "opencv"] = "realsense"
    """Use `opencv` for any webcam or video file."""
    source: str | None = None
    """For `realsense`, a serial number or a .db3 recording. For `opencv`, a number, a device or a file.
    The default is the first camera."""
    intrinsics: str | None = None
    """A camera file, relative to this file. `opencv` needs one, and `realsense` otherwise uses the factory's values."""
    width: int = key(848, low=64, high=8192)
    """The image's width in pixels."""
    height: int = key(480, low=64, high=8192)
    """The image's height in pixels."""
    rate: int = key(15, low=1, high=300, unit="Hz")
    """The frame rate."""
    exposure: float | None = key(None, low=1e-6, high=0.165, unit="s")
    """The exposure time of a RealSense. It is automatic if left out."""
    timeout: float = key(2.0, low=0.1, high=60, unit="s")
    """A RealSense is opened again after so long without a frame."""

    def __post_init__(self) -> None:
        if self.driver == "opencv" and self.intrinsics is None:
            raise self.place["driver"].error("opencv needs intrinsics: a file from cranestack calibrate camera")

    def beside(self, name: str) -> Path:
        """The path of a file that the devices file names relative to itself."""
        return self.place.file.parent / name


@dataclass(frozen=True, kw_only=True)
class ImuDevices:
    """Where the two ADIS16460 are attached."""

    upper: str = "/dev/spidev0.0"
    """The SPI device of the IMU above the passive joints."""
    lower: str = "/dev/spidev0.1"
    """The SPI device of the IMU below the passive joints."""
    sync: Literal["internal", "shared"] = "internal"
    """With `shared`, both sample on one 500 Hz SYNC pulse, which you supply."""


@dataclass(frozen=True, kw_only=True)
class GripperDevice:
    """Where the Robotiq gripper is attached, and how hard it grips."""

    port: str = "/dev/ttyUSB0"
    """The gripper's serial port."""
    force: float = key(0.2, low=0, high=1)
    """The gripping force, as a share of the gripper's range."""


@dataclass(frozen=True, kw_only=True)
class Devices:
    """The real devices that the hardware graph opens."""

    camera: CameraDevice = CameraDevice()
    """The camera that looks at the blocks."""
    imus: ImuDevices = ImuDevices()
    """The two IMUs that measure the passive joints."""
    gripper: GripperDevice = GripperDevice()
    """The Robotiq gripper."""


def load_devices(path: Path) -> Devices:
    """Reads and checks a devices file. It opens no device."""
    return parse(Devices, read_versioned(path, "devices"))
