"""The simulated camera: a grey rendering with distortion, noise and latency. It reports the rig file's intrinsics."""

import math

import cv2
import mujoco
import numpy as np
from numpy.typing import NDArray

from cranestack.files.task import Task
from cranestack.geometry import Array, Z
from cranestack.messages import Depth, Image, TrueScene
from cranestack.model.machine import Machine
from cranestack.perception.markers import camera_matrix
from cranestack.simulation.faults import RangeFaults, hidden_block_fault
from cranestack.simulation.housing import hide_housing
from cranestack.simulation.imperfections import sensor_quality, true_lens
from cranestack.simulation.intruders import show_intruders
from cranestack.simulation.labels import label_name
from cranestack.simulation.latency import LateScenes
from cranestack.simulation.layout import present_blocks
from cranestack.simulation.randomness import RandomStream
from cranestack.simulation.rendering import Renderer
from cranestack.simulation.scene import CAMERA, build_model
from cranestack.simulation.stereo import SimulatedStereo

_NOISE = 2.0
"""Grey levels, root mean square."""
_POOR_LIGHT_BLUR = 1.2
"""px."""
_IMAGES_PER_DEPTH = 2
_NO_MATERIAL = -1


class _Lens:
    """Bends OpenGL's rendering into the real camera's image.

    OpenGL draws through a centred pinhole with square pixels. That rendering is `width` x `height` px, which is just
    enough to hold the ray of every real pixel, and `field_of_view` is its vertical angle (rad). It also holds
    the `depth_rays` (rows, columns, 2), which are x/z and y/z, if there are any.
    """

    def __init__(
        self, focal: Array, center: Array, distortion: Array, columns: int, rows: int, depth_rays: Array | None = None
    ) -> None:
        pixels = np.dstack(np.meshgrid(np.arange(columns), np.arange(rows))).astype(float)
        rays = cv2.undistortPoints(pixels.reshape(-1, 1, 2), camera_matrix(focal, center), distortion)
        pinhole_focal = float(focal.max())
        from_center = rays.reshape(pixels.shape) * pinhole_focal

        half_size = np.abs(from_center).max((0, 1))
        if depth_rays is not None:
            half_size = np.maximum(half_size, np.abs(depth_rays).max((0, 1)) * pinhole_focal)

        # Each half gets a margin for the interpolation, and the whole is rounded up to a multiple of four.
        quarter_size = np.ceil(half_size / 2 + 1).astype(int)
        self.width, self.height = (4 * quarter_size).tolist()
        self.field_of_view = 2 * math.atan(self.height / 2 / pinhole_focal)

        # The rendering has its bottom row first, so y changes its sign.
        middle = (self.width - 1) / 2, (self.height - 1) / 2
        sources = (from_center * (1, -1) + middle).astype(np.float32)
        self._maps = cv2.convertMaps(sources, None, cv2.CV_16SC2)
        if depth_rays is not None:
            sources = (depth_rays * pinhole_focal * (1, -1) + middle).astype(np.float32)
            self._depth_maps = cv2.convertMaps(sources, None, cv2.CV_16SC2)

    def along_depth_rays(self, depth_buffer: NDArray[np.float32]) -> NDArray[np.float32]:
        return cv2.remap(depth_buffer, *self._depth_maps, cv2.INTER_LINEAR)

    def distort(self, rendering: NDArray[np.uint8]) -> NDArray[np.uint8]:
        return cv2.remap(rendering, *self._maps, cv2.INTER_LINEAR)


class SimulatedCamera:
    """Takes the images that the rig's camera would. Hand it each scene with `watch`, and `capture` at its rate.

    If the task needs the camera's depth, `depth` has that of every second image.
    """

    def __init__(self, task: Task, machine: Machine, seed: int) -> None:
        cv2.setNumThreads(1)
        camera = task.rig.camera
        quality = sensor_quality(task.rig.plant, seed)
        self._task = task
        self._light = task.rig.plant.light
        self._focal = np.array(camera.focal)
        self._center = np.array(camera.center)
        self._distortion = np.array(camera.distortion)
        self._stereo = SimulatedStereo(task.rig, camera.depth, seed) if camera.depth and task.needs_range else None
        depth_rays = self._stereo.rays if self._stereo else None
        self._lens = _Lens(*true_lens(task.rig, seed), self._distortion, camera.width, camera.height, depth_rays)
        self._scenes = LateScenes(quality.latency)
        self._range_faults: RangeFaults[Depth] = RangeFaults()
        self._exposed: TrueScene | None = None
        self._exposures = 0

        self._model = build_model(task, machine, seed, textured=True)
        hide_housing(self._model, camera.frame, np.eye(4), forward=Z)
        self._model.camera(CAMERA).fovy = math.degrees(self._lens.field_of_view)
        marked = [id for id in present_blocks(task) if task.blocks[id].marker]
        self._label_materials = {id: int(self._model.geom(label_name(id)).matid[0]) for id in marked}
        self._renderer = Renderer(self._model, self._lens.width, self._lens.height)
        self._renderer.camera.type = mujoco.mjtCamera.mjCAMERA_FIXED
        self._renderer.camera.fixedcamid = self._model.camera(CAMERA).id
        self._renderer.render(self._model.qpos0)  # the first frame compiles shaders, which takes long

        # Drawing fresh noise for each frame takes longer than rendering it, so each takes a random half of this.
        self._rng = RandomStream.CAMERA_NOISE.generator(seed)
        draws = self._rng.standard_normal(2 * camera.width * camera.height, np.float32)
        self._noise = np.rint(draws * _NOISE * quality.noise).astype(np.int8)

    def watch(self, scene: TrueScene) -> None:
        """Keeps `scene` until the camera's latency has passed."""
        self._scenes.add(scene)

    def capture(self, now: float) -> Image | None:
        """The image of the newest scene that is as old as the latency at `now` (s).

        It is None if there is no new such scene, or if the camera is out.
        """
        scene = self._scenes.take(now)
        if scene is None or "camera" in scene.faults:
            return None
        return self.expose(scene)

    def expose(self, scene: TrueScene) -> Image:
        """The grey image of `scene`, at once, and stamped with the scene's time."""
        for id, material in self._label_materials.items():
            hidden = hidden_block_fault(id) in scene.faults
            self._model.geom(label_name(id)).matid = _NO_MATERIAL if hidden else material
        show_intruders(self._model, self._task, scene.faults)
        self._exposed = scene
        self._exposures += 1
        return Image(scene.stamp, self.photograph(scene.qpos), self._focal, self._center, self._distortion)

    def photograph(self, qpos: Array) -> NDArray[np.uint8]:
        """The grey pixels of the world at MuJoCo's `qpos`."""
        rendering = cv2.cvtColor(self._renderer.render(qpos), cv2.COLOR_RGB2GRAY)
        return self._add_noise(self._in_poor_light(self._lens.distort(rendering)))

    def depth(self) -> Depth | None:
        """The depth that goes with the image that was taken last. None if that has none, or if the depth is out."""
        scene = self._exposed
        if self._stereo is None or scene is None or self._exposures % _IMAGES_PER_DEPTH != 1:
            return None
        inverse_depth = self._renderer.inverse_depth(self._lens.along_depth_rays)
        base_from_camera = self._renderer.base_from_camera(self._model.camera(CAMERA).id)
        return self._range_faults.apply(
            self._stereo.measure(scene.stamp, inverse_depth, base_from_camera), scene.faults
        )

    def close(self) -> None:
        """Frees the OpenGL context."""
        self._renderer.close()

    def _in_poor_light(self, pixels: NDArray[np.uint8]) -> NDArray[np.uint8]:
        if not self._light:
            return pixels
        return cv2.convertScaleAbs(cv2.GaussianBlur(pixels, (0, 0), _POOR_LIGHT_BLUR), alpha=self._light)

    def _add_noise(self, pixels: NDArray[np.uint8]) -> NDArray[np.uint8]:
        start = self._rng.integers(len(self._noise) - pixels.size)
        noise = self._noise[start : start + pixels.size].reshape(pixels.shape)
        return cv2.add(pixels, noise, dtype=cv2.CV_8U)
