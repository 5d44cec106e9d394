"""The camera driver that the devices file asks for."""

from collections.abc import Callable, Iterator

from cranestack.devices.realsense import RealSense
from cranestack.devices.webcam import Webcam
from cranestack.files.devices import CameraDevice
from cranestack.messages import Depth, Image


def open_camera(settings: CameraDevice, depth_stride: int | None = None) -> Callable[[], Iterator[Image | Depth]]:
    """A source of images for a `Feed`, and with a `depth_stride` of depth too. Each call opens the camera anew."""
    if settings.driver == "realsense":
        return RealSense(settings, depth_stride).images
    if depth_stride:
        raise settings.place["driver"].error("the task needs depth, which only the driver realsense gives")
    return Webcam(settings).images
