"""Hydraulic drives, behind the joint controller's loop around their valves."""

from collections import deque

import numpy as np

from cranestack.files.rig import Rig
from cranestack.geometry import Array
from cranestack.link.drives import ValveLoop
from cranestack.link.receiver import Receiver
from cranestack.simulation.imperfections import machine_generator, signs
from cranestack.simulation.randomness import RandomStream


class HydraulicDrives:
    """Valves that are asked for a speed, and answer after a dead time and with a first-order lag.

    The seed gives each valve its own lag and gain. It stays shut within its dead band.

    Attributes:
        command: The speeds that the valves were last asked for.
    """

    def __init__(self, rig: Rig, position: Array, seed: int) -> None:
        assert rig.hydraulics is not None
        plant = rig.plant
        self._hydraulics = rig.hydraulics
        self._period = plant.control_period
        draws = machine_generator(RandomStream.HYDRAULIC_LAG, plant, seed).uniform(-1, 1, len(position))
        self._lag = rig.hydraulics.lag * (1 + plant.lag_error * draws) + plant.servo_lag
        too_quick = signs(machine_generator(RandomStream.VALVES, plant, seed), len(position))
        self._gain = 1 + plant.valve_gain_error * too_quick
        self._dead_band = plant.valve_dead_band
        self.reset(position, np.zeros_like(position))

    def reset(self, position: Array, velocity: Array) -> None:
        """Puts the drives at `position`, in steady motion at `velocity`."""
        self._motion = np.array([position, velocity, np.zeros_like(velocity)])
        self.command = velocity.copy()
        self._loop = ValveLoop(self._hydraulics, self._period, position)
        self._commands_under_way = deque([self.command] * round(self._hydraulics.dead_time / self._period))

    def cycle(self, receiver: Receiver, measured_position: Array) -> Array:
        """Advances by one control period. Returns the oil's position, velocity and acceleration, (3, joints)."""
        self.command = self._loop.command(receiver, measured_position, receiver.trims)
        self._commands_under_way.append(self.command)
        arrived = self._commands_under_way.popleft()
        opening = arrived - np.minimum(np.maximum(arrived, -self._dead_band), self._dead_band)
        position, velocity, acceleration = self._motion
        acceleration[:] = (self._gain * opening - velocity) / self._lag
        velocity += self._period * acceleration
        position += self._period * velocity
        return self._motion
