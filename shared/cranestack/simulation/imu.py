"""Two simulated ADIS16460s: noise, bias, quantisation and range, from the data sheet."""

import math

import numpy as np

from cranestack.files.rig import Rig
from cranestack.geometry import GRAVITY
from cranestack.messages import ImuBatch, TrueMotion

STREAMS = ("imu_upper", "imu_lower")

_DEGREE, _MILLI_G = math.radians(1), GRAVITY / 1000


def _per_channel(gyro: float, accel: float) -> np.ndarray:
    return np.tile(np.repeat([gyro, accel], 3), len(STREAMS))


_NOISE = _per_channel(0.075 * _DEGREE, 4.5 * _MILLI_G)
_TURN_ON_BIAS = _per_channel(0.5 * _DEGREE, 15 * _MILLI_G)
_BIAS_WANDER = _per_channel(8 / 3600 * _DEGREE, 0.2 * _MILLI_G)
_WANDER_TIME = 100.0
_STEP = _per_channel(0.005 * _DEGREE, 0.25 * _MILLI_G)
_ACCEL_RANGE = 5 * GRAVITY


class SimulatedImus:
    def __init__(self, rig: Rig, seed: int) -> None:
        self._rng = np.random.default_rng([seed, 5])
        self._noise = rig.plant.sensor_noise * _NOISE
        self._bias = rig.plant.sensor_bias * _TURN_ON_BIAS * self._rng.uniform(-1, 1, len(_STEP))
        self._wander = np.zeros(len(_STEP))
        self._range = _per_channel(rig.imus.gyro_range, _ACCEL_RANGE)

    def measure(self, motion: TrueMotion) -> dict[str, ImuBatch]:
        """A batch for each stream whose sensor is not out."""
        draws = self._rng.standard_normal((len(motion.times) + 1, len(_STEP)))
        share = 0.002 * len(motion.times) / _WANDER_TIME
        self._wander += math.sqrt(2 * share) * _BIAS_WANDER * draws[0] - share * self._wander
        values = motion.samples + self._bias + self._wander + self._noise * draws[1:]
        values = np.minimum(np.maximum(np.rint(values / _STEP) * _STEP, -self._range), self._range)
        return {
            stream: ImuBatch(motion.stamp, motion.times, values[:, at : at + 3], values[:, at + 3 : at + 6])
            for stream, at in zip(STREAMS, (0, 6), strict=True)
            if stream not in motion.faults and "imus" not in motion.faults
        }
