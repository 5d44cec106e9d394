"""From where the range sensor sees the space that the tool needs at a goal."""

import math

import numpy as np

from cranestack.geometry import UP, XY, YAW, Array, Z, planar_rotation
from cranestack.job.site import Site
from cranestack.mapping.sight import load_radius

_QUARTER_TURNS = (0, 1, -1)
_HEADROOM = 3.0
_SIDE_ROOM = 4.0
"""In the map's cells: how far the fingertips fly above the ceiling, and how far the camera looks past the tool."""
_LANE_IN_LOADS = 2.5
"""Half a lane's length, in units of the load's radius."""


def lanes_over(site: Site, goal: Array, depth: float) -> list[Array]:
    """The ends (2, 4) of each of a few level flights past `goal`, for a tool that hangs `depth` (m) under the grip.

    The camera sees little behind itself, so it flies behind all of the tool's place. The gripper hides a part of the
    view, so it flies sideways. Each further lane looks from another side.
    """
    rig = site.task.rig
    to_camera = site.camera_in_grip[XY]
    camera_distance = math.hypot(*to_camera)
    backward = to_camera / camera_distance if camera_distance else np.array([1.0, 0.0])
    setback = (site.tool_radius - camera_distance + _SIDE_ROOM * rig.map_cell) * backward
    half_lane = _LANE_IN_LOADS * load_radius(site.task) * planar_rotation(math.pi / 2) @ backward
    height = rig.floor + rig.map_ceiling + depth + _HEADROOM * rig.map_cell
    lanes = []
    for turns in _QUARTER_TURNS:
        ends = np.tile(goal + UP * (height - goal[Z]), (2, 1))
        ends[:, YAW] += turns * math.pi / 2
        ends[:, XY] += np.array([setback - half_lane, setback + half_lane]) @ planar_rotation(ends[0, YAW]).T
        lanes.append(ends)
    return lanes
