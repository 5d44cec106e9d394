"""Input shaping: the field's usual way to move without leaving a swing, as a baseline. It cannot answer a shove."""

import math
from typing import NamedTuple

import numpy as np

from cranestack.bench.ideal_crane import IdealCrane
from cranestack.geometry import XYZ, Array

SHAPERS = {"unshaped": (1.0,), "ZV": (0.5, 0.5), "ZVD": (0.25, 0.5, 0.25)}
"""The heights of each one's impulses, which are half a swing apart. The swing is taken to be undamped."""

_STEP = 0.002
_WATCHED_AFTERWARDS = 3.0
"""s."""


class Move(NamedTuple):
    """How long (s) until the grip stays within a bound of its goal, and the largest swing (rad) once it has arrived.

    `settled` is None if the grip never stays there.
    """

    settled: float | None
    residual: float


def settled_at(times: Array, distances: Array, bound: float) -> float | None:
    """The time (s) from which `distances` (m) stay within `bound`. The last third of the record must."""
    last_outside = int(np.flatnonzero(distances > bound)[-1])
    return float(times[last_outside + 1]) if times[last_outside] < times[-1] - _WATCHED_AFTERWARDS / 3 else None


def shaped_move(crane: IdealCrane, goal: Array, shaper: str, detuning: float, bound: float) -> Move:
    """From home to the posture `goal` on a straight line of the joints, as fast as their whole limits allow.

    The shaper takes the swing to be quicker than it is by the share `detuning`. `bound` is in m.
    """
    machine = crane.machine
    start = crane.at_rest
    way = (goal - start[: machine.size])[machine.actuated]
    profile = _bang_bang(
        top_speed=float((machine.speed_limit[machine.actuated] / np.abs(way).clip(1e-9)).min()),
        acceleration=float((machine.acceleration_limit / np.abs(way).clip(1e-9)).min()),
    )
    half_swing = round(math.pi / (crane.frequency * (1 + detuning)) / _STEP)
    impulses = np.zeros(half_swing * (len(SHAPERS[shaper]) - 1) + 1)
    impulses[::half_swing] = SHAPERS[shaper]
    shaped = np.convolve(profile, impulses)
    inputs = np.outer(way, np.append(shaped, np.zeros(round(_WATCHED_AFTERWARDS / _STEP))))

    states = np.array(crane.advance.mapaccum(inputs.shape[1])(start, inputs, _STEP)).T
    distances = np.linalg.norm(np.array(crane.grip(states.T)).T - machine.grip_pose(goal)[XYZ], axis=1)
    times = _STEP * np.arange(1, len(states) + 1)
    return Move(settled_at(times, distances, bound), float(crane.amplitudes(states[len(shaped) :]).max()))


def _bang_bang(top_speed: float, acceleration: float) -> Array:
    """The accelerations, one for each step, that go a distance of 1 from rest to rest within these limits."""
    ramp = math.ceil(min(top_speed, math.sqrt(acceleration)) / acceleration / _STEP)
    cruise = max(0, math.ceil(1 / top_speed / _STEP) - ramp)
    peak = 1 / (ramp * (ramp + cruise) * _STEP**2)
    return np.repeat([peak, 0.0, -peak], [ramp, cruise, ramp])
