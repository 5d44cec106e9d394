"""What a PLC runs at the far end of the link: interpolate, integrate, and brake when in doubt."""

from typing import Any

import numpy as np
import pinocchio as pin

from cranestack.geometry import Array
from cranestack.link.protocol import BadDatagram, Command, Gate, decode_command
from cranestack.model.machine import Machine

MAX_COMMAND_SKEW = 0.25
"""s. A command whose start is further than this from the controller's time is dropped."""
LIMIT_TOLERANCE = 1.001


class Receiver:
    """Turns acceleration sequences into a reference position, velocity and acceleration per cycle.

    Plain lists, because it runs up to 20 000 times a second on a handful of numbers.
    """

    def __init__(self, machine: Machine, position: Array, period: float) -> None:
        actuated = machine.actuated
        self._limit, self._speed_limit = (
            machine.acceleration_limit.tolist(),
            machine.speed_limit[actuated].tolist(),
        )
        self._lower, self._upper = machine.lower[actuated].tolist(), machine.upper[actuated].tolist()
        self._period, self._joints = period, range(len(actuated))
        self.position: list[float] = position.tolist()
        self.velocity, self.acceleration = [0.0] * len(actuated), [0.0] * len(actuated)
        self.gate = Gate()
        self.braking = True
        self.last_sequence = 0
        self._start, self._step = 0.0, 1.0
        self._knots: list[list[float]] = []
        self._waiting: list[Command] = []

    def receive(self, data: bytes, now: float) -> None:
        """Raises `BadDatagram` for one that is not to be followed."""
        command = decode_command(data, len(self._limit))
        if abs(command.time - now) > MAX_COMMAND_SKEW:
            raise BadDatagram("stale")
        if (np.abs(command.accelerations) / self._limit > LIMIT_TOLERANCE).any():
            raise BadDatagram("past the limits")
        self.gate.admit(command, now)
        self.last_sequence = command.sequence
        self._waiting = [*(earlier for earlier in self._waiting if earlier.time < command.time), command]

    def cycle(self, now: float) -> None:
        """One period from `now` (s): linear interpolation, then semi-implicit Euler."""
        while self._waiting and self._waiting[0].time <= now:
            command = self._waiting.pop(0)
            self._start, self._step, self._knots = command.time, command.step, command.accelerations.tolist()
        joints, period, before = self._joints, self._period, self.velocity
        index, share = divmod((now - self._start) / self._step, 1.0)
        self.braking = not 0 <= index < len(self._knots) - 1
        if not self.braking:
            first, second = self._knots[int(index)], self._knots[int(index) + 1]
            acceleration = [first[j] + share * (second[j] - first[j]) for j in joints]
            velocity = [before[j] + period * acceleration[j] for j in joints]
            self.braking = self._runs_past_a_limit(velocity)
        if self.braking:
            # All joints stop together, so the arm keeps its direction in joint space.
            duration = max(period, self._stopping_time(before))
            acceleration = [-speed / duration for speed in before]
            velocity = [speed * (1 - period / duration) for speed in before]
        self.acceleration, self.velocity = acceleration, velocity
        self.position = [self.position[j] + period * velocity[j] for j in joints]

    def _stopping_time(self, velocity: list[float]) -> float:
        return max([abs(velocity[j]) / self._limit[j] for j in self._joints])

    def _runs_past_a_limit(self, velocity: list[float]) -> bool:
        coast = self._stopping_time(velocity) / 2 + self._period
        for j, speed in enumerate(velocity):
            stop = self.position[j] + speed * coast
            if abs(speed) > self._speed_limit[j] or (stop > self._upper[j] if speed > 0 else stop < self._lower[j]):
                return True
        return False


class ComputedTorque:
    """The joint servo. Its model is the arm with the passive joints locked at home, as in the paper."""

    def __init__(self, machine: Machine, bandwidth: float) -> None:
        """`bandwidth` (rad/s) places both poles of each joint's error."""
        model = machine.model.copy()
        # Pinocchio cannot reduce a model in which a link and a joint share a name.
        for index, frame in enumerate(model.frames):
            frame.name = f"link {index}" if frame.type == pin.BODY else frame.name
        self._model = pin.buildReducedModel(model, (machine.passive + 1).tolist(), machine.home)
        self._model.armature = machine.rotor_inertia[machine.actuated]
        self._data = self._model.createData()
        self._gains = np.array([bandwidth**2, -(bandwidth**2), 2 * bandwidth, -2 * bandwidth, 1.0])

    def torque(self, reference: Any, position: Array, velocity: Array) -> Array:
        """`reference` has the `position`, `velocity` and `acceleration` to follow."""
        wanted = self._gains @ np.array(
            [reference.position, position, reference.velocity, velocity, reference.acceleration]
        )
        return pin.rnea(self._model, self._data, position, velocity, wanted)
