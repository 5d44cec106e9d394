"""What a PLC runs at the far end of the link: interpolate, integrate, and brake when in doubt.

It is the last line of defence, and needs no message to act. tools/plc/receiver.c is the same in C.
"""

import copy
import math
from collections.abc import Sequence

import numpy as np

from cranestack.geometry import Array
from cranestack.link.drives import are_within, trim_limits
from cranestack.link.following import FollowingLimits
from cranestack.link.protocol import BadDatagram, Command, Gate, Setpoint, State, Status, decode_command, is_newer
from cranestack.model.machine import Machine

MAX_COMMAND_SKEW = 0.25
"""s. A command whose start is further than this from the controller's time is dropped."""
MAX_LEAD = 0.5
"""s. A version 2 command may come this early."""
LIMIT_TOLERANCE = 1.001
JOIN_STEPS = 2.0
"""A command is followed only if each joint could make up its gap in velocity within one knot, at its acceleration
limit, and its gap in position within so many."""
BLEND_STEPS = 4.0
"""The time constant with which such a gap is closed, in knots."""
FOLLOWING_STOP_TIME = 0.5
"""s. A following-error stop lasts at least so long."""


class Receiver:
    """Turns commands into the servo's reference: a `position`, `velocity` and `acceleration` for each cycle.

    A version 1 command gives accelerations, which are integrated from wherever the reference is. A version 2
    command is a whole trajectory, the target, which the reference is steered onto. So a late or lost command
    leaves no lasting disagreement between the two ends. The newest command's `trims` are for the laws in `drives`.

    Plain lists, because it runs up to 20 000 times a second on a handful of numbers.
    """

    def __init__(self, machine: Machine, position: Array, period: float) -> None:
        """`position` is the measured one; `period` (s) is the time between calls of `cycle`."""
        actuated = machine.actuated
        self._limit: list[float] = machine.acceleration_limit.tolist()
        self._speed_limit: list[float] = machine.speed_limit[actuated].tolist()
        self._lower: list[float] = machine.lower[actuated].tolist()
        self._upper: list[float] = machine.upper[actuated].tolist()
        self._following = FollowingLimits(machine)
        self._trim_limits = trim_limits(machine)
        self._period = period
        self._joints = range(len(actuated))

        self.position: list[float] = position.tolist()
        self.velocity = [0.0] * len(actuated)
        self.acceleration = [0.0] * len(actuated)
        self.trims = np.zeros_like(self._trim_limits)
        self.braking = True
        self.status = Status(0)
        self.gate = Gate()
        self.last_sequence = 0

        self._waiting: list[Command] = []
        self._active: Command | None = None
        self._knots: list[list[float]] = []
        self._target_position: list[float] = []
        self._target_velocity: list[float] = []
        self._version = 1
        self._transit = 0.0
        self._following_stops = 0
        self._stopped_joint = 0
        self._stopped_at = -math.inf

    @property
    def is_idle(self) -> bool:
        """Whether the reference stands, and will until another command comes."""
        return self.braking and not any(self.velocity) and not self._waiting

    def twin(self, period: float) -> "Receiver":
        """A copy whose `cycle` looks ahead in steps of `period` (s), and leaves this one as it is."""
        twin = copy.copy(self)
        twin._period = period
        twin.position = list(self.position)
        twin.velocity = list(self.velocity)
        twin._waiting = list(self._waiting)
        twin._target_position = list(self._target_position)
        twin._target_velocity = list(self._target_velocity)
        return twin

    def receive(self, data: bytes, now: float) -> None:
        """Raises `BadDatagram` for one that is not to be followed."""
        command = decode_command(data, len(self._limit))
        if command.version == 2:
            self._transit = now - (command.time - command.lead)
        if _is_stale(command, now):
            raise BadDatagram("stale")
        if (np.abs(command.accelerations) / self._limit > LIMIT_TOLERANCE).any():
            raise BadDatagram("past the limits")
        if command.trims is not None and not are_within(command.trims, self._trim_limits):
            raise BadDatagram("past the limits")
        if command.version == 2 and self.gate.was_overtaken(command):
            self._queue_overtaken(command)
            return
        self.gate.admit(command, now)
        self.last_sequence = command.sequence
        self._version = command.version
        if command.trims is not None:
            self.trims = command.trims
        self._waiting = [*(earlier for earlier in self._waiting if earlier.time < command.time), command]

    def _queue_overtaken(self, command: Command) -> None:
        """A command that a later one overtook on the way is still good until that one begins."""
        later = [waiting for waiting in self._waiting if is_newer(waiting.sequence, command.sequence)]
        earlier = self._waiting[: len(self._waiting) - len(later)]
        before = earlier[-1] if earlier else self._active
        follows = before is None or (is_newer(command.sequence, before.sequence) and before.time < command.time)
        if not (follows and later and command.time < later[0].time):
            raise BadDatagram("out of order")
        self._waiting = [*earlier, command, *later]

    def measure(self, now: float, position: Sequence[float], velocity: Sequence[float], drives_on: bool = True) -> None:
        """Call before each `cycle`, with the measured joints.

        With the drives off, or past a following limit, the reference is put where the joints are. So they
        neither jump when the drives come on, nor press on against what holds them back.
        """
        self.status = (self.status & ~Status.DRIVES_OFF) | Status.SPEAKS_VERSION_2
        if not drives_on:
            self.status |= Status.DRIVES_OFF
            self._reseed(position, [0.0] * len(position))
            return
        stopped = Status.FOLLOWING_ERROR in self.status
        if stopped and not any(self.velocity):
            return  # seeding it again and again would let a heavy load sink
        joint = self._following.exceeded(self.position, self.velocity, position, velocity)
        if joint is None:
            return
        self._reseed(position, velocity)
        if not stopped:
            self.status |= Status.FOLLOWING_ERROR
            self._following_stops += 1
            self._stopped_joint = joint
            self._stopped_at = now

    def _reseed(self, position: Sequence[float], velocity: Sequence[float]) -> None:
        for j in self._joints:
            if math.isfinite(position[j] + velocity[j]):
                self.position[j] = position[j]
                self.velocity[j] = velocity[j]
        self._knots = []

    def cycle(self, now: float) -> None:
        """Advances the reference by one period from `now` (s)."""
        while self._waiting and self._waiting[0].time <= now:
            self._take_over(self._waiting.pop(0), now)
        before = self.velocity
        period = self._period
        wanted = self._commanded_acceleration(now)
        if wanted is not None:
            self.acceleration = wanted
            self.velocity = [before[j] + period * wanted[j] for j in self._joints]
        self.braking = wanted is None or self._runs_past_a_limit(self.velocity)
        if self.braking:
            # All joints stop together, so the arm keeps its direction in joint space.
            duration = max(period, self._stopping_time(before))
            self.acceleration = [-speed / duration for speed in before]
            self.velocity = [speed * (1 - period / duration) for speed in before]
        if self._active is not None and self._active.version == 2:
            self.position = [self.position[j] + period * (before[j] + self.velocity[j]) / 2 for j in self._joints]
        else:
            self.position = [self.position[j] + period * self.velocity[j] for j in self._joints]

    def _take_over(self, command: Command, now: float) -> None:
        """Makes `command` the one in force, unless it would make the reference jump."""
        knots = command.accelerations.tolist()
        if not knots:
            self.status &= ~Status.OUT_OF_STEP
            if not any(self.velocity) and now >= self._stopped_at + FOLLOWING_STOP_TIME:
                self.status &= ~Status.FOLLOWING_ERROR
        elif self.status & (Status.FOLLOWING_ERROR | Status.DRIVES_OFF):
            return
        elif command.setpoint is not None:
            position, velocity = _trajectory_at(command.setpoint, knots, command.step, now - command.time)
            if not self._can_join(position, velocity, command.step):
                self.status |= Status.OUT_OF_STEP
                return
            self.status &= ~Status.OUT_OF_STEP
            self._target_position = position
            self._target_velocity = velocity
        self._active = command
        self._knots = knots

    def _can_join(self, position: list[float], velocity: list[float], step: float) -> bool:
        return all(
            abs(velocity[j] - self.velocity[j]) <= self._limit[j] * step
            and abs(position[j] - self.position[j]) <= self._limit[j] * (JOIN_STEPS * step) ** 2 / 2
            for j in self._joints
        )

    def _commanded_acceleration(self, now: float) -> list[float] | None:
        """None if there is no command, or its knots have run out."""
        command = self._active
        if command is None:
            return None
        # Version 2 takes the middle of the period, so that the target's velocity is the knots' exact integral.
        moment = now if command.setpoint is None else now + self._period / 2
        index, share = divmod((moment - command.time) / command.step, 1.0)
        if not 0 <= index < len(self._knots) - 1:
            return None
        first, second = self._knots[int(index) : int(index) + 2]
        acceleration = [first[j] + share * (second[j] - first[j]) for j in self._joints]
        if command.setpoint is None:
            return acceleration
        return self._steer_onto_target(acceleration, 1 / (BLEND_STEPS * command.step))

    def _steer_onto_target(self, feedforward: list[float], rate: float) -> list[float]:
        """Adds a critically damped correction of `rate` (1/s), within the limits, and advances the target."""
        target_position = self._target_position
        target_velocity = self._target_velocity
        accelerations = []
        for j, limit in enumerate(self._limit):
            position_gap = target_position[j] - self.position[j]
            velocity_gap = target_velocity[j] - self.velocity[j]
            wanted = feedforward[j] + rate * (rate * position_gap + 2 * velocity_gap)
            accelerations.append(limit if wanted > limit else -limit if wanted < -limit else wanted)
            target_position[j] += self._period * (target_velocity[j] + self._period * feedforward[j] / 2)
            target_velocity[j] += self._period * feedforward[j]
        return accelerations

    def _stopping_time(self, velocity: list[float]) -> float:
        return max([abs(velocity[j]) / self._limit[j] for j in self._joints])

    def _runs_past_a_limit(self, velocity: list[float]) -> bool:
        coast = self._stopping_time(velocity) / 2 + self._period
        for j, speed in enumerate(velocity):
            stop = self.position[j] + speed * coast
            if abs(speed) > self._speed_limit[j] or (stop > self._upper[j] if speed > 0 else stop < self._lower[j]):
                return True
        return False

    def state(
        self, session: int, sequence: int, now: float, position: Array, velocity: Array, drives: Array | None = None
    ) -> State:
        """The state to send, with the measured joints and `drives`, in the version of the last accepted command."""
        common = session, sequence, now, self.last_sequence, self.braking, position, velocity, self.status
        if self._version == 1:
            return State(*common)
        if drives is not None and not np.isfinite(drives).all():
            drives = None  # a failed sensor must not keep the joints from getting through
        reference = Setpoint(np.array(self.position), np.array(self.velocity))
        return State(*common, reference, self._transit, self._following_stops, self._stopped_joint, drives)


def _is_stale(command: Command, now: float) -> bool:
    """In version 2 it is never too late to brake."""
    early = command.time - now
    if command.version == 1:
        return abs(early) > MAX_COMMAND_SKEW
    return early > MAX_LEAD or (len(command.accelerations) > 0 and -early > MAX_COMMAND_SKEW)


def _trajectory_at(
    start: Setpoint, knots: list[list[float]], step: float, elapsed: float
) -> tuple[list[float], list[float]]:
    """A command's position and velocity `elapsed` (s) after its start, by exact integration of its knots."""
    position = start.position.tolist()
    velocity = start.velocity.tolist()
    for index in range(len(knots) - 1):
        span = min(step, elapsed - index * step)
        if span <= 0:
            break
        for j, acceleration in enumerate(knots[index]):
            jerk = (knots[index + 1][j] - acceleration) / step
            position[j] += span * (velocity[j] + span * (acceleration / 2 + span * jerk / 6))
            velocity[j] += span * (acceleration + span * jerk / 2)
    return position, velocity
