"""The simulated scene as an onlooker sees it: result.png, and the frames of a film."""

import itertools
import math

import cv2
import mujoco
import numpy as np
from numpy.typing import NDArray

from cranestack.files.task import Task
from cranestack.geometry import Array, Box
from cranestack.model.machine import Machine
from cranestack.model.mujoco_spec import FINGERS, WORLD_BODY, Poser
from cranestack.simulation.daylight import dress
from cranestack.simulation.fingers import with_arcs
from cranestack.simulation.rendering import Renderer
from cranestack.simulation.scene import build_spec

_OVERSAMPLING = 2
"""The picture is drawn so many times larger and then shrunk. Unlike multisampling, that smooths the shadows too."""
_SHADOW_RESOLUTION = 3072
"""px."""
_FIELD_OF_VIEW = math.radians(30)
"""From the picture's top to its bottom."""
_LOOKING_DOWN = math.radians(25)
_ASIDE = math.radians(16)
"""The onlooker faces the crane's base across the site, and then steps aside by this angle."""
_FILLED_SHARE = 0.94
"""The share of the picture's width or height that the crane and the site may fill."""
_ROOM_TO_MOVE = 1.3
"""Shadows are drawn in a sphere so many times as wide as the site and the crane at home."""


class Onlooker:
    """Draws the simulated world in daylight, at `width` x `height` px, from a fixed place that shows all of the job.

    Close it after use. Raises `SetupError` if there is no OpenGL.
    """

    def __init__(self, task: Task, machine: Machine, seed: int, width: int = 960, height: int = 600) -> None:
        self._size = width, height
        spec = build_spec(task, machine, seed, textured=True)
        points = np.vstack([_crane_outline(spec.compile(), machine), *_site_outline(task)])
        center = (points.min(0) + points.max(0)) / 2
        radius = float(np.linalg.norm(points - center, axis=1).max())
        heading = math.atan2(center[1], center[0]) + math.pi + _ASIDE
        dress(spec, task, center, _ROOM_TO_MOVE * radius, heading)
        spec.visual.global_.fovy = math.degrees(_FIELD_OF_VIEW)
        self._gripper = task.rig.gripper
        self._model = spec.compile()
        self._renderer = Renderer(self._model, _OVERSAMPLING * width, _OVERSAMPLING * height, _SHADOW_RESOLUTION)
        _aim(self._renderer.camera, points, heading, aspect=width / height)

    def look(self, qpos: Array) -> NDArray[np.uint8]:
        """The world at MuJoCo's `qpos`: RGB, (height, width, 3)."""
        qpos, _ = with_arcs(self._model, self._gripper, qpos)
        bottom_up = cv2.resize(self._renderer.render(qpos), self._size, interpolation=cv2.INTER_AREA)
        return bottom_up[::-1].copy()

    def png(self, qpos: Array) -> bytes:
        """The same picture as the contents of a PNG file."""
        _, encoded = cv2.imencode(".png", cv2.cvtColor(self.look(qpos), cv2.COLOR_RGB2BGR))
        return encoded.tobytes()

    def close(self) -> None:
        """Frees the OpenGL context."""
        self._renderer.close()


def _crane_outline(model: mujoco.MjModel, machine: Machine) -> Array:
    """The corners of the bounding boxes of the crane's shapes when it is at home, (n, 3), in m in the base frame."""
    data = mujoco.MjData(model)
    Poser(model, machine).pose(data, machine.home)
    mujoco.mj_kinematics(model, data)
    links = [model.body(name).id for name in (*machine.urdf.tree.links, *FINGERS)]
    signs = np.array(list(itertools.product((-1, 1), repeat=3)))
    corners = []
    for geom in np.flatnonzero(np.isin(model.geom_bodyid, links) & (model.geom_bodyid != WORLD_BODY)):
        middle, half_size = model.geom_aabb[geom].reshape(2, 3)
        base_from_geom = data.geom_xmat[geom].reshape(3, 3)
        corners.append(data.geom_xpos[geom] + (middle + signs * half_size) @ base_from_geom.T)
    return np.vstack(corners)


def _site_outline(task: Task) -> list[Array]:
    """The corners of the obstacles, the goals, the given starts and the pickup area, in m in the base frame."""
    boxes = [*task.obstacles, *task.known_goals]
    for id, start in task.simulation.start.items():
        boxes.append(task.blocks[id].box(np.array([*start.at, task.rig.floor, start.yaw])))
    area = task.pickup_area
    if area is not None:
        boxes.append(Box("pickup area", np.array([*area.center, task.rig.floor, 0]), np.array([*area.size, 0])))
    return [np.array([x, y, z]) for box in boxes for x, y in box.footprint() for z in (box.bottom, box.top)]


def _aim(camera: mujoco.MjvCamera, points: Array, heading: float, aspect: float) -> None:
    """Points `camera` along `heading` (rad), from as near as lets it see all `points`. `aspect` is width by height."""
    level = math.cos(_LOOKING_DOWN)
    forward = np.array([level * math.cos(heading), level * math.sin(heading), -math.sin(_LOOKING_DOWN)])
    right = np.array([math.sin(heading), -math.cos(heading), 0])
    up = np.cross(right, forward)
    up_slope = _FILLED_SHARE * math.tan(_FIELD_OF_VIEW / 2)
    depths = points @ forward
    eye_right, depth_for_width = _enclosing_apex(points @ right, depths, aspect * up_slope)
    eye_up, depth_for_height = _enclosing_apex(points @ up, depths, up_slope)

    # MuJoCo wants a point on the line of sight, and the eye's distance from it.
    camera.lookat = eye_right * right + eye_up * up + depths.mean() * forward
    camera.distance = depths.mean() - min(depth_for_width, depth_for_height)
    camera.azimuth = math.degrees(heading)
    camera.elevation = -math.degrees(_LOOKING_DOWN)


def _enclosing_apex(offsets: Array, depths: Array, slope: float) -> tuple[float, float]:
    """The offset and depth (m) of the apex of the tightest wedge around the points whose sides have that `slope`."""
    upper_side = (offsets - slope * depths).max()
    lower_side = (offsets + slope * depths).min()
    return (upper_side + lower_side) / 2, (lower_side - upper_side) / (2 * slope)
