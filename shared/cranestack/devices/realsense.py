"""A RealSense D405's colour and depth streams, or a recording of them, through pyrealsense2, which is `rs` here."""

import contextlib
import threading
import time
from collections.abc import Iterator
from typing import Any

import cv2
import numpy as np

from cranestack.clock import ClockOffset
from cranestack.devices.feed import require
from cranestack.devices.optics import Optics, calibrated_optics
from cranestack.errors import DeviceError
from cranestack.files.devices import CameraDevice
from cranestack.files.intrinsics import read_intrinsics
from cranestack.geometry import quaternion_from_rotation
from cranestack.messages import Depth, Image

_RECORDING_SUFFIXES = (".db3", ".bag")
_STOP_TIME = 2.0
"""s. How long to wait for a pipeline to stop."""
_LONGEST_DELAY = 0.5
"""s. A frame's time that implies more cannot be trusted: a clock was stepped, or a recording has looped."""
_COLOUR_SENSOR_EXPOSURE_UNIT = 1e-4
_STEREO_MODULE_EXPOSURE_UNIT = 1e-6
"""s. What librealsense counts an exposure in."""
_DEPTH_RATE = 7.5
"""Hz. Depth is passed on no more often."""
_LARGEST_SKEW = 0.005
"""s. Depth and colour whose times differ by more were not exposed together."""
_MS_PER_S = 1000
_US_PER_S = 1e6
_METADATA_WRAP = 2**32
"""The microseconds in a frame's metadata start again from zero here."""


def set_exposure(rs: Any, device: Any, seconds: float) -> None:
    """Fixes the exposure of the sensor that delivers colour. A D405 has no colour sensor: it uses the stereo module."""
    for sensor in device.query_sensors():
        if any(profile.stream_type() == rs.stream.color for profile in sensor.get_stream_profiles()):
            is_colour_sensor = sensor.get_info(rs.camera_info.name) == "RGB Camera"
            unit = _COLOUR_SENSOR_EXPOSURE_UNIT if is_colour_sensor else _STEREO_MODULE_EXPOSURE_UNIT
            sensor.set_option(rs.option.enable_auto_exposure, 0)
            sensor.set_option(rs.option.exposure, max(1, round(seconds / unit)))


class RealSense:
    """A camera that tells when it exposes, and has intrinsics from the factory. A calibration file replaces those.

    With a `depth_stride` it also measures depth, and keeps every so many rows and columns of that.
    """

    def __init__(self, settings: CameraDevice, depth_stride: int | None = None) -> None:
        self._depth_stride = depth_stride
        self._rs = require("pyrealsense2", "camera")
        self._settings = settings
        self._calibrated = read_intrinsics(settings.beside(settings.intrinsics)) if settings.intrinsics else None
        self._is_recording = (settings.source or "").endswith(_RECORDING_SUFFIXES)
        self._clock = ClockOffset()

    def images(self) -> Iterator[Image | Depth]:
        """Starts the camera, and yields grey images and their depth until it fails with `DeviceError`."""
        rs = self._rs
        settings = self._settings
        context = rs.context()
        config = self._configuration(context)
        pipeline = rs.pipeline(context)
        if self._depth_stride and not config.can_resolve(rs.pipeline_wrapper(pipeline)):
            raise DeviceError("the task needs depth, but this camera or recording has none beside its colour")
        profile = pipeline.start(config)
        images_per_depth = max(1, round(settings.rate / _DEPTH_RATE))
        images_until_depth = 0
        try:
            if settings.exposure and not self._is_recording:
                set_exposure(rs, profile.get_device(), settings.exposure)
            optics = self._optics(profile.get_stream(rs.stream.color).as_video_stream_profile().get_intrinsics())
            while True:
                arrived, frames = pipeline.try_wait_for_frames(round(_MS_PER_S * settings.timeout))
                if not arrived:
                    raise DeviceError(f"no frame for {settings.timeout:g} s")
                frame = frames.get_color_frame()
                if frame:
                    stamp = self._frame_time(frame, time.monotonic()) - self._exposure_lead(frame)
                    pixels = np.asanyarray(frame.get_data())
                    yield Image(stamp, cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY), *optics)
                    images_until_depth -= 1
                    if self._depth_stride and images_until_depth <= 0 and _has_depth_of(frames, frame):
                        images_until_depth = images_per_depth
                        yield _depth(stamp, frames.get_depth_frame(), frame, self._depth_stride)
        finally:
            _stop(pipeline)

    def _configuration(self, context: Any) -> Any:
        rs = self._rs
        settings = self._settings
        config = rs.config()
        if self._is_recording:
            config.enable_device_from_file(str(settings.beside(settings.source or "")))
            config.enable_stream(rs.stream.color)
            if self._depth_stride:
                config.enable_stream(rs.stream.depth)
            return config
        # With no device, starting a pipeline blocks for 15 s before it says so.
        serials = [device.get_info(rs.camera_info.serial_number) for device in context.query_devices()]
        if not serials:
            raise DeviceError("no RealSense camera is connected: check the USB 3 cable and the udev rules")
        if settings.source and settings.source not in serials:
            raise DeviceError(f"no camera has the serial number {settings.source}; connected: {', '.join(serials)}")
        config.enable_device(settings.source or serials[0])
        config.enable_stream(rs.stream.color, settings.width, settings.height, rs.format.rgb8, settings.rate)
        if self._depth_stride:
            config.enable_stream(rs.stream.depth, settings.width, settings.height, rs.format.z16, settings.rate)
        return config

    def _optics(self, factory: Any) -> Optics:
        if self._calibrated is not None:
            return calibrated_optics(self._calibrated, factory.width, factory.height)
        models = self._rs.distortion
        # Despite its name, librealsense applies the "inverse" model from ray to pixel, as OpenCV does.
        supported = (models.none, models.brown_conrady, models.inverse_brown_conrady, models.modified_brown_conrady)
        if factory.model not in supported:
            raise DeviceError(f"the camera's lens model, {factory.model}, is not supported")
        return Optics(
            focal=np.array([factory.fx, factory.fy]),
            center=np.array([factory.ppx, factory.ppy]),
            distortion=np.array(factory.coeffs),
        )

    def _frame_time(self, frame: Any, now: float) -> float:
        """The timestamp (s) of a frame that arrives `now`, on our monotonic clock, which none of librealsense's is.

        It is on the wall clock, or else on the camera's own, whose offset is learned from when the frames arrive.
        """
        theirs = frame.get_timestamp() / _MS_PER_S
        if frame.get_frame_timestamp_domain() != self._rs.timestamp_domain.hardware_clock:
            by_wall_clock = theirs + now - time.time()
            if 0 <= now - by_wall_clock < _LONGEST_DELAY:
                return by_wall_clock
        by_arrival = theirs + self._clock.update(theirs, now)
        if now - by_arrival > _LONGEST_DELAY:
            self._clock = ClockOffset()
            return theirs + self._clock.update(theirs, now)
        return by_arrival

    def _exposure_lead(self, frame: Any) -> float:
        """How long (s) before the frame's timestamp the middle of its exposure was; 0 if it does not say."""
        readout = self._rs.frame_metadata_value.frame_timestamp
        mid_exposure = self._rs.frame_metadata_value.sensor_timestamp
        if not (frame.supports_frame_metadata(readout) and frame.supports_frame_metadata(mid_exposure)):
            return 0.0
        microseconds = (frame.get_frame_metadata(readout) - frame.get_frame_metadata(mid_exposure)) % _METADATA_WRAP
        lead = microseconds / _US_PER_S
        return lead if lead < _LONGEST_DELAY else 0.0


def _has_depth_of(frames: Any, colour: Any) -> bool:
    """A pipeline repeats the last depth frame when the new one is missing, and that must not get a new stamp."""
    depth = frames.get_depth_frame()
    return bool(depth) and abs(depth.get_timestamp() - colour.get_timestamp()) < _LARGEST_SKEW * _MS_PER_S


def _depth(stamp: float, frame: Any, colour: Any, stride: int) -> Depth:
    """The unit is read from each frame, since it is a setting, and a D405's differs from the other cameras'."""
    own = frame.profile.as_video_stream_profile().get_intrinsics()
    if any(own.coeffs):
        raise DeviceError("the depth stream has lens distortion, which is not supported")
    camera = colour.profile.as_video_stream_profile().get_intrinsics()
    camera_from_depth = frame.profile.get_extrinsics_to(colour.profile)
    rotation = np.reshape(camera_from_depth.rotation, (3, 3), order="F")
    return Depth(
        stamp,
        pixels=np.asanyarray(frame.get_data())[::stride, ::stride].copy(),
        unit=frame.get_units(),
        focal=np.array([own.fx, own.fy]) / stride,
        center=np.array([own.ppx, own.ppy]) / stride,
        position=np.array(camera_from_depth.translation),
        quaternion=quaternion_from_rotation(rotation),
        camera_focal=np.array([camera.fx, camera.fy]),
        camera_center=np.array([camera.ppx, camera.ppy]),
    )


def _stop(pipeline: Any) -> None:
    """After the camera has stalled, stop() can hang for good. So it gets a thread, which is left behind if it does."""

    def stop_quietly() -> None:
        with contextlib.suppress(RuntimeError):
            pipeline.stop()

    stopper = threading.Thread(target=stop_quietly, daemon=True)
    stopper.start()
    stopper.join(_STOP_TIME)
