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
_REST_RATE_SPREAD = 0.006
"""s and rad/s. At rest the gyro's spread stays below this for so long."""
_FLAT_RATE = 0.0007
"""rad/s. A slow swing is steady too, for a moment, at its fastest. At rest each third of the window has the same mean."""
_SLOW_SWING_SPREAD = 0.02
"""rad/s. Over one whole period a swing no larger than this averages out."""


class ImuTrack:
    """Plain floats, because numpy is slow on a thousand small vectors a second."""

    def __init__(
        self,
        joint_from_sensor: Array,
        gyro_bias: Array,
        accel_bias: Array,
        gyro_range: float,
        gain: float,
        period: float = REST_WINDOW,
    ) -> None:
        """The biases are in the sensor's frame; `gyro_range` and the filter's `gain` are in rad/s; `period` (s)
        is the swing's."""
        self._period = period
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
                while self._recent[0][0] < time - max(REST_WINDOW, self._period) - _LONGEST_STEP:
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

    def rest(self, arm_still_for: float) -> tuple[Array, Array] | None:
        """The mean rate and specific force, if the recent samples show rest. The arm has stood for so long (s).

        A swing's rate that is taken for a bias makes the angle drift for good, faster than the filter corrects it.
        """
        rows = np.array(self._recent).reshape(-1, 7)

        def last(window: float) -> Array | None:
            covered = len(rows) and rows[0, 0] <= self.time - window and arm_still_for >= window
            return rows[rows[:, 0] >= self.time - window, 1:] if covered else None

        window = last(REST_WINDOW)
        if window is None:
            return None
        still = window[:, :3].std(0).max() < _REST_RATE_SPREAD
        if self._period > 1.25 * REST_WINDOW:
            thirds = [part[:, :3].mean(0) for part in np.array_split(window, 3)]
            if not (still and np.ptp(thirds, axis=0).max() < _FLAT_RATE):
                window = last(self._period)
                still = window is not None and window[:, :3].std(0).max() < _SLOW_SWING_SPREAD
        return (window[:, :3].mean(0), window[:, 3:].mean(0)) if still and window is not None else None

    def recover_with(self, other: "ImuTrack") -> None:
        """While one filter takes the specific force for up, so must the other, or the angle between them is wrong."""
        self._recover_until = max(self._recover_until, other._recover_until)

    def zero(self, gyro_offset: Array, accel_offset: Array, up: Array) -> None:
        self.bias = (self.bias + np.concatenate([gyro_offset, accel_offset])).tolist()
        self._filter, self.zeroed = Madgwick(up.tolist()), True
        self._gyro = [0.0, 0.0, 0.0]
        self._recent.clear()
        self._states.clear()
