"""What sets a crane with a rope apart: its pendulum is long, and a hoist may change that length."""

import math

import numpy as np
import pinocchio as pin

from cranestack.geometry import XYZ, Array, Z
from cranestack.model.machine import Machine

LONG_PENDULUM = 2.5
"""m. From this length on, a gyro's noise feigns more speed at the grip than a gripper at rest may have."""
_ALONG_THE_ROPE = 0.9
"""A hoist moves the grip upwards or downwards by at least this share of its own travel."""
_LEAST_CHANGE = 0.02
"""As a share of the length. A smaller one leaves the pendulum's figures as they are."""
_SPEED_PERIODS = 1 / 16


def is_long(machine: Machine) -> bool:
    """Whether the gripper hangs so far below its passive joints that the IMUs' noise matters at the grip."""
    return machine.pendulum_length > LONG_PENDULUM


def hoists(machine: Machine) -> list[int]:
    """The indices in `q` of the actuated joints below the passive ones that raise and lower the gripper."""
    data = machine.model.createData()
    aligned = pin.LOCAL_WORLD_ALIGNED
    jacobian = pin.computeFrameJacobian(machine.model, data, machine.hanging_at_home(), machine.grip_frame, aligned)
    chain = machine.joints_above(machine.grip_frame)
    below = chain[chain.index(machine.passive[-1]) + 1 :]
    return [joint for joint in below if abs(jacobian[Z, joint]) > _ALONG_THE_ROPE]


class Rope:
    """The empty gripper's pendulum at the hoist's present position. Without a hoist, it stays as it is at home.

    Attributes:
        length: From the suspension to the grip point (m).
        frequency: Of a small swing (rad/s).
        stiffness: Gravity's restoring torque for a lean (N m/rad).
    """

    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self._hoists = hoists(machine)
        self._joints = machine.hanging_at_home()
        self.length = machine.pendulum_length
        self.frequency = machine.frequency
        self.stiffness = float(machine.stiffness(self._joints).diagonal().mean())
        self._pivot = machine.model.getFrameId(machine.names[machine.passive[0]], pin.JOINT)

    @property
    def is_hoisted(self) -> bool:
        return bool(self._hoists)

    def follow(self, q: Array) -> bool:
        """Takes the hoists' positions from all joints `q`. Returns whether the pendulum has changed."""
        if np.allclose(q[self._hoists], self._joints[self._hoists], rtol=0, atol=_LEAST_CHANGE * self.length):
            return False
        machine = self._machine
        self._joints[self._hoists] = q[self._hoists]
        pivot = machine.base_from_frame(self._joints, self._pivot)[XYZ, 3]
        self.length = math.dist(pivot, machine.grip_pose(self._joints)[XYZ])
        self.frequency = float(machine.swing_frequencies(self._joints).mean())
        self.stiffness = float(machine.stiffness(self._joints).diagonal().mean())
        return True


class SpeedMeter:
    """The grip's speed on a long pendulum, from its positions over a sixteenth of a swing."""

    def __init__(self, machine: Machine) -> None:
        self._time_constant = _SPEED_PERIODS * math.tau / machine.frequency
        self._stamp = -math.inf
        self._trailing = np.zeros(3)

    def speed(self, stamp: float, position: Array) -> float:
        """m/s, given the grip's `position` (m) at `stamp` (s)."""
        if stamp > self._stamp:
            self._trailing += (position - self._trailing) * -math.expm1((self._stamp - stamp) / self._time_constant)
            self._stamp = stamp
        return math.dist(position, self._trailing) / self._time_constant
