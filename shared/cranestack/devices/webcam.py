"""Any webcam or video file, through OpenCV."""

import time
from collections.abc import Iterator

import cv2

from cranestack.devices.optics import calibrated_optics
from cranestack.errors import DeviceError
from cranestack.files.devices import CameraDevice
from cranestack.files.intrinsics import read_intrinsics
from cranestack.messages import Image


class Webcam:
    """A camera that knows neither its intrinsics nor when it exposes.

    Images are stamped as they arrive; the hand-eye calibration finds how much earlier they were exposed.
    """

    def __init__(self, settings: CameraDevice) -> None:
        self._settings = settings
        self._intrinsics = read_intrinsics(settings.beside(settings.intrinsics or ""))

    def images(self) -> Iterator[Image]:
        """Opens the source, and yields its images in grey until it ends with `DeviceError`."""
        settings = self._settings
        source = settings.source or "0"
        path = settings.beside(source)
        capture = cv2.VideoCapture(int(source)) if source.isdigit() else cv2.VideoCapture(str(path))
        try:
            if not capture.isOpened():
                raise DeviceError(f"cannot open {source}; accepted: a camera's number, its device, or a video file")
            capture.set(cv2.CAP_PROP_FRAME_WIDTH, settings.width)
            capture.set(cv2.CAP_PROP_FRAME_HEIGHT, settings.height)
            capture.set(cv2.CAP_PROP_FPS, settings.rate)
            pause = 0.0
            if path.is_file():  # a camera keeps its own pace, but a file would be read at once
                pause = 1 / (capture.get(cv2.CAP_PROP_FPS) or settings.rate)
            while True:
                _, frame = capture.read()
                if frame is None:
                    raise DeviceError(f"{source} gives no more frames")
                height, width = frame.shape[:2]
                optics = calibrated_optics(self._intrinsics, width, height)
                yield Image(time.monotonic(), cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY), *optics)
                time.sleep(pause)
        finally:
            capture.release()
