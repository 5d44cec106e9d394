"""The simulated camera: a grey rendering with the rig's intrinsics, distortion, noise and latency."""

import math
from collections import deque

import cv2
import mujoco
import numpy as np

from cranestack.files.task import Task
from cranestack.messages import Image, TrueScene
from cranestack.model.machine import Machine
from cranestack.perception.markers import camera_matrix
from cranestack.simulation.rendering import Renderer
from cranestack.simulation.scene import CAMERA, build_model, label_name

_NOISE = 2.0
"""Grey levels, root mean square."""


class SimulatedCamera:
    def __init__(self, task: Task, machine: Machine, seed: int) -> None:
        cv2.setNumThreads(1)
        camera, plant = task.rig.camera, task.rig.plant
        self._latency, self._rng = plant.camera_latency, np.random.default_rng([seed, 4])
        self._optics = np.array(camera.focal), np.array(camera.center), np.array(camera.distortion)
        grid = np.dstack(np.meshgrid(np.arange(camera.width), np.arange(camera.height))).astype(float)
        rays = cv2.undistortPoints(grid.reshape(-1, 1, 2), camera_matrix(*self._optics[:2]), self._optics[2])
        offsets = rays.reshape(grid.shape) * (focal := max(camera.focal))
        width, height = (2 * np.ceil(np.abs(offsets).max((0, 1)) / 2 + 1).astype(int) * 2).tolist()
        places = (offsets * (1, -1) + ((width - 1) / 2, (height - 1) / 2)).astype(np.float32)
        self._maps = cv2.convertMaps(places, None, cv2.CV_16SC2)
        self._model = model = build_model(task, machine, seed, textured=True)
        model.camera(CAMERA).fovy = math.degrees(2 * math.atan(height / 2 / focal))
        self._renderer = Renderer(model, width, height)
        self._renderer.camera.type = mujoco.mjtCamera.mjCAMERA_FIXED
        self._renderer.camera.fixedcamid = model.camera(CAMERA).id
        present = [id for id in task.blocks if id not in task.simulation.missing]
        self._materials = {id: int(model.geom(label_name(id)).matid[0]) for id in present}
        # Drawing fresh noise for each frame takes longer than rendering it; each takes a random cut of this.
        noise = self._rng.standard_normal(grid.size, np.float32) * _NOISE * plant.sensor_noise
        self._noise = np.rint(noise).astype(np.int8)
        self._renderer.render(model.qpos0)  # the first frame compiles shaders, which takes long
        self._scenes: deque[TrueScene] = deque(maxlen=200)

    def watch(self, scene: TrueScene) -> None:
        self._scenes.append(scene)

    def capture(self, now: float) -> Image | None:
        """The newest scene that is as old as the latency; None if there is no new one, or the camera is out."""
        scene = None
        while self._scenes and self._scenes[0].stamp <= now - self._latency:
            scene = self._scenes.popleft()
        return None if scene is None or "camera" in scene.faults else self.expose(scene)

    def expose(self, scene: TrueScene) -> Image:
        for id, material in self._materials.items():
            self._model.geom(label_name(id)).matid = -1 if f"hidden {id}" in scene.faults else material
        pixels = cv2.remap(
            cv2.cvtColor(self._renderer.render(scene.qpos), cv2.COLOR_RGB2GRAY), *self._maps, cv2.INTER_LINEAR
        )
        start = self._rng.integers(len(self._noise) - pixels.size)
        noise = self._noise[start : start + pixels.size].reshape(pixels.shape)
        return Image(scene.stamp, cv2.add(pixels, noise, dtype=cv2.CV_8U), *self._optics)

    def close(self) -> None:
        self._renderer.close()
