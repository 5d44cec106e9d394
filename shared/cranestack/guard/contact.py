"""The two signs of contact: a push on the gripper, and a joint that does not follow its reference."""

import math

from cranestack.guard.motion import WINDOW_PERIODS, Motion
from cranestack.link.following import FollowingLimits
from cranestack.messages import JointState
from cranestack.model.machine import Machine

_CONTACT_WINDOWS = 2.5
"""A blow is over within so many of the windows over which a push is measured. A push that lasts longer is contact."""
_MISSES_IN_A_ROW = 2


class PushWatch:
    """Tells a blow from a push that lasts. `threshold` (rad) is the rig's, and `period` (s) the swing's."""

    def __init__(self, threshold: float, period: float) -> None:
        self._threshold = threshold
        self._period = period
        self._pushed_since = math.inf
        self.last_push = -math.inf
        """The stamp of the last measurement that showed one."""

    def add(self, motion: Motion) -> bool:
        """Whether the gripper is being pushed."""
        if motion.push is None:
            return False
        if motion.push <= self._threshold:
            self._pushed_since = math.inf
            return False
        self._pushed_since = min(self._pushed_since, motion.stamp)
        self.last_push = motion.stamp
        return True

    def is_pressed(self, now: float) -> bool:
        """Whether a push has lasted longer than a blow would, and has not been seen to end."""
        lasting = self.last_push - self._pushed_since >= _CONTACT_WINDOWS * WINDOW_PERIODS * self._period
        return lasting and now < self.last_push + self._period


class FollowingWatch:
    """Hears of the joint controller's own following stop, and applies the same limits if that has looser ones."""

    def __init__(self, machine: Machine) -> None:
        self._limits = FollowingLimits(machine)
        self._names = [machine.names[joint] for joint in machine.actuated]
        self._known_stops: int | None = None
        self._misses = 0

    def held_back_joint(self, joints: JointState, standing: bool) -> str | None:
        """The name of a joint that does not follow, if there is one. Call it once for each check."""
        trailing = None if standing else self._trailing_joint(joints)
        self._misses = 0 if trailing is None else self._misses + 1
        has_new_stop = self._known_stops not in (None, joints.following_stops)
        self._known_stops = joints.following_stops
        if joints.following_stop or has_new_stop:
            return self._names[joints.stopped_joint]
        if trailing is not None and self._misses >= _MISSES_IN_A_ROW:
            return self._names[trailing]
        return None

    def _trailing_joint(self, joints: JointState) -> int | None:
        if not joints.reference_position.size:
            return None
        vectors = joints.reference_position, joints.reference_velocity, joints.position, joints.velocity
        return self._limits.exceeded(*(vector.tolist() for vector in vectors))
