"""How fast a swing dies away: by its envelope, and by the paper's damped-sine fit."""

import math

import numpy as np

from cranestack.geometry import Array


def envelope(swing: Array, frequency: float) -> Array:
    """The amplitude (rad) at each row of `swing`: two leans and their rates. `frequency` is in rad/s."""
    return np.sqrt((swing[:, :2] ** 2).sum(1) + (swing[:, 2:] ** 2).sum(1) / frequency**2)


def settling_time(times: Array, amplitude: Array) -> float | None:
    """From when `amplitude` first falls to 90 % of its peak until it stays under 10 %; None if it never does."""
    top = int(amplitude.argmax())
    times, share = times[top:], amplitude[top:] / amplitude[top]
    if share[-1] >= 0.1:
        return None

    def crossing(index: int, level: float) -> float:
        return float(np.interp(level, share[[index + 1, index]], times[[index + 1, index]]))

    return crossing(int(np.flatnonzero(share >= 0.1)[-1]), 0.1) - crossing(int((share < 0.9).argmax()) - 1, 0.9)


def damped_sine_fit(times: Array, swing: Array, frequency: float) -> dict[str, float]:
    """Fits a exp(-decay t) cos(w t + phase) to the lean in the swing's main direction (paper, section V-C)."""
    from scipy.optimize import least_squares

    times = times - times[0]
    lean = swing[:, :2] @ np.linalg.svd(swing[:, :2], full_matrices=False)[2][0]

    def misfit(guess: Array) -> Array:
        waves = np.exp(-guess[0] * times)[:, None] * np.column_stack(
            [np.cos(guess[1] * times), np.sin(guess[1] * times)]
        )
        return waves @ np.linalg.lstsq(waves, lean, rcond=None)[0] - lean

    # A long record has a narrow valley at the true frequency, so the search starts from the spectrum's peak.
    scan = frequency * np.linspace(0.6, 1.6, 200)
    peak = scan[np.abs(np.exp(1j * np.outer(scan, times)) @ lean).argmax()]
    starts = [[0.01 * frequency, peak], [0.4 * frequency, frequency]]
    best = min((least_squares(misfit, start, bounds=(1e-6, 50 * frequency)) for start in starts), key=lambda f: f.cost)
    decay, rate = best.x
    return {
        "decay_per_s": float(decay),
        "frequency_hz": float(rate / math.tau),
        "damping_ratio": float(decay / math.hypot(decay, rate)),
        "fit_settle_s": float(math.log(9) / decay),
        "fit_misfit": float(np.linalg.norm(best.fun) / np.linalg.norm(lean)),
    }
