"""The real devices' wire protocols on pseudo-terminals, written from their data sheets and not from our drivers."""

import os
import struct
import subprocess
import threading
import tty
from pathlib import Path

import numpy as np


class _Terminal:
    """A device at `path`, whose `_answer` runs in a thread until `close`."""

    def __init__(self) -> None:
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.path = os.ttyname(self._slave)
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self) -> None:
        try:
            while True:
                os.write(self._master, self._answer())
        except OSError:
            os.close(self._master)

    def _take(self, count: int) -> bytes:
        data = b""
        while len(data) < count:
            data += os.read(self._master, count - len(data))
        return data

    def _answer(self) -> bytes:
        raise NotImplementedError

    def close(self) -> None:
        os.close(self._slave)


def spi_library(folder: Path) -> Path:
    """The library that a process needs in LD_PRELOAD for its real spidev module to reach an `Adis16460`."""
    source, library = Path(__file__).with_name("spi_over_terminal.c"), folder / "spi.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)
    return library


class Adis16460(_Terminal):
    """`reading` gives three rates (rad/s) and three specific forces (m/s^2). `broken` is None, "dead" or "noisy"."""

    def __init__(self) -> None:
        self.registers = {0x02: 0x0100, 0x32: 0x00C1, 0x36: 0, 0x38: 0x0500, 0x56: 0x404C}
        self.reading = lambda: [0, 0, 0, 0, 0, 9.80665]
        self.broken: str | None = None
        self.violations: list[str] = []
        self._next = self._bursts = 0
        super().__init__()

    def _answer(self) -> bytes:
        length, speed, stall, mode = struct.unpack("<4I", self._take(16))
        data = self._take(length)
        if mode != 3 or speed > 1e6 or stall < 16 or data[0] in (0xBE, 0xBF):
            self.violations.append(f"mode {mode}, {speed} Hz, {stall} us, {data.hex()}")
        if self.broken == "dead":
            return bytes(length)
        reply = struct.pack(">H", self._next)
        if data[0] == 0x3E and length == 22:
            return reply + self._burst()
        if data[0] & 0x80:
            address, shift = data[0] & 0x7E, 8 * (data[0] & 1)
            self.registers[address] = self.registers.get(address, 0) & ~(0xFF << shift) | data[1] << shift
        else:
            self._next = self.registers.get(data[0], 0)
        return reply

    def _burst(self) -> bytes:
        values = self.reading()
        counts = [round(v * 57.29578 / 0.005) for v in values[:3]] + [round(v / 9.80665 * 4000) for v in values[3:]]
        body = struct.pack(">H7hH", self.registers[0x02], *counts, 89, 0)
        self._bursts += 1
        return body + struct.pack(">H", sum(body) + (self.broken == "noisy" and self._bursts % 4 == 0))


def modbus_crc(data: bytes) -> bytes:
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return struct.pack("<H", crc)


class Robotiq(_Terminal):
    """The fingers move 40 counts a poll, and stop at `obstacle`. `frames` holds every request."""

    def __init__(self) -> None:
        self.frames: list[bytes] = []
        self.action = self.target = self.stage = self.fault = self.activations = 0
        self.position, self.obstacle, self.silent = 3, 230, False
        super().__init__()

    def _answer(self) -> bytes:
        frame = self._take(8)
        frame += self._take(frame[6] + 1) if frame[1] == 16 else b""
        self.frames.append(frame)
        if self.silent or frame[0] != 9 or modbus_crc(frame[:-2]) != frame[-2:]:
            return b""
        if frame[1] == 16:
            if not frame[7] & 1:
                self.stage = self.fault = 0
            elif not self.action & 1:
                self.stage, self.position, self.activations = 1, 3, self.activations + 1
            self.action, self.target = frame[7], frame[10]
        reply = frame[:6] if frame[1] == 16 else frame[:2] + b"\x06" + self._status()
        return reply + modbus_crc(reply)

    def _status(self) -> bytes:
        stage, contact = self.stage, 0
        self.stage = 3 if stage else 0
        if stage == 3 and self.action & 8:
            end = min(max(self.target, 3), self.obstacle)
            self.position += min(max(end - self.position, -40), 40)
            contact = 0 if self.position != end else 2 if self.target > self.obstacle < 230 else 3
        return bytes([contact << 6 | stage << 4 | self.action & 9, 0, self.fault, self.target, self.position, 0])


def software_camera(width: int, height: int):
    """A D405 as librealsense shows it: one stereo module that also gives colour. Returns device, sensor, profile."""
    import pyrealsense2 as rs

    optics = rs.intrinsics()
    optics.width, optics.height, optics.model = width, height, rs.distortion.inverse_brown_conrady
    optics.fx, optics.fy, optics.ppx, optics.ppy = 434.125, 433.0625, 421.625, 245.3125
    optics.coeffs = [-0.053749, 0.055981, 0.000221, 0.000555, -0.01832]
    stream = rs.video_stream()
    stream.type, stream.fmt, stream.bpp, stream.fps, stream.uid = rs.stream.color, rs.format.rgb8, 3, 15, 1
    stream.width, stream.height, stream.intrinsics = width, height, optics
    device = rs.software_device()
    sensor = device.add_sensor("Stereo Module")
    return device, sensor, sensor.add_video_stream(stream, True)


def record_camera(path: Path, frames: list[np.ndarray]) -> None:
    """Writes RGB `frames`, 15 to the second, as a RealSense recording. `path` must end in .db3."""
    import time

    import pyrealsense2 as rs

    height, width = frames[0].shape[:2]
    device, sensor, profile = software_camera(width, height)
    recorder = rs.recorder(str(path), device)
    sensor.open(profile)
    sensor.start(rs.frame_queue(1))
    for number, pixels in enumerate(frames):
        frame = rs.software_video_frame()
        frame.pixels, frame.bpp, frame.stride, frame.frame_number = pixels, 3, 3 * width, number
        frame.timestamp, frame.domain = 5000 + number * 1000 / 15, rs.timestamp_domain.hardware_clock
        frame.profile = profile.as_video_stream_profile()
        sensor.on_video_frame(frame)
        time.sleep(1 / 15)
    sensor.stop()
    sensor.close()
    del recorder
