"""`cranestack imu`: an IMU's orientation from a log.

Orientations are unit quaternions (w, x, y, z) of world_from_sensor, with the world's z up, in arrays of shape (n, 4).
"""

import math
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

import numpy as np
from vqf import VQF

from cranestack.cli.common import EXIT_DONE, tell, writing
from cranestack.errors import InputError
from cranestack.files.imu_log import ImuLog, Units, read_imu_log
from cranestack.files.units import ACCELERATION, ANGULAR_RATE, TIME, Quantity
from cranestack.geometry import Array
from cranestack.perception.imu_log_checks import better_reading, find_rest
from cranestack.perception.imu_track import GAIN
from cranestack.perception.madgwick import Madgwick
from cranestack.ros.bag import is_bag
from cranestack.ros.imus import read_imu_bag

_LEVELLING_TIME = 0.2
"""s. Madgwick's filter starts from the mean acceleration over so long."""
_MOST_UPSAMPLING = 4
"""A log with bursts of rows is resampled to at most so many times its rows."""
_SHORTEST_REST = 1.0
"""s. A shorter one gives no usable bias."""
_ONSET_SHARE = 0.2
"""So much of the end of a rest that was cut short is left out, since a motion starts before it shows."""
_TREMOR = math.radians(1.5)
"""A sensor that is held in a hand wanders this far, and its mean rate is still near its bias."""
_SUSPECT_TILT_ERROR = 0.15
"""rad. From this mean error on, the rates are also tried as deg/s, and the user is warned."""
_CLEARLY_BETTER = 3
"""The rates are in deg/s if reading them so makes the error so many times smaller."""

_Filter: TypeAlias = Callable[[ImuLog], Array]


def main(options: Namespace) -> int:
    """Runs the chosen filter over the log, and writes an orientation for each of its rows."""
    units = Units(
        time=_unit("--time-unit", options.time_unit, TIME),
        gyro=_unit("--gyro-unit", options.gyro_unit, ANGULAR_RATE),
        accel=_unit("--accel-unit", options.accel_unit, ACCELERATION),
    )
    if is_bag(options.csv):
        log, has_gyro_unit, notes = read_imu_bag(options.csv, options.topic, units)
    elif options.topic is None:
        log, has_gyro_unit, notes = read_imu_log(options.csv, units)
    else:
        raise InputError(f"--topic: {options.csv} is no bag; accepted: an .mcap, .db3 or .bag file, or a bag's folder")
    if options.out.resolve() == options.csv.resolve():
        raise InputError(f"--out: {options.out} is the log itself; choose another file")
    if options.rest:
        rest = _usable_rest(log, options.rest, options.csv, notes)
        log = log._replace(gyro=log.gyro - log.gyro[log.first(rest)].mean(axis=0))
    _require_fitting_rates(log, options.csv)
    estimate = _vqf if options.filter == "vqf" else _madgwick
    quaternions = estimate(log)
    tilt_error = _tilt_error(quaternions, log.accel)
    if tilt_error > _SUSPECT_TILT_ERROR:
        if not has_gyro_unit and _fits_better_in_degrees(log, tilt_error, estimate):
            raise InputError(
                f"{options.csv}: the rates fit the accelerations only as deg/s; give --gyro-unit deg/s, or else rad/s"
            )
        notes.append(
            f"the accelerations are {math.degrees(tilt_error):.0f} degrees off the estimated vertical on average; "
            "unless the sensor swings or is shaken, check the rates' units, axes and signs"
        )
    _write_orientations(options.out, log.times, quaternions)
    for note in notes:
        tell(note)
    return EXIT_DONE


def _unit(flag: str, text: str | None, quantity: Quantity) -> str | None:
    unit = None if text is None else quantity.unit_named(text)
    if text is not None and unit is None:
        raise InputError(f"{flag}: got {text!r}; accepted: {quantity.accepted}")
    return unit


def _usable_rest(log: ImuLog, asked_for: float, path: Path, notes: list[str]) -> float:
    """How many of the first seconds give the gyro's bias. If not all that were `asked_for`, it adds to the `notes`."""
    if asked_for > log.duration:
        raise InputError(f"{path}: lasts {log.duration:g} s; expected --rest to be at most that")
    rest = find_rest(log, asked_for)
    if rest.seconds == asked_for:
        return asked_for
    moves = f"{path}: the sensor moves during --rest {asked_for:g}"
    if rest.seconds >= _SHORTEST_REST:
        usable = (1 - _ONSET_SHARE) * rest.seconds
        notes.append(f"{moves}, after about {rest.seconds:.1f} s; the bias is taken from the first {usable:.1f} s")
        return usable
    if rest.wanders < _TREMOR:
        notes.append(f"{moves}, by {math.degrees(rest.wanders):.1f} degrees; the gyro's bias is less certain for that")
        return asked_for
    _require_fitting_rates(log, path)
    raise InputError(f"{moves}, from its first second on; leave out --rest or, for rates in deg/s, give --gyro-unit")


def _require_fitting_rates(log: ImuLog, path: Path) -> None:
    reading = better_reading(log)
    if reading is not None:
        raise InputError(
            f"{path}: the rates do not fit the accelerations, so check their units, axes and signs; they fit {reading}"
        )


def _madgwick(log: ImuLog) -> Array:
    """The paper's filter, which the graph runs."""
    madgwick = Madgwick(log.accel[log.first(_LEVELLING_TIME)].mean(axis=0).tolist())
    steps = np.diff(log.times)
    mean_rates = (log.gyro[1:] + log.gyro[:-1]) / 2
    quaternions = [madgwick.quaternion]
    for step, rate, acceleration in zip(steps.tolist(), mean_rates.tolist(), log.accel[1:].tolist(), strict=True):
        madgwick.update(rate, acceleration, step, GAIN)
        quaternions.append(madgwick.quaternion)
    return np.array(quaternions)


def _vqf(log: ImuLog) -> Array:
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


def _fits_better_in_degrees(log: ImuLog, tilt_error: float, estimate: _Filter) -> bool:
    """Finds a sensor that hardly tilts and was logged in deg/s, whose numbers are small enough to pass for rad/s."""
    converted = log._replace(gyro=np.radians(log.gyro))
    return _tilt_error(estimate(converted), log.accel) < tilt_error / _CLEARLY_BETTER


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
