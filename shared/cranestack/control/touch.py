"""Feels a support take the held block's weight, in the efforts of the drives."""

import math

import numpy as np
import pinocchio as pin

from cranestack.geometry import GRAVITY, Array, Z
from cranestack.messages import JointState, TouchState
from cranestack.model.machine import Machine
from cranestack.model.rope import hoists

_TOUCHING_SHARE = 0.1
_EFFORT_DOUBT = 0.025
"""A support is touched when it bears that share of the block, beyond what this share of each effort could feign."""
_BEARING_SHARE = 0.4
_PRESSING_SHARE = 1.0
"""It is felt when it bears that share of a block that lies flat, or else this share of the block and the gripper."""
_LASTING_SHARE = 0.2
"""It stays felt while it bears this share of the block."""
_BASELINE_TIME = 0.15
"""s. The load that hangs free is weighed for so long first."""
_LONGEST_SILENCE = 0.15
"""s. Joint states that have come without efforts for so long mean that a sensor has failed."""
_LONGEST_INTERVAL = 0.1
"""s."""
_DAMPING = 1e-6


class TouchSensor:
    """Call `hear` with every joint state, and `feel` once a cycle.

    What the model cannot explain of the efforts is taken as a force at the suspension. Its errors hardly change
    over a short descent, so a rise of that force above its first value is the support's.
    """

    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self._model = machine.model.copy()
        self._model.armature = machine.rotor_inertia
        self._data = self._model.createData()
        # On a rope, the lift is felt where the gripper hangs from that.
        self._pivot = machine.joint_ids[max([machine.passive[0], *hoists(machine)])]
        self._gripper_mass = sum(self._model.inertias[joint].mass for joint in self._model.subtrees[self._pivot])
        self._heard = -math.inf
        self._before: JointState | None = None
        self._newest: JointState | None = None
        self._impulse = np.zeros(len(machine.actuated))
        """The integral of the efforts from `_before` to `_newest`."""
        self._baseline = 0.0
        self._weighed_for = 0.0
        self.borne_share = 0.0
        """The share of the block's weight that a support is sure to bear."""
        self._state: TouchState = "ready"

    def hear(self, state: JointState) -> None:
        """Takes a joint state. One that it has had already is ignored."""
        newest = self._newest
        self._heard = max(self._heard, state.stamp)
        if not state.effort.size or (newest is not None and state.stamp <= newest.stamp):
            return
        if newest is not None:
            self._impulse += state.effort * (state.stamp - newest.stamp)
        self._newest = state

    def feel(self, mass: float | None, passive_angles: Array, is_level: bool) -> TouchState:
        """Whether a support bears a held block of this `mass` (kg). With None it does not feel, and forgets.

        A block that `is_level` needs less force to count as standing.
        """
        before = self._before
        newest = self._newest
        is_available = newest is not None and newest.stamp > self._heard - _LONGEST_SILENCE
        if mass is None or newest is None or not is_available:
            self._weighed_for = 0.0
            self._state = "ready"
        elif before is not None and 0 < newest.stamp - before.stamp < _LONGEST_INTERVAL:
            self._judge(before, newest, mass, passive_angles, is_level)
        self._before = newest
        self._impulse[:] = 0.0
        return self._state if is_available else "unavailable"

    def _judge(self, before: JointState, after: JointState, mass: float, passive_angles: Array, is_level: bool) -> None:
        machine = self._machine
        duration = after.stamp - before.stamp
        still = np.zeros_like(passive_angles)
        q = machine.join((before.position + after.position) / 2, passive_angles)
        rate = machine.join((before.velocity + after.velocity) / 2, still)
        acceleration = machine.join((after.velocity - before.velocity) / duration, still)
        effort = self._impulse / duration
        relief = pin.rnea(self._model, self._data, q, rate, acceleration)[machine.actuated] - effort

        pin.computeJointJacobians(self._model, self._data, q)
        jacobian = pin.getJointJacobian(self._model, self._data, self._pivot, pin.LOCAL_WORLD_ALIGNED)[:3]
        lift_per_effort = self._lift_per_effort(jacobian[:, machine.actuated])
        lift = float(lift_per_effort @ relief + mass * jacobian[Z] @ acceleration)
        if not math.isfinite(lift):
            return
        if self._weighed_for < _BASELINE_TIME:
            self._weighed_for += duration
            share = duration / self._weighed_for
            self._baseline = (1 - share) * self._baseline + share * lift
            return
        borne = lift - self._baseline - _EFFORT_DOUBT * float(np.abs(lift_per_effort * effort).sum())
        self.borne_share = borne / (mass * GRAVITY)
        if self._state == "felt":
            enough = _LASTING_SHARE * mass
        else:
            enough = _BEARING_SHARE * mass if is_level else _PRESSING_SHARE * (mass + self._gripper_mass)
        if borne > enough * GRAVITY:
            self._state = "felt"
        else:
            self._state = "touching" if borne > _TOUCHING_SHARE * mass * GRAVITY else "feeling"

    @staticmethod
    def _lift_per_effort(jacobian: Array) -> Array:
        """The row that gives the upward part (N) of the force whose efforts these are, by least squares."""
        return np.linalg.solve(jacobian @ jacobian.T + _DAMPING * np.eye(3), jacobian)[Z]
