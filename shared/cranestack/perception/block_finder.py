"""From an image to the blocks' top faces in the base frame, through the joints at exposure time."""

import dataclasses
import math
from collections import Counter, deque
from collections.abc import Callable

import numpy as np

from cranestack.files.calibration import CameraMount
from cranestack.files.task import MARKER_SHARE, Task
from cranestack.geometry import Array, quaternion_from_rotation
from cranestack.messages import Image, PassiveState, Sighting, Sightings
from cranestack.model.machine import Machine
from cranestack.perception.block_edges import FaceCenter
from cranestack.perception.fingers import is_between_fingers
from cranestack.perception.history import History
from cranestack.perception.markers import Detection, MarkerDetector, MarkerFit, fit_marker, grey_copy
from cranestack.perception.outline import is_partly_covered, outline_error
from cranestack.perception.tilt import CORNER_ERROR, proven_tilt

_CORNER_NOISE = 0.15
"""px. The corners' usual error."""
_STAMP_ERROR = 0.003
"""s. While the camera moves, the error of an image's stamp adds to the error of its position."""
_SWING_ERROR = 0.001
"""rad. The error of the passive angles, for a camera that hangs below them."""
_MOUNT_TILT_BOUND = math.radians(0.15)
_SWING_TILT_BOUND = math.radians(0.25)
"""The most by which the camera's calibration, and the passive angles if it hangs below them, miss the vertical."""
_MAX_WAITING = 16


class BlockFinder:
    """Images wait here until the joint states reach their exposure time.

    Attributes:
        arm, passive: The recent actuated and passive joint positions.
        face_centers: For each block, where its top face's centre is relative to its marker.
        dropped: How often each kind of image or marker was ignored.
    """

    def __init__(self, task: Task, machine: Machine, hand_eye: CameraMount, report: Callable[[str], None]) -> None:
        self._task, self._machine, self._report = task, machine, report
        self._frame = machine.frame(hand_eye.parent, hand_eye.place["parent"])
        self._parent_from_camera, self._time_offset = hand_eye.parent_from_sensor, hand_eye.time_offset
        self._swings = bool(set(machine.passive) & set(machine.joints_above(self._frame)))
        self._detector = MarkerDetector(task.rig.blocks.dictionary)
        self.arm, self.passive = History(), History()
        self._waiting: deque[tuple[Image, list[Detection]]] = deque(maxlen=_MAX_WAITING)
        self._newest = -np.inf
        self.dropped: Counter[str] = Counter()
        tolerance = task.rig.tolerance.position
        self.face_centers = {id: FaceCenter(block, tolerance) for id, block in task.blocks.items()}
        self._off_center: set[int] = set()
        self._passive_sound_since = math.inf
        self._has_assumed_hanging = False

    def add_passive(self, state: PassiveState) -> None:
        """Also notes whether the angles are sound. Without that, a camera that hangs below them proves no tilt."""
        self.passive.add(state.stamp, state.angle)
        is_sound = state.zeroed and not state.saturated
        self._passive_sound_since = min(self._passive_sound_since, state.stamp) if is_sound else math.inf

    def add(self, image: Image, now: float) -> None:
        if not self._newest < image.stamp <= now + 0.05:
            self._drop("an image whose stamp repeats, runs backwards or lies in the future")
            return
        if len(self._waiting) == _MAX_WAITING:
            self._drop("an image for which no joint states came")
        self._newest = image.stamp
        grey = dataclasses.replace(grey_copy(image), stamp=image.stamp + self._time_offset)
        self._waiting.append((grey, self._detector.detect(grey)))

    def ready(self) -> list[Sightings]:
        """The sightings of each image whose exposure time the joint states have reached."""
        results = []
        while self._waiting:
            grey, detections = self._waiting[0]
            if not self.arm.reaches(grey.stamp) or (self._swings and not self.passive.reaches(grey.stamp)):
                break
            self._waiting.popleft()
            base_from_camera = self._base_from_camera(grey.stamp)
            earlier = self._base_from_camera(grey.stamp - _STAMP_ERROR)
            if base_from_camera is not None and earlier is not None:
                results.append(self._sightings(grey, detections, base_from_camera, earlier))
        return results

    def _sightings(
        self, grey: Image, detections: list[Detection], base_from_camera: Array, earlier: Array
    ) -> Sightings:
        """`earlier` is `base_from_camera` as it was `_STAMP_ERROR` before the exposure."""
        if not detections:
            return Sightings(grey.stamp, ())
        counts = Counter(detection.id for detection in detections)
        grip_from_base = np.linalg.inv(self._base_from_grip(grey.stamp))
        focal = float(grey.focal.mean())
        found = []
        between_fingers = set()
        for detection in detections:
            fit = fit_marker(detection, self._marker_size(detection.id), focal, base_from_camera)
            is_gripped = fit is not None and self._is_between_fingers(fit, grip_from_base)
            if is_gripped:
                between_fingers.add(detection.id)
            if detection.id not in self._task.blocks:
                self._drop(f"marker {detection.id}, which is no block of this task")
            elif counts[detection.id] > 1:
                self._drop(f"marker {detection.id}, which is in the image more than once")
            elif fit is not None:
                sighting = self._measure(grey, fit, earlier, is_gripped)
                if sighting is not None:
                    found.append(sighting)
        return Sightings(grey.stamp, tuple(found), tuple(sorted(between_fingers)))

    def _measure(self, grey: Image, fit: MarkerFit, earlier: Array, is_gripped: bool) -> Sighting | None:
        """None for a marker that is partly covered. One that fits a level pose closely is not, and is not checked."""
        focal = float(grey.focal.mean())
        tilt = 0.0
        if fit.level_misfit > CORNER_ERROR:
            error = outline_error(grey, fit.detection, self._detector.cells)
            if is_partly_covered(fit.detection, self._detector.cells, error):
                self._drop("a marker while its border is partly covered")
                return None
            tilt = max(0.0, proven_tilt(fit, focal, error) - self._attitude_bound(grey.stamp))
        # The gripper hides the edges of a block that it holds, and a tilt would displace them.
        if not is_gripped and tilt == 0:
            self._measure_edges(grey, fit)
        return self._sighting(fit, focal, earlier, tilt)

    def _is_between_fingers(self, fit: MarkerFit, grip_from_base: Array) -> bool:
        rig = self._task.rig
        block_size = self._task.blocks.get(fit.detection.id, rig.blocks).size
        return is_between_fingers(rig.gripper, grip_from_base @ fit.base_from_marker, np.array(block_size))

    def _marker_size(self, id: int) -> float:
        """m. A marker that the task does not list has the size that it would get as a default block."""
        if id in self._task.blocks:
            return self._task.blocks[id].marker_size
        default = self._task.rig.blocks
        return min(default.marker_size, MARKER_SHARE * min(default.size[:2]))

    def _attitude_bound(self, time: float) -> float:
        """The most (rad) by which the camera can be wrong about the vertical."""
        if not self._swings:
            return _MOUNT_TILT_BOUND
        return _MOUNT_TILT_BOUND + _SWING_TILT_BOUND if time >= self._passive_sound_since else math.inf

    def _measure_edges(self, grey: Image, fit: MarkerFit) -> None:
        id = fit.detection.id
        self.face_centers[id].observe(grey, fit.camera_from_marker)
        offset = math.hypot(*self.face_centers[id].position)
        if offset and id not in self._off_center:
            self._off_center.add(id)
            self._report(
                f"Block {id}'s label is off centre ({1000 * offset:.1f} mm at first sight); going by its edges."
            )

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

    def _base_from_grip(self, time: float) -> Array:
        """At a time that `arm` covers. While the IMUs are silent, the gripper is taken to hang straight down."""
        machine = self._machine
        arm = self.arm.at(time)
        assert arm is not None
        passive = self.passive.at(time)
        if passive is None or not np.isfinite(passive).all():
            if not self._has_assumed_hanging:
                self._has_assumed_hanging = True
                self._report("An image came without passive angles; taking the gripper to hang straight down in it.")
            return machine.base_from_frame(machine.hanging(arm), machine.grip_frame)
        return machine.base_from_frame(machine.join(arm, passive), machine.grip_frame)

    def _sighting(self, fit: MarkerFit, focal: float, earlier: Array, tilt: float) -> Sighting:
        detection = fit.detection
        base_from_marker = fit.base_from_marker
        ray = base_from_marker[:3, 3] - fit.base_from_camera[:3, 3]
        across = _CORNER_NOISE / focal * float(np.linalg.norm(ray))
        smear = base_from_marker[:3, 3] - (earlier @ fit.camera_from_marker)[:3, 3]
        covariance = across**2 * (np.eye(3) + 4 * np.outer(ray, ray) / fit.size**2) + (smear @ smear) * np.eye(3)
        covariance += self._swings * _SWING_ERROR**2 * (ray @ ray) * np.eye(3)
        rotation = base_from_marker[:3, :3]
        position = base_from_marker[:3, 3] + rotation @ self.face_centers[detection.id].position
        quaternion = quaternion_from_rotation(rotation)
        return Sighting(detection.id, position, quaternion, covariance, 1, detection.pixels, tilt)
