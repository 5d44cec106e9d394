"""One IMU's samples, debiased and filtered into the direction of up in the frame of its joint."""

import math
from collections import deque

import numpy as np

from cranestack.geometry import Array
from cranestack.messages import ImuBatch
from cranestack.perception.history import History
from cranestack.perception.madgwick import Madgwick

_GAIN, _UNZEROED_GAIN, _RECOVERY_GAIN = 0.01, 0.04, 3.0
"""rad/s. Before zeroing the gain must outrun the gyro's bias; after saturation or a gap, a large error."""
_RECOVERY_TIME = 0.15
_LONGEST_STEP = 0.05
REST_WINDOW = 0.6


class ImuTrack:
    def __init__(
        self, joint_from_sensor: Array, gyro_bias: Array, accel_bias: Array, gyro_range: float
    ) -> None:
        """The biases are in the sensor's frame; `gyro_range` is in rad/s."""
        self._rotation = joint_from_sensor[:3, :3]
        self._lever = joint_from_sensor[:3, 3].tolist()
        self.gyro_bias, self.accel_bias = self._rotation @ gyro_bias, self._rotation @ accel_bias
        self._limit = 0.999 * gyro_range
        self._filter: Madgwick | None = None
        self._gyro = [0.0, 0.0, 0.0]
        self._recent: deque[tuple[float, Array, Array]] = deque()
        self._recover_until = -math.inf
        self.time = -math.inf
        self.zeroed = False
        self.skipped = 0
        self.clipped = False
        self.history = History(0.2)
        """Up and the angular rate, six numbers."""

    @property
    def recovering(self) -> bool:
        return self.time < self._recover_until

    def add(self, batch: ImuBatch) -> None:
        """Samples that are not finite, or no later than the one before, are counted in `skipped`."""
        gyros, accels = (
            batch.gyro @ self._rotation.T - self.gyro_bias,
            batch.accel @ self._rotation.T - self.accel_bias,
        )
        peaks = np.abs(batch.gyro).max(1, initial=0.0).tolist()
        skipped = self.skipped
        for time, gyro, accel, peak in zip(
            batch.times.tolist(), gyros.tolist(), accels.tolist(), peaks, strict=True
        ):
            if not (time > self.time and math.isfinite(time + sum(gyro) + sum(accel))):
                self.skipped += 1
                continue
            step, self.clipped = time - self.time, peak >= self._limit
            if self._filter is None or step > _LONGEST_STEP:
                self._filter = Madgwick(accel)
                self._recover_until = time + _RECOVERY_TIME
                self._recent.clear()
            else:
                if self.clipped:
                    self._recover_until = time + _RECOVERY_TIME
                gain = _RECOVERY_GAIN if self.recovering else _GAIN if self.zeroed else _UNZEROED_GAIN
                mean = [(a + b) / 2 for a, b in zip(gyro, self._gyro, strict=True)]
                self._filter.update(mean, self._at_joint(accel, gyro, step), step, gain)
            self.time, self._gyro = time, gyro
        if self._filter is not None:
            self.history.add(self.time, np.array([*self._filter.up, *self._gyro]))
        if not self.zeroed and self.skipped == skipped:
            self._recent.append((self.time, gyros, accels))
            while len(self._recent) > 1 and self._recent[1][0] <= self.time - REST_WINDOW:
                self._recent.popleft()

    def _at_joint(self, accel: list[float], gyro: list[float], step: float) -> list[float]:
        """The specific force at the joint. There, both IMUs feel the same, whatever the arm does."""
        x, y, z = self._lever
        a, b, c = ((now - before) / step for now, before in zip(gyro, self._gyro, strict=True))
        p, q, r = gyro
        along, square = p * x + q * y + r * z, p * p + q * q + r * r
        return [
            accel[0] - (b * z - c * y) - (p * along - x * square),
            accel[1] - (c * x - a * z) - (q * along - y * square),
            accel[2] - (a * y - b * x) - (r * along - z * square),
        ]

    def rest(self, rate_spread: float) -> tuple[Array, Array] | None:
        """The mean rate and specific force over the last `REST_WINDOW`, if the rate was that steady (rad/s)."""
        if not self._recent or self._recent[0][0] > self.time - REST_WINDOW:
            return None
        gyros, accels = (np.concatenate([batch[part] for batch in self._recent]) for part in (1, 2))
        return (gyros.mean(0), accels.mean(0)) if gyros.std(0).max() < rate_spread else None

    def zero(self, gyro_offset: Array, accel_offset: Array, up: Array) -> None:
        self.gyro_bias, self.accel_bias = self.gyro_bias + gyro_offset, self.accel_bias + accel_offset
        self._filter, self.zeroed = Madgwick(up.tolist()), True
        self._recent.clear()
        self.history.add(self.time, np.concatenate([up, np.zeros(3)]))
