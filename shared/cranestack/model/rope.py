"""What sets a crane with a rope apart: its pendulum is long, and a hoist may change that length."""

import math
from typing import Any

import numpy as np
import pinocchio as pin

from cranestack.geometry import GRAVITY, Array, Z
from cranestack.model.machine import Machine

LONG_PENDULUM = 2.5
"""m. From this length on, a gyro's noise feigns more speed at the grip than a gripper at rest may have."""
ROPE_WIDTH = 0.03
"""m, as it is drawn and kept clear."""
_ALONG_THE_ROPE = 0.9
"""A hoist moves the grip upwards or downwards by at least this share of its own travel."""
_SPEED_PERIODS = 1 / 16


def is_long(machine: Machine) -> bool:
    """Whether the gripper hangs so far below its passive joints that the IMUs' noise matters at the grip."""
    return machine.pendulum_length > LONG_PENDULUM


def hoists(machine: Machine) -> list[int]:
    """The indices in `q` of the sliding joints below the passive ones that raise and lower the gripper."""
    data = machine.model.createData()
    aligned = pin.LOCAL_WORLD_ALIGNED
    jacobian = pin.computeFrameJacobian(machine.model, data, machine.hanging_at_home(), machine.grip_frame, aligned)
    chain = machine.joints_above(machine.grip_frame)
    below = chain[chain.index(machine.passive[-1]) + 1 :]
    return [joint for joint in below if abs(jacobian[Z, joint]) > _ALONG_THE_ROPE and not jacobian[3:, joint].any()]


def rope_ends(machine: Machine) -> tuple[str, str] | None:
    """The links at whose origins the rope begins and ends. None for a crane without a hoist."""
    joints = [machine.urdf.tree.joints[machine.names[hoist]] for hoist in hoists(machine)]
    return (joints[0].parent, joints[-1].child) if joints else None


class Rope:
    """The empty gripper's pendulum for any position of the hoists. Without one, it is always as it is at home.

    Each method takes all joints `q`, as numbers or as symbols.

    Attributes:
        hoists: Their indices in `q`.
    """

    def __init__(self, machine: Machine) -> None:
        hanging = machine.hanging_at_home()
        self.hoists = hoists(machine)
        self._home = hanging
        self._length = machine.pendulum_length
        self._frequency = machine.frequency
        self._stiffness = float(machine.stiffness(hanging).diagonal().mean())
        height = machine.grip_pose(hanging)[Z]
        paid_out = [hanging + np.eye(machine.size)[hoist] for hoist in self.hoists]
        self._length_slopes = [height - machine.grip_pose(q)[Z] for q in paid_out]
        self._stiffness_slopes = [machine.stiffness(q).diagonal().mean() - self._stiffness for q in paid_out]

    def length(self, q: Any) -> Any:
        """m, from the suspension to the grip point."""
        return self._length + self._change(q, self._length_slopes)

    def stiffness(self, q: Any) -> Any:
        """Gravity's restoring torque for a lean (N m/rad)."""
        return self._stiffness + self._change(q, self._stiffness_slopes)

    def frequency(self, q: Any) -> Any:
        """rad/s, of a small swing. The equivalent simple pendulum is taken to grow as the rope does."""
        stretch = self._change(q, self._length_slopes) * self._frequency**2 / GRAVITY
        return self._frequency / (1 + stretch) ** 0.5

    def _change(self, q: Any, slopes: list[float]) -> Any:
        return sum(slope * (q[hoist] - self._home[hoist]) for hoist, slope in zip(self.hoists, slopes, strict=True))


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
