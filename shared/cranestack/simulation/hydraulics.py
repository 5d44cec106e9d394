"""Hydraulic drives, and the joint controller's loop around their valves."""

from collections import deque

import numpy as np

from cranestack.files.rig import Rig
from cranestack.geometry import Array
from cranestack.link.receiver import Receiver

_LOOP_SHARE = 0.3
"""The position loop's gain, as a share of 1 / (dead time + lag): low enough not to ring."""


class HydraulicDrives:
    """`position`, `velocity` and `acceleration` are those of the oil in the cylinders; the links follow it."""

    def __init__(self, rig: Rig, position: Array, seed: int) -> None:
        assert rig.hydraulics is not None
        self._period, self._lag = rig.plant.control_period, rig.hydraulics.lag
        self._gain = _LOOP_SHARE / (rig.hydraulics.dead_time + self._lag)
        errors = rig.plant.lag_error * np.random.default_rng([seed, 7]).uniform(-1, 1, len(position))
        self._true_lag = self._lag * (1 + errors)
        self._delay = round(rig.hydraulics.dead_time / self._period)
        self.reset(position, 0 * position)

    def reset(self, position: Array, velocity: Array) -> None:
        self.position, self.velocity, self.acceleration = position.copy(), velocity.copy(), 0 * velocity
        self._references = deque([self.position] * self._delay)
        self._valves = deque([self.velocity] * self._delay)

    def cycle(self, reference: Receiver, measured: Array) -> None:
        """The controller sends the valves a velocity: ahead by the nominal lag, and corrected towards where the
        joints should be by now, which is where the reference was a dead time ago."""
        position, velocity, acceleration = np.array([reference.position, reference.velocity, reference.acceleration])
        self._references.append(position)
        self._valves.append(velocity + self._lag * acceleration + self._gain * (self._references.popleft() - measured))
        self.acceleration = (self._valves.popleft() - self.velocity) / self._true_lag
        self.velocity = self.velocity + self._period * self.acceleration
        self.position = self.position + self._period * self.velocity
