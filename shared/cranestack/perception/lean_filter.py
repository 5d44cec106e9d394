"""An error-state Kalman filter for the passive angles and both IMUs' biases.

The angles follow the difference of the two gyros. They are corrected by the specific force at the joints, which
both IMUs must feel alike. At rest, a gripper that leans cannot be told from an accelerometer's bias. But when the
crane turns about the vertical, the gyros show where the vertical is in each IMU, and the two come apart.
"""

import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from cranestack.geometry import Array
from cranestack.model.buffered import BufferedFunction
from cranestack.perception.cardan import CardanAxes, rotated

_ANGLES = slice(0, 2)
_UPPER_GYRO = slice(2, 5)
_UPPER_ACCEL = slice(5, 8)
_LOWER_GYRO = slice(8, 11)
_LOWER_ACCEL = slice(11, 14)
_SIZE = 14
UPPER_BIAS = slice(_UPPER_GYRO.start, _UPPER_ACCEL.stop)
LOWER_BIAS = slice(_LOWER_GYRO.start, _LOWER_ACCEL.stop)

_UPDATE_PERIOD = 0.1
"""s. The forces are compared as means over this time, in which the noise of the rates' derivatives cancels."""

# The noise of an industrial MEMS IMU such as the ADIS16460, with a margin of two, for both units together.
_ANGLE_WALK = 1.7e-4
"""rad/s^0.5."""
_FORCE_NOISE = 0.006
"""m/s^1.5."""
_GYRO_BIAS_WALK = 1e-5
"""rad/s^1.5."""
_ACCEL_BIAS_WALK = 5e-4
"""m/s^2.5."""
_GYRO_SCALE_ERROR = 0.002
"""s^0.5. The angles' walk per unit of their rate."""
_OUTLIER_SIGMAS = 4.0

# Standard deviations after the biases have been measured at rest.
_RESTING_GYRO_BIAS = 2e-4
_UPPER_ACCEL_BIAS = 0.05
_LOWER_ACCEL_BIAS = 0.5
_LOST_ANGLE = 0.02
"""rad. What a gap in the samples, or a gyro past its range, leaves of the angles."""


class CardanGeometry(NamedTuple):
    """The joints' unit axes, each in its own frame, and the second joint's rotation and origin (m) in the first's."""

    first_axis: Array
    second_axis: Array
    first_from_second: Array
    second_origin: Array


class LeanFilter:
    """Call `start` once the biases have been measured, and then `advance` over each batch of samples.

    Attributes:
        angle: The passive joints' angles (rad).
        rate: Their rates (rad/s).
        turned: How far (rad) the gyros alone have turned them since the start.
    """

    def __init__(self, geometry: CardanGeometry) -> None:
        self._step = _step_function(geometry)
        self._covariance = np.zeros((_SIZE, _SIZE))
        walks = [_GYRO_BIAS_WALK, _ACCEL_BIAS_WALK] * 2
        self._walk = np.concatenate([[_ANGLE_WALK] * 2, np.repeat(walks, 3)]) ** 2
        self._sums = np.zeros_like(self._step.outputs[-1])
        self._summed_time = 0.0
        self._squared_rates = 0.0
        self._lever_velocity: Array | None = None
        self.angle = np.zeros(2)
        self.rate = np.zeros(2)
        self.turned = np.zeros(2)

    @property
    def angle_deviation(self) -> float:
        """The standard deviation (rad) of the less certain angle."""
        return math.sqrt(max(self._covariance[0, 0], self._covariance[1, 1]))

    def start(self, lean_deviation: float, gyro_deviation: float) -> None:
        """The biases took the gripper to hang as the model does. These are the errors (rad, rad/s) to expect."""
        deviations = np.empty(_SIZE)
        deviations[_ANGLES] = lean_deviation
        deviations[_UPPER_GYRO] = _RESTING_GYRO_BIAS
        deviations[_UPPER_ACCEL] = _UPPER_ACCEL_BIAS
        deviations[_LOWER_GYRO] = _RESTING_GYRO_BIAS + gyro_deviation
        deviations[_LOWER_ACCEL] = _LOWER_ACCEL_BIAS
        self._covariance = np.diag(deviations**2)

    def take_angle(self, angle: Array, is_lost: bool) -> None:
        """Goes on from `angle`. If that `is_lost`, it is rough, and what is known of the biases will mend it."""
        self.angle = angle.copy()
        self._sums[:] = 0.0
        self._summed_time = 0.0
        self._lever_velocity = None
        if is_lost:
            self._covariance[_ANGLES, _ANGLES] += _LOST_ANGLE**2 * np.eye(2)

    def advance(self, upper: Array, lower: Array, duration: float) -> Array | None:
        """Follows the joints for `duration` (s). Now and then it returns corrections for the biases.

        Args:
            upper: The upper IMU's mean rate (rad/s), its mean force at the first joint (m/s^2), and its last rate,
                without the biases and in the first joint's frame before that turns, (9,).
            lower: The same for the lower IMU, at the second joint and in its frame.

        Returns:
            None, or a vector whose parts `UPPER_BIAS` and `LOWER_BIAS` are to be added to those.
        """
        angle, rate, lever_velocity, integrands = self._step(self.angle, upper, lower, duration)
        self.turned = self.turned + (angle - self.angle)
        self.angle = angle.copy()
        self.rate = rate.copy()
        before = self._lever_velocity
        self._lever_velocity = lever_velocity.copy()
        if before is None:
            return None
        self._sums += duration * integrands
        self._sums[_SIZE, _ANGLES.stop :] += lever_velocity - before
        self._summed_time += duration
        self._squared_rates += duration * float(rate @ rate)
        return self._correct() if self._summed_time >= _UPDATE_PERIOD else None

    def _correct(self) -> Array:
        duration = self._summed_time
        slopes = self._sums[:_SIZE].T
        mismatch = self._sums[_SIZE, _ANGLES.stop :] / duration
        transition = np.eye(_SIZE)
        transition[_ANGLES] += slopes[_ANGLES]
        transition[_ANGLES, _ANGLES] += slopes[_ANGLES, _ANGLES] @ slopes[_ANGLES, _ANGLES] / 2
        observation = slopes[_ANGLES.stop :] / duration
        walk = self._walk * duration
        walk[_ANGLES] += _GYRO_SCALE_ERROR**2 * self._squared_rates
        covariance = transition @ self._covariance @ transition.T + np.diag(walk)

        cross = covariance @ observation.T
        information = np.linalg.inv(observation @ cross + _FORCE_NOISE**2 / duration * np.eye(3))
        # A blow rings in the two IMUs differently: the less likely a mismatch, the less it counts.
        information /= max(1.0, float(mismatch @ information @ mismatch) / _OUTLIER_SIGMAS**2)
        gain = cross @ information
        covariance -= gain @ cross.T
        self._covariance = (covariance + covariance.T) / 2
        correction = -gain @ mismatch
        self.angle = self.angle + correction[_ANGLES]
        self._sums[:] = 0.0
        self._summed_time = 0.0
        self._squared_rates = 0.0
        return correction


def _step_function(geometry: CardanGeometry) -> BufferedFunction:
    """From the angles, the IMUs' readings and a duration to the new angles and their rates.

    It also gives the second joint's velocity about the first, whose change the forces' mismatch still lacks. Its last
    output has the angles' mean rates and then that mismatch as columns: their slopes by the state, and their values.
    """
    angle = ca.SX.sym("angle", 2)
    upper = ca.SX.sym("upper", 9)
    lower = ca.SX.sym("lower", 9)
    duration = ca.SX.sym("duration")
    errors = ca.SX.sym("errors", _SIZE)
    first_from_second = ca.DM(geometry.first_from_second)
    first_axis = ca.DM(geometry.first_axis)
    second_axis = first_from_second @ geometry.second_axis
    axes = CardanAxes(geometry.first_axis, geometry.first_from_second @ geometry.second_axis)

    upper_gyro, upper_force, upper_last_gyro = ca.vertsplit(upper, 3)
    lower_gyro, lower_force, lower_last_gyro = ca.vertsplit(lower, 3)
    upper_gyro -= errors[_UPPER_GYRO]
    lower_gyro = first_from_second @ (lower_gyro - errors[_LOWER_GYRO])
    start = angle + errors[_ANGLES]
    middle = start + duration / 2 * axes.rates(start, upper_gyro, lower_gyro)
    mean_rate = axes.rates(middle, upper_gyro, lower_gyro)
    end = start + duration * mean_rate
    end_rate = axes.rates(end, upper_last_gyro, first_from_second @ lower_last_gyro)

    def spin_between(angles: ca.SX, rates: ca.SX, gyro_above: ca.SX) -> ca.SX:
        return rotated(first_axis, -angles[0], gyro_above) + first_axis * rates[0]

    # The forces are compared in the link between the joints.
    spin = spin_between(middle, mean_rate, upper_gyro)
    from_above = rotated(first_axis, -middle[0], upper_force - errors[_UPPER_ACCEL])
    centripetal = ca.cross(spin, ca.cross(spin, geometry.second_origin))
    from_below = rotated(second_axis, middle[1], first_from_second @ (lower_force - errors[_LOWER_ACCEL]))
    lever_velocity = ca.cross(spin_between(end, end_rate, upper_last_gyro), geometry.second_origin)
    integrands = ca.vertcat(mean_rate, from_above + centripetal - from_below)

    outputs = [end, end_rate, lever_velocity, ca.horzcat(ca.jacobian(integrands, errors), integrands)]
    return BufferedFunction.of([angle, upper, lower, duration], ca.substitute(outputs, [errors], [ca.SX.zeros(_SIZE)]))
