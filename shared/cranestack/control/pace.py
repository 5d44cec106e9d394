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
) -> tuple[Array, Array]:
    """Distances (m) along `curve`, whose rows are `spacing` (m) apart, and the highest speed (m/s) at each.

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
        step = change(row - 1, before)
        if stop and before <= step:
            distances = np.append(np.arange(row), row - 1 + before / step) * spacing
            return distances, np.sqrt(np.append(squares[:row], 0.0))
        squares[row] = before - step if stop else max(before - step, min(squares[row], before + step))
    return np.arange(len(curve)) * spacing, np.sqrt(squares)


def timetable(distances: Array, speeds: Array, smoothing: float) -> tuple[Array, Array, Array]:
    """Times (s) and the distance (m) and speed (m/s) at each, averaged over `smoothing` seconds.

    The average limits the jerk, which is what sets a hanging load swinging.
    """
    if distances[-1] < 1e-7:
        return np.zeros(1), distances[-1:], np.zeros(1)
    arrivals = np.concatenate([[0.0], np.cumsum(2 * np.diff(distances) / (speeds[1:] + speeds[:-1]))])
    window = max(1, round(min(smoothing, distances[-1] / max(2 * speeds[0], 1e-9)) / TIME_STEP))
    raw = np.interp(
        np.arange(-window + 1, arrivals[-1] / TIME_STEP + window + 1) * TIME_STEP, arrivals, speeds, right=0
    )
    smooth = np.convolve(raw, np.ones(window) / window, "valid")
    distance = np.concatenate([[0.0], np.cumsum(smooth[1:] + smooth[:-1]) * TIME_STEP / 2])
    # Averaging in a running start overshoots by half a window's travel: cross-fade to the unsmoothed distance.
    distance -= (distance[-1] - distances[-1]) * (distance / max(distance[-1], 1e-12)) ** 2
    return np.arange(len(distance)) * TIME_STEP, distance, np.gradient(distance, TIME_STEP)
