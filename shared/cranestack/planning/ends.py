"""How a path leaves its start and enters its goal: the control points that the search may not move."""

from dataclasses import dataclass

import numpy as np

from cranestack import spline
from cranestack.files.settings import MpcSettings, PlannerSettings
from cranestack.geometry import UP, XYZ, Array
from cranestack.planning.outcome import NoPath
from cranestack.planning.sweep import Sweep

_CREEP = 0.05
"""Below this share of its top speed, the crane may set off in any direction."""
_HIGHEST_SHAFT = 50
"""In units of the planner's resolution."""
_CORNER_SHARE = 0.75
"""At most this share of a shaft's height goes into the bend at its top."""
_TURNING_SHARE = 0.5
"""Of the MPC's acceleration: what a path's first bends may ask of a crane that is under way."""
_BEND_SAMPLES_PER_RESOLUTION = 4
_ROUNDING = 1e-6
"""m. A tool that touches something at the foot of a shaft must not fail for a rounding error."""


@dataclass(frozen=True, eq=False)
class End:
    """The fixed control `points` (n, 4) at one end, outermost first, and the `clearance` (m) of the end's span."""

    points: Array
    clearance: float


def path_end(
    sweep: Sweep, grip_pose: Array, velocity: Array | None, settings: PlannerSettings, mpc: MpcSettings
) -> End:
    """The end of a path at `grip_pose`, where the grip has that `velocity`, or rests if it is None.

    A moving crane carries on in its direction. One at rest may go any way if it has the clearance. If it lacks that,
    as it does when it sets a block down, it leaves or enters through a vertical shaft.

    Raises:
        NoPath: It lacks the clearance, and rising does not help.
    """
    gap = sweep.gap(grip_pose)
    if velocity is not None:
        speed = float(np.linalg.norm(velocity[XYZ]))
        if speed > _CREEP * mpc.speed:
            braking_time = speed / mpc.acceleration
            lead_time = max(braking_time, settings.resolution / speed)
            points = np.array([grip_pose, grip_pose + velocity * lead_time])
            return End(points, min(settings.clearance, gap - settings.touch))
    if gap >= settings.clearance:
        return End(grip_pose[None], settings.clearance)
    return End(_shaft(sweep, grip_pose, settings), min(gap, 0.0) - _ROUNDING)


def bends_too_soon(control_points: Array, velocity: Array, settings: PlannerSettings, mpc: MpcSettings) -> bool:
    """Whether a grip that enters the path with this `velocity` cannot slow down in time for its first bends."""
    spacing = settings.resolution / _BEND_SAMPLES_PER_RESOLUTION
    poses, length = spline.resample(control_points, spacing, settings.yaw_radius)
    distances = np.linspace(0, length, len(poses))
    curvatures = np.linalg.norm(np.diff(poses[:, XYZ], 2, axis=0), axis=1) / distances[1] ** 2
    acceleration = _TURNING_SHARE * mpc.acceleration
    squared_speeds = velocity[XYZ] @ velocity[XYZ] - acceleration * distances[:-2]
    return bool((squared_speeds * curvatures > acceleration).any())


def _shaft(sweep: Sweep, grip_pose: Array, settings: PlannerSettings) -> Array:
    """Three control points above one another, whose span rises to where the tool has its clearance."""
    rise = sweep.rise_to_clear(grip_pose, settings.clearance + settings.touch, _HIGHEST_SHAFT * settings.resolution)
    if rise is None:
        part, obstacle = sweep.tightest(grip_pose)
        raise NoPath(
            f"{part.name} is within the clearance of {settings.clearance * 1000:g} mm from {obstacle.name} "
            "at an end of the path, and cannot rise clear of it"
        )
    # The span ends halfway between the upper two points.
    corner = min(_CORNER_SHARE * rise, settings.resolution)
    return grip_pose + np.outer([0, rise - corner, rise + corner], UP)
