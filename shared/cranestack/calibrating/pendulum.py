"""The pendulum's length and damping from a free swing of the empty gripper, seen by the lower gyro."""

import math

import numpy as np

from cranestack.calibrating.motion import STILL_TRAVEL, Motion
from cranestack.errors import InputError
from cranestack.files.measured import MeasuredMachine
from cranestack.geometry import GRAVITY, Array
from cranestack.model.machine import Machine
from cranestack.sway import damped_sine_fit

_STEP = 0.01
"""s. The gyro is resampled at this step."""
_LEAST_SWING = math.radians(1)
_LEAST_PERIODS = 8
_NEAR_SHARE = 0.98
"""A rate beyond this share of the largest one, or of the gyro's range, may still belong to the push."""
_WORST_MISFIT = 0.25
"""The share of the swing that a damped sine may leave unexplained."""


def calibrate(motion: Motion) -> dict[str, float]:
    """Fits a damped sine to the swing after a push. Raises `InputError` if the recording has no free swing.

    Returns:
        The `length` (m) of a point mass with the same period, the amplitude's `decay` (1/s), and the fit's `misfit`
        as a share of the swing.
    """
    times = np.arange(motion.start, motion.end, _STEP)
    rates = motion.imu("lower", times).gyro
    is_free = _is_free_swing(motion, times, rates)
    swing = rates[is_free] - rates[is_free].mean(0)
    _, _, principal_axes = np.linalg.svd(swing, full_matrices=False)
    about_swing_axes = swing @ principal_axes[:2].T
    fit = damped_sine_fit(times[is_free], about_swing_axes, motion.machine.frequency)
    if fit["fit_misfit"] > _WORST_MISFIT:
        raise InputError(
            f"{motion.recording.run}: this is no free swing ({fit['fit_misfit']:.0%} misfit); "
            "push once, along one joint's axis"
        )
    return {
        "length": GRAVITY / (math.tau * fit["frequency_hz"]) ** 2 / _share_of_gravity(motion),
        "decay": fit["decay_per_s"],
        "misfit": fit["fit_misfit"],
    }


def _share_of_gravity(motion: Motion) -> float:
    """Gravity's share of the swing's stiffness. The rest is that of the cables, which machine.yaml holds."""
    machine = Machine(motion.machine.rig, motion.recording.calibration.pendulum)
    measured = machine.rig.measured or MeasuredMachine()
    springs = sum(measured.joint(machine.names[joint]).spring for joint in machine.passive)
    gravity = float(machine.stiffness(machine.hanging_at_home()).trace())
    return gravity / (gravity + springs)


def _is_free_swing(motion: Motion, times: Array, rates: Array) -> Array:
    """A mask of the `times` from one period after the swing was last near its largest, or past the gyro's range."""
    run = motion.recording.run
    frequency = motion.machine.frequency
    speeds = np.linalg.norm(rates - np.median(rates, 0), axis=1)
    if speeds.max() < _LEAST_SWING * frequency:
        raise InputError(f"{run}: the gripper does not swing; push it by about 5 degrees and let go")
    is_large = speeds >= _NEAR_SHARE * min(speeds.max(), motion.machine.rig.imus.gyro_range)
    push_end = times[is_large][-1]
    is_free = times > push_end + math.tau / frequency
    if np.count_nonzero(is_free) * _STEP < _LEAST_PERIODS * math.tau / frequency:
        raise InputError(f"{run}: it ends too soon after the push; record {_LEAST_PERIODS} swings or more")
    if motion.arm_travel(times[is_free]) > STILL_TRAVEL:
        raise InputError(f"{run}: the crane moves during the swing; record it with the MPC off")
    return is_free
