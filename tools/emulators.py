"""The real devices' wire protocols on pseudo-terminals, written from their data sheets and not from our drivers.

That is why the constants here repeat the drivers': a mistake in one then shows against the other.
"""

import os
import struct
import subprocess
import threading
import time
import tty
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from cranestack.devices.optics import Optics

STANDARD_GRAVITY = 9.80665
"""m/s^2."""
CAMERA_RATE = 15
"""Hz."""
DEPTH_UNIT = 1e-4
"""m."""
DEPTH_TURN = 0.005
"""rad."""
D405_LENS = Optics(
    focal=np.array([434.125, 433.0625]),
    center=np.array([421.625, 245.3125]),
    distortion=np.array([-0.053749, 0.055981, 0.000221, 0.000555, -0.01832]),
)


class _Terminal:
    """A device at `path`, whose `_answer` runs in a thread until `close`."""

    def __init__(self) -> None:
        self._device_end, self._driver_end = os.openpty()
        tty.setraw(self._driver_end)
        self.path = os.ttyname(self._driver_end)
        threading.Thread(target=self._serve, daemon=True).start()

    def close(self) -> None:
        """Ends the thread, once the driver has closed the terminal too."""
        os.close(self._driver_end)

    def _serve(self) -> None:
        try:
            while True:
                os.write(self._device_end, self._answer())
        except OSError:
            os.close(self._device_end)

    def _take(self, count: int) -> bytes:
        data = b""
        while len(data) < count:
            data += os.read(self._device_end, count - len(data))
        return data

    def _answer(self) -> bytes:
        """Takes one request, and returns the reply."""
        raise NotImplementedError


def spi_library(folder: Path) -> Path:
    """Builds the library that a process needs in LD_PRELOAD for its real spidev module to reach an `Adis16460`."""
    source = Path(__file__).with_name("spi_over_terminal.c")
    library = folder / "spi.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)
    return library


class Adis16460(_Terminal):
    """An ADIS16460 IMU behind `spi_library`.

    Attributes:
        registers: Each register's value, by its address.
        reading: Gives the three rates (rad/s) and three specific forces (m/s^2) of the next burst.
        broken: A "dead" IMU answers with zeros, a "noisy" one spoils two checksums in eight, and a "frozen" one takes
            no new samples, as when its SYNC pulse is missing.
        clock: Gives the time (s). Without one, each burst finds a new sample. With one, the samples come at the rate
            that the registers set, and a burst during which one comes is torn.
        violations: The transfers that broke the data sheet's limits, or that could have written the flash.
    """

    DIAG_STAT = 0x02
    MSC_CTRL = 0x32
    DEC_RATE = 0x36
    FLTR_CTRL = 0x38
    GLOB_CMD = 0x3E
    PROD_ID = 0x56

    _WRITE = 0x80
    _HEADER = struct.Struct("<4I")
    """What `spi_library` sends before each transfer: its length, clock (Hz), pause (us) and SPI mode."""
    _SPI_MODE = 3
    _FASTEST_CLOCK_HZ = 1e6
    _LEAST_STALL_US = 16
    _BURST_BYTES = 22
    _DEGREES_PER_RADIAN = 57.29578
    _DEGREES_PER_SECOND_PER_COUNT = 0.005
    _COUNTS_PER_G = 4000
    _TEMPERATURE_COUNTS = 89
    _NOISY_PERIOD = 8
    _NOISE_COUNTS = 3
    _SYNC_MODE = 0b1100
    _SYNC_RATE = 500
    _OWN_RATE = 2048
    """Hz."""

    def __init__(self) -> None:
        self.registers = {
            self.DIAG_STAT: 0x0100,  # a real unit may have bits set that mean nothing
            self.MSC_CTRL: 0x00C1,
            self.DEC_RATE: 0,
            self.FLTR_CTRL: 0x0500,
            self.PROD_ID: 0x404C,
        }
        self.reading: Callable[[], Sequence[float]] = lambda: [0, 0, 0, 0, 0, STANDARD_GRAVITY]
        self.broken: Literal["dead", "noisy", "frozen"] | None = None
        self.clock: Callable[[], float] | None = None
        self.violations: list[str] = []
        self._next_word = 0
        self._bursts = 0
        self._noise = np.random.default_rng(0)
        self._sample_number = -1
        self._counts: list[int] = []
        super().__init__()

    def _answer(self) -> bytes:
        length, clock, stall, mode = self._HEADER.unpack(self._take(self._HEADER.size))
        return self.transfer(self._take(length), clock, stall, mode)

    def transfer(self, data: bytes, clock: int, stall: int, mode: int) -> bytes:
        """The reply to one SPI transfer at this `clock` (Hz), with a `stall` (us) after it."""
        length = len(data)
        is_write = bool(data[0] & self._WRITE)
        address = data[0] & ~self._WRITE
        byte_index = address % 2  # a register's low byte is at its even address, and its high byte at the next
        register = address - byte_index
        is_mistimed = mode != self._SPI_MODE or clock > self._FASTEST_CLOCK_HZ or stall < self._LEAST_STALL_US
        if is_mistimed or (is_write and register == self.GLOB_CMD):
            self.violations.append(f"mode {mode}, {clock} Hz, {stall} us, {data.hex()}")
        if self.broken == "dead":
            return bytes(length)
        reply = struct.pack(">H", self._next_word)
        if data[0] == self.GLOB_CMD and length == self._BURST_BYTES:
            return reply + self._burst()
        if is_write:
            self._write_byte(register, byte_index, data[1])
        else:
            self._next_word = self.registers.get(address, 0)
        return reply

    def _write_byte(self, register: int, byte_index: int, value: int) -> None:
        low_and_high = bytearray(self.registers.get(register, 0).to_bytes(2, "little"))
        low_and_high[byte_index] = value
        self.registers[register] = int.from_bytes(low_and_high, "little")

    def _burst(self) -> bytes:
        self._bursts += 1
        first = last = self._bursts
        if self.clock is not None:
            is_synced = self.registers[self.MSC_CTRL] & self._SYNC_MODE
            rate = self._SYNC_RATE if is_synced else self._OWN_RATE / (self.registers[self.DEC_RATE] + 1)
            now = self.clock()
            first, last = int(now * rate), int((now + 8 * self._BURST_BYTES / self._FASTEST_CLOCK_HZ) * rate)
        if not self._counts or (last != self._sample_number and self.broken != "frozen"):
            self._counts = self._new_counts()
        is_torn = first != last and last != self._sample_number
        self._sample_number = last
        body = struct.pack(">H7hH", self.registers[self.DIAG_STAT], *self._counts, self._TEMPERATURE_COUNTS, 0)
        is_spoiled = is_torn or (self.broken == "noisy" and self._bursts % self._NOISY_PERIOD < 2)
        return body + struct.pack(">H", sum(body) + is_spoiled)

    def _new_counts(self) -> list[int]:
        """With a little noise, since a real unit never gives one sample twice."""
        values = self.reading()
        gyro = [rate * self._DEGREES_PER_RADIAN / self._DEGREES_PER_SECOND_PER_COUNT for rate in values[:3]]
        accel = [force / STANDARD_GRAVITY * self._COUNTS_PER_G for force in values[3:]]
        noise = self._noise.integers(-self._NOISE_COUNTS, self._NOISE_COUNTS + 1, 6)
        return (np.round([*gyro, *accel]).astype(int) + noise).tolist()


def modbus_crc(data: bytes) -> bytes:
    """The two bytes that end a Modbus RTU frame."""
    polynomial = 0xA001
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            carry = crc & 1
            crc >>= 1
            if carry:
                crc ^= polynomial
    return struct.pack("<H", crc)


class Robotiq(_Terminal):
    """A Robotiq 2F-85 on a serial line. Its time advances with each poll. Positions count from 0, open, to 255.

    Attributes:
        frames: Every request so far.
        action: The first byte of the last command, with rACT and rGTO.
        target: That command's position.
        stage: gSTA: `RESET`, `ACTIVATING` or `READY`.
        fault: gFLT.
        activations: How often it has been activated.
        position: Where the fingers are.
        obstacle: The position at which something stops them.
        silent: Whether it ignores all requests.
    """

    WRITE_REGISTERS = 16
    READ_REGISTERS = 3
    """Modbus function codes, which are a frame's second byte."""
    ACTIVATE = 0x01
    GO = 0x08
    RESET = 0
    ACTIVATING = 1
    READY = 3
    OPEN = 3
    CLOSED = 230

    _SLAVE = 9
    _SHORTEST_FRAME = 8
    _ECHO = slice(6)
    """The reply to a write repeats the slave, the function, the address and the number of registers."""
    _BYTE_COUNT = 6
    _ACTION = 7
    _TARGET = 10
    """Indices in a write's frame."""
    _COUNTS_PER_POLL = 40
    _MOVING = 0
    _BLOCKED_OPENING = 1
    _HOLDING = 2
    _AT_TARGET = 3
    """gOBJ."""

    def __init__(self) -> None:
        self.frames: list[bytes] = []
        self.action = 0
        self.target = 0
        self.stage = self.RESET
        self.fault = 0
        self.activations = 0
        self.position = self.OPEN
        self.obstacle = self.CLOSED
        self.silent = False
        super().__init__()

    def _answer(self) -> bytes:
        frame = self._take(self._SHORTEST_FRAME)
        slave, function = frame[:2]
        if function == self.WRITE_REGISTERS:
            frame += self._take(frame[self._BYTE_COUNT] + 1)
        self.frames.append(frame)
        if self.silent or slave != self._SLAVE or modbus_crc(frame[:-2]) != frame[-2:]:
            return b""
        if function == self.WRITE_REGISTERS:
            self._obey(frame[self._ACTION], frame[self._TARGET])
            reply = frame[self._ECHO]
        else:
            status = self._poll()
            reply = bytes([slave, function, len(status)]) + status
        return reply + modbus_crc(reply)

    def _obey(self, action: int, target: int) -> None:
        if not action & self.ACTIVATE:
            self.stage = self.RESET
            self.fault = 0
        elif not self.action & self.ACTIVATE:
            self.stage = self.ACTIVATING
            self.activations += 1
            self._begin_activation()
        self.action = action
        self.target = target

    def _begin_activation(self) -> None:
        self.position = self.OPEN

    def _activation_is_over(self) -> bool:
        """It is asked at each poll. Here an activation lasts for one."""
        return True

    def _poll(self) -> bytes:
        """The six status bytes."""
        stage = self.stage
        if stage == self.ACTIVATING and self._activation_is_over():
            self.stage = self.READY
        contact = self._move() if stage == self.READY and self.action & self.GO else self._MOVING
        flags = (contact << 6) | (stage << 4) | (self.action & (self.ACTIVATE | self.GO))
        return bytes([flags, 0, self.fault, self.target, self.position, 0])

    def _move(self) -> int:
        """Moves the fingers by one poll's travel, and returns gOBJ."""
        end = min(max(self.target, self.OPEN), self.obstacle)
        self.position += min(max(end - self.position, -self._COUNTS_PER_POLL), self._COUNTS_PER_POLL)
        if self.position != end:
            return self._MOVING
        is_blocked = self.obstacle < min(self.target, self.CLOSED)
        return self._HOLDING if is_blocked else self._AT_TARGET


class SoftwareCamera(NamedTuple):
    """librealsense's objects for one camera. The `sensor` and its colour `profile` live as long as the `device`."""

    device: Any
    sensor: Any
    profile: Any


def software_camera(width: int, height: int, lens: Optics = D405_LENS) -> SoftwareCamera:
    """A D405 as librealsense shows it: one stereo module that also gives colour, in images of this size (px)."""
    import pyrealsense2 as rs

    optics = rs.intrinsics()
    optics.width = width
    optics.height = height
    optics.fx, optics.fy = lens.focal
    optics.ppx, optics.ppy = lens.center
    optics.model = rs.distortion.inverse_brown_conrady
    optics.coeffs = lens.distortion.tolist()

    stream = rs.video_stream()
    stream.uid = 1
    stream.type = rs.stream.color
    stream.fmt = rs.format.rgb8
    stream.bpp = 3
    stream.fps = CAMERA_RATE
    stream.width = width
    stream.height = height
    stream.intrinsics = optics

    device = rs.software_device()
    sensor = device.add_sensor("Stereo Module")
    return SoftwareCamera(device, sensor, sensor.add_video_stream(stream, True))


class LiveCamera:
    """A `software_camera` that is plugged in: a pipeline in its `context` finds it, and gets what is delivered."""

    SERIAL_NUMBER = "000000000405"
    _EXPOSURE_RANGE_US = (1, 165_000)

    def __init__(self, width: int, height: int, lens: Optics) -> None:
        import pyrealsense2 as rs

        self._rs = rs
        self._camera = camera = software_camera(width, height, lens)
        self._frames = 0
        camera.device.register_info(rs.camera_info.serial_number, self.SERIAL_NUMBER)
        self._add_option(rs.option.enable_auto_exposure, 0, 1)
        self._add_option(rs.option.exposure, *self._EXPOSURE_RANGE_US)
        self.context = rs.context()
        # A context forgets a software device unless someone keeps the list in which it announced that.
        self._announced: list[Any] = []
        self.context.set_devices_changed_callback(lambda change: self._announced.append(change.get_new_devices()))
        camera.device.add_to(self.context)

    def _add_option(self, option: Any, least: float, most: float) -> None:
        limits = self._rs.option_range()
        limits.min, limits.max, limits.step, limits.default = least, most, 1, most
        self._camera.sensor.add_option(option, limits, True)

    def deliver(self, colour: np.ndarray, read_out: float, exposure_lead: float) -> None:
        """Hands over an RGB frame that was `read_out` (s, by the wall clock) so long (s) after its mid-exposure."""
        rs = self._rs
        sensor = self._camera.sensor
        self._frames += 1
        for key, seconds in (("frame_timestamp", read_out), ("sensor_timestamp", read_out - exposure_lead)):
            sensor.set_metadata(getattr(rs.frame_metadata_value, key), round(1e6 * seconds) % 2**32)
        frame = _video_frame(self._camera.profile, colour, self._frames, 1000 * read_out)
        frame.domain = rs.timestamp_domain.global_time
        sensor.on_video_frame(frame)


def _video_frame(profile: Any, pixels: np.ndarray, number: int, timestamp_ms: float) -> Any:
    import pyrealsense2 as rs

    frame = rs.software_video_frame()
    frame.pixels = pixels
    frame.bpp = pixels[0, 0].nbytes
    frame.stride = pixels[0].nbytes
    frame.frame_number = number
    frame.timestamp = timestamp_ms
    frame.domain = rs.timestamp_domain.hardware_clock
    frame.profile = profile.as_video_stream_profile()
    frame.depth_units = DEPTH_UNIT
    return frame


def add_depth_stream(camera: SoftwareCamera) -> Any:
    """Gives the camera a depth stream, which is turned by `DEPTH_TURN` about x against colour. Returns its profile."""
    import pyrealsense2 as rs

    optics = camera.profile.as_video_stream_profile().get_intrinsics()
    optics.fx = 421.625
    optics.fy = 421.625
    optics.ppx = 425.0
    optics.ppy = 238.25
    optics.model = rs.distortion.brown_conrady
    optics.coeffs = [0.0] * 5

    stream = rs.video_stream()
    stream.uid = 2
    stream.type = rs.stream.depth
    stream.fmt = rs.format.z16
    stream.bpp = 2
    stream.fps = CAMERA_RATE
    stream.width = optics.width
    stream.height = optics.height
    stream.intrinsics = optics
    profile = camera.sensor.add_video_stream(stream, True)
    camera.sensor.add_read_only_option(rs.option.depth_units, DEPTH_UNIT)

    cos, sin = np.cos(DEPTH_TURN), np.sin(DEPTH_TURN)
    to_colour = rs.extrinsics()
    to_colour.rotation = [1, 0, 0, 0, cos, sin, 0, -sin, cos]  # column by column
    to_colour.translation = [0.0001, 0, 0]
    profile.register_extrinsics_to(camera.profile, to_colour)
    return profile


def record_camera(path: Path, frames: list[np.ndarray], depth: np.ndarray | None = None) -> None:
    """Writes RGB `frames` at `CAMERA_RATE` as a RealSense recording. `path` must end in .db3.

    With `depth`, which is 16-bit and counts in `DEPTH_UNIT`, each frame has that depth image too.
    """
    import pyrealsense2 as rs

    first_timestamp_ms = 5000
    height, width, _ = frames[0].shape
    camera = software_camera(width, height)
    sensor = camera.sensor
    profiles = [camera.profile] if depth is None else [camera.profile, add_depth_stream(camera)]
    recorder = rs.recorder(str(path), camera.device)
    sensor.open(profiles)
    sensor.start(rs.frame_queue(1))
    for number, colour in enumerate(frames):
        for profile, pixels in zip(profiles, (colour, depth), strict=False):
            timestamp_ms = first_timestamp_ms + number * 1000 / CAMERA_RATE
            sensor.on_video_frame(_video_frame(profile, pixels, number, timestamp_ms))
        time.sleep(1 / CAMERA_RATE)  # a recording plays at the pace at which it was written
    sensor.stop()
    sensor.close()
    del recorder  # this completes the file
