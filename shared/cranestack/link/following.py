"""How far each joint may trail its reference before something must be holding it back."""

import math
from collections.abc import Sequence

import numpy as np

from cranestack.model.machine import Machine

_ENVELOPE_SHARE = 1 / 3
"""Of the rig's envelope, the following error at the grip that is allowed unless the rig file says otherwise."""
_ANTICIPATION = 0.02
"""s. A stiff servo pushes hard on a velocity error too, so its error is judged as it will be so much later."""
_NUDGE = 1e-6


class FollowingLimits:
    """`limit` (rad or m) is each actuated joint's. The joints are expected `delay` (s) behind the reference,
    and their error is extrapolated by `anticipation` (s)."""

    def __init__(self, machine: Machine) -> None:
        rig = machine.rig
        at_grip = rig.guard.following_error or _ENVELOPE_SHARE * rig.envelope
        self.limit = [
            rig.joints[machine.names[joint]].following_error or at_grip / _lever(machine, joint)
            for joint in machine.actuated.tolist()
        ]
        self.delay = rig.hydraulics.dead_time if rig.hydraulics else 0.0
        self.anticipation = 0.0 if rig.hydraulics else _ANTICIPATION

    def exceeded(
        self,
        reference_position: Sequence[float],
        reference_velocity: Sequence[float],
        position: Sequence[float],
        velocity: Sequence[float],
    ) -> int | None:
        """The index of the first joint that is past its limit, or not finite; None if all follow."""
        for j, limit in enumerate(self.limit):
            error = reference_position[j] - self.delay * reference_velocity[j] - position[j]
            if not abs(error + self.anticipation * (reference_velocity[j] - velocity[j])) <= limit:
                return j
        return None


def _lever(machine: Machine, joint: int) -> float:
    """How far (m) the grip moves at home for one unit of `joint`, with a turn counted as the planner does."""
    nudged = machine.home.copy()
    nudged[joint] += _NUDGE
    before = machine.base_from_frame(machine.home, machine.grip_frame)
    after = machine.base_from_frame(nudged, machine.grip_frame)
    travel = math.dist(before[:3, 3], after[:3, 3])
    turn = float(np.linalg.norm(after[:3, :3] - before[:3, :3])) / math.sqrt(2)
    return max(travel, machine.rig.planner.yaw_radius * turn) / _NUDGE
