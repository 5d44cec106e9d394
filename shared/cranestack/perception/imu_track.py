"""One IMU's samples, debiased and filtered into the direction of up in the frame of its joint."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cranestack.geometry import GRAVITY, Array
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
"""rad/s. A slow swing is steady too, for a moment, at its fastest. At rest the window's thirds agree."""
_SWING_PERIODS = 2.0
_SWING_GAINS = 25.0
"""Over so many periods, a swing whose rate spreads by up to so many times the filter's gain averages out."""
_SPIKE = 0.03
"""rad/s. A sample whose rate differs by more from both its neighbours, which agree, is wrong."""


class Rest(NamedTuple):
    """An IMU's mean `gyro` (rad/s) and `accel` (m/s^2) on an arm that stands, and the small rotation vector
    (rad) by which it is `turned` from its mean orientation at present. All are in the joint's frame."""

    gyro: Array
    accel: Array
    turned: Array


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
        self._last_row: list[float] | None = None
        self._suspect_row: list[float] | None = None

    @property
    def recovering(self) -> bool:
        return self.time < self._recover_until

    def add(self, rows: list[list[float]]) -> None:
        """Samples that are not finite, lone spikes, or no later than the one before, are counted in `skipped`."""
        a, b, c, d, e, f, g, h, i = self._rotation
        bp, bq, br, bx, by, bz = self.bias
        for row in self._without_spikes(rows):
            if not (row[0] > self.time and math.isfinite(sum(row))):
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
                while self._recent[0][0] < time - max(REST_WINDOW, _SWING_PERIODS * self._period) - _LONGEST_STEP:
                    self._recent.popleft()

    def _without_spikes(self, rows: list[list[float]]) -> Iterator[list[float]]:
        """A sample whose rate jumps is held back until the next shows whether the jump was real."""
        for row in rows:
            if len(row) != 7:
                self.skipped += 1
                continue
            last = self._last_row or row
            suspect = self._suspect_row
            self._suspect_row = None
            if suspect is None and _rate_gap(row, last) > _SPIKE:
                self._suspect_row = row
                continue
            if suspect is not None and _rate_gap(row, last) < _rate_gap(row, suspect) / 2:
                self.skipped += 1
            elif suspect is not None:
                yield suspect
            self._last_row = row
            yield row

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

    def rest(self, arm_still_for: float) -> Rest | None:
        """None unless the gripper hangs still, or swings gently. The arm has stood for `arm_still_for` (s).

        A swing's rate that is taken for a bias makes the angle drift for good, faster than the filter corrects it.
        """
        rows = np.array(self._recent).reshape(-1, 7)
        covered = min(arm_still_for, self.time - rows[0, 0]) if len(rows) else 0.0
        if covered < REST_WINDOW:
            return None
        window = rows[rows[:, 0] >= self.time - REST_WINDOW]
        thirds = [part[:, 1:4].mean(0) for part in np.array_split(window, 3)]
        flat = self._period < 1.25 * REST_WINDOW or np.ptp(thirds, axis=0).max() < _FLAT_RATE
        if flat and window[:, 1:4].std(0).max() < _REST_RATE_SPREAD:
            return Rest(window[:, 1:4].mean(0), window[:, 4:].mean(0), np.zeros(3))

        window = rows[rows[:, 0] >= self.time - _SWING_PERIODS * self._period]
        if covered < _SWING_PERIODS * self._period or window[:, 1:4].std(0).max() > _SWING_GAINS * self._gain:
            return None
        weights = np.hanning(len(window))
        gyro, accel = np.average(window[:, 1:], axis=0, weights=weights).reshape(2, 3)
        turns = np.cumsum((window[:, 1:4] - gyro) * np.diff(window[:, :1], axis=0, prepend=window[:1, :1]), axis=0)
        return Rest(gyro, accel, turns[-1] - np.average(turns, axis=0, weights=weights))

    def recover_with(self, other: "ImuTrack") -> None:
        """While one filter takes the specific force for up, so must the other, or the angle between them is wrong."""
        self._recover_until = max(self._recover_until, other._recover_until)

    def zero(self, rest: Rest, up: Array) -> None:
        """Takes for biases what `rest` has beyond gravity, which the model says is along `up` on average."""
        self.bias = (self.bias + np.concatenate([rest.gyro, rest.accel - GRAVITY * up])).tolist()
        self._filter = Madgwick((up - np.cross(rest.turned, up)).tolist())
        self._gyro = (self._gyro - rest.gyro).tolist()
        self.zeroed = True
        self._recent.clear()
        self._states.clear()


def _rate_gap(first: list[float], second: list[float]) -> float:
    """rad/s, between two samples."""
    return math.hypot(first[1] - second[1], first[2] - second[2], first[3] - second[3])
