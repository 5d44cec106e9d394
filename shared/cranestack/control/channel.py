"""The MPC's side of the link: what it has commanded, and whether the joint controller is following that."""

import enum
import math
from collections import deque
from collections.abc import Callable

import numpy as np

from cranestack.control.commands import CommandLog
from cranestack.control.lead import Lead
from cranestack.geometry import Array
from cranestack.link.protocol import VERSION, Setpoint, max_knots
from cranestack.link.workstation import is_at_rest
from cranestack.messages import JointState, Plan
from cranestack.model.machine import Machine

COMMITTED_TIME = 0.25
"""s. So much of each solution is sent. A stop along the path follows it, in case nothing more gets through."""

_OBEY_TIME = 0.15
"""s. A controller that brakes for longer, although a plan is due, is not following it."""
_UPGRADE_TIME = 2.0
"""s. If version 2 commands bring no version 2 states in this time, something on the way knows only version 1."""
_KEPT_PLANS = 32
_NO_COMMANDS = "the joint controller gets no commands, or refuses them"


class Mode(enum.Enum):
    """How the joint controller is being commanded."""

    STANDING = enum.auto()
    """The joints are told to brake, and to stay at rest."""
    FOLLOWING = enum.auto()
    """Each plan continues the one before."""
    COASTING = enum.auto()
    """The chain of plans is broken. Nothing is sent, so the controller plays out the stop in the last that it took."""


class CommandChannel:
    """Keeps the commanded trajectory, and makes the plans that continue it.

    Times are those at which the joints move; a plan is stamped earlier by the drives' dead time. `trouble` says
    why no plan can be followed at present, if that is so.
    """

    def __init__(self, machine: Machine, announce: Callable[[str], None], zeros: Array | float = 0.0) -> None:
        """`zeros` is how far each joint really is above its encoder's reading, in which the plans must be."""
        rig = machine.rig
        self._machine = machine
        self._announce = announce
        self._zeros = zeros
        self.trims = np.empty(0)
        """For the joint controller, with every plan."""
        self._step = rig.mpc.step
        self._dead_time = rig.hydraulics.dead_time if rig.hydraulics else 0.0
        self._lead = Lead(rig.mpc)
        self.most_knots = max_knots(len(machine.actuated), VERSION)
        self.log = CommandLog(len(machine.actuated), self._step, self.most_knots)
        self.mode = Mode.STANDING
        self.trouble = ""
        self.has_coasted = False
        """The joints have been on their own since the cycle before."""
        self._joints: JointState | None = None
        self._version = 1
        self._setpoints: deque[tuple[float, Setpoint]] = deque(maxlen=_KEPT_PLANS)
        """With version 2, each recent plan's start and the commanded joints then."""
        self._last_start = -math.inf
        self._last_solved = -math.inf
        self._obeyed = -math.inf
        self._upgrade_due = math.inf

    def start(self, now: float) -> float:
        """When a plan that is made `now` takes effect."""
        return now + self._lead.seconds + self._dead_time

    def observe(self, now: float, joints: JointState) -> None:
        """Call at the start of each cycle that has a usable joint state."""
        first = self._joints is None
        self._joints = joints
        self._lead.update(now, joints)
        self._agree_on_version(now, joints)
        if not joints.braking:
            self._obeyed = max(self._obeyed, joints.stamp)
        self.trouble = self._complaint(joints)
        if self.mode is Mode.FOLLOWING:
            if joints.out_of_step or joints.stamp > self._obeyed + _OBEY_TIME:
                self.trouble = self.trouble or _NO_COMMANDS
            if self.trouble or now - self._last_solved > COMMITTED_TIME:
                self.mode = Mode.COASTING
        elif first and not self._at_rest(joints):
            self.mode = Mode.COASTING
        self.has_coasted = self.mode is Mode.COASTING
        if self.mode is Mode.COASTING and self._at_rest(joints):
            self.mode = Mode.STANDING
            # The joints may stand because they never took the last plans. Nothing must be predicted from those.
            self.log.clear()
        if self.mode is Mode.COASTING:
            self.trouble = self.trouble or _NO_COMMANDS

    def _complaint(self, joints: JointState) -> str:
        if joints.drives_off:
            return "the drives are off"
        if joints.following_stop:
            return "the joint controller has stopped on a following error"
        if joints.command_age > COMMITTED_TIME:
            return _NO_COMMANDS
        return "the link to the joint controller is too slow" if self._lead.falls_short else ""

    def _agree_on_version(self, now: float, joints: JointState) -> None:
        if joints.link_version < 2 or joints.reference_position.size or joints.command_age > COMMITTED_TIME:
            self._upgrade_due = math.inf
            self._version = min(joints.link_version, VERSION)
            return
        self._upgrade_due = min(self._upgrade_due, now + _UPGRADE_TIME)
        if now >= self._upgrade_due and self._version == 2:
            self._announce("The plans reach the joint controller as version 1 of the link, so that is used.")
        self._version = 2 if now < self._upgrade_due else 1

    def _at_rest(self, joints: JointState) -> bool:
        """Whether the joints stand, with no plan still on its way to them."""
        return joints.stamp > self._last_start + _OBEY_TIME and is_at_rest(joints, self._machine)

    @property
    def at_rest(self) -> bool:
        return self._joints is not None and self._at_rest(self._joints)

    def halt(self) -> None:
        """Breaks the chain of plans off, for a `brake`."""
        self.mode = Mode.STANDING

    def coast(self) -> None:
        """Sends no more plans until the joints have come to rest on the path."""
        if self.mode is Mode.FOLLOWING:
            self.mode = Mode.COASTING

    def engage(self, now: float) -> bool:
        """Begins a new chain of plans, if the joints are ready for one. True if a plan may be sent."""
        joints = self._joints
        if self.mode is Mode.STANDING and joints is not None and not self.trouble and self._at_rest(joints):
            if self._version == 2 and not joints.reference_position.size:
                return False
            self.log.clear()
            self.mode = Mode.FOLLOWING
            self._last_start = self.start(now)
            self._obeyed = self._last_start
            self._last_solved = now
            self._setpoints.clear()
            if self._version == 2:
                self._setpoints.append((now, Setpoint(joints.reference_position, joints.reference_velocity)))
        return self.mode is Mode.FOLLOWING

    def without_link_noise(self, joints: JointState) -> JointState:
        """`joints` as they would be on the commanded trajectory.

        The controller closes the gap that a late or lost plan leaves by itself. An MPC that answered that gap too
        would overshoot. Over a long lead even the servo's own velocity error is left out, since it does not last.
        """
        if self.mode is not Mode.FOLLOWING or not joints.reference_position.size:
            return joints
        commanded = self._commanded_at(joints.stamp + self._dead_time)
        if commanded is None:
            return joints
        position = joints.position - (joints.reference_position - commanded.position)
        velocity = joints.velocity - (joints.reference_velocity - commanded.velocity)
        if self._lead.seconds > self._step:
            due = self._commanded_at(joints.stamp)
            velocity = velocity if due is None else due.velocity
        return JointState(joints.stamp, position, velocity, joints.clock_offset, joints.command_age, joints.braking)

    def _commanded_at(self, time: float) -> Setpoint | None:
        """None for a time before the chain began."""
        for start, setpoint in reversed(self._setpoints):
            if start <= time:
                return self.log.advance(setpoint, start, time)
        return None

    def send(self, now: float, knots: Array) -> Plan:
        """The plan that continues the chain with `knots`, of which the first is the acceleration in force."""
        start = self.start(now)
        setpoint = self._commanded_at(start)
        if setpoint is not None:
            self._setpoints.append((start, setpoint))
        self.log.add(start, knots)
        self._last_start = start
        self._last_solved = now
        return self._plan(now, start - self._dead_time, knots, setpoint)

    def repeat(self, now: float) -> Plan | None:
        """What is left of the last plan, for a cycle that has no new one."""
        start = self.start(now)
        knots = self.log.rest(start)
        if self.mode is not Mode.FOLLOWING or now - self._last_solved > COMMITTED_TIME or len(knots) < 2:
            return None
        return self._plan(now, start - self._dead_time, knots, self._commanded_at(start))

    def brake(self, now: float) -> Plan:
        """The plan that brakes all joints at once, and keeps them at rest."""
        self.mode = Mode.STANDING
        self.log.clear()
        return self._plan(now, now, np.empty((0, len(self._machine.actuated))), None)

    def _plan(self, now: float, start: float, knots: Array, setpoint: Setpoint | None) -> Plan:
        assert self._joints is not None
        clock_offset = self._joints.clock_offset
        if setpoint is not None:
            position = setpoint.position - self._zeros
            return Plan(now, start, self._step, knots, clock_offset, 2, position, setpoint.velocity, self.trims)
        # A brake needs no setpoint in either version, and is what first offers version 2 to the controller.
        return Plan(now, start, self._step, knots, clock_offset, 1 if len(knots) else self._version, trims=self.trims)
