"""The camera driver that the devices file asks for."""

from collections.abc import Callable, Iterator

from cranestack.devices.realsense import RealSense
from cranestack.devices.webcam import Webcam
from cranestack.files.devices import CameraDevice
from cranestack.messages import Image


def open_camera(settings: CameraDevice) -> Callable[[], Iterator[Image]]:
    """A source of images for a `Feed`. Each call of it opens the camera anew."""
    camera = RealSense(settings) if settings.driver == "realsense" else Webcam(settings)
    return camera.images
