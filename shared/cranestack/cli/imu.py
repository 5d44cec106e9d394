"""`cranestack imu`: an IMU's orientation from a log."""

from argparse import Namespace

import numpy as np
from vqf import VQF

from cranestack.errors import InputError
from cranestack.files.table import read_table
from cranestack.geometry import GRAVITY, Array
from cranestack.perception.imu_track import GAIN
from cranestack.perception.madgwick import Madgwick

_LONGEST_STEP = 0.25
_FASTEST = 35.0
"""rad/s: the range of the widest common gyros, 2000 degrees a second."""


def _check(options: Namespace, rows: Array, lines: list[int]) -> None:
    steps, force = np.diff(rows[:, 0]), float(np.median(np.linalg.norm(rows[:, 4:], axis=1)))
    if len(rows) < 2 or options.rest > rows[-1, 0] - rows[0, 0]:
        raise InputError(
            f"{options.csv}: lasts {rows[-1, 0] - rows[0, 0]:g} s; expected two rows or more, and --rest at most that"
        )
    if (bad := np.flatnonzero((steps <= 0) | (steps > _LONGEST_STEP))).size:
        raise InputError(
            f"{options.csv}, line {lines[bad[0] + 1]}: t moves by {steps[bad[0]]:g}; "
            f"expected seconds that rise by at most {_LONGEST_STEP:g} a row"
        )
    if not 0.7 * GRAVITY < force < 1.3 * GRAVITY:
        raise InputError(f"{options.csv}: the acceleration is about {force:.3g}; expected m/s^2, with gravity")
    if (bad := np.flatnonzero(np.abs(rows[:, 1:4]).max(1) > _FASTEST)).size:
        raise InputError(
            f"{options.csv}, line {lines[bad[0]]}: a rate is above {_FASTEST:g}; expected rad/s, not deg/s"
        )


def _madgwick(times: Array, gyro: Array, accel: Array) -> Array:
    madgwick = Madgwick(accel[times <= times[0] + 0.2].mean(0).tolist())
    quaternions = [madgwick.quaternion]
    for step, rate, force in zip(
        np.diff(times).tolist(), ((gyro[1:] + gyro[:-1]) / 2).tolist(), accel[1:].tolist(), strict=True
    ):
        madgwick.update(rate, force, step, GAIN)
        quaternions.append(madgwick.quaternion)
    return np.array(quaternions)


def _vqf(times: Array, gyro: Array, accel: Array) -> Array:
    """VQF takes even steps, so the log is resampled; an evenly sampled one stays as it is."""
    count = (
        round((times[-1] - times[0]) / max(float(np.median(np.diff(times))), (times[-1] - times[0]) / len(times) / 4))
        + 1
    )
    even = np.linspace(times[0], times[-1], count)
    columns = [
        np.ascontiguousarray(np.column_stack([np.interp(even, times, c) for c in part.T])) for part in (gyro, accel)
    ]
    quaternions = VQF(even[1] - even[0]).updateBatch(*columns)["quat6D"]
    quaternions = np.column_stack([np.interp(times, even, column) for column in quaternions.T])
    return quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True)


def _tilt_error(quaternions: Array, accel: Array) -> float:
    """The mean angle (rad) between the estimated up and the accelerometer's."""
    w, x, y, z = quaternions.T
    up = np.column_stack([2 * (x * z - w * y), 2 * (w * x + y * z), 1 - 2 * (x * x + y * y)])
    return float(np.arctan2(np.linalg.norm(np.cross(up, accel), axis=1), (up * accel).sum(1)).mean())


def main(options: Namespace) -> int:
    rows, lines = read_table(options.csv, ["t", "gx", "gy", "gz", "ax", "ay", "az"])
    _check(options, rows, lines)
    if options.out.resolve() == options.csv.resolve():
        raise InputError(f"--out: {options.out} is the log itself; choose another file")
    times, gyro, accel = rows[:, 0], rows[:, 1:4], rows[:, 4:]
    if options.rest:
        gyro = gyro - gyro[times <= times[0] + options.rest].mean(0)
    run = _vqf if options.filter == "vqf" else _madgwick
    quaternions = run(times, gyro, accel)
    if (error := _tilt_error(quaternions, accel)) > 0.15 and _tilt_error(
        run(times, np.radians(gyro), accel), accel
    ) < error / 3:
        raise InputError(f"{options.csv}: the rates fit the accelerations only as deg/s; expected rad/s")
    text = "".join(
        f"{t!r},{w:.9f},{x:.9f},{y:.9f},{z:.9f}\n" for t, (w, x, y, z) in zip(times.tolist(), quaternions, strict=True)
    )
    try:
        options.out.write_text("t,qw,qx,qy,qz\n" + text)
    except OSError as failure:
        raise InputError(f"{options.out}: cannot be written: {failure.strerror}") from failure
    return 0
