"""The pendulum's length and damping from a free swing of the empty gripper, seen by the lower gyro."""

import math

import numpy as np

from cranestack.calibrating.motion import Motion
from cranestack.errors import InputError
from cranestack.geometry import GRAVITY
from cranestack.sway import damped_sine_fit

_STEP = 0.01
_LEAST_SWING, _LEAST_PERIODS = math.radians(1), 8
_WORST_MISFIT = 0.25


def calibrate(motion: Motion) -> dict[str, float]:
    """`length` (m) is that of a point mass with the same period; `decay` is in 1/s; `misfit` is a share."""
    machine, run = motion.machine, motion.recording.run
    nominal = machine.frequency
    times = np.arange(motion.start, motion.end, _STEP)
    rates = motion.imu("lower", times)[:, :3]
    speed = np.linalg.norm(rates - np.median(rates, 0), axis=1)
    if speed.max() < _LEAST_SWING * nominal:
        raise InputError(f"{run}: the gripper does not swing; push it by about 5 degrees and let go")
    # The fit starts a period after the last time that the swing was near its largest, or past the gyro's range.
    large = np.flatnonzero(speed >= min(0.98 * speed.max(), 0.98 * machine.rig.imus.gyro_range))
    free = times > times[large[-1]] + math.tau / nominal
    if free.sum() * _STEP < _LEAST_PERIODS * math.tau / nominal:
        raise InputError(f"{run}: it ends too soon after the push; record {_LEAST_PERIODS} swings or more")
    if np.ptp(motion.joints(times[free])[:, machine.actuated], axis=0).max() > 1e-3:
        raise InputError(f"{run}: the crane moves during the swing; record it with the MPC off")
    swing = rates[free] - rates[free].mean(0)
    fit = damped_sine_fit(times[free], swing @ np.linalg.svd(swing, full_matrices=False)[2][:2].T, nominal)
    if fit["fit_misfit"] > _WORST_MISFIT:
        raise InputError(
            f"{run}: this is no free swing ({fit['fit_misfit']:.0%} misfit); push once, along one joint's axis"
        )
    return {
        "length": GRAVITY / (math.tau * fit["frequency_hz"]) ** 2,
        "decay": fit["decay_per_s"],
        "misfit": fit["fit_misfit"],
    }
