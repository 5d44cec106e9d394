"""One IMU's samples, debiased and filtered into the direction of up in the frame of its joint.

What runs for each sample works on plain floats, for the reason that `madgwick` gives.
"""

import math
from collections import deque

import numpy as np

from cranestack.geometry import GRAVITY, Array
from cranestack.perception.imu_rest import LONGEST_SAMPLE_GAP, Rest, RestDetector
from cranestack.perception.imu_samples import TIME, Sample, SpikeFilter
from cranestack.perception.madgwick import Madgwick, Vector3

GAIN = 0.01
"""rad/s. The Madgwick filter's gain once the biases are known. A slow crane uses less."""
_UNZEROED_GAIN = 0.04
"""rad/s. Until the biases are known, the gain must outrun the gyro's."""
_RECOVERY_GAIN = 3.0
"""rad/s. After saturation or a gap, the gain must remove a large error within `_RECOVERY_TIME` (s)."""
_RECOVERY_TIME = 0.15
_CLIPPED_SHARE = 0.999
"""A rate beyond this share of the gyro's range counts as clipped."""
_KEPT_STATES = 100
"""`at` can look back over so many samples."""


UP = slice(0, 3)
RATE = slice(3, 6)
"""rad/s."""
INTEGRALS = slice(6, 12)
"""Of the rate (rad), and of the specific force at the joint (m/s), from any start."""


class ImuTrack:
    """Follows one IMU, so that its direction of up and its angular rate can be compared with the other IMU's.

    Attributes:
        bias: The gyro's three biases (rad/s) and then the accelerometer's (m/s^2), in the joint's frame.
        time: The time (s) of the newest sample that was used.
        zeroed: Whether the biases were measured at rest, and are no longer the calibration file's.
        clipped: Whether the newest sample was at the end of the gyro's range.
    """

    def __init__(
        self,
        joint_from_sensor: Array,
        gyro_bias: Array,
        accel_bias: Array,
        gyro_range: float,
        gain: float,
        swing_period: float,
    ) -> None:
        """Starts with no samples.

        Args:
            joint_from_sensor: The IMU's mount, (4, 4).
            gyro_bias: A first guess (rad/s) in the sensor's frame, (3,).
            accel_bias: A first guess (m/s^2) in the sensor's frame, (3,).
            gyro_range: The largest rate (rad/s) that the gyro can read.
            gain: The Madgwick filter's (rad/s), once the biases are known.
            swing_period: The gripper's (s).
        """
        rotation = joint_from_sensor[:3, :3]
        self.bias: list[float] = [*(rotation @ gyro_bias).tolist(), *(rotation @ accel_bias).tolist()]
        self.time = -math.inf
        self.zeroed = False
        self.clipped = False
        self._rotation_entries = tuple(rotation.ravel().tolist())
        self._lever = tuple(joint_from_sensor[:3, 3].tolist())
        self._clipped_rate = _CLIPPED_SHARE * gyro_range
        self._gain = gain
        self._spikes = SpikeFilter()
        self._unusable_samples = 0
        self._rest_detector = RestDetector(swing_period)
        self._filter: Madgwick | None = None
        self._recover_until = -math.inf
        self._last_gyro: Vector3 = (0.0, 0.0, 0.0)
        self._integrals = [0.0] * 6
        self._states: deque[tuple[float, list[float]]] = deque(maxlen=_KEPT_STATES)
        """The time after each recent sample, and what `at` gives for it."""

    @property
    def recovering(self) -> bool:
        """Whether the filter is catching up after saturation or a gap, so that its up cannot be trusted."""
        return self.time < self._recover_until

    @property
    def skipped(self) -> int:
        """How many samples were malformed, not finite, lone spikes, or no later than the one before."""
        return self._spikes.rejected + self._unusable_samples

    def add(self, samples: list[Sample]) -> None:
        """Filters raw samples, which are in the sensor's frame."""
        for sample in self._spikes.passed(samples):
            time = sample[TIME]
            if time > self.time and math.isfinite(sum(sample)):
                gyro, accel, self.clipped = self._calibrated(sample)
                self._advance(time, gyro, accel)
            else:
                self._unusable_samples += 1

    def at(self, time: float) -> list[float] | None:
        """The parts `UP`, `RATE` and `INTEGRALS`, in the joint's frame, at a recent `time` (s); else None."""
        later_time = math.inf
        later: list[float] = []
        for state_time, state in reversed(self._states):
            if state_time <= time:
                if state_time == time or not later:
                    return state
                share = (time - state_time) / (later_time - state_time)
                return [start + share * (end - start) for start, end in zip(state, later, strict=True)]
            later_time = state_time
            later = state
        return None

    def rest(self, arm_still_for: float) -> Rest | None:
        """The readings to `zero` with, after the arm has stood for `arm_still_for` (s); None if they will not do."""
        return self._rest_detector.rest(arm_still_for)

    def zero(self, rest: Rest, up: Array) -> None:
        """Takes for biases what `rest` has beyond gravity, which the model says is along `up` (3,) on average."""
        remaining_bias = np.concatenate([rest.gyro, rest.accel - GRAVITY * up])
        self.bias = (self.bias + remaining_bias).tolist()
        self._last_gyro = tuple((self._last_gyro - rest.gyro).tolist())
        present_up = up - np.cross(rest.turned, up)
        self._filter = Madgwick(present_up.tolist())
        self.zeroed = True
        self._forget_samples()

    def correct(self, extra_bias: Array) -> None:
        """Adds to the six biases."""
        self.bias = (self.bias + extra_bias).tolist()

    def recover_with(self, other: "ImuTrack") -> None:
        """While one filter takes the specific force for up, so must the other, or the angle between them is wrong."""
        if other._recover_until > self._recover_until:
            self._recover_until = other._recover_until

    def _calibrated(self, sample: Sample) -> tuple[Vector3, Vector3, bool]:
        """The rate and the specific force in the joint's frame, less their biases, and whether the gyro clipped."""
        _, gyro_x, gyro_y, gyro_z, accel_x, accel_y, accel_z = sample
        r11, r12, r13, r21, r22, r23, r31, r32, r33 = self._rotation_entries
        gyro_bias_x, gyro_bias_y, gyro_bias_z, accel_bias_x, accel_bias_y, accel_bias_z = self.bias
        gyro = (
            r11 * gyro_x + r12 * gyro_y + r13 * gyro_z - gyro_bias_x,
            r21 * gyro_x + r22 * gyro_y + r23 * gyro_z - gyro_bias_y,
            r31 * gyro_x + r32 * gyro_y + r33 * gyro_z - gyro_bias_z,
        )
        accel = (
            r11 * accel_x + r12 * accel_y + r13 * accel_z - accel_bias_x,
            r21 * accel_x + r22 * accel_y + r23 * accel_z - accel_bias_y,
            r31 * accel_x + r32 * accel_y + r33 * accel_z - accel_bias_z,
        )
        limit = self._clipped_rate
        return gyro, accel, abs(gyro_x) >= limit or abs(gyro_y) >= limit or abs(gyro_z) >= limit

    def _advance(self, time: float, gyro: Vector3, accel: Vector3) -> None:
        """Brings the filter up to one calibrated sample. After a gap it starts anew, from the accelerometer."""
        step = time - self.time
        if self._filter is None or step > LONGEST_SAMPLE_GAP:
            self._filter = Madgwick(accel)
            self._recover_until = time + _RECOVERY_TIME
            self._forget_samples()
        else:
            if self.clipped:
                self._recover_until = time + _RECOVERY_TIME
            mean_gyro = _midpoint(gyro, self._last_gyro)
            force = self._force_at_joint(accel, gyro, step)
            self._filter.update(mean_gyro, force, step, self._gain_at(time))
            self._integrals = [
                total + step * value for total, value in zip(self._integrals, mean_gyro + force, strict=True)
            ]
        self.time = time
        self._last_gyro = gyro
        self._states.append((time, [*self._filter.up, *gyro, *self._integrals]))
        if not self.zeroed:
            self._rest_detector.add([time, *gyro, *accel])

    def _gain_at(self, time: float) -> float:
        if time < self._recover_until:
            return _RECOVERY_GAIN
        return self._gain if self.zeroed else _UNZEROED_GAIN

    def _force_at_joint(self, accel: Vector3, gyro: Vector3, step: float) -> Vector3:
        """The specific force (m/s^2) at the joint. There, both IMUs feel the same, whatever the arm does.

        It is f - alpha x r - omega x (omega x r), with the lever r from the joint to the sensor, the angular rate
        omega and its derivative alpha. The double product equals omega (omega . r) - r |omega|^2.
        """
        f_x, f_y, f_z = accel
        r_x, r_y, r_z = self._lever
        omega_x, omega_y, omega_z = gyro
        last_x, last_y, last_z = self._last_gyro
        alpha_x = (omega_x - last_x) / step
        alpha_y = (omega_y - last_y) / step
        alpha_z = (omega_z - last_z) / step
        omega_dot_r = omega_x * r_x + omega_y * r_y + omega_z * r_z
        omega_squared = omega_x * omega_x + omega_y * omega_y + omega_z * omega_z
        return (
            f_x - (alpha_y * r_z - alpha_z * r_y) - (omega_x * omega_dot_r - r_x * omega_squared),
            f_y - (alpha_z * r_x - alpha_x * r_z) - (omega_y * omega_dot_r - r_y * omega_squared),
            f_z - (alpha_x * r_y - alpha_y * r_x) - (omega_z * omega_dot_r - r_z * omega_squared),
        )

    def _forget_samples(self) -> None:
        self._rest_detector.clear()
        self._states.clear()


def _midpoint(first: Vector3, second: Vector3) -> Vector3:
    return (first[0] + second[0]) / 2, (first[1] + second[1]) / 2, (first[2] + second[2]) / 2
