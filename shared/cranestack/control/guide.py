"""Which path the MPC follows and where on it the reference is, across hand-overs from path to path."""

import math
from collections.abc import Callable

import numpy as np

from cranestack.control.reference import Reference
from cranestack.geometry import Array
from cranestack.messages import Path
from cranestack.model.inverse_kinematics import InverseKinematics
from cranestack.model.machine import Machine

NO_PATH = (-1, 0)

_JOIN_PERIODS = 0.6
"""Swing periods of travel in which a new path is joined; what is left of the old reference fades as quickly."""
_JOIN_CLEARANCES = 2.0
"""A path that passes further than this many clearances from the reference was planned for another moment."""


class Guide:
    """`s` (m) and `rate` (m/s) are the path parameter's; `key` is the path's move and revision."""

    def __init__(self, machine: Machine, kinematics: InverseKinematics, announce: Callable[[str], None]) -> None:
        self._machine, self._kinematics, self._announce = machine, kinematics, announce
        self._settings = machine.rig.mpc
        self._join_time = _JOIN_PERIODS * math.tau / machine.frequency
        self.reference: Reference | None = None
        self.key = NO_PATH
        self.s = self.rate = 0.0
        self.offset, self.offset_until = np.zeros(4), -math.inf
        self._pending: Path | None = None
        self._timed_for = ""

    def offer(self, path: Path) -> None:
        if not path.reason and (path.move, path.revision) != self.key:
            self._pending = path

    def drop(self) -> None:
        """Forgets the path: the crane has not been following it."""
        self.reference, self.key, self._pending = None, NO_PATH, None
        self.s = self.rate = 0.0
        self.offset_until = -math.inf

    def update(self, now: float, state: Array, motion: str) -> Reference:
        """Takes over an offered path, and starts a timetable if one is due."""
        machine, q = self._machine, state[: self._machine.size]
        if self.reference is None:
            rates = state[machine.size :][machine.actuated]
            stop = q[machine.actuated] + rates * (np.abs(rates) / machine.acceleration_limit).max() / 2
            resting = machine.hanging(stop)
            points = np.tile(machine.grip_pose(resting), (3, 1))
            self.reference, self._timed_for = Reference(machine, self._kinematics, points, resting, 1.0), ""
        if self._pending is not None:
            path, self._pending = self._pending, None
            self._take_over(path, self.reference, q, now)
        if motion == "still":
            self.rate, self._timed_for = 0.0, ""
        elif self._timed_for != motion:
            self.reference.retime(self.s, self.rate, self._settings, stop=motion == "hold")
            self._timed_for = motion
        return self.reference

    def _take_over(self, path: Path, old: Reference, q: Array, now: float) -> None:
        points = path.control_points
        if points.shape[1:] != (4,) or len(points) < 3 or not np.isfinite(points).all() or not path.speed > 0:
            self._announce("A path is malformed, and is not followed.")
            return
        new = Reference(self._machine, self._kinematics, points, q, path.speed)
        pose, slope = old.at(self.s)
        s, rate, offset = new.nearest(
            pose + self.offset * self.fade(now), slope * self.rate, abs(self.rate) * self._join_time
        )
        planner = self._machine.rig.planner
        if not new.reachable:
            self._announce("A path leaves the machine's reach, and is not followed.")
        elif math.hypot(*offset[:3], planner.yaw_radius * offset[3]) < _JOIN_CLEARANCES * max(
            planner.clearance, planner.resolution / 2
        ):
            self.reference, self.key, self._timed_for = new, (path.move, path.revision), ""
            self.s, self.rate, self.offset, self.offset_until = s, rate, offset, now + self._join_time

    def fade(self, times: Array | float) -> Array:
        """The share of `offset` that is left at `times`."""
        left = np.clip((self.offset_until - times) / self._join_time, 0.0, 1.0)
        return left * left * (3 - 2 * left)
