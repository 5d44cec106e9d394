"""`cranestack imu`: an IMU's orientation from a log.

Orientations are unit quaternions (w, x, y, z) of world_from_sensor, with the world's z up, in arrays of shape (n, 4).
"""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
from vqf import VQF

from cranestack.cli.common import EXIT_DONE, writing
from cranestack.errors import InputError
from cranestack.files.table import read_table
from cranestack.geometry import GRAVITY, Array
from cranestack.perception.imu_track import GAIN
from cranestack.perception.madgwick import Madgwick

_COLUMNS = ("t", "gx", "gy", "gz", "ax", "ay", "az")
_TIME_COLUMN = 0
_GYRO_COLUMNS = slice(1, 4)
_ACCEL_COLUMNS = slice(4, 7)

_LONGEST_STEP = 0.25
"""s. A longer step between rows is a gap in the log, or the times are not in seconds."""
_FASTEST_RATE = 35.0
"""rad/s. It is the range of the widest common gyros, 2000 degrees a second."""
_LEAST_ACCELERATION = 0.7 * GRAVITY
_MOST_ACCELERATION = 1.3 * GRAVITY
"""m/s^2. A median outside these two is in another unit, or has had gravity taken out."""
_LEVELLING_TIME = 0.2
"""s. Madgwick's filter starts from the mean acceleration over so long."""
_MOST_UPSAMPLING = 4
"""A log with bursts of rows is resampled to at most so many times its rows."""
_SUSPECT_TILT_ERROR = 0.15
"""rad. From this mean error on, the rates are also tried as deg/s."""
_CLEARLY_BETTER = 3
"""The rates are in deg/s if reading them so makes the error so many times smaller."""


class _Log(NamedTuple):
    """An IMU's samples, in its own frame."""

    times: Array
    """s, shape (n,)."""
    gyro: Array
    """rad/s, shape (n, 3)."""
    accel: Array
    """m/s^2 with gravity, shape (n, 3)."""

    @property
    def duration(self) -> float:
        return self.times[-1] - self.times[0]

    def first(self, seconds: float) -> Array:
        """A mask of the samples in the first `seconds`."""
        return self.times <= self.times[0] + seconds


_Filter: TypeAlias = Callable[[_Log], Array]


def main(options: Namespace) -> int:
    """Runs the chosen filter over the log, and writes an orientation for each of its rows."""
    rows, lines = read_table(options.csv, _COLUMNS)
    log = _Log(rows[:, _TIME_COLUMN], rows[:, _GYRO_COLUMNS], rows[:, _ACCEL_COLUMNS])
    _check_times(log, options.rest, options.csv, lines)
    _check_units(log, options.csv, lines)
    if options.out.resolve() == options.csv.resolve():
        raise InputError(f"--out: {options.out} is the log itself; choose another file")
    if options.rest:
        gyro_bias = log.gyro[log.first(options.rest)].mean(axis=0)
        log = log._replace(gyro=log.gyro - gyro_bias)
    estimate = _vqf if options.filter == "vqf" else _madgwick
    quaternions = estimate(log)
    if _rates_are_in_degrees(log, quaternions, estimate):
        raise InputError(f"{options.csv}: the rates fit the accelerations only as deg/s; expected rad/s")
    _write_orientations(options.out, log.times, quaternions)
    return EXIT_DONE


def _check_times(log: _Log, rest: float, path: Path, lines: list[int]) -> None:
    if len(log.times) < 2 or rest > log.duration:
        raise InputError(f"{path}: lasts {log.duration:g} s; expected two rows or more, and --rest at most that")
    steps = np.diff(log.times)
    bad_steps = np.flatnonzero((steps <= 0) | (steps > _LONGEST_STEP))
    if bad_steps.size:
        first = bad_steps[0]
        raise InputError(
            f"{path}, line {lines[first + 1]}: t moves by {steps[first]:g}; "
            f"expected seconds that rise by at most {_LONGEST_STEP:g} a row"
        )


def _check_units(log: _Log, path: Path, lines: list[int]) -> None:
    acceleration = float(np.median(np.linalg.norm(log.accel, axis=1)))
    if not _LEAST_ACCELERATION < acceleration < _MOST_ACCELERATION:
        raise InputError(f"{path}: the acceleration is about {acceleration:.3g}; expected m/s^2, with gravity")
    too_fast = np.flatnonzero(np.abs(log.gyro).max(axis=1) > _FASTEST_RATE)
    if too_fast.size:
        line = lines[too_fast[0]]
        raise InputError(f"{path}, line {line}: a rate is above {_FASTEST_RATE:g}; expected rad/s, not deg/s")


def _madgwick(log: _Log) -> Array:
    """The paper's filter, which the graph runs."""
    madgwick = Madgwick(log.accel[log.first(_LEVELLING_TIME)].mean(axis=0).tolist())
    steps = np.diff(log.times)
    mean_rates = (log.gyro[1:] + log.gyro[:-1]) / 2
    quaternions = [madgwick.quaternion]
    for step, rate, acceleration in zip(steps.tolist(), mean_rates.tolist(), log.accel[1:].tolist(), strict=True):
        madgwick.update(rate, acceleration, step, GAIN)
        quaternions.append(madgwick.quaternion)
    return np.array(quaternions)


def _vqf(log: _Log) -> Array:
    """VQF takes even steps, so the log is resampled. An evenly sampled one stays as it is."""
    usual_step = float(np.median(np.diff(log.times)))
    shortest_step = log.duration / len(log.times) / _MOST_UPSAMPLING
    count = round(log.duration / max(usual_step, shortest_step)) + 1
    even_times = np.linspace(log.times[0], log.times[-1], count)
    gyro = _resample(log.gyro, log.times, even_times)
    accel = _resample(log.accel, log.times, even_times)
    even_quaternions = VQF(even_times[1] - even_times[0]).updateBatch(gyro, accel)["quat6D"]
    quaternions = _resample(even_quaternions, even_times, log.times)
    return quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True)


def _resample(rows: Array, times: Array, new_times: Array) -> Array:
    """Interpolates each column linearly. The result is contiguous in memory, as VQF needs."""
    return np.ascontiguousarray(np.column_stack([np.interp(new_times, times, column) for column in rows.T]))


def _rates_are_in_degrees(log: _Log, quaternions: Array, estimate: _Filter) -> bool:
    """Finds slow motion that was logged in deg/s, whose numbers are small enough to pass for rad/s."""
    error = _tilt_error(quaternions, log.accel)
    if error <= _SUSPECT_TILT_ERROR:
        return False
    converted = log._replace(gyro=np.radians(log.gyro))
    return _tilt_error(estimate(converted), log.accel) < error / _CLEARLY_BETTER


def _tilt_error(quaternions: Array, accel: Array) -> float:
    """The mean angle (rad) between the estimated up and the accelerometer's."""
    w, x, y, z = quaternions.T
    up_in_sensor = np.column_stack([2 * (x * z - w * y), 2 * (w * x + y * z), 1 - 2 * (x * x + y * y)])
    across = np.linalg.norm(np.cross(up_in_sensor, accel), axis=1)
    along = (up_in_sensor * accel).sum(axis=1)
    return float(np.arctan2(across, along).mean())


def _write_orientations(path: Path, times: Array, quaternions: Array) -> None:
    lines = ["t,qw,qx,qy,qz\n"]
    for time, (w, x, y, z) in zip(times.tolist(), quaternions, strict=True):
        lines.append(f"{time!r},{w:.9f},{x:.9f},{y:.9f},{z:.9f}\n")
    with writing(path):
        path.write_text("".join(lines))
