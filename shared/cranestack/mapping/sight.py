"""How fast the crane may go, given how far it sees."""

import math

from cranestack.files.rig import Rig
from cranestack.files.task import Task

_REACTION_TIME = 0.8
"""s, from a thing's coming into view until the brakes act: two frames, the sensor's latency, and four stages."""
_LEVELS = 6
"""The limit changes in steps of this share of the top speed, since the MPC times its path anew at each change."""


def load_radius(task: Task) -> float:
    """How far (m) the open fingers or the largest block reach from the grip's axis."""
    gripper = task.rig.gripper
    _, thickness, _ = gripper.finger_size
    blocks = [math.hypot(*task.blocks[id].size[:2]) / 2 for id in task.handled_ids]
    return max([gripper.stroke / 2 + thickness, *blocks])


def stopping_distance(rig: Rig, speed: float) -> float:
    """How far (m) the grip goes on at `speed` (m/s) after something has come into view."""
    return speed * (_REACTION_TIME + rig.mpc.smoothing / 2) + speed**2 / (2 * rig.mpc.acceleration)


def speed_within(rig: Rig, sight: float) -> float:
    """The highest step of speed (m/s) from which the crane stops within `sight` (m), or else the lowest step."""
    speeds = [rig.mpc.speed * level / _LEVELS for level in range(1, _LEVELS + 1)]
    return max((speed for speed in speeds if stopping_distance(rig, speed) <= sight), default=speeds[0])
