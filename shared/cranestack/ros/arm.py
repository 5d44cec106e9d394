"""The joint controller's end of the link, in front of a ros2_control JointTrajectoryController.

That controller follows whatever it is sent, and checks no limit. So the link's `Receiver` runs here, on the joint
states' stamps. After each plan a copy of it runs ahead until it has stopped, and its course is the trajectory.
"""

import dataclasses
import itertools
import math
from typing import NamedTuple

import numpy as np

from cranestack.errors import InputError
from cranestack.geometry import Array
from cranestack.link.drives import Trim
from cranestack.link.protocol import Setpoint, Status
from cranestack.link.receiver import Receiver
from cranestack.link.workstation import is_at_rest, joint_state_of
from cranestack.messages import JointState
from cranestack.model.machine import Machine

_PERIOD = 0.01
"""s. The receiver's."""
_LONGEST_TRAIL = 0.3
"""s. The receiver waits no longer for joint states."""
_FIRST_REST = 0.3
"""s. The joints must stand so long before the first trajectory. An earlier life's last one may still be running."""
_NEAR_CYCLES = 12
_NEAR_STRIDE = 2
"""A trajectory begins with so many of the receiver's cycles, and has a point for every other cycle."""
_FAR_PERIOD = 0.03
_FAR_STRIDE = 3
"""The rest is followed only if no other trajectory comes. Its cycles are longer (s), and its points fewer."""
_FINAL_REST = 0.5
"""s. A trajectory stands for so long at its end, since the controller rejects one that is over when it arrives."""


class Trajectory(NamedTuple):
    """Points at `times` (s, on our clock), which cubics join. `positions` and `velocities` are (points, joints)."""

    times: Array
    positions: Array
    velocities: Array


def require_position_drives(machine: Machine) -> None:
    """Raises `InputError` for a rig that a trajectory controller cannot drive as the MPC expects."""
    if machine.rig.hydraulics:
        raise InputError(
            "the rig has hydraulics, but the ROS 2 graph commands positions; use dataflow.hardware.yml and the UDP link"
        )


class TrajectoryLink:
    """Takes measured joints and command datagrams, and gives the link's joint states and trajectories.

    Attributes:
        due: The trajectory that must go out now, if any. The caller sends it, and sets this to None.
    """

    def __init__(self, machine: Machine, first: JointState) -> None:
        require_position_drives(machine)
        self.due: Trajectory | None = None
        self._machine = machine
        self._receiver = Receiver(machine, first.position, _PERIOD)
        self._time = first.stamp
        """How far the receiver has run."""
        self._moved_at = first.stamp
        self._commanded_at = first.stamp
        self._rests_from: float | None = None
        """When the last trajectory comes to rest. None before the first."""

    def hear(self, measured: JointState, is_controlled: bool) -> JointState | None:
        """`measured` with the reference and the link's flags, or None if it is too late to compare with them.

        Unless the joints are `is_controlled`, the drives count as off.
        """
        stamp = measured.stamp
        if stamp < self._time - _PERIOD:
            return None
        self._run_until(stamp)
        self._compare(measured, is_controlled)
        receiver = self._receiver
        state = receiver.state(0, 0, stamp, measured.position, measured.velocity)
        joints = joint_state_of(state, clock_offset=0.0, command_age=max(0.0, stamp - self._commanded_at))
        if state.reference is None:
            return joints
        reference = self._reference_at(stamp)
        return dataclasses.replace(
            joints,
            reference_position=reference.position,
            reference_velocity=reference.velocity,
            effort=measured.effort,
            drive_command=reference.position + receiver.trims[Trim.EXTRA_LAG] * reference.velocity,
        )

    def command(self, datagram: bytes, moves: bool, now: float) -> None:
        """Takes a command, which brakes unless it `moves`. Raises `BadDatagram` for one that is not to be followed."""
        self._run_until(now - _LONGEST_TRAIL)
        self._receiver.receive(datagram, now)
        self._commanded_at = now
        is_under_way = self._rests_from is not None and self._time < self._rests_from
        if is_under_way or (moves and Status.DRIVES_OFF not in self._receiver.status):
            self._look_ahead()

    def _run_until(self, time: float) -> None:
        while self._time + _PERIOD <= time:
            if self._receiver.is_idle:
                self._time += _PERIOD * max(0, math.floor((time - self._time) / _PERIOD) - 1)
            self._receiver.cycle(self._time)
            self._time += _PERIOD

    def _compare(self, measured: JointState, is_controlled: bool) -> None:
        """Lets the receiver check the following error. Until the first trajectory, its reference is the joints'."""
        receiver = self._receiver
        since_cycle = measured.stamp - self._time
        position = (measured.position - since_cycle * measured.velocity).tolist()
        velocity = measured.velocity.tolist()
        if self._rests_from is None:
            if not is_at_rest(measured, self._machine):
                self._moved_at = measured.stamp
            receiver.measure(self._time, position, velocity, drives_on=False)
            is_controlled &= measured.stamp >= self._moved_at + _FIRST_REST
        before = list(receiver.position)
        receiver.measure(self._time, position, velocity, is_controlled)
        if receiver.position != before and is_controlled and self._rests_from is not None:
            self._look_ahead()  # a joint is held back, and must not be pressed on

    def _reference_at(self, time: float) -> Setpoint:
        receiver = self._receiver
        velocity = np.array(receiver.velocity)
        if not velocity.any():
            return Setpoint(np.array(receiver.position), velocity)
        elapsed = time - self._time
        speed_change = elapsed * np.array(receiver.acceleration)
        mean_velocity = velocity + speed_change / 2
        return Setpoint(receiver.position + elapsed * mean_velocity, velocity + speed_change)

    def _look_ahead(self) -> None:
        """The trajectory begins in the past, so the controller joins it where it is, and not from its measurement."""
        course = _course_to_rest(self._receiver, self._time)
        self.due = _thinned(_led(course, self._receiver.trims[Trim.EXTRA_LAG]))
        self._rests_from = float(course.times[-1])


class _Course(NamedTuple):
    """A receiver's reference at `times` (s), as (points, joints). Each acceleration is that of the cycle before."""

    times: Array
    positions: Array
    velocities: Array
    past_accelerations: Array


def _course_to_rest(receiver: Receiver, start: float) -> _Course:
    """What `receiver` would do from `start` (s) on if no other command came, in one cycle or more."""
    twin = receiver.twin(_PERIOD)
    period = _PERIOD
    times = [start]
    states = [(twin.position, twin.velocity, twin.acceleration)]
    for cycle in itertools.count():
        if cycle == _NEAR_CYCLES:
            period = _FAR_PERIOD
            twin = twin.twin(period)
        twin.cycle(times[-1])
        times.append(times[-1] + period)
        states.append((twin.position, twin.velocity, twin.acceleration))
        if twin.is_idle:
            break
    positions, velocities, past_accelerations = np.array(states).swapaxes(0, 1)
    return _Course(np.array(times), positions, velocities, past_accelerations)


def _led(course: _Course, lag: Array) -> Trajectory:
    """What drives with this first-order `lag` (s) must be commanded, so that they follow `course`."""
    accelerations = np.zeros_like(course.velocities)
    accelerations[:-1] = (course.past_accelerations[:-1] + course.past_accelerations[1:]) / 2
    positions = course.positions + lag * course.velocities
    velocities = course.velocities + lag * accelerations
    return Trajectory(course.times, positions, velocities)


def _thinned(dense: Trajectory) -> Trajectory:
    """With fewer points, and with the last one held for `_FINAL_REST`."""
    last = len(dense.times) - 1
    near = range(0, min(_NEAR_CYCLES, last), _NEAR_STRIDE)
    far = range(_NEAR_CYCLES, last, _FAR_STRIDE)
    kept = [*near, *far, last, last]
    times = dense.times[kept]
    times[-1] += _FINAL_REST
    return Trajectory(times, dense.positions[kept], dense.velocities[kept])
