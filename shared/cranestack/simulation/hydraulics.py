"""Hydraulic drives, and the joint controller's loop around their valves."""

from collections import deque

import numpy as np

from cranestack.files.rig import Rig
from cranestack.geometry import Array
from cranestack.simulation.randomness import RandomStream
from cranestack.simulation.servo import JointReference

_LOOP_SHARE = 0.3
"""The position loop's gain, as a share of 1 / (dead time + lag): low enough not to ring."""


class HydraulicDrives:
    """Valves that are sent a velocity, and answer after a dead time and with a first-order lag.

    `position`, `velocity` and `acceleration` are those of the oil in the cylinders, in the joints' units (rad or m).
    The links follow them. The seed makes each valve's true lag differ from the one that the controller assumes.
    """

    def __init__(self, rig: Rig, position: Array, seed: int) -> None:
        assert rig.hydraulics is not None
        self._period = rig.plant.control_period
        self._nominal_lag = rig.hydraulics.lag
        self._gain = _LOOP_SHARE / (rig.hydraulics.dead_time + self._nominal_lag)
        draws = RandomStream.HYDRAULIC_LAG.generator(seed).uniform(-1, 1, len(position))
        self._true_lag = self._nominal_lag * (1 + rig.plant.lag_error * draws)
        self._dead_cycles = round(rig.hydraulics.dead_time / self._period)
        self.reset(position, np.zeros_like(position))

    def reset(self, position: Array, velocity: Array) -> None:
        """Puts the drives at `position`, in steady motion at `velocity`."""
        self.position = position.copy()
        self.velocity = velocity.copy()
        self.acceleration = np.zeros_like(velocity)
        self._past_references = deque([self.position] * self._dead_cycles)
        self._valve_commands = deque([self.velocity] * self._dead_cycles)

    def cycle(self, reference: JointReference, measured_position: Array) -> None:
        """Advances the controller's loop and the drives by one control period."""
        self._valve_commands.append(self._valve_command(reference, measured_position))
        arrived_command = self._valve_commands.popleft()
        self.acceleration = (arrived_command - self.velocity) / self._true_lag
        self.velocity = self.velocity + self._period * self.acceleration
        self.position = self.position + self._period * self.velocity

    def _valve_command(self, reference: JointReference, measured_position: Array) -> Array:
        """The velocity for the valves: ahead by the nominal lag, and corrected towards where the joints should be.

        They should be where the reference was a dead time ago, since nothing newer has reached them yet.
        """
        position, velocity, acceleration = np.array([reference.position, reference.velocity, reference.acceleration])
        self._past_references.append(position)
        position_error = self._past_references.popleft() - measured_position
        return velocity + self._nominal_lag * acceleration + self._gain * position_error
