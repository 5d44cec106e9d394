"""The workstation's end of the link: plans out, joint states in."""

import dataclasses

import numpy as np

from cranestack.clock import ClockOffset
from cranestack.link.drives import are_within, trim_limits
from cranestack.link.following import FollowingLimits
from cranestack.link.protocol import Command, Gate, Setpoint, State, Status, decode_state, encode_command, max_knots
from cranestack.link.receiver import LIMIT_TOLERANCE
from cranestack.messages import JointState, Plan
from cranestack.model.machine import Machine

MAX_PLAN_AGE = 0.15
"""s. An older plan is not sent."""
_OLDEST_STATES = {1: 0.15, 2: 0.3}
"""s, by the link's version. With version 2 the joints are known to be on the commanded trajectory meanwhile."""
_SHORTEST_STEP = 1e-4
_LONGEST_STEP = 4.0
"""s. A datagram holds the step as a uint32 of nanoseconds."""
_FLOAT32_ROUNDING = 1e-6
_REST_TIME = 0.05
"""s. Without a reported reference, the joints are at rest if they could stop in this time."""


def is_at_rest(joints: JointState, machine: Machine) -> bool:
    """Whether the actuated joints stand, with no command to move."""
    if joints.reference_velocity.size:
        return joints.braking and not joints.reference_velocity.any()
    return bool((np.abs(joints.velocity) < _REST_TIME * machine.acceleration_limit).all())


def oldest_usable_state(joints: JointState) -> float:
    """The age (s) from which such a joint state is not acted on."""
    return _OLDEST_STATES[2 if joints.reference_position.size else 1]


class StateReader:
    """Decodes state datagrams and stamps them on our clock."""

    def __init__(self, joints: int) -> None:
        self._joints = joints
        self.gate = Gate()
        self._last_command = -1
        self._last_command_time = 0.0
        self._clock = ClockOffset()

    def read(self, data: bytes, now: float) -> JointState:
        """Raises `BadDatagram`."""
        state = decode_state(data, self._joints)
        if self.gate.admit(state, now):
            self._clock = ClockOffset()
        offset = self._clock.update(state.time, now)
        if state.command != self._last_command or state.time < self._last_command_time:
            self._last_command = state.command
            self._last_command_time = state.time
        return joint_state_of(state, offset, command_age=state.time - self._last_command_time)


def joint_state_of(state: State, clock_offset: float, command_age: float) -> JointState:
    """The message for a controller's `state`. Our clock is `clock_offset` (s) ahead of its own."""
    reference = state.reference or Setpoint(np.empty(0), np.empty(0))
    effort, drive_command = np.empty((2, 0)) if state.drives is None else state.drives
    return JointState(
        stamp=state.time + clock_offset,
        position=state.position,
        velocity=state.velocity,
        clock_offset=clock_offset,
        command_age=command_age,
        braking=state.braking,
        link_version=2 if Status.SPEAKS_VERSION_2 in state.status else state.version,
        reference_position=reference.position,
        reference_velocity=reference.velocity,
        command_transit=state.transit,
        drives_off=Status.DRIVES_OFF in state.status,
        out_of_step=Status.OUT_OF_STEP in state.status,
        following_stop=Status.FOLLOWING_ERROR in state.status,
        following_stops=state.following_stops,
        stopped_joint=state.stopped_joint,
        effort=effort,
        drive_command=drive_command,
    )


class JumpFilter:
    """Holds back a joint state whose positions do not follow from the one before and the velocities.

    One wrong sample so never reaches the controller. If the next sample agrees with it, the jump was real.
    """

    def __init__(self, machine: Machine) -> None:
        self._acceleration_limit = machine.acceleration_limit
        self._allowed = np.array(FollowingLimits(machine).limit)
        self._accepted: JointState | None = None
        self._suspect: JointState | None = None

    def admits(self, state: JointState) -> bool:
        earlier = [other for other in (self._accepted, self._suspect) if other is not None]
        if earlier and not any(self._follows(state, other) for other in earlier):
            self._suspect = state
            return False
        self._accepted = state
        self._suspect = None
        return True

    def _follows(self, state: JointState, before: JointState) -> bool:
        elapsed = (state.stamp - state.clock_offset) - (before.stamp - before.clock_offset)
        expected = before.position + elapsed * (before.velocity + state.velocity) / 2
        return bool((np.abs(state.position - expected) <= self._allowed + self._acceleration_limit * elapsed**2).all())


class PlanWriter:
    """Encodes plans, and refuses those that the machine must not follow."""

    def __init__(self, machine: Machine, session: int) -> None:
        self._limit = machine.acceleration_limit
        self._trim_limits = trim_limits(machine)
        self._session = session
        self._sequence = 0

    def objection(self, plan: Plan, now: float) -> str | None:
        """Why `plan` must not be sent, or None."""
        if not now - plan.stamp <= MAX_PLAN_AGE:
            return "it is stale"
        if not np.isfinite([plan.start, plan.clock_offset]).all() or not _SHORTEST_STEP <= plan.step <= _LONGEST_STEP:
            return "its times are not usable"
        knots = plan.accelerations
        if knots.size and knots.shape[1] != len(self._limit):
            return "it is for another number of joints"
        if knots.size and not (np.abs(knots) <= LIMIT_TOLERANCE * self._limit * (1 - _FLOAT32_ROUNDING)).all():
            return "an acceleration is not finite or past its limit"
        if len(knots) > max_knots(len(self._limit), plan.link_version):
            return "it does not fit in a datagram"
        if knots.size and plan.link_version == 2:
            setpoint = np.concatenate([plan.position, plan.velocity])
            if len(setpoint) != 2 * len(self._limit) or not np.isfinite(setpoint).all():
                return "its position or velocity is missing or not finite"
        if plan.trims.size and not are_within(plan.trims, self._trim_limits):
            return "a drive's trim is not finite or past its limit"
        return None

    def brake(self, plan: Plan, now: float) -> Plan:
        """In place of `plan`, one that brakes at once."""
        return Plan(now, now, plan.step, np.empty((0, len(self._limit))), plan.clock_offset, plan.link_version)

    def write(self, plan: Plan) -> bytes:
        """The datagram for a plan that `objection` has passed."""
        self._sequence += 1
        joints = len(self._limit)
        knots = plan.accelerations.reshape(-1, joints)
        command = Command(self._session, self._sequence, plan.start - plan.clock_offset, plan.step, knots)
        if plan.link_version == 2:
            unused = np.zeros(joints)
            setpoint = Setpoint(plan.position, plan.velocity) if len(knots) else Setpoint(unused, unused)
            trims = plan.trims.reshape(-1, joints) if plan.trims.size else None
            command = dataclasses.replace(command, setpoint=setpoint, lead=plan.start - plan.stamp, trims=trims)
        return encode_command(command)
