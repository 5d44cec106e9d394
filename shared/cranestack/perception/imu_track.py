"""One IMU's samples, debiased and filtered into the direction of up in the frame of its joint."""

import math
from collections import deque

import numpy as np

from cranestack.geometry import Array
from cranestack.perception.madgwick import Madgwick

GAIN, _UNZEROED_GAIN, _RECOVERY_GAIN = 0.01, 0.04, 3.0
"""rad/s. Before zeroing the gain must outrun the gyro's bias; after saturation or a gap, a large error."""
_RECOVERY_TIME = 0.15
_LONGEST_STEP = 0.05
_KEPT_STATES = 100
REST_WINDOW = 0.6


class ImuTrack:
    """Plain floats, because numpy is slow on a thousand small vectors a second."""

    def __init__(
        self, joint_from_sensor: Array, gyro_bias: Array, accel_bias: Array, gyro_range: float, gain: float
    ) -> None:
        """The biases are in the sensor's frame; `gyro_range` and the filter's `gain` are in rad/s."""
        rotation = joint_from_sensor[:3, :3]
        self._rotation, self._lever = rotation.ravel().tolist(), joint_from_sensor[:3, 3].tolist()
        self.bias: list[float] = [*(rotation @ gyro_bias).tolist(), *(rotation @ accel_bias).tolist()]
        """The gyro's and the accelerometer's, in the joint's frame."""
        self._limit, self._gain = 0.999 * gyro_range, gain
        self._filter: Madgwick | None = None
        self._gyro = [0.0, 0.0, 0.0]
        self._recent: deque[list[float]] = deque()
        self._states: deque[list[float]] = deque(maxlen=_KEPT_STATES)
        self._recover_until = self.time = -math.inf
        self.zeroed = self.clipped = False
        self.skipped = 0

    @property
    def recovering(self) -> bool:
        return self.time < self._recover_until

    def add(self, rows: list[list[float]]) -> None:
        """Samples that are not finite, or no later than the one before, are counted in `skipped`."""
        a, b, c, d, e, f, g, h, i = self._rotation
        bp, bq, br, bx, by, bz = self.bias
        for row in rows:
            if len(row) != 7 or not (row[0] > self.time and math.isfinite(sum(row))):
                self.skipped += 1
                continue
            time, p, q, r, x, y, z = row
            gyro = [a * p + b * q + c * r - bp, d * p + e * q + f * r - bq, g * p + h * q + i * r - br]
            accel = [a * x + b * y + c * z - bx, d * x + e * y + f * z - by, g * x + h * y + i * z - bz]
            step, self.clipped = time - self.time, max(abs(p), abs(q), abs(r)) >= self._limit
            if self._filter is None or step > _LONGEST_STEP:
                self._filter = Madgwick(accel)
                self._recover_until = time + _RECOVERY_TIME
                self._recent.clear()
                self._states.clear()
            else:
                if self.clipped:
                    self._recover_until = time + _RECOVERY_TIME
                gain = _RECOVERY_GAIN if time < self._recover_until else self._gain if self.zeroed else _UNZEROED_GAIN
                before = self._gyro
                mean = (gyro[0] + before[0]) / 2, (gyro[1] + before[1]) / 2, (gyro[2] + before[2]) / 2
                self._filter.update(mean, self._at_joint(accel, gyro, step), step, gain)
            self.time, self._gyro = time, gyro
            self._states.append([time, *self._filter.up, *gyro])
            if not self.zeroed:
                self._recent.append([time, *gyro, *accel])
                while self._recent[0][0] < time - REST_WINDOW - _LONGEST_STEP:
                    self._recent.popleft()

    def at(self, time: float) -> list[float] | None:
        """Up and the angular rate at a recent `time`, six numbers; None if it is too long ago."""
        later = None
        for state in reversed(self._states):
            if state[0] <= time:
                if later is None or state[0] == time:
                    return state[1:]
                share = (time - state[0]) / (later[0] - state[0])
                return [a + share * (b - a) for a, b in zip(state[1:], later[1:], strict=True)]
            later = state
        return None

    def _at_joint(self, accel: list[float], gyro: list[float], step: float) -> list[float]:
        """The specific force at the joint. There, both IMUs feel the same, whatever the arm does."""
        x, y, z = self._lever
        p, q, r = gyro
        a, b, c = (p - self._gyro[0]) / step, (q - self._gyro[1]) / step, (r - self._gyro[2]) / step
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
        rows = np.array(self._recent)
        return (rows[:, 1:4].mean(0), rows[:, 4:].mean(0)) if rows[:, 1:4].std(0).max() < rate_spread else None

    def zero(self, gyro_offset: Array, accel_offset: Array, up: Array) -> None:
        self.bias = (self.bias + np.concatenate([gyro_offset, accel_offset])).tolist()
        self._filter, self.zeroed = Madgwick(up.tolist()), True
        self._gyro = [0.0, 0.0, 0.0]
        self._recent.clear()
        self._states.clear()
