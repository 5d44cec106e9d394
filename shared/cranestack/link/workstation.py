"""The workstation's end of the link: plans out, joint states in."""

from collections import deque

import numpy as np

from cranestack.link.protocol import Command, Gate, decode_state, encode_command
from cranestack.link.receiver import LIMIT_TOLERANCE
from cranestack.messages import JointState, Plan
from cranestack.model.machine import Machine

MAX_PLAN_AGE = 0.15
"""s. An older plan is not sent."""
_OFFSET_WINDOW = 10.0
"""s. Short enough to follow two crystals that drift apart by 100 ppm to within a millisecond."""


class StateReader:
    """Decodes state datagrams and stamps them on our clock.

    The clock offset is the smallest recent difference between arrival and the controller's time: that
    of the datagram which was held up least.
    """

    def __init__(self, joints: int) -> None:
        self._joints = joints
        self.gate = Gate()
        self._command, self._commanded = -1, 0.0
        self._offsets: deque[tuple[float, float]] = deque()

    def read(self, data: bytes, now: float) -> JointState:
        """Raises `BadDatagram`."""
        state = decode_state(data, self._joints)
        offsets = self._offsets
        if self.gate.admit(state, now):
            offsets.clear()
        while offsets and offsets[-1][1] >= now - state.time:
            offsets.pop()
        offsets.append((now, now - state.time))
        while offsets[0][0] < now - _OFFSET_WINDOW:
            offsets.popleft()
        offset = offsets[0][1]
        if state.command != self._command or state.time < self._commanded:
            self._command, self._commanded = state.command, state.time
        age = state.time - self._commanded
        return JointState(state.time + offset, state.position, state.velocity, offset, age, state.braking)


class PlanWriter:
    """Encodes plans, and refuses those that the machine must not follow."""

    def __init__(self, machine: Machine, session: int) -> None:
        self._limit, self._session = machine.acceleration_limit, session
        self._sequence = 0

    def objection(self, plan: Plan, now: float) -> str | None:
        if not now - plan.stamp <= MAX_PLAN_AGE:
            return "it is stale"
        if not np.isfinite([plan.start, plan.clock_offset]).all() or not 1e-4 <= plan.step <= 4:
            return "its times are not usable"
        knots = plan.accelerations
        if knots.size and knots.shape[1] != len(self._limit):
            return "it is for another number of joints"
        if knots.size and not (np.abs(knots) <= LIMIT_TOLERANCE * self._limit * (1 - 1e-6)).all():
            return "an acceleration is not finite or past its limit"
        return None

    def write(self, plan: Plan) -> bytes:
        self._sequence += 1
        knots = plan.accelerations.reshape(-1, len(self._limit))
        return encode_command(Command(self._session, self._sequence, plan.start - plan.clock_offset, plan.step, knots))
