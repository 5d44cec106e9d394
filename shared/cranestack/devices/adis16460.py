"""A pair of ADIS16460 IMUs over SPI, through spidev."""

import contextlib
import math
import struct
import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from cranestack.devices.feed import require
from cranestack.errors import DeviceError, worth_telling
from cranestack.files.devices import ImuDevices

PERIOD = 0.002
GYRO_SCALE = math.radians(0.005)
ACCEL_SCALE = 0.25e-3 * 9.80665

_MSC_CTRL, _DEC_RATE, _FLTR_CTRL, _PROD_ID, _BURST = 0x32, 0x36, 0x38, 0x56, 0x3E
_PRODUCT = 16460
_SETUPS = {"internal": {_MSC_CTRL: 0x00C1, _DEC_RATE: 3}, "shared": {_MSC_CTRL: 0x00C5, _DEC_RATE: 0}}
"""On its own clock it samples at 2048 Hz / (DEC_RATE + 1). Nothing here writes its flash, which wears out."""
_NO_FILTER = 0x0500
_SPEED, _STALL_US = 1_000_000, 25
_FAULTS = {7: "sync lost", 6: "flash test failed", 5: "self-test failed", 3: "SPI error", 2: "flash write failed"}
"""Bit 4, over-range, is no fault here: the sample is at the limit, and the filter sees that."""
_MOST_BAD_IN_A_ROW = 25


def decode_burst(data: bytes) -> list[float]:
    """Three rates (rad/s) and three specific forces (m/s^2) from a burst's 20 bytes. Raises `DeviceError`."""
    status, *values, _, _, checksum = struct.unpack(">H7h2H", data)
    if not any(data):
        raise DeviceError("all zeros")
    if checksum != sum(data[:18]):
        raise DeviceError("wrong checksum")
    if faults := [fault for bit, fault in _FAULTS.items() if status >> bit & 1]:
        raise DeviceError(faults[0])
    return [value * scale for value, scale in zip(values, [GYRO_SCALE] * 3 + [ACCEL_SCALE] * 3, strict=True)]


class Adis16460:
    def __init__(self, spidev: Any, path: str, sync: str) -> None:
        self.path, self._bus = path, spidev.SpiDev()
        try:
            self._bus.open_path(path)
            self._bus.mode, self._bus.max_speed_hz = 3, _SPEED
        except OSError as error:
            raise DeviceError(f"cannot open {path} ({error.strerror}): enable SPI, and join the group spi") from error
        if (product := self._read(_PROD_ID)) != _PRODUCT:
            raise DeviceError(f"{path} gives the product id {product}, not {_PRODUCT}: check the wiring and the 3.3 V")
        for register, value in (_SETUPS[sync] | {_FLTR_CTRL: _NO_FILTER}).items():
            self._word(0x80 + register, value & 0xFF)
            self._word(0x81 + register, value >> 8)
            if self._read(register) != value:
                raise DeviceError(f"{path} does not take its settings")

    def _word(self, first: int, second: int) -> int:
        return int.from_bytes(bytes(self._bus.xfer2([first, second], _SPEED, _STALL_US)))

    def _read(self, register: int) -> int:
        """A register's value comes with the word after the one that asks for it."""
        self._word(register, 0)
        return self._word(_PROD_ID, 0)

    def sample(self) -> list[float]:
        return decode_burst(bytes(self._bus.xfer2([_BURST] + [0] * 21, _SPEED, _STALL_US)[2:]))

    def close(self) -> None:
        self._bus.close()


class ImuPair:
    """Both are polled at 500 Hz and stamped as they are read, so their own clocks' drift does not matter."""

    def __init__(self, settings: ImuDevices, log: Callable[[str], None]) -> None:
        self._spidev, self._settings, self._log = require("spidev", "imu"), settings, log
        self.dropped: Counter[str] = Counter()

    def samples(self) -> Iterator[tuple[int, list[float]]]:
        """Which IMU, 0 for the upper, and a row of the time and six values."""
        with contextlib.ExitStack() as stack:
            paths, sync = (self._settings.upper, self._settings.lower), self._settings.sync
            units = [stack.enter_context(contextlib.closing(Adis16460(self._spidev, path, sync))) for path in paths]
            bad, due = [0, 0], time.monotonic()
            while True:
                for index, unit in enumerate(units):
                    try:
                        row, bad[index] = [time.monotonic(), *unit.sample()], 0
                    except DeviceError as fault:
                        bad[index] += 1
                        self._drop(f"{unit.path}: {fault}", bad[index])
                    else:
                        yield index, row
                due = max(due + PERIOD, time.monotonic())
                time.sleep(max(0.0, due - time.monotonic()))

    def _drop(self, fault: str, in_a_row: int) -> None:
        if in_a_row >= _MOST_BAD_IN_A_ROW:
            raise DeviceError(fault)
        self.dropped[fault] += 1
        if worth_telling(count := self.dropped[fault]):
            self._log(f"IMU samples dropped ({fault}): {count}")
