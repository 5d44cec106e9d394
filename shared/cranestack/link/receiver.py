"""What a PLC runs at the far end of the link: interpolate, integrate, and brake when in doubt."""

import numpy as np
import pinocchio as pin

from cranestack.geometry import Array
from cranestack.link.protocol import BadDatagram, Command, Gate, decode_command
from cranestack.model.machine import Machine

MAX_COMMAND_SKEW = 0.25
"""s. A command whose start is further than this from the controller's time is dropped."""
LIMIT_TOLERANCE = 1.001


class Receiver:
    """Turns acceleration sequences into a reference position, velocity and acceleration per cycle."""

    def __init__(self, machine: Machine, position: Array, period: float) -> None:
        actuated = machine.actuated
        self._limit, self._speed_limit = machine.acceleration_limit, machine.speed_limit[actuated]
        self._lower, self._upper = machine.lower[actuated], machine.upper[actuated]
        self._period = period
        self.position, self.velocity = position.copy(), np.zeros(len(actuated))
        self.acceleration = np.zeros(len(actuated))
        self.gate = Gate()
        self.braking = True
        self.last_sequence = 0
        self._active: Command | None = None
        self._waiting: list[Command] = []

    def receive(self, data: bytes, now: float) -> None:
        """Raises `BadDatagram` for one that is not to be followed."""
        command = decode_command(data, len(self._limit))
        if abs(command.time - now) > MAX_COMMAND_SKEW:
            raise BadDatagram("stale")
        if (np.abs(command.accelerations) > LIMIT_TOLERANCE * self._limit).any():
            raise BadDatagram("past the limits")
        self.gate.admit(command, now)
        self.last_sequence = command.sequence
        self._waiting = [*(earlier for earlier in self._waiting if earlier.time < command.time), command]

    def cycle(self, now: float) -> None:
        """One period from `now` (s): linear interpolation, then semi-implicit Euler."""
        while self._waiting and self._waiting[0].time <= now:
            self._active = self._waiting.pop(0)
        command = self._active
        place = 0.0 if command is None else (now - command.time) / command.step
        self.braking = command is None or place >= len(command.accelerations) - 1
        if command is not None and not self.braking:
            before, after = command.accelerations[int(place) : int(place) + 2]
            self.acceleration = before + place % 1 * (after - before)
            self.braking = self._runs_past_a_limit()
        if self.braking:
            # All joints stop together, so the arm keeps its direction in joint space.
            self.acceleration = -self.velocity / max(
                self._period, (np.abs(self.velocity) / self._limit).max()
            )
        self.velocity = self.velocity + self._period * self.acceleration
        self.position = self.position + self._period * self.velocity

    def _runs_past_a_limit(self) -> bool:
        velocity = self.velocity + self._period * self.acceleration
        speed = np.abs(velocity)
        stop = self.position + velocity * ((speed / self._limit).max() / 2 + self._period)
        room = np.where(velocity > 0, self._upper - stop, stop - self._lower)
        return bool(np.minimum(room, self._speed_limit - speed).min() < 0)


class ComputedTorque:
    """The joint servo. Its model is the arm with the passive joints locked at home, as in the paper."""

    def __init__(self, machine: Machine, bandwidth: float) -> None:
        """`bandwidth` (rad/s) places both poles of each joint's error."""
        self._model = pin.buildReducedModel(machine.model, (machine.passive + 1).tolist(), machine.home)
        self._model.armature = machine.rotor_inertia[machine.actuated]
        self._data = self._model.createData()
        self._stiffness, self._damping = bandwidth**2, 2 * bandwidth

    def torque(self, reference: Receiver, position: Array, velocity: Array) -> Array:
        wanted = self._stiffness * (reference.position - position) + self._damping * (
            reference.velocity - velocity
        )
        return pin.rnea(self._model, self._data, position, velocity, wanted + reference.acceleration)
