"""What the joint controller asks of its drives, so that the joints follow its reference.

A real drive lags, and a valve has its own gain and a dead band. The workstation learns those and sends them as
*trims*. The laws here invert them, so that to the MPC each drive is the ideal one of its model.
"""

import enum
from collections import deque
from typing import Protocol

import numpy as np

from cranestack.files.measured import LARGEST_GAIN_ERROR, LONGEST_EXTRA_LAG, WIDEST_DEAD_BAND
from cranestack.files.rig import Hydraulics
from cranestack.geometry import Array
from cranestack.model.machine import Machine

_FLOAT32_ROUNDING = 1e-6
_LOOP_SHARE = 0.3
"""The position loop's gain, as a share of 1 / (dead time + lag): low enough not to ring."""
_DEAD_BAND_RAMP = 5.0
"""The slope with which the valve's command crosses the dead band. A jump would make the valve chatter."""


class Trim(enum.IntEnum):
    """The rows of an array of trims, which has a column for each actuated joint. Zeros mean the described drive."""

    EXTRA_LAG = 0
    """s."""
    GAIN_ERROR = 1
    """The share by which a valve gives more speed than it is asked for."""
    DEAD_BAND = 2
    """rad/s or m/s."""


class JointReference(Protocol):
    """What the actuated joints are to follow, in rad or m and seconds."""

    @property
    def position(self) -> list[float] | Array: ...

    @property
    def velocity(self) -> list[float] | Array: ...

    @property
    def acceleration(self) -> list[float] | Array: ...


def trim_limits(machine: Machine) -> Array:
    """The largest size of each trim, (3, actuated joints)."""
    top_speed = machine.speed_limit[machine.actuated]
    return np.array(np.broadcast_arrays(LONGEST_EXTRA_LAG, LARGEST_GAIN_ERROR, WIDEST_DEAD_BAND * top_speed))


def are_within(trims: Array, limits: Array) -> bool:
    """Whether there are as many `trims` as `limits`, each is finite and no larger, and no dead band is negative."""
    if trims.size != limits.size:
        return False
    rows = trims.reshape(limits.shape)
    return bool((np.abs(rows) <= (1 + _FLOAT32_ROUNDING) * limits).all() and (rows[Trim.DEAD_BAND] >= 0).all())


def led_reference(reference: JointReference, trims: Array) -> Array:
    """The position, velocity and acceleration (3, joints) for a servo that filters what it is given.

    A first-order filter with the time constant T turns q + T q' back into q.
    """
    led = np.array([reference.position, reference.velocity, reference.acceleration])
    led[:2] += trims[Trim.EXTRA_LAG] * led[1:]
    return led


class ValveLoop:
    """The position loop around hydraulic valves, which take speeds. `period` (s) is the time between its cycles."""

    def __init__(self, hydraulics: Hydraulics, period: float, position: Array) -> None:
        self._lag = hydraulics.lag
        self._gain = _LOOP_SHARE / (hydraulics.dead_time + hydraulics.lag)
        self._past_positions = deque([position.copy()] * round(hydraulics.dead_time / period))

    def command(self, reference: JointReference, measured_position: Array, trims: Array) -> Array:
        """The speeds to ask of the valves: ahead by the lag, and corrected towards where the joints should be.

        They should be where the reference was a dead time ago, since nothing newer has reached them yet.
        """
        position, velocity, acceleration = np.array([reference.position, reference.velocity, reference.acceleration])
        extra_lag, gain_error, dead_band = trims
        self._past_positions.append(position)
        position_error = self._past_positions.popleft() - measured_position
        wanted = velocity + (self._lag + extra_lag) * acceleration + self._gain * position_error
        across_dead_band = np.minimum(np.maximum(_DEAD_BAND_RAMP * wanted, -dead_band), dead_band)
        return wanted / (1 + gain_error) + across_dead_band
