"""How fast a swing dies away: by its envelope, and by the damped-sine fit of the paper's sway experiment.

A `swing` has a row for each instant: the gripper's lean about two axes (rad), then the rates of both (rad/s).
"""

import math

import numpy as np

from cranestack.geometry import Array

_LEANS = slice(0, 2)
_RATES = slice(2, 4)

# The settling time runs between these shares of the peak.
_UPPER_LEVEL = 0.9
_LOWER_LEVEL = 0.1

# In multiples of the nominal frequency: where the spectrum's peak is looked for, the decay rates that the fit
# starts from, and the largest decay rate or frequency that it may give.
_SPECTRUM = np.linspace(0.6, 1.6, 200)
_LIGHT_DECAY = 0.01
_HEAVY_DECAY = 0.4
_LARGEST_FIT = 50
_SMALLEST_FIT = 1e-6
"""1/s."""


def envelope(swing: Array, frequency: float) -> Array:
    """The amplitude (rad) at each row of `swing` (n, 4), for a pendulum of that `frequency` (rad/s)."""
    squared_lean = (swing[:, _LEANS] ** 2).sum(1)
    squared_rate = (swing[:, _RATES] ** 2).sum(1)
    return np.sqrt(squared_lean + squared_rate / frequency**2)


def settling_time(times: Array, amplitude: Array) -> float | None:
    """The time (s) from when `amplitude` first falls to 90 % of its peak until it stays under 10 %.

    It is None if the record ends before that.
    """
    peak = int(amplitude.argmax())
    times = times[peak:]
    share = amplitude[peak:] / amplitude[peak]
    if share[-1] >= _LOWER_LEVEL:
        return None

    def crossing_after(index: int, level: float) -> float:
        rising = [index + 1, index]
        return float(np.interp(level, share[rising], times[rising]))

    first_under_upper = int((share < _UPPER_LEVEL).argmax())
    last_over_lower = int(np.flatnonzero(share >= _LOWER_LEVEL)[-1])
    return crossing_after(last_over_lower, _LOWER_LEVEL) - crossing_after(first_under_upper - 1, _UPPER_LEVEL)


def damped_sine_fit(times: Array, swing: Array, frequency: float) -> dict[str, float]:
    """Fits a exp(-decay t) cos(w t + phase) to the lean in the swing's main direction.

    `frequency` (rad/s) is the nominal one, near which the search starts. The figures come back under the keys that
    a run's result has for them; `fit_misfit` is the size of the residual as a share of the signal's.
    """
    # Most processes that import this module never fit anything, and scipy.optimize is slow to load.
    from scipy.optimize import least_squares

    times = times - times[0]
    _, _, directions = np.linalg.svd(swing[:, _LEANS], full_matrices=False)
    lean = swing[:, _LEANS] @ directions[0]

    def residual(guess: Array) -> Array:
        """The amplitude and the phase enter linearly, so they are solved for and need no search."""
        decay, rate = guess
        waves = np.column_stack([np.cos(rate * times), np.sin(rate * times)])
        damped_waves = np.exp(-decay * times)[:, None] * waves
        amplitudes, *_ = np.linalg.lstsq(damped_waves, lean, rcond=None)
        return damped_waves @ amplitudes - lean

    # A long record has a narrow valley at the true frequency, so one search starts from the spectrum's peak.
    starts = [
        [_LIGHT_DECAY * frequency, _strongest_frequency(times, lean, frequency * _SPECTRUM)],
        [_HEAVY_DECAY * frequency, frequency],
    ]
    fits = [least_squares(residual, start, bounds=(_SMALLEST_FIT, _LARGEST_FIT * frequency)) for start in starts]
    best = min(fits, key=lambda fit: fit.cost)
    decay, rate = best.x
    return {
        "decay_per_s": float(decay),
        "frequency_hz": float(rate / math.tau),
        "damping_ratio": float(decay / math.hypot(decay, rate)),
        "fit_settle_s": float(math.log(_UPPER_LEVEL / _LOWER_LEVEL) / decay),
        "fit_misfit": float(np.linalg.norm(best.fun) / np.linalg.norm(lean)),
    }


def _strongest_frequency(times: Array, signal: Array, candidates: Array) -> float:
    """The one of the `candidates` (rad/s) at which the Fourier transform of `signal` is largest."""
    spectrum = np.abs(np.exp(1j * np.outer(candidates, times)) @ signal)
    return float(candidates[spectrum.argmax()])
