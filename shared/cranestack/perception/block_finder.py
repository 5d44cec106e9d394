"""From an image to the blocks' markers in the base frame, through the joints at exposure time."""

from collections import Counter, deque
from collections.abc import Callable

import numpy as np

from cranestack.files.calibration import CameraMount
from cranestack.files.task import Task
from cranestack.geometry import Array, quaternion_from_rotation
from cranestack.messages import Image, Sighting, Sightings
from cranestack.model.machine import Machine
from cranestack.perception.history import History
from cranestack.perception.markers import Detection, MarkerDetector

_CORNER_NOISE = 0.15
_WORST_MISFIT = 1.2
"""px. The corners' usual error, and the misfit from which a pose is ruled out."""
_STAMP_ERROR = 0.003
"""s. While the camera moves, the error of an image's stamp adds to the error of its position."""
_SWING_ERROR = 0.001
"""rad. The error of the passive angles, for a camera that hangs below them."""
_MAX_WAITING = 16


class BlockFinder:
    def __init__(self, task: Task, machine: Machine, hand_eye: CameraMount, report: Callable[[str], None]) -> None:
        self._task, self._machine, self._report = task, machine, report
        self._frame = machine.frame(hand_eye.parent, hand_eye.place["parent"])
        self._parent_from_camera, self._time_offset = hand_eye.parent_from_sensor, hand_eye.time_offset
        self._swings = bool(set(machine.passive) & set(machine.joints_above(self._frame)))
        self._detector = MarkerDetector(task.rig.blocks.dictionary)
        self.arm, self.passive = History(), History()
        self._waiting: deque[tuple[float, float, list[Detection]]] = deque(maxlen=_MAX_WAITING)
        self._newest = -np.inf
        self.dropped: Counter[str] = Counter()

    def add(self, image: Image, now: float) -> None:
        if not self._newest < image.stamp <= now + 0.05:
            self._drop("an image whose stamp repeats, runs backwards or lies in the future")
            return
        if len(self._waiting) == _MAX_WAITING:
            self._drop("an image for which no joint states came")
        self._newest = image.stamp
        self._waiting.append((image.stamp + self._time_offset, float(image.focal.mean()), self._detector.detect(image)))

    def ready(self) -> list[Sightings]:
        """The sightings of each image whose exposure time the joint states have reached."""
        results = []
        while self._waiting and self.arm.reaches(stamp := self._waiting[0][0]):
            if self._swings and not self.passive.reaches(stamp):
                break
            _, focal, detections = self._waiting.popleft()
            now, before = self._base_from_camera(stamp), self._base_from_camera(stamp - _STAMP_ERROR)
            if now is None or before is None:
                continue
            counts = Counter(detection.id for detection in detections)
            found = []
            for detection in detections:
                if detection.id not in self._task.blocks:
                    self._drop(f"marker {detection.id}, which is no block of this task")
                elif counts[detection.id] > 1:
                    self._drop(f"marker {detection.id}, which is in the image more than once")
                elif sighting := self._locate(detection, focal, now, before):
                    found.append(sighting)
            results.append(Sightings(stamp, tuple(found)))
        return results

    def _drop(self, what: str) -> None:
        self.dropped[what] += 1
        if self.dropped[what] == 1:
            self._report(f"Ignoring {what}.")

    def _base_from_camera(self, time: float) -> Array | None:
        machine = self._machine
        arm = self.arm.at(time)
        passive = self.passive.at(time) if self._swings else machine.home[machine.passive]
        if arm is None or passive is None or not np.isfinite(q := machine.join(arm, passive)).all():
            return None
        return machine.base_from_frame(q, self._frame) @ self._parent_from_camera

    def _locate(self, detection: Detection, focal: float, base_from_camera: Array, earlier: Array) -> Sighting | None:
        """A marker is level unless the image rules that out. Then gravity picks one of IPPE's two poses."""
        size = self._task.blocks[detection.id].marker_size
        pose = detection.level_pose(size, base_from_camera[:3, :3].T)
        if not detection.misfit(pose, size) * focal < _WORST_MISFIT:
            fitting = [p for p in detection.poses(size) if detection.misfit(p, size) * focal < _WORST_MISFIT]
            if not fitting:
                return None
            pose = max(fitting, key=lambda candidate: (base_from_camera @ candidate)[2, 2])
        base_from_marker = base_from_camera @ pose
        ray = base_from_marker[:3, 3] - base_from_camera[:3, 3]
        across = _CORNER_NOISE / focal * float(np.linalg.norm(ray))
        smear = base_from_marker[:3, 3] - (earlier @ pose)[:3, 3]
        covariance = across**2 * (np.eye(3) + 4 * np.outer(ray, ray) / size**2) + (smear @ smear) * np.eye(3)
        covariance += self._swings * _SWING_ERROR**2 * (ray @ ray) * np.eye(3)
        quaternion = quaternion_from_rotation(base_from_marker[:3, :3])
        return Sighting(detection.id, base_from_marker[:3, 3], quaternion, covariance, 1, detection.pixels)
