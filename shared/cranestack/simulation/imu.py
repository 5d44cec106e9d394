"""Two simulated ADIS16460s: noise, bias, quantisation and range, from the data sheet."""

import math

import numpy as np

from cranestack.files.rig import Rig
from cranestack.geometry import GRAVITY, Array
from cranestack.messages import ImuSamples, TrueMotion
from cranestack.simulation.faults import Misreading
from cranestack.simulation.imperfections import sensor_quality
from cranestack.simulation.randomness import RandomStream
from cranestack.simulation.truth import MotionColumn

_DEGREE = math.radians(1)
_MILLI_G = GRAVITY / 1000
_HOUR = 3600
_AXES = 3
_CHANNELS = 12


def _per_channel(gyro: float, accelerometer: float) -> Array:
    """One value for each of the two IMUs' twelve readings, from one in rad/s and one in m/s^2."""
    one_imu = np.repeat([gyro, accelerometer], _AXES)
    return np.tile(one_imu, 2)


_NOISE = _per_channel(0.075 * _DEGREE, 4.5 * _MILLI_G)
_TURN_ON_BIAS = _per_channel(0.5 * _DEGREE, 15 * _MILLI_G)
_BIAS_WANDER = _per_channel(8 / _HOUR * _DEGREE, 0.2 * _MILLI_G)
_RESOLUTION = _per_channel(0.005 * _DEGREE, 0.25 * _MILLI_G)
_ACCELEROMETER_RANGE = 5 * GRAVITY
_WANDER_TIME = 100.0
"""s. The correlation time of the bias."""
_SAMPLES_PER_SECOND = 500


class _Imu:
    """One IMU's part of a batch of samples. `name` is the one that events know it by."""

    def __init__(self, name: str, readings: slice) -> None:
        self._name = name
        self._columns = np.r_[MotionColumn.TIME, readings]
        self._rates = slice(readings.start, readings.start + _AXES)
        self._misreading = Misreading(name)

    def misread(self, samples: Array, faults: tuple[str, ...]) -> None:
        """Adds a `misread` event's error to the three rates. If one sample alone is wrong, it is the newest."""
        error = self._misreading.next_error(faults)
        if error:
            samples[-1, self._rates] += error
            samples[:-1, self._rates] += self._misreading.next_error(faults)

    def rows(self, samples: Array, faults: tuple[str, ...]) -> Array:
        """The time and this IMU's six readings, (n, 7). There are no rows while it is out."""
        if self._name in faults:
            samples = samples[:0]
        return samples.take(self._columns, axis=1)


class SimulatedImus:
    """Turns the true readings above and below the passive joints into what the two real IMUs would report."""

    def __init__(self, rig: Rig, seed: int) -> None:
        self._rng = RandomStream.IMU_ERRORS.generator(seed)
        quality = sensor_quality(rig.plant, seed)
        self._noise = quality.noise * _NOISE
        self._bias = quality.bias * _TURN_ON_BIAS * self._rng.uniform(-1, 1, _CHANNELS)
        self._wander = np.zeros(_CHANNELS)
        self._range = _per_channel(rig.imus.gyro_range, _ACCELEROMETER_RANGE)
        self._unused_errors = np.empty((0, _CHANNELS))
        self._upper = _Imu("imu_upper", MotionColumn.UPPER_IMU)
        self._lower = _Imu("imu_lower", MotionColumn.LOWER_IMU)

    def measure(self, motion: TrueMotion) -> ImuSamples | None:
        """The raw samples for a batch of true ones; None while both IMUs are out."""
        samples = motion.samples.copy()
        samples[:, MotionColumn.READINGS] += self._take_errors(len(samples))
        self._upper.misread(samples, motion.faults)
        self._lower.misread(samples, motion.faults)
        quantised = np.rint(samples[:, MotionColumn.READINGS] / _RESOLUTION) * _RESOLUTION
        samples[:, MotionColumn.READINGS] = np.minimum(np.maximum(quantised, -self._range), self._range)
        if "imus" in motion.faults:
            return None
        upper = self._upper.rows(samples, motion.faults)
        lower = self._lower.rows(samples, motion.faults)
        return ImuSamples(motion.stamp, upper, lower)

    def _take_errors(self, count: int) -> Array:
        """Bias and noise for the next `count` samples, (count, 12)."""
        while len(self._unused_errors) < count:
            self._unused_errors = np.concatenate([self._unused_errors, self._draw_one_second()])
        errors = self._unused_errors[:count]
        self._unused_errors = self._unused_errors[count:]
        return errors

    def _draw_one_second(self) -> Array:
        """The errors of a second's samples. In that time the bias takes one step of a Gauss-Markov process."""
        wander_draws = self._rng.standard_normal(_CHANNELS)
        noise_draws = self._rng.standard_normal((_SAMPLES_PER_SECOND, _CHANNELS))
        self._wander += math.sqrt(2 / _WANDER_TIME) * _BIAS_WANDER * wander_draws - self._wander / _WANDER_TIME
        return self._bias + self._wander + self._noise * noise_draws
