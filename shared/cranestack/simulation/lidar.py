"""The simulated lidar: rays cast at the solid shapes, with noise, lost returns and false ones behind edges."""

import mujoco
import numpy as np

from cranestack.files.range_sensors import Lidar
from cranestack.files.task import Task
from cranestack.geometry import Array, X, transform
from cranestack.messages import Scan, TrueScene
from cranestack.model.machine import Machine
from cranestack.simulation.faults import RangeFaults
from cranestack.simulation.housing import hide_housing
from cranestack.simulation.imperfections import sensor_quality
from cranestack.simulation.intruders import show_intruders
from cranestack.simulation.latency import LateScenes
from cranestack.simulation.randomness import RandomStream
from cranestack.simulation.scene import build_model

_SOLID_GROUPS = np.array([1, 0, 0, 0, 0, 0], np.uint8)
"""MuJoCo puts a URDF's collision shapes into the first group, and those that are only drawn into the second."""
_NO_BODY = -1
_LOST_SHARE = 0.02
"""So many rays give no return although they hit."""
_TRAILING_SHARE = 0.3
"""So many of the rays that just miss an edge give a false return behind it."""
_EDGE_JUMP = 0.1
"""m. Neighbours in a line that hit different things, at ranges so far apart, have an edge between them."""
_PATTERNS = 7
"""The rays shift by parts of their spacing from scan to scan, and repeat after so many."""


def _directions(lidar: Lidar, shift: Array) -> Array:
    """The unit vectors (lines * columns, 3) of a scan whose rays are shifted by these two shares of their spacing."""
    width, height = lidar.field_of_view
    azimuth = width * ((np.arange(lidar.columns) + shift[0]) / lidar.columns - 0.5)
    elevation = height * ((np.arange(lidar.lines) + shift[1]) / lidar.lines - 0.5)
    azimuth, elevation = np.meshgrid(azimuth, elevation)
    level = np.cos(elevation)
    return np.dstack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)]).reshape(-1, 3)


class SimulatedLidar:
    """Takes the scans that the rig's lidar would. Hand it each scene with `watch`, and `capture` at its rate."""

    def __init__(self, task: Task, machine: Machine, seed: int) -> None:
        assert task.rig.lidar is not None
        self._task = task
        self._lidar = task.rig.lidar
        quality = sensor_quality(task.rig.plant, seed)
        self._noise = self._lidar.range_noise * quality.noise
        self._scenes = LateScenes(quality.latency)
        self._faults: RangeFaults[Scan] = RangeFaults()
        self._model = build_model(task, machine, seed)
        hide_housing(self._model, self._lidar.parent, self._lidar.parent_from_lidar, forward=X)
        self._data = mujoco.MjData(self._model)
        self._rng = RandomStream.LIDAR_NOISE.generator(seed)
        self._patterns = [_directions(self._lidar, self._rng.random(2)) for _ in range(_PATTERNS)]
        self._scans = 0

    def watch(self, scene: TrueScene) -> None:
        """Keeps `scene` until the latency has passed."""
        self._scenes.add(scene)

    def capture(self, now: float) -> Scan | None:
        """The scan of the newest scene that is as old as the latency at `now` (s). None if there is no new one."""
        scene = self._scenes.take(now)
        return None if scene is None else self._faults.apply(self.scan(scene), scene.faults)

    def scan(self, scene: TrueScene) -> Scan:
        """A sound lidar's scan of `scene`. All its rays are cast at the scene's one moment."""
        lidar = self._lidar
        directions = self._patterns[self._scans % _PATTERNS]
        self._scans += 1
        ranges, geoms = self._cast(scene, directions)
        self._add_trails(ranges.reshape(lidar.lines, -1), geoms.reshape(lidar.lines, -1))
        is_in_range = (ranges > lidar.least_range) & (ranges < lidar.reach)
        kept = np.flatnonzero(is_in_range & (self._rng.random(len(ranges), np.float32) > _LOST_SHARE))
        measured = ranges[kept] + self._noise * self._rng.standard_normal(len(kept), np.float32)
        return Scan(scene.stamp, (directions.take(kept, axis=0) * measured[:, None]).astype(np.float32))

    def _cast(self, scene: TrueScene, directions: Array) -> tuple[Array, Array]:
        """Each ray's true range (m), which is infinite for a miss, and the geom that it hits."""
        model = self._model
        data = self._data
        show_intruders(model, self._task, scene.faults)
        data.qpos = scene.qpos
        mujoco.mj_kinematics(model, data)
        parent = data.body(self._lidar.parent)
        base_from_lidar = transform(parent.xmat.reshape(3, 3), parent.xpos) @ self._lidar.parent_from_lidar
        origin = base_from_lidar[:3, 3].copy()
        rays = (directions @ base_from_lidar[:3, :3].T).ravel()
        count = len(directions)
        ranges = np.empty(count)
        geoms = np.empty(count, np.int32)
        mujoco.mj_multiRay(
            model, data, origin, rays, _SOLID_GROUPS, True, _NO_BODY, geoms, ranges, None, count, mujoco.mjMAXVAL
        )
        ranges[geoms < 0] = np.inf
        return ranges, geoms

    def _add_trails(self, ranges: Array, geoms: Array) -> None:
        """A beam that lights both an edge and what lies behind it gives a range in between."""
        lines, left = np.nonzero(geoms[:, :-1] != geoms[:, 1:])
        pairs = np.array([ranges[lines, left], ranges[lines, left + 1]])
        near = pairs.min(0)
        jump = pairs.max(0) - near
        trails = (jump > _EDGE_JUMP) & (self._rng.random(len(jump)) < _TRAILING_SHARE)
        false_ranges = near + self._rng.random(len(jump)) * np.minimum(jump, self._lidar.trail)
        far_column = left + pairs.argmax(0)
        ranges[lines[trails], far_column[trails]] = false_ranges[trails]
