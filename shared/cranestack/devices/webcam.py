"""Any webcam or video file, through OpenCV."""

import time
from collections.abc import Iterator

import cv2
import numpy as np

from cranestack.errors import DeviceError
from cranestack.files.devices import CameraDevice
from cranestack.files.intrinsics import read_intrinsics
from cranestack.messages import Image


class Webcam:
    """Images are stamped as they arrive; the hand-eye calibration finds how much earlier they were exposed."""

    def __init__(self, settings: CameraDevice) -> None:
        self._settings, self._own = settings, read_intrinsics(settings.beside(settings.intrinsics or ""))

    def images(self) -> Iterator[Image]:
        settings, own, source = self._settings, self._own, self._settings.source or "0"
        path = settings.beside(source)
        capture = cv2.VideoCapture(int(source)) if source.isdigit() else cv2.VideoCapture(str(path))
        try:
            if not capture.isOpened():
                raise DeviceError(f"cannot open {source}; accepted: a camera's number, its device, or a video file")
            capture.set(cv2.CAP_PROP_FRAME_WIDTH, settings.width)
            capture.set(cv2.CAP_PROP_FRAME_HEIGHT, settings.height)
            capture.set(cv2.CAP_PROP_FPS, settings.rate)
            pause = 1 / (capture.get(cv2.CAP_PROP_FPS) or settings.rate) if path.is_file() else 0.0
            while (frame := capture.read()[1]) is not None:
                if objection := own.objection(frame.shape[1], frame.shape[0]):
                    raise DeviceError(objection)
                optics = np.array([own.fx, own.fy]), np.array([own.cx, own.cy]), np.array(own.distortion)
                yield Image(time.monotonic(), cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY), *optics)
                time.sleep(pause)
            raise DeviceError(f"{source} gives no more frames")
        finally:
            capture.release()
