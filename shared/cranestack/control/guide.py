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
_JOIN_SHARE = 0.3
"""A path that passes further than this share of the envelope from the reference was planned for another moment."""
_SLOW_SHARE = 0.5
"""Of the usual speed, when it is told to go slowly."""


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
        self._timed_for: tuple[str, bool] | None = None
        self._dropped_move = NO_PATH[0]

    def offer(self, path: Path) -> None:
        if not path.reason and (path.move, path.revision) != self.key and path.move != self._dropped_move:
            self._pending = path

    def drop(self) -> None:
        """Forgets the path: the crane has not been following it. No path of that move is taken again."""
        if self.key != NO_PATH:
            self._dropped_move = self.key[0]
        self.reference, self.key, self._pending = None, NO_PATH, None
        self.s = self.rate = 0.0
        self.offset_until = -math.inf

    def update(self, now: float, state: Array, motion: str, slow: bool) -> Reference:
        """Takes over an offered path, and starts a timetable if one is due."""
        machine, q = self._machine, state[: self._machine.size]
        if self.reference is None:
            rates = state[machine.size :][machine.actuated]
            stop = q[machine.actuated] + rates * (np.abs(rates) / machine.acceleration_limit).max() / 2
            resting = machine.hanging(stop)
            points = np.tile(machine.grip_pose(resting), (3, 1))
            self.reference = Reference(machine, self._kinematics, points, resting, 1.0)
            self._timed_for = None
        if self._pending is not None:
            path, self._pending = self._pending, None
            self._take_over(path, self.reference, q, now)
        wanted = motion, slow and motion == "go"
        if motion == "still":
            self.rate = 0.0
            self._timed_for = None
        elif self._timed_for != wanted:
            speed_share = _SLOW_SHARE if slow else 1.0
            self.reference.retime(self.s, self.rate, self._settings, motion == "hold", speed_share)
            self._timed_for = wanted
        return self.reference

    def _take_over(self, path: Path, old: Reference, q: Array, now: float) -> None:
        points = path.control_points
        if points.shape[1:] != (4,) or len(points) < 3 or not np.isfinite(points).all() or not path.speed > 0:
            self._announce("A path is malformed, and is not followed.")
            return
        new = Reference(self._machine, self._kinematics, points, q, path.speed)
        pose, slope = old.at(self.s)
        # The path was planned from where the reference was at its stamp.
        reach = abs(self.rate) * max(self._join_time, 2 * (now - path.stamp))
        s, rate, offset = new.nearest(pose + self.offset * self.fade(now), slope * self.rate, reach)
        planner = self._machine.rig.planner
        if not new.reachable:
            self._announce("A path leaves the machine's reach, and is not followed.")
        elif math.hypot(*offset[:3], planner.yaw_radius * offset[3]) < _JOIN_SHARE * self._machine.rig.envelope:
            self.reference = new
            self.key = path.move, path.revision
            self._timed_for = None
            self.s, self.rate, self.offset, self.offset_until = s, rate, offset, now + self._join_time

    def fade(self, times: Array | float) -> Array:
        """The share of `offset` that is left at `times`."""
        left = np.clip((self.offset_until - times) / self._join_time, 0.0, 1.0)
        return left * left * (3 - 2 * left)
