"""Both IMUs' biases and mounting rotations, from a recording in which the crane rests, turns and travels.

A turn about the vertical shows each gyro where that axis is, which gives the tilt apart from the
accelerometer's bias. The heading comes from horizontal accelerations: the upper IMU feels them, and the
lower one leans against them. Horizontal vectors are complex numbers x + iy in the base frame.

Both steps correct the previous mount. The *assumed* frame is where that mount puts the sensor.
"""

import math
from dataclasses import dataclass

import numpy as np
import pinocchio as pin
from scipy.signal import savgol_filter

from cranestack.calibrating.motion import STILL_TRAVEL, Motion, Side
from cranestack.errors import InputError
from cranestack.files.calibration import ImuMount
from cranestack.geometry import Array, rotation_about_z, transform

_STEP = 0.004
"""s. All signals are resampled at this step."""
_REST_TIME = 0.5
"""s. The recording must begin with a rest of this length."""
_AT_REST = slice(round(_REST_TIME / _STEP))
_REST_RATE_SPREAD = 0.006
"""rad/s. At rest, the standard deviation of each of the lower gyro's rates stays below this."""
_LEAST_TURN_RATE = 0.05
_LEAST_ACCELERATION = 0.02
"""Standard deviations over the recording, in rad/s and m/s^2."""
_LARGEST_SCALE_ERROR = 0.1
"""The share by which a gyro may misread the gripper's turns."""
_SMOOTHING_ORDER = 2
"""The degree of the Savitzky-Golay filter's polynomial."""


@dataclass(frozen=True)
class ImuFit:
    """One IMU's new calibration.

    Attributes:
        parent_from_sensor: Its mount (4, 4). Only the rotation is new.
        gyro_bias: In the sensor's frame (rad/s), (3,).
        accel_bias: In the sensor's frame (m/s^2), (3,).
        change: The angle (rad) between the previous mount and this one.
        residual: The standard deviation (rad/s) of the gyro's error about the vertical.
    """

    parent_from_sensor: Array
    gyro_bias: Array
    accel_bias: Array
    change: float
    residual: float


def calibrate(motion: Motion) -> dict[str, ImuFit]:
    """The fits of the "upper" and the "lower" IMU. Raises `InputError` if the motion cannot determine them."""
    signals = _Signals(motion)
    previous = motion.recording.calibration.imus
    return {"upper": _fit(signals, "upper", previous.upper), "lower": _fit(signals, "lower", previous.lower)}


class _Signals:
    """What the fits of both IMUs share: even `times` (s), the filter, and the gripper's smoothed `yaw_rate` (rad/s)."""

    def __init__(self, motion: Motion) -> None:
        self.motion = motion
        self.run = motion.recording.run
        self.times = np.arange(motion.start, motion.end, _STEP)
        swing_period = math.tau / motion.machine.frequency
        self._window = 2 * round(swing_period / 4 / _STEP) + 1  # half a period, as an odd number of samples

        rest_times = self.times[_AT_REST]
        arm_is_still = motion.arm_travel(rest_times) < STILL_TRAVEL
        if not arm_is_still or motion.imu("lower", rest_times).gyro.std(0).max() > _REST_RATE_SPREAD:
            raise InputError(f"{self.run}: it must begin with the crane and the gripper at rest")

        self._joints = self._joints_about_hanging()
        base_from_grip = self.base_from_frame(motion.machine.grip_frame)
        yaw = np.unwrap(np.arctan2(base_from_grip[:, 1, 0], base_from_grip[:, 0, 0]))
        self.yaw_rate = self.smooth(yaw, derivative=1)
        if self.yaw_rate.std() < _LEAST_TURN_RATE:
            raise InputError(f"{self.run}: the gripper hardly turns; turn it to and fro by 90 degrees or more")

    def base_from_frame(self, frame: int) -> Array:
        """The transforms (n, 4, 4) of the model's frame with this index."""
        return np.array([self.motion.machine.base_from_frame(joints, frame) for joints in self._joints])

    def _joints_about_hanging(self) -> Array:
        """All joints (n, joints). A wrong mount gives the recorded passive angles a steady lean, which is taken out."""
        machine = self.motion.machine
        joints = self.motion.joints(self.times)
        leans = [q - machine.hanging(q[machine.actuated]) for q in joints[:: self._window]]
        return joints - np.median(leans, axis=0)

    def smooth(self, values: Array, derivative: int = 0) -> Array:
        """Every signal gets the same filter, twice, and derivatives are differences, so that they stay in step."""
        for _ in range(2):
            values = savgol_filter(values, self._window, _SMOOTHING_ORDER, axis=0)
        for _ in range(derivative):
            values = np.gradient(values, _STEP, axis=0)
        return values

    def horizontal_acceleration(self, positions: Array) -> Array:
        """The smoothed acceleration (m/s^2) of `positions` (n, 3). Raises `InputError` if there is hardly any."""
        acceleration = _horizontal(self.smooth(positions, derivative=2))
        if np.abs(acceleration).std() < _LEAST_ACCELERATION:
            raise InputError(f"{self.run}: the crane hardly travels; move it sideways at its usual speed")
        return acceleration


class _AssumedFrame:
    """Where the previous mount puts an IMU.

    Attributes:
        base_from_resting: Its rotation (3, 3) during the rest at the start.
        positions: Its origin (n, 3) in the base frame (m), at each of the signals' times.
        joint_positions: Likewise, the origin of the joint that carries it.
    """

    def __init__(self, signals: _Signals, previous: ImuMount) -> None:
        machine = signals.motion.machine
        parent = machine.frame(previous.parent, previous.place["parent"])
        base_from_assumed = signals.base_from_frame(parent) @ previous.parent_from_sensor
        self._rotations = base_from_assumed[:, :3, :3]
        self.positions = base_from_assumed[:, :3, 3]
        joint_from_assumed = machine.model.frames[parent].placement.homogeneous @ previous.parent_from_sensor
        self.joint_positions = self.positions + self._rotations @ np.linalg.inv(joint_from_assumed)[:3, 3]
        (first_joints,) = signals.motion.joints(signals.times[:1])
        hanging = machine.hanging(first_joints[machine.actuated])
        self.base_from_resting = (machine.base_from_frame(hanging, parent) @ previous.parent_from_sensor)[:3, :3]

    def rates(self) -> Array:
        """Its angular velocity (n, 3) in its own frame (rad/s)."""
        spins = self._rotations.transpose(0, 2, 1) @ np.gradient(self._rotations, _STEP, axis=0)
        return spins[:, [2, 0, 1], [1, 2, 0]]

    def in_base_frame(self, vectors: Array) -> Array:
        """Turns `vectors` (n, 3), one for each of the signals' times, into the base frame."""
        return (self._rotations @ vectors[..., None])[..., 0]


def _fit(signals: _Signals, side: Side, previous: ImuMount) -> ImuFit:
    assumed = _AssumedFrame(signals, previous)
    base_from_resting = assumed.base_from_resting
    gravity = signals.motion.machine.model.gravity.linear
    # A crane may tilt its tip as it turns, and for the upper IMU the encoders say by how much.
    assumed_up = _yaw_axis(signals, side, signals.smooth(assumed.rates())) if side == "upper" else base_from_resting[2]
    raw = signals.motion.imu(side, signals.times)
    gyro_bias = raw.gyro[_AT_REST].mean(0)
    force_at_rest = raw.accel[_AT_REST].mean(0)
    rates = signals.smooth(raw.gyro - gyro_bias)

    # The levelled frame has the assumed frame's tilt, and is still turned against it about the vertical.
    sensed_up = _yaw_axis(signals, side, rates)
    levelled_from_sensor = np.array(pin.Quaternion.FromTwoVectors(sensed_up, assumed_up).matrix())
    if side == "upper":
        forces = (raw.accel - force_at_rest) @ levelled_from_sensor.T - gravity @ base_from_resting
        felt = _horizontal(signals.smooth(assumed.in_base_frame(forces)))
        heading_error = float(np.angle(np.vdot(signals.horizontal_acceleration(assumed.positions), felt)))
    else:
        base_rates = assumed.in_base_frame(rates @ levelled_from_sensor.T)
        heading_error = _heading_of_lean(base_rates, signals.horizontal_acceleration(assumed.joint_positions))

    assumed_from_levelled = base_from_resting.T @ rotation_about_z(-heading_error) @ base_from_resting
    assumed_from_sensor = assumed_from_levelled @ levelled_from_sensor
    gravity_at_rest = gravity @ base_from_resting @ assumed_from_sensor
    sensed_yaw_rate = rates @ sensed_up / (sensed_up @ sensed_up)
    return ImuFit(
        parent_from_sensor=transform(previous.parent_from_sensor[:3, :3] @ assumed_from_sensor, previous.xyz),
        gyro_bias=gyro_bias,
        accel_bias=force_at_rest + gravity_at_rest,
        change=float(np.linalg.norm(pin.log3(assumed_from_sensor))),
        residual=float((sensed_yaw_rate - signals.yaw_rate).std()),
    )


def _yaw_axis(signals: _Signals, side: Side, rates: Array) -> Array:
    """Up in the sensor's frame, (3,): what the gyro reads for each unit of the gripper's yaw rate, by least squares."""
    axis = signals.yaw_rate @ rates / (signals.yaw_rate @ signals.yaw_rate)
    scale = np.linalg.norm(axis)
    if abs(scale - 1) > _LARGEST_SCALE_ERROR:
        raise InputError(
            f"{signals.run}: the {side} gyro reads {scale:.2f} times the gripper's turns; "
            "it must turn with the gripper, and read in rad/s"
        )
    return axis


def _heading_of_lean(base_rates: Array, suspension_acceleration: Array) -> float:
    """The angle (rad) by which the lean that the gyro's `base_rates` (n, 3) show is turned against its cause.

    The lean's rate r obeys r'' + w^2 r = gain a', where a is the suspension's acceleration. A least-squares fit
    finds w^2 and the complex gain, whose angle would be zero for a true mount.
    """
    lean_rate = -1j * _horizontal(base_rates)
    lean_jerk = np.gradient(np.gradient(lean_rate, _STEP), _STEP)
    suspension_jerk = np.gradient(suspension_acceleration, _STEP)
    regressors = np.column_stack([-lean_rate, suspension_jerk, 1j * suspension_jerk])
    solution, *_ = np.linalg.lstsq(
        np.vstack([regressors.real, regressors.imag]), np.append(lean_jerk.real, lean_jerk.imag), rcond=None
    )
    _, gain_real, gain_imaginary = solution
    return math.atan2(gain_imaginary, gain_real)


def _horizontal(vectors: Array) -> Array:
    return vectors[:, 0] + 1j * vectors[:, 1]
