"""A pair of ADIS16460 IMUs over SPI, through spidev. The registers have the names of the data sheet."""

import contextlib
import math
import struct
import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from cranestack.devices.feed import require
from cranestack.errors import DeviceError, worth_telling
from cranestack.files.devices import ImuDevices

PERIOD = 0.002
"""s. Each IMU is read at 500 Hz."""
GYRO_SCALE = math.radians(0.005)
"""rad/s for each count."""
ACCEL_SCALE = 0.25e-3 * 9.80665
"""m/s^2 for each count: a quarter of a thousandth of standard gravity."""
UPPER = 0
LOWER = 1
"""The values of `UnitSample.unit`."""

_MSC_CTRL = 0x32
_DEC_RATE = 0x36
_FLTR_CTRL = 0x38
_PROD_ID = 0x56
_BURST = 0x3E
"""Reading this address starts a burst."""
_WRITE = 0x80
"""Added to an address, it writes one byte there."""

_PRODUCT = 16460
_NO_FILTER = 0x0500
_SETUPS = {
    "internal": {_MSC_CTRL: 0x00C1, _DEC_RATE: 3, _FLTR_CTRL: _NO_FILTER},
    "shared": {_MSC_CTRL: 0x00C5, _DEC_RATE: 0, _FLTR_CTRL: _NO_FILTER},
}
"""On its own clock it samples at 2048 Hz / (DEC_RATE + 1). Nothing here writes its flash, which wears out."""

_SPI_MODE = 3
_SPI_CLOCK_HZ = 1_000_000
_STALL_US = 25
"""The pause after each transfer."""
_WORD_BYTES = 2
_BURST_REPLY = struct.Struct(">H7h2H")
"""DIAG_STAT, three rates, three specific forces, the temperature, SMPL_CNTR and the checksum."""
_FAULT_BITS = {7: "sync lost", 6: "flash test failed", 5: "self-test failed", 3: "SPI error", 2: "flash write failed"}
"""Bit 4, over-range, is no fault here: the sample is at the limit, and the filter sees that."""
_MOST_BAD_IN_A_ROW = 25
"""After so many bad samples an IMU counts as failed."""


class UnitSample(NamedTuple):
    """A `sample` of the `UPPER` or the `LOWER` unit: the time (s) on our monotonic clock, and then six readings."""

    unit: int
    sample: list[float]


class TornBurst(DeviceError):
    """A burst's checksum is wrong, as when the IMU wrote a new sample while it was being read."""


def decode_burst(data: bytes) -> list[float]:
    """Three rates (rad/s) and three specific forces (m/s^2) from a burst's 20 bytes. Raises `DeviceError`."""
    status, *counts, _temperature, _sample_counter, checksum = _BURST_REPLY.unpack(data)
    if not any(data):
        raise DeviceError("all zeros")  # a dead bus would pass the checksum
    if checksum != sum(data[:-_WORD_BYTES]):
        raise TornBurst("wrong checksum")
    for bit, fault in _FAULT_BITS.items():
        if status & (1 << bit):
            raise DeviceError(fault)
    rates = [count * GYRO_SCALE for count in counts[:3]]
    forces = [count * ACCEL_SCALE for count in counts[3:]]
    return rates + forces


class Adis16460:
    """One IMU, on the SPI device at `path`."""

    def __init__(self, spidev: Any, path: str, sync: str) -> None:
        """Opens it with the module `spidev`, and sets it to its "internal" clock or to a "shared" SYNC pulse."""
        self.path = path
        self._no_new_sample = "no new sample" + (", as without a SYNC pulse" if sync == "shared" else "")
        self._last_readings: list[float] = []
        self._bus = spidev.SpiDev()
        try:
            self._bus.open_path(path)
            self._bus.mode = _SPI_MODE
            self._bus.max_speed_hz = _SPI_CLOCK_HZ
        except OSError as error:
            raise DeviceError(f"cannot open {path} ({error.strerror}): enable SPI, and join the group spi") from error
        product = self._read(_PROD_ID)
        if product != _PRODUCT:
            raise DeviceError(f"{path} gives the product id {product}, not {_PRODUCT}: check the wiring and the 3.3 V")
        for register, value in _SETUPS[sync].items():
            self._write(register, value)
            if self._read(register) != value:
                raise DeviceError(f"{path} does not take its settings")

    def sample(self) -> list[float]:
        """A new sample, as `decode_burst` gives it. Raises `DeviceError` if there is none.

        On a shared SYNC pulse, the IMU's updates can keep falling into our reads. Just after one, a read is safe.
        A sample's noise is some fifteen counts, so one that repeats in all six values is the old one.
        """
        try:
            readings = self._burst()
        except TornBurst:
            readings = self._burst()
        if readings == self._last_readings:
            raise DeviceError(self._no_new_sample)
        self._last_readings = readings
        return readings

    def close(self) -> None:
        """Lets go of the SPI device."""
        self._bus.close()

    def _burst(self) -> list[float]:
        reply = self._transfer([_BURST, 0] + [0] * _BURST_REPLY.size)
        return decode_burst(reply[_WORD_BYTES:])

    def _read(self, register: int) -> int:
        """A register's value comes with the word after the one that asks for it."""
        self._transfer([register, 0])
        return int.from_bytes(self._transfer([_PROD_ID, 0]))

    def _write(self, register: int, value: int) -> None:
        low, high = value.to_bytes(_WORD_BYTES, "little")
        self._transfer([_WRITE + register, low])
        self._transfer([_WRITE + register + 1, high])

    def _transfer(self, request: list[int]) -> bytes:
        return bytes(self._bus.xfer2(request, _SPI_CLOCK_HZ, _STALL_US))


class ImuPair:
    """Polls both IMUs, and stamps each sample as it is read, so that their own clocks' drift does not matter.

    Attributes:
        dropped: How many samples were lost to each fault.
    """

    def __init__(self, settings: ImuDevices, log: Callable[[str], None]) -> None:
        self._spidev = require("spidev", "imu")
        self._settings = settings
        self._log = log
        self.dropped: Counter[str] = Counter()

    def samples(self) -> Iterator[UnitSample]:
        """Opens both IMUs, and yields their samples by turns until one fails with `DeviceError`."""
        with self._open(self._settings.upper) as upper, self._open(self._settings.lower) as lower:
            imus = {UPPER: upper, LOWER: lower}
            bad_in_a_row = dict.fromkeys(imus, 0)
            due = time.monotonic()
            while True:
                for unit, imu in imus.items():
                    stamp = time.monotonic()
                    try:
                        readings = imu.sample()
                    except DeviceError as fault:
                        bad_in_a_row[unit] += 1
                        self._drop(f"{imu.path}: {fault}", bad_in_a_row[unit])
                    else:
                        bad_in_a_row[unit] = 0
                        yield UnitSample(unit, [stamp, *readings])
                due = max(due + PERIOD, time.monotonic())
                time.sleep(max(0.0, due - time.monotonic()))

    def _open(self, path: str) -> contextlib.closing[Adis16460]:
        return contextlib.closing(Adis16460(self._spidev, path, self._settings.sync))

    def _drop(self, fault: str, in_a_row: int) -> None:
        if in_a_row >= _MOST_BAD_IN_A_ROW:
            raise DeviceError(fault)
        self.dropped[fault] += 1
        count = self.dropped[fault]
        if worth_telling(count):
            self._log(f"IMU samples dropped ({fault}): {count}")
