"""A recording's joints and IMU samples as arrays, for the calibrations that start from a recording."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from cranestack.errors import InputError
from cranestack.geometry import Array
from cranestack.model.machine import Machine
from cranestack.perception.imu_samples import SAMPLE_WIDTH, TIME
from cranestack.recording.reader import Recording
from cranestack.ros.bag_run import BagRun

MAX_DURATION = 600.0
"""s."""
STILL_TRAVEL = 1e-3
"""An arm stands still if each joint travels less than this (rad or m)."""
_LEAST_ROWS = 100
_NEEDED_STREAMS = {"joint_state", "passive_state", "imu"}

Side: TypeAlias = Literal["upper", "lower"]
"""Which IMU: the one above the passive joints, or the one below."""


class ImuReadings(NamedTuple):
    """Raw angular rates `gyro` (rad/s) and specific forces `accel` (m/s^2) in the sensor's frame, each (n, 3)."""

    gyro: Array
    accel: Array


class Motion:
    """Gives the recorded joints and IMU readings at any `times` (n,) in s, by linear interpolation.

    Attributes:
        recording: Where they come from.
        machine: The model of the rig that was recorded.
        start: The first time (s) that every stream covers.
        end: The last such time.
    """

    def __init__(self, recording: Recording | BagRun) -> None:
        """Raises `InputError` for a recording that lacks a stream, or is too short or too long."""
        self.recording = recording
        self.machine = Machine(recording.task.rig)
        missing = _NEEDED_STREAMS - set(recording.streams)
        if missing:
            raise InputError(f"{recording.run}: {', '.join(sorted(missing))} was not recorded")

        # Each of these tables has the time in its first column.
        self._arm = _arm_table(recording)
        passive_states = [item.message for item in recording.messages("passive_state")]
        self._passive = np.array([[state.stamp, *state.angle] for state in passive_states])
        batches = [item.message for item in recording.messages("imu")]
        self._imus = {
            "upper": np.concatenate([batch.upper.reshape(-1, SAMPLE_WIDTH) for batch in batches]),
            "lower": np.concatenate([batch.lower.reshape(-1, SAMPLE_WIDTH) for batch in batches]),
        }
        tables = [self._arm, self._passive, *self._imus.values()]
        if any(len(table) < _LEAST_ROWS for table in tables):
            raise InputError(f"{recording.run}: too short for a calibration")
        self.start = max(table[0, TIME] for table in tables)
        self.end = min(table[-1, TIME] for table in tables)

    def joints(self, times: Array) -> Array:
        """All joints, a row for each of `times`; the passive ones as they were estimated in that run."""
        joints = np.empty((len(times), self.machine.size))
        joints[:, self.machine.actuated] = _interpolated(self._arm, times)
        joints[:, self.machine.passive] = _interpolated(self._passive, times)
        return joints

    def arm_travel(self, times: Array) -> float:
        """The widest range (rad or m) that an actuated joint covers at these times."""
        return float(np.ptp(_interpolated(self._arm, times), axis=0).max())

    def base_from_frame(self, times: Array, frame: int) -> Array:
        """The transforms (n, 4, 4) of the model's frame with this index."""
        return np.array([self.machine.base_from_frame(joints, frame) for joints in self.joints(times)])

    def imu(self, side: Side, times: Array) -> ImuReadings:
        """What one of the IMUs read."""
        gyro, accel = np.hsplit(_interpolated(self._imus[side], times), 2)
        return ImuReadings(gyro, accel)


def _arm_table(recording: Recording | BagRun) -> Array:
    """The length is checked while reading, so that a recording of hours is refused at once."""
    rows: list[list[float]] = []
    for item in recording.messages("joint_state"):
        rows.append([item.message.stamp, *item.message.position])
        if item.message.stamp > rows[0][TIME] + MAX_DURATION:
            raise InputError(f"{recording.run}: longer than the limit of {MAX_DURATION:.0f} s for a calibration")
    return np.array(rows)


def _interpolated(table: Array, times: Array) -> Array:
    table_times, *columns = table.T
    return np.column_stack([np.interp(times, table_times, column) for column in columns])
