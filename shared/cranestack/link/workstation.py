"""The workstation's end of the link: plans out, joint states in."""

import numpy as np

from cranestack.clock import ClockOffset
from cranestack.link.protocol import Command, Gate, decode_state, encode_command
from cranestack.link.receiver import LIMIT_TOLERANCE
from cranestack.messages import JointState, Plan
from cranestack.model.machine import Machine

MAX_PLAN_AGE = 0.15
"""s. An older plan is not sent."""


class StateReader:
    """Decodes state datagrams and stamps them on our clock."""

    def __init__(self, joints: int) -> None:
        self._joints = joints
        self.gate = Gate()
        self._command, self._commanded = -1, 0.0
        self._clock = ClockOffset()

    def read(self, data: bytes, now: float) -> JointState:
        """Raises `BadDatagram`."""
        state = decode_state(data, self._joints)
        if self.gate.admit(state, now):
            self._clock = ClockOffset()
        offset = self._clock.update(state.time, now)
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
