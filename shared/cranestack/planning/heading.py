"""A straight line that goes as far towards a point as it is clear. This is how a jog stops short of things."""

import numpy as np

from cranestack import spline
from cranestack.geometry import XY, YAW, Array, Z
from cranestack.planning.outcome import Outcome, failure
from cranestack.planning.planner import Planner

_STOPPING_GAP = 1.5
"""In clearances. The line ends this far from a thing, so that the tool may then slide along it."""
_SAMPLES_PER_RESOLUTION = 8
_RESERVE = 2
"""In resolutions. The line ends so far before the machine's reach does, or before a link would come too close."""
_SHORTEST = 0.25
"""In resolutions."""


def clear_line_towards(planner: Planner, start: Array, far_end: Array, joints: Array) -> Outcome:
    """The poses are the grip's, and `joints` are all joints at the `start`. A failure names what is in the way."""
    settings = planner.settings
    spacing = settings.resolution / _SAMPLES_PER_RESOLUTION
    length = spline.travel(np.array([start, far_end]), settings.yaw_radius)[-1]
    poses = np.linspace(start, far_end, max(2, round(length / spacing)))

    count, reason = _clear_of_the_tool(planner, poses)
    coarse = poses[:count:_SAMPLES_PER_RESOLUTION]
    obstruction = planner.obstruction(coarse, joints)
    if obstruction.reason:
        count = (len(obstruction.postures) - _RESERVE) * _SAMPLES_PER_RESOLUTION
        reason = obstruction.reason
    if count <= _SHORTEST * _SAMPLES_PER_RESOLUTION:
        return failure(reason or "there is nowhere to go")
    return planner.straight(start, poses[count - 1], joints)


def _clear_of_the_tool(planner: Planner, poses: Array) -> tuple[int, str]:
    """How many of the first `poses` are allowed, and what bars the next.

    A tool that lacks the clearance already may only rise, or draw away.
    """
    settings = planner.settings
    gaps = planner.sweep.gaps(poses, np.inf)
    allowed = gaps >= min(_STOPPING_GAP * settings.clearance, gaps[0] - settings.touch)
    way = poses[-1] - poses[0]
    only_rises = way[Z] > 0 and not way[XY].any() and not way[YAW]
    if not only_rises:
        allowed[1:] &= (gaps[1:] >= settings.clearance) | (np.diff(gaps) > 0)
    if allowed.all():
        return len(poses), ""
    first_barred = int(allowed.argmin())
    part, obstacle = planner.sweep.tightest(poses[first_barred])
    return first_barred, f"{obstacle.name} is in the way of {part.name}"
