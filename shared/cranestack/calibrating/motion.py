"""A recording's joints and IMU samples as arrays, for the calibrations that start from a recording."""

import numpy as np

from cranestack.errors import InputError
from cranestack.geometry import Array
from cranestack.model.machine import Machine
from cranestack.recording.reader import Recording

MAX_DURATION = 600.0


def _columns(times: Array, table: Array) -> Array:
    return np.column_stack([np.interp(times, table[:, 0], column) for column in table.T[1:]])


class Motion:
    """`start` and `end` bound the time that every stream covers."""

    def __init__(self, recording: Recording) -> None:
        self.recording, self.machine = recording, Machine(recording.task.rig)
        if missing := {"joint_state", "passive_state", "imu"} - set(recording.streams):
            raise InputError(f"{recording.run}: {', '.join(sorted(missing))} was not recorded")
        arm: list[list[float]] = []
        for item in recording.messages("joint_state"):
            arm.append([item.message.stamp, *item.message.position])
            if arm[-1][0] > arm[0][0] + MAX_DURATION:
                raise InputError(f"{recording.run}: longer than the limit of {MAX_DURATION:.0f} s for a calibration")
        self._arm = np.array(arm)
        self._passive = np.array([[i.message.stamp, *i.message.angle] for i in recording.messages("passive_state")])
        batches = [item.message for item in recording.messages("imu")]
        self._imus = {
            side: np.concatenate([getattr(b, side).reshape(-1, 7) for b in batches]) for side in ("upper", "lower")
        }
        tables = [self._arm, self._passive, *self._imus.values()]
        if min(map(len, tables)) < 100:
            raise InputError(f"{recording.run}: too short for a calibration")
        self.start, self.end = max(table[0, 0] for table in tables), min(table[-1, 0] for table in tables)

    def joints(self, times: Array) -> Array:
        """All joints, a row for each of `times`; the passive ones as they were estimated in that run."""
        q = np.empty((len(times), self.machine.size))
        q[:, self.machine.actuated], q[:, self.machine.passive] = (
            _columns(times, self._arm),
            _columns(times, self._passive),
        )
        return q

    def base_from_frame(self, times: Array, frame: int) -> Array:
        return np.array([self.machine.base_from_frame(q, frame) for q in self.joints(times)])

    def imu(self, side: str, times: Array) -> Array:
        """The raw rates and specific forces, (n, 6)."""
        return _columns(times, self._imus[side])
