"""Two simulated ADIS16460s: noise, bias, quantisation and range, from the data sheet."""

import math

import numpy as np

from cranestack.files.rig import Rig
from cranestack.geometry import GRAVITY
from cranestack.messages import ImuSamples, TrueMotion
from cranestack.simulation.misreading import Misreading

_DEGREE, _MILLI_G = math.radians(1), GRAVITY / 1000


def _per_channel(gyro: float, accel: float) -> np.ndarray:
    return np.tile(np.repeat([gyro, accel], 3), 2)


_NOISE = _per_channel(0.075 * _DEGREE, 4.5 * _MILLI_G)
_TURN_ON_BIAS = _per_channel(0.5 * _DEGREE, 15 * _MILLI_G)
_BIAS_WANDER = _per_channel(8 / 3600 * _DEGREE, 0.2 * _MILLI_G)
_WANDER_TIME = 100.0
_STEP = _per_channel(0.005 * _DEGREE, 0.25 * _MILLI_G)
_ACCEL_RANGE = 5 * GRAVITY
_BLOCK = 500
"""Errors are drawn for so many samples, a second's worth, at a time."""
_COLUMNS = {"imu_upper": [0, 1, 2, 3, 4, 5, 6], "imu_lower": [0, 7, 8, 9, 10, 11, 12]}


class SimulatedImus:
    def __init__(self, rig: Rig, seed: int) -> None:
        self._rng = np.random.default_rng([seed, 5])
        self._noise = rig.plant.sensor_noise * _NOISE
        self._bias = rig.plant.sensor_bias * _TURN_ON_BIAS * self._rng.uniform(-1, 1, len(_STEP))
        self._wander = np.zeros(len(_STEP))
        self._range = _per_channel(rig.imus.gyro_range, _ACCEL_RANGE)
        self._errors = np.empty((0, len(_STEP)))
        self._misreadings = {name: Misreading(name) for name in _COLUMNS}

    def measure(self, motion: TrueMotion) -> ImuSamples | None:
        """None while both IMUs are out."""
        rows = motion.samples.copy()
        while len(self._errors) < len(rows):
            draws = self._rng.standard_normal((_BLOCK + 1, len(_STEP)))
            self._wander += math.sqrt(2 / _WANDER_TIME) * _BIAS_WANDER * draws[0] - self._wander / _WANDER_TIME
            self._errors = np.concatenate([self._errors, self._bias + self._wander + self._noise * draws[1:]])
        values, self._errors = rows[:, 1:] + self._errors[: len(rows)], self._errors[len(rows) :]
        self._misread(values, motion.faults)
        rows[:, 1:] = np.minimum(np.maximum(np.rint(values / _STEP) * _STEP, -self._range), self._range)
        parts = (rows[: 0 if name in motion.faults else None].take(at, 1) for name, at in _COLUMNS.items())
        return None if "imus" in motion.faults else ImuSamples(motion.stamp, *parts)

    def _misread(self, values: np.ndarray, faults: tuple[str, ...]) -> None:
        """Adds a `misread` event's error to that IMU's three rates. One wrong sample is the batch's newest."""
        for index, misreading in enumerate(self._misreadings.values()):
            rates = slice(6 * index, 6 * index + 3)
            if error := misreading.next_error(faults):
                values[-1, rates] += error
                values[:-1, rates] += misreading.next_error(faults)
