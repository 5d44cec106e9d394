"""A RealSense D405's colour stream, or a recording of one, through pyrealsense2."""

import contextlib
import threading
import time
from collections.abc import Iterator
from typing import Any

import cv2
import numpy as np

from cranestack.clock import ClockOffset
from cranestack.devices.feed import require
from cranestack.errors import DeviceError
from cranestack.files.devices import CameraDevice
from cranestack.files.intrinsics import read_intrinsics
from cranestack.messages import Image

_RECORDINGS = (".db3", ".bag")
_STOP_TIME = 2.0
_LONGEST_DELAY = 0.5
"""s. A frame's time that implies more cannot be trusted: a clock was stepped, or a recording has looped."""


def set_exposure(rs: Any, device: Any, seconds: float) -> None:
    """On the sensor that delivers colour. A D405 has no colour sensor: there it is the stereo module."""
    for sensor in device.query_sensors():
        if any(profile.stream_type() == rs.stream.color for profile in sensor.get_stream_profiles()):
            # librealsense counts in microseconds on a stereo module, and in tenths of a millisecond elsewhere.
            unit = 1e-4 if sensor.get_info(rs.camera_info.name) == "RGB Camera" else 1e-6
            sensor.set_option(rs.option.enable_auto_exposure, 0)
            sensor.set_option(rs.option.exposure, max(1, round(seconds / unit)))


class RealSense:
    def __init__(self, settings: CameraDevice) -> None:
        self._rs, self._settings = require("pyrealsense2", "camera"), settings
        self._own = read_intrinsics(settings.beside(settings.intrinsics)) if settings.intrinsics else None
        self._recorded = (settings.source or "").endswith(_RECORDINGS)
        self._clock = ClockOffset()

    def _configuration(self) -> Any:
        rs, settings = self._rs, self._settings
        config = rs.config()
        if self._recorded:
            config.enable_device_from_file(str(settings.beside(settings.source or "")))
            config.enable_stream(rs.stream.color)
            return config
        # With no device, starting a pipeline blocks for 15 s before it says so.
        serials = [device.get_info(rs.camera_info.serial_number) for device in rs.context().query_devices()]
        if not serials:
            raise DeviceError("no RealSense camera is connected: check the USB 3 cable and the udev rules")
        if settings.source and settings.source not in serials:
            raise DeviceError(f"no camera has the serial number {settings.source}; connected: {', '.join(serials)}")
        config.enable_device(settings.source or serials[0])
        config.enable_stream(rs.stream.color, settings.width, settings.height, rs.format.rgb8, settings.rate)
        return config

    def images(self) -> Iterator[Image]:
        rs, settings = self._rs, self._settings
        config, pipeline = self._configuration(), rs.pipeline()
        profile = pipeline.start(config)
        try:
            if settings.exposure and not self._recorded:
                set_exposure(rs, profile.get_device(), settings.exposure)
            optics = self._optics(profile.get_stream(rs.stream.color).as_video_stream_profile().get_intrinsics())
            while True:
                arrived, frames = pipeline.try_wait_for_frames(round(1000 * settings.timeout))
                if not arrived:
                    raise DeviceError(f"no frame for {settings.timeout:g} s")
                if frame := frames.get_color_frame():
                    stamp, pixels = self._exposure_time(frame, time.monotonic()), np.asanyarray(frame.get_data())
                    yield Image(stamp, cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY), *optics)
        finally:
            # After the camera has stalled, stop() can hang for good.
            stopper = threading.Thread(target=_stop, args=(pipeline,), daemon=True)
            stopper.start()
            stopper.join(_STOP_TIME)

    def _optics(self, factory: Any) -> tuple[Any, Any, Any]:
        if own := self._own:
            if objection := own.objection(factory.width, factory.height):
                raise DeviceError(objection)
            return np.array([own.fx, own.fy]), np.array([own.cx, own.cy]), np.array(own.distortion)
        models = self._rs.distortion
        # Despite its name, librealsense applies the "inverse" model from ray to pixel, as OpenCV does.
        if factory.model not in (
            models.none,
            models.brown_conrady,
            models.inverse_brown_conrady,
            models.modified_brown_conrady,
        ):
            raise DeviceError(f"the camera's lens model, {factory.model}, is not supported")
        return np.array([factory.fx, factory.fy]), np.array([factory.ppx, factory.ppy]), np.array(factory.coeffs)

    def _exposure_time(self, frame: Any, now: float) -> float:
        """The middle of the exposure on our monotonic clock, which none of librealsense's clocks is."""
        rs, theirs = self._rs, frame.get_timestamp() / 1000
        stamp = theirs + now - time.time()
        if (
            frame.get_frame_timestamp_domain() == rs.timestamp_domain.hardware_clock
            or not 0 <= now - stamp < _LONGEST_DELAY
        ):
            stamp = theirs + self._clock.update(theirs, now)
            if now - stamp > _LONGEST_DELAY:
                self._clock = ClockOffset()
                stamp = theirs + self._clock.update(theirs, now)
        readout, middle = rs.frame_metadata_value.frame_timestamp, rs.frame_metadata_value.sensor_timestamp
        if frame.supports_frame_metadata(readout) and frame.supports_frame_metadata(middle):
            early = (frame.get_frame_metadata(readout) - frame.get_frame_metadata(middle)) % 2**32 / 1e6
            stamp -= early if early < _LONGEST_DELAY else 0.0
        return stamp


def _stop(pipeline: Any) -> None:
    with contextlib.suppress(RuntimeError):
        pipeline.stop()
