"""Both IMUs' biases and mounting rotations, from a recording in which the crane rests, turns and travels.

A turn about the vertical shows each gyro where that axis is, which gives the tilt apart from the
accelerometer's bias. The heading comes from horizontal accelerations: the upper IMU feels them, and the
lower one leans against them.
"""

import math
from dataclasses import dataclass

import numpy as np
import pinocchio as pin
from scipy.signal import savgol_filter

from cranestack.calibrating.motion import Motion
from cranestack.errors import InputError
from cranestack.files.calibration import ImuMount
from cranestack.geometry import GRAVITY, Array, rotation_about_z, transform

_STEP = 0.004
_REST_TIME, _REST_RATE = 0.5, 0.006
_LEAST_TURN_RATE, _LEAST_ACCELERATION = 0.05, 0.02
"""Root mean squares over the recording, in rad/s and m/s^2."""


@dataclass(frozen=True)
class ImuFit:
    """`change` (rad) is the turn from the previous mount. `residual` (rad/s) is the gyro's, about the vertical."""

    parent_from_sensor: Array
    gyro_bias: Array
    accel_bias: Array
    change: float
    residual: float


class _Signals:
    def __init__(self, motion: Motion) -> None:
        self.motion, machine = motion, motion.machine
        self.times = np.arange(motion.start, motion.end, _STEP)
        period = math.tau / machine.frequency
        self._window = 2 * round(period / 4 / _STEP) + 1
        self.rest = slice(round(_REST_TIME / _STEP))
        self.joints = motion.joints(self.times)
        still = np.ptp(self.joints[self.rest][:, machine.actuated], axis=0).max() < 1e-3
        if not still or motion.imu("lower", self.times[self.rest])[:, :3].std(0).max() > _REST_RATE:
            raise InputError(f"{motion.recording.run}: it must begin with the crane and the gripper at rest")

    def smooth(self, values: Array, derivative: int = 0) -> Array:
        """Every signal gets the same filter, and derivatives are differences, so that they stay in step."""
        values = savgol_filter(savgol_filter(values, self._window, 2, axis=0), self._window, 2, axis=0)
        for _ in range(derivative):
            values = np.gradient(values, _STEP, axis=0)
        return values


def _complex(vectors: Array) -> Array:
    return vectors[:, 0] + 1j * vectors[:, 1]


def _fit(signals: _Signals, side: str, before: ImuMount) -> ImuFit:
    motion, machine, run = signals.motion, signals.motion.machine, signals.motion.recording.run
    frame = machine.frame(before.parent, before.place["parent"])
    poses = motion.base_from_frame(signals.times, frame) @ before.parent_from_sensor
    hanging = machine.hanging(signals.joints[0, machine.actuated])
    base_from_sensor = (machine.base_from_frame(hanging, frame) @ before.parent_from_sensor)[:3, :3]
    raw = motion.imu(side, signals.times)
    gyro_bias = raw[signals.rest, :3].mean(0)
    grip = motion.base_from_frame(signals.times, machine.grip_frame)
    turning = signals.smooth(np.unwrap(np.arctan2(grip[:, 1, 0], grip[:, 0, 0])), 1)
    if turning.std() < _LEAST_TURN_RATE:
        raise InputError(f"{run}: the gripper hardly turns; turn it to and fro by 90 degrees or more")
    rates = signals.smooth(raw[:, :3] - gyro_bias)
    axis = turning @ rates / (turning @ turning)
    if abs(np.linalg.norm(axis) - 1) > 0.1:
        raise InputError(
            f"{run}: the {side} gyro reads {np.linalg.norm(axis):.2f} times the gripper's turns; "
            "it must turn with the gripper, and read in rad/s"
        )
    # Rotations of the sensor's frame that take what it measures to what the previous mount expects.
    level = np.array(pin.Quaternion.FromTwoVectors(axis, base_from_sensor[2]).matrix())
    origin = poses[:, :3, 3]
    if side == "lower":
        origin = (
            origin
            + poses[:, :3, :3]
            @ (np.linalg.inv(machine.model.frames[frame].placement.homogeneous @ before.parent_from_sensor))[:3, 3]
        )
    push = _complex(signals.smooth(origin, 2))
    if np.abs(push).std() < _LEAST_ACCELERATION:
        raise InputError(f"{run}: the crane hardly travels; move it sideways at its usual speed")
    if side == "upper":
        force = (raw[:, 3:] - raw[signals.rest, 3:].mean(0)) @ level.T + GRAVITY * base_from_sensor[2]
        felt = _complex(signals.smooth((poses[:, :3, :3] @ force[..., None])[..., 0]))
        heading = float(np.angle(np.vdot(push, felt)))
    else:
        heading = _heading_of_lean((poses[:, :3, :3] @ (rates @ level.T)[..., None])[..., 0], push)
    correction = base_from_sensor.T @ rotation_about_z(-heading) @ base_from_sensor @ level
    rotation = before.parent_from_sensor[:3, :3] @ correction
    accel_bias = raw[signals.rest, 3:].mean(0) - GRAVITY * (base_from_sensor @ correction)[2]
    residual = float((rates @ axis / (axis @ axis) - turning).std())
    return ImuFit(
        transform(rotation, before.xyz), gyro_bias, accel_bias, float(np.linalg.norm(pin.log3(correction))), residual
    )


def _heading_of_lean(spin: Array, push: Array) -> float:
    """Fits spin'' + w^2 spin = gain * push', in the plane as complex numbers, and returns the gain's angle."""
    rate, jerk = -1j * _complex(spin), np.gradient(push, _STEP)
    bend = np.gradient(np.gradient(rate, _STEP), _STEP)
    columns = np.column_stack([-rate, jerk, 1j * jerk])
    _, real, imaginary = np.linalg.lstsq(
        np.vstack([columns.real, columns.imag]), np.append(bend.real, bend.imag), rcond=None
    )[0]
    return math.atan2(imaginary, real)


def calibrate(motion: Motion) -> dict[str, ImuFit]:
    signals, before = _Signals(motion), motion.recording.calibration.imus
    return {side: _fit(signals, side, getattr(before, side)) for side in ("upper", "lower")}
