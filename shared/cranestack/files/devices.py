"""The devices file: where the real sensors and the gripper are. docs/hardware.md explains each key."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from cranestack.files.schema import Located, key, parse, read_versioned


@dataclass(frozen=True, kw_only=True)
class CameraDevice(Located):
    driver: Literal["realsense", "opencv"] = "realsense"
    source: str | None = None
    intrinsics: str | None = None
    width: int = key(848, 64, 8192)
    height: int = key(480, 64, 8192)
    rate: int = key(15, 1, 300, "Hz")
    exposure: float | None = key(None, 1e-6, 0.165, "s")
    timeout: float = key(2.0, 0.1, 60, "s")

    def __post_init__(self) -> None:
        if self.driver == "opencv" and self.intrinsics is None:
            raise self.place["driver"].error("opencv needs intrinsics: a file from cranestack calibrate camera")

    def beside(self, name: str) -> Path:
        return self.place.file.parent / name


@dataclass(frozen=True, kw_only=True)
class ImuDevices:
    upper: str = "/dev/spidev0.0"
    lower: str = "/dev/spidev0.1"
    sync: Literal["internal", "shared"] = "internal"


@dataclass(frozen=True, kw_only=True)
class GripperDevice:
    port: str = "/dev/ttyUSB0"
    force: float = key(0.2, 0, 1)


@dataclass(frozen=True, kw_only=True)
class Devices:
    camera: CameraDevice = CameraDevice()
    imus: ImuDevices = ImuDevices()
    gripper: GripperDevice = GripperDevice()


def load_devices(path: Path) -> Devices:
    return parse(Devices, read_versioned(path, "devices"))
