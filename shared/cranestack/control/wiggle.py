"""The small move of the wiggle test. It is open-loop, so it is safe whatever the IMUs say."""

import math

import numpy as np
import pinocchio as pin

from cranestack.control.channel import CommandChannel, Mode
from cranestack.geometry import Array
from cranestack.messages import KEEP_JOINTS_STILL, Job, Plan
from cranestack.model.machine import Machine
from cranestack.model.rope import is_long
from cranestack.perception.imu_check import WIGGLE_ACCELERATION, WIGGLE_REACH, wiggle_pulse

_PULSES = (1.0, -1.0, -1.0, 1.0)
"""Out and back to rest."""
_LIMIT_SHARE = 0.7
"""At most, of the joints' acceleration limits."""
_DAMPING = 1e-6


class Wiggler:
    """Makes one move each time that the job's `wiggle` number rises while the joints are to stand."""

    def __init__(self, machine: Machine, channel: CommandChannel) -> None:
        settings = machine.rig.mpc
        self._machine = machine
        self._channel = channel
        self._step = settings.step
        self._knot_times = np.arange(settings.steps + 1) * settings.step
        self._asked: int | None = None
        self._made: int | None = None
        self._moving_until = -math.inf

    def hear(self, job: Job) -> None:
        """A number that is already there at the first job, or that comes with feedback on, is not acted on."""
        self._asked = job.wiggle
        if self._made is None or job.motion != KEEP_JOINTS_STILL:
            self._made = job.wiggle

    def plan(self, now: float, joints: Array) -> Plan | None:
        """The plan that begins or continues a move, if one is due."""
        channel = self._channel
        start = channel.start(now)
        number = self._asked
        if number is not None and number != self._made and channel.mode is Mode.STANDING and channel.engage(now):
            self._made = number
            knots = wiggle_knots(self._machine, joints, number)
            self._moving_until = start + len(knots) * self._step
            return channel.send(now, knots)
        if channel.mode is Mode.FOLLOWING and now < self._moving_until:
            return channel.send(now, channel.log.at(start + self._knot_times))
        return None


def wiggle_knots(machine: Machine, joints: Array, number: int) -> Array:
    """Accelerations (knots, actuated joints) that take the suspension out and back, radially and level.

    `joints` holds all of them. Each `number` sets off against the one before, so their swings cancel.
    """
    step = machine.rig.mpc.step
    pulse = wiggle_pulse(machine)
    pivot = machine.passive_ids[0]
    data = machine.model.createData()
    pin.computeJointJacobians(machine.model, data, joints)
    jacobian = pin.getJointJacobian(machine.model, data, pivot, pin.LOCAL_WORLD_ALIGNED)[:3, machine.actuated]
    pivot_x, pivot_y, _ = data.oMi[pivot].translation
    bearing = np.arctan2(pivot_y, pivot_x)
    followed_share = min(1.0, 2 * machine.frequency * pulse) if is_long(machine) else 1.0
    size = min(WIGGLE_ACCELERATION, WIGGLE_REACH * machine.rig.envelope / (followed_share * pulse**2))
    wanted = (-1) ** number * size * np.array([np.cos(bearing), np.sin(bearing), 0.0])

    # The least-squares solution, with each joint's acceleration as a share of its limit.
    scaled = jacobian * machine.acceleration_limit
    shares = scaled.T @ np.linalg.solve(scaled @ scaled.T + _DAMPING * np.eye(3), wanted)
    shares /= max(1.0, np.abs(shares).max() / _LIMIT_SHARE)
    profile = np.concatenate([[0.0], np.repeat(_PULSES, round(pulse / step)), [0.0]])
    return np.outer(profile, shares * machine.acceleration_limit)
