"""Learns each drive's lag, gain and dead band, from what it was asked for and how its joint then moved.

The result is the *trims* of `link.drives`, with which the joint controller makes the drives follow their reference.
Each joint has an extended Kalman filter of its own, and all are computed together.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from cranestack.geometry import Array
from cranestack.link.drives import Trim, trim_limits
from cranestack.messages import JointState
from cranestack.model.machine import Machine

# Standard deviations, in the rows of `Trim`: at first, after commissioning, and per root second.
_UNKNOWN = np.array([0.05, 0.2, 0.005])
_COMMISSIONED = np.array([0.01, 0.03, 0.001])
_DRIFT = np.array([2e-4, 2e-3, 1e-4])

_INTERVAL = 0.055
"""s. The joints' motion is compared with the model over at least so long."""
_LONGEST_GAP = 0.1
"""s. Nothing is learnt across a longer gap between two states."""
_SERVO_ERROR = 1.5e-4
"""rad or m. By so much a joint may stray from its drive in one interval, as the load swings."""
_MODEL_ERROR = 0.1
"""As a share of the motion that the trims explain."""
_OUTLIER_SIGMAS = 3.0
_LEAST_ACCELERATION = 0.03
"""As a share of the joint's limit. A smaller change in speed may be the encoder's noise, and shows no lag."""
_LEAST_SERVO_LAG = 0.004
"""s. Less is the sampling's own, and is not worth a trim."""
_DEAD_BAND_SHARE = 0.95
"""Of the dead band that is learnt, so much is jumped. A jump that is too wide makes the valve hunt."""


class _Evidence(NamedTuple):
    """For each joint: the `surprise` (rad or m) of one interval, and its `slopes` by the trims, (joints, 3)."""

    surprise: Array
    slopes: Array


class DriveFilter:
    """Call `hear` with every joint state. `trims` is empty until a state has told what the drives were asked for."""

    def __init__(self, machine: Machine) -> None:
        rig = machine.rig
        self._hydraulics = rig.hydraulics
        self._dead_time = rig.hydraulics.dead_time if rig.hydraulics else 0.0
        self._least_acceleration = _LEAST_ACCELERATION * machine.acceleration_limit
        self._highest = trim_limits(machine).T
        self._lowest = -self._highest
        self._lowest[:, Trim.DEAD_BAND] = 0.0

        self._estimate = np.zeros_like(self._highest)
        if rig.measured is not None:
            joints = [rig.measured.joint(machine.names[index]) for index in machine.actuated]
            self._estimate[:] = [(joint.extra_lag, joint.gain_error, joint.dead_band) for joint in joints]
            np.clip(self._estimate, self._lowest, self._highest, out=self._estimate)
        prior = _UNKNOWN if rig.measured is None else _COMMISSIONED
        self._covariance = np.tile(np.diag(prior**2), (len(machine.actuated), 1, 1))
        self._states: deque[JointState] = deque()
        self._interval_start: JointState | None = None
        self.trims = np.empty(0)

    def hear(self, state: JointState) -> None:
        """Takes a joint state. One that it has had already is ignored."""
        states = self._states
        if not state.drive_command.size or (states and state.stamp <= states[-1].stamp):
            return
        if not self.trims.size:
            self._publish()
        is_sound = not (state.drives_off or state.following_stop) and np.isfinite(state.drive_command.sum())
        if not is_sound or (states and state.stamp > states[-1].stamp + _LONGEST_GAP):
            states.clear()
            self._interval_start = None
            return
        states.append(state)
        start = self._interval_start
        if start is not None and state.stamp < start.stamp + _INTERVAL:
            return
        if start is not None and states[0].stamp <= start.stamp - self._dead_time:
            evidence = self._valve_evidence(start, state) if self._hydraulics else self._servo_evidence(start, state)
            self._correct(evidence, state.stamp - start.stamp)
        self._interval_start = state
        while len(states) > 1 and states[1].stamp <= state.stamp - self._dead_time:
            states.popleft()

    def _speed_change(self, start: JointState, end: JointState) -> Array:
        change = end.velocity - start.velocity
        return np.where(np.abs(change) > self._least_acceleration * (end.stamp - start.stamp), change, 0.0)

    def _servo_evidence(self, start: JointState, end: JointState) -> _Evidence:
        """Behind a first-order filter, a joint trails its command by the lag times its speed, plus a slow offset."""
        slopes = np.zeros_like(self._estimate)
        slopes[:, Trim.EXTRA_LAG] = self._speed_change(start, end)
        trailing_change = (end.drive_command - end.position) - (start.drive_command - start.position)
        return _Evidence(trailing_change - (slopes * self._estimate).sum(1), slopes)

    def _valve_evidence(self, start: JointState, end: JointState) -> _Evidence:
        """A joint travels by the gain times the valve's opening a dead time before, less the lag times its speeding."""
        assert self._hydraulics is not None
        extra_lag, gain_error, dead_band = self._estimate.T
        gain = 1 + gain_error
        commands = np.array([state.drive_command for state in self._states])
        opening = commands - np.clip(commands, -dead_band, dead_band)
        weights = self._integration_weights(start.stamp - self._dead_time, end.stamp - self._dead_time)
        flow = weights @ opening
        travel = gain * flow - (self._hydraulics.lag + extra_lag) * (end.velocity - start.velocity)
        slopes = np.column_stack([-self._speed_change(start, end), flow, -gain * (weights @ np.sign(opening))])
        return _Evidence(end.position - start.position - travel, slopes)

    def _integration_weights(self, start: float, end: float) -> Array:
        """For each kept state, how much (s) of the time from `start` to `end` lies nearest to it."""
        stamps = np.array([state.stamp for state in self._states])
        borders = np.concatenate([[start], (stamps[1:] + stamps[:-1]) / 2, [end]])
        return np.diff(np.clip(borders, start, end))

    def _correct(self, evidence: _Evidence, duration: float) -> None:
        surprise, slopes = evidence
        if not np.isfinite(surprise.sum()):
            return
        covariance = self._covariance + duration * np.diag(_DRIFT**2)
        cross = np.einsum("jab,jb->ja", covariance, slopes)
        explained = np.abs(slopes * self._estimate).sum(1)
        variance = (slopes * cross).sum(1) + _SERVO_ERROR**2 + (_MODEL_ERROR * explained) ** 2
        # A joint that is held back is no slow drive: the less likely a surprise, the less it counts.
        variance *= np.maximum(1.0, surprise**2 / variance / _OUTLIER_SIGMAS**2) ** 2
        gain = cross / variance[:, None]
        self._estimate = np.clip(self._estimate + gain * surprise[:, None], self._lowest, self._highest)
        self._covariance = covariance - gain[:, :, None] * cross[:, None, :]
        self._publish()

    def _publish(self) -> None:
        trims = self._estimate.T.copy()
        trims[Trim.DEAD_BAND] *= _DEAD_BAND_SHARE
        if not self._hydraulics:
            lags = trims[Trim.EXTRA_LAG]
            lags[lags < _LEAST_SERVO_LAG] = 0.0
        self.trims = trims.ravel()
