"""How fast to go along a path. The MPC's horizon is shorter than a stop from full speed, so it is told."""

import numpy as np

from cranestack.geometry import Array

TIME_STEP = 0.01
_BEND_SHARE = 0.8
"""The share of an acceleration limit that a bend may use up; the rest is kept for changing speed."""


def speed_profile(
    curve: Array,
    spacing: float,
    speed_limit: Array,
    acceleration_limit: Array,
    start_speed: float,
    stop: bool,
) -> Array:
    """The highest speed (m/s) at each row of `curve`, whose rows are `spacing` (m) apart.

    Each column is a coordinate with its own limits. The profile starts at `start_speed` and ends at rest:
    at the last row or, with `stop`, as soon as it can.
    """
    slope = np.maximum(np.abs(np.gradient(curve, spacing, axis=0)), 1e-9)
    bend = np.abs(np.diff(curve, 2, axis=0)) / spacing**2
    bend = np.maximum(np.vstack([bend[:1], bend, bend[-1:]]), 1e-9)
    ceiling = np.minimum((speed_limit / slope) ** 2, _BEND_SHARE * acceleration_limit / bend).min(1)
    gain, loss = 2 * spacing * acceleration_limit / slope, 2 * spacing * bend / slope

    def change(row: int, square: float) -> float:
        return float((gain[row] - loss[row] * min(square, ceiling[row])).min())

    squares = np.zeros(len(curve))
    for row in range(len(curve) - 2, 0, -1):
        squares[row] = min(ceiling[row], squares[row + 1] + change(row, squares[row + 1]))
    squares[0] = start_speed**2
    for row in range(1, len(curve) - 1):
        before = squares[row - 1]
        slowest, fastest = max(0.0, before - change(row - 1, before)), before + change(row - 1, before)
        squares[row] = slowest if stop else max(slowest, min(squares[row], fastest))
    return np.sqrt(squares)


def timetable(speeds: Array, spacing: float, smoothing: float) -> tuple[Array, Array, Array]:
    """Times (s) and the distance (m) and speed (m/s) at each, averaged over `smoothing` seconds.

    The average limits the jerk, which is what sets a hanging load swinging.
    """
    speeds = (
        speeds[: np.flatnonzero(np.append(speeds[1:], 0.0) == 0)[0] + 2] if speeds[:2].any() else speeds[:1]
    )
    arrivals = np.concatenate([[0.0], np.cumsum(2 * spacing / (speeds[1:] + speeds[:-1]))])
    window = max(1, round(smoothing / TIME_STEP))
    raw = np.interp(
        np.arange(-window, arrivals[-1] / TIME_STEP + window + 1) * TIME_STEP, arrivals, speeds, right=0
    )
    smooth = np.convolve(raw, np.ones(window) / window, "valid")
    distance = np.concatenate([[0.0], np.cumsum(smooth[1:] + smooth[:-1]) * TIME_STEP / 2])
    # Averaging in a running start overshoots by half a window's travel: cross-fade to the unsmoothed distance.
    share = np.minimum(1.0, distance / max(distance[-1], 1e-12))
    excess = distance[-1] - spacing * (len(speeds) - 1)
    distance -= excess * share**2
    times = np.arange(len(distance)) * TIME_STEP
    return times, distance, np.gradient(distance, TIME_STEP)
