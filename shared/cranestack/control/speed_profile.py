"""The highest speed along a path that keeps every coordinate within its limits, and its smoothing in time."""

from typing import NamedTuple

import numpy as np

from cranestack.geometry import Array

TIME_STEP = 0.01
"""s, between the samples of a `TimedProfile`."""
_BEND_SHARE = 0.8
"""The share of an acceleration limit that a bend may use up; the rest is kept for changing speed."""
_TINY = 1e-9
_SHORTEST = 1e-7
"""m. A shorter profile takes no time."""


class SpeedProfile(NamedTuple):
    """The `speeds` (m/s) at `distances` (m) along a path."""

    distances: Array
    speeds: Array


class TimedProfile(NamedTuple):
    """The `distances` (m) along a path and the `speeds` (m/s) at `times` (s)."""

    times: Array
    distances: Array
    speeds: Array

    @classmethod
    def at_rest(cls, distance: float) -> "TimedProfile":
        return cls(np.zeros(1), np.array([distance]), np.zeros(1))


def fastest_profile(
    curve: Array, spacing: float, speed_limit: Array, acceleration_limit: Array, start_speed: float, stop: bool
) -> SpeedProfile:
    """The quickest way along `curve`, whose rows are `spacing` (m) apart, by a backward and a forward pass.

    Each column is a coordinate with its own limits. The profile starts at `start_speed` (m/s) and ends at rest:
    at the last row or, with `stop`, as soon as it can. The passes work on the squared speed, which changes
    linearly with distance at a constant acceleration.
    """
    slope = np.maximum(np.abs(np.gradient(curve, spacing, axis=0)), _TINY)
    inner_bend = np.abs(np.diff(curve, 2, axis=0)) / spacing**2
    bend = np.maximum(np.vstack([inner_bend[:1], inner_bend, inner_bend[-1:]]), _TINY)
    ceiling = np.minimum((speed_limit / slope) ** 2, _BEND_SHARE * acceleration_limit / bend).min(1)
    change_if_straight = 2 * spacing * acceleration_limit / slope
    loss_to_bend = 2 * spacing * bend / slope

    def largest_change(row: int, squared_speed: float) -> float:
        return float((change_if_straight[row] - loss_to_bend[row] * min(squared_speed, ceiling[row])).min())

    squared = np.zeros(len(curve))
    for row in range(len(curve) - 2, 0, -1):
        after = squared[row + 1]
        squared[row] = min(ceiling[row], after + largest_change(row, after))

    squared[0] = start_speed**2
    for row in range(1, len(curve) - 1):
        before = squared[row - 1]
        change = largest_change(row - 1, before)
        if not stop:
            squared[row] = max(before - change, min(squared[row], before + change))
        elif before > change:
            squared[row] = before - change
        else:
            rows = np.append(np.arange(row), row - 1 + before / change)
            return SpeedProfile(rows * spacing, np.sqrt(np.append(squared[:row], 0.0)))
    return SpeedProfile(np.arange(len(curve)) * spacing, np.sqrt(squared))


def smoothed_in_time(profile: SpeedProfile, smoothing: float) -> TimedProfile:
    """`profile` over time, with its speed averaged over `smoothing` seconds.

    The average limits the jerk, which is what sets a hanging load swinging.
    """
    distances, speeds = profile
    length = distances[-1]
    if length < _SHORTEST:
        return TimedProfile.at_rest(length)
    arrivals = np.concatenate([[0.0], np.cumsum(2 * np.diff(distances) / (speeds[1:] + speeds[:-1]))])
    longest_window = length / max(2 * speeds[0], _TINY)
    window = max(1, round(min(smoothing, longest_window) / TIME_STEP))
    padded_times = np.arange(-window + 1, arrivals[-1] / TIME_STEP + window + 1) * TIME_STEP
    raw_speeds = np.interp(padded_times, arrivals, speeds, right=0)
    smooth_speeds = np.convolve(raw_speeds, np.ones(window) / window, "valid")
    travelled = np.concatenate([[0.0], np.cumsum(smooth_speeds[1:] + smooth_speeds[:-1]) * TIME_STEP / 2])

    # Averaging in a running start overshoots by half a window's travel. That is taken off, mostly near the end.
    overshoot = travelled[-1] - length
    travelled -= overshoot * (travelled / max(travelled[-1], 1e-12)) ** 2
    return TimedProfile(np.arange(len(travelled)) * TIME_STEP, travelled, np.gradient(travelled, TIME_STEP))
