"""The simulated scene as an onlooker sees it."""

import math

import cv2
import numpy as np
from numpy.typing import NDArray

from cranestack.files.task import Task
from cranestack.geometry import Array
from cranestack.model.machine import Machine
from cranestack.simulation.rendering import Renderer
from cranestack.simulation.scene import build_model


class Onlooker:
    def __init__(self, task: Task, machine: Machine, seed: int, width: int = 960, height: int = 600) -> None:
        home = machine.grip_pose(machine.home)[:3]
        points = [
            home,
            *(box.pose[:3] for box in task.obstacles),
            *(box.pose[:3] for box in task.places),
        ]
        if task.pickup_area:
            points.append(np.array([*task.pickup_area.center, task.rig.floor]))
        low, high = np.min(points, 0), np.max(points, 0)
        self._renderer = Renderer(build_model(task, machine, seed, textured=True), width, height, fine=True)
        camera = self._renderer.camera
        camera.lookat = (low + high) / 2 + (0, 0, 0.6 * (home[2] - task.rig.floor))
        camera.distance = max(1.3 * float(np.linalg.norm(high - low)), 1.65 * float(np.linalg.norm(home)))
        camera.azimuth, camera.elevation = (
            math.degrees(math.atan2(camera.lookat[1], camera.lookat[0])) + 200,
            -28,
        )

    def look(self, qpos: Array) -> NDArray[np.uint8]:
        """RGB, (height, width, 3)."""
        return self._renderer.render(qpos)[::-1].copy()

    def png(self, qpos: Array) -> bytes:
        return cv2.imencode(".png", self.look(qpos)[..., ::-1])[1].tobytes()

    def close(self) -> None:
        self._renderer.close()
