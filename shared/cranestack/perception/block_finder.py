"""From an image to the blocks' top faces in the base frame, through the joints at exposure time."""

import dataclasses
import math
from collections import Counter, deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cranestack.files.calibration import CameraMount
from cranestack.files.task import MARKER_SHARE, Task
from cranestack.geometry import Array, quaternion_from_rotation
from cranestack.messages import Image, PassiveState, Sighting, Sightings
from cranestack.model.machine import Machine
from cranestack.perception.block_edges import FaceCenter
from cranestack.perception.camera_kinematics import CameraKinematics
from cranestack.perception.fingers import is_between_fingers
from cranestack.perception.marker_pose import Detection, MarkerFit, fit_marker
from cranestack.perception.markers import MarkerDetector, grey_copy
from cranestack.perception.outline import is_partly_covered, outline_error
from cranestack.perception.tilt import CORNER_ERROR, proven_tilt

_CORNER_NOISE = 0.15
"""px. The corners' usual error."""
_STAMP_ERROR = 0.003
"""s. While the camera moves, the error of an image's stamp adds to the error of its position."""
_SWING_ERROR = 0.001
"""rad. The error of the passive angles, for a camera that hangs below them."""
_LARGEST_STAMP_LEAD = 0.05
"""s. An image's stamp may be ahead of our clock by this much."""
_MAX_WAITING_IMAGES = 16


class _WaitingImage(NamedTuple):
    """An image whose stamp is its exposure time, and the markers in it."""

    grey: Image
    detections: list[Detection]


class _View(NamedTuple):
    """An image, with its mean `focal` length (px) and the transforms (4, 4) of the camera that took it."""

    grey: Image
    focal: float
    base_from_camera: Array
    base_from_earlier_camera: Array
    """Where the camera was `_STAMP_ERROR` before the exposure."""


class BlockFinder:
    """Measures the task's blocks in each image. Images wait here until the joint states reach their exposure time.

    Give it images with `add`, and joint states with `arm.add` and `add_passive`. Then collect the results from `ready`.

    Attributes:
        arm: The actuated joints' recent positions.
        passive: The passive joints' recent angles.
        face_centers: For each block's id, where its top face's centre is relative to its marker.
        dropped: How often each kind of image or marker was ignored.
    """

    def __init__(self, task: Task, machine: Machine, hand_eye: CameraMount, report: Callable[[str], None]) -> None:
        """`report` is called with a sentence for the log, the first time that something is ignored or assumed."""
        self._task = task
        self._report = report
        self._kinematics = CameraKinematics(machine, hand_eye, report)
        self._time_offset = hand_eye.time_offset
        self._detector = MarkerDetector(task.rig.blocks.dictionary)
        self._waiting: deque[_WaitingImage] = deque(maxlen=_MAX_WAITING_IMAGES)
        self._newest_stamp = -math.inf
        self._reported_off_center: set[int] = set()
        self.arm = self._kinematics.arm
        self.passive = self._kinematics.passive
        self.face_centers = {id: FaceCenter(block, task.rig.tolerance.position) for id, block in task.blocks.items()}
        self.dropped: Counter[str] = Counter()

    def add_passive(self, state: PassiveState) -> None:
        """Keeps the passive angles. Unless they are sound, a camera that hangs below them proves no tilt."""
        self._kinematics.add_passive(state)

    def add(self, image: Image, now: float) -> None:
        """Detects the markers in an image that arrives at the time `now` (s), and queues it for `ready`."""
        if not self._newest_stamp < image.stamp <= now + _LARGEST_STAMP_LEAD:
            self._drop("an image whose stamp repeats, runs backwards or lies in the future")
            return
        if len(self._waiting) == _MAX_WAITING_IMAGES:
            self._drop("an image for which no joint states came")
        self._newest_stamp = image.stamp
        grey = dataclasses.replace(grey_copy(image), stamp=image.stamp + self._time_offset)
        self._waiting.append(_WaitingImage(grey, self._detector.detect(grey)))

    def ready(self) -> list[Sightings]:
        """The sightings of each image whose exposure time the joint states have reached, oldest first."""
        results = []
        while self._waiting and self._kinematics.reaches(self._waiting[0].grey.stamp):
            grey, detections = self._waiting.popleft()
            base_from_camera = self._kinematics.base_from_camera(grey.stamp)
            base_from_earlier_camera = self._kinematics.base_from_camera(grey.stamp - _STAMP_ERROR)
            if base_from_camera is not None and base_from_earlier_camera is not None:
                view = _View(grey, float(grey.focal.mean()), base_from_camera, base_from_earlier_camera)
                results.append(self._sightings(view, detections))
        return results

    def _sightings(self, view: _View, detections: list[Detection]) -> Sightings:
        stamp = view.grey.stamp
        if not detections:
            return Sightings(stamp, ())
        counts = Counter(detection.id for detection in detections)
        grip_from_base = np.linalg.inv(self._kinematics.base_from_grip(stamp))
        found = []
        between_fingers = set()
        for detection in detections:
            fit = fit_marker(detection, self._marker_size(detection.id), view.focal, view.base_from_camera)
            is_gripped = fit is not None and self._is_between_fingers(fit, grip_from_base)
            if is_gripped:
                between_fingers.add(detection.id)
            if detection.id not in self._task.blocks:
                self._drop(f"marker {detection.id}, which is no block of this task")
            elif counts[detection.id] > 1:
                self._drop(f"marker {detection.id}, which is in the image more than once")
            elif fit is not None:
                sighting = self._measure(view, fit, is_gripped)
                if sighting is not None:
                    found.append(sighting)
        return Sightings(stamp, tuple(found), tuple(sorted(between_fingers)))

    def _measure(self, view: _View, fit: MarkerFit, is_gripped: bool) -> Sighting | None:
        """None for a marker that is partly covered. One that fits a level pose closely is not, and is not checked."""
        tilt = 0.0
        if fit.level_misfit > CORNER_ERROR:
            error = outline_error(view.grey, fit.detection, self._detector.cells)
            if is_partly_covered(fit.detection, self._detector.cells, error):
                self._drop("a marker while its border is partly covered")
                return None
            camera_tilt_error = self._kinematics.tilt_error_bound(view.grey.stamp)
            tilt = max(0.0, proven_tilt(fit, view.focal, error) - camera_tilt_error)
        # The gripper hides the edges of a block that it holds, and a tilt would displace them.
        if not is_gripped and tilt == 0:
            self._measure_edges(view.grey, fit)

        base_from_marker = fit.base_from_marker
        rotation = base_from_marker[:3, :3]
        return Sighting(
            id=fit.detection.id,
            position=base_from_marker[:3, 3] + rotation @ self.face_centers[fit.detection.id].position,
            quaternion=quaternion_from_rotation(rotation),
            covariance=self._position_covariance(view, fit),
            count=1,
            corners=fit.detection.pixels,
            tilt=tilt,
        )

    def _position_covariance(self, view: _View, fit: MarkerFit) -> Array:
        """The covariance (3, 3) of the marker's position in the base frame (m^2).

        The distance comes from the marker's apparent size, so the corners' noise counts for more along the line of
        sight than across it, by the ratio of that distance to half the marker's size.
        """
        position = fit.base_from_marker[:3, 3]
        sight_line = position - view.base_from_camera[:3, 3]
        lateral_error = _CORNER_NOISE / view.focal * float(np.linalg.norm(sight_line))
        from_corners = lateral_error**2 * (np.eye(3) + 4 * np.outer(sight_line, sight_line) / fit.size**2)
        stamp_shift = position - (view.base_from_earlier_camera @ fit.camera_from_marker)[:3, 3]
        covariance = from_corners + (stamp_shift @ stamp_shift) * np.eye(3)
        if self._kinematics.camera_swings:
            covariance += _SWING_ERROR**2 * (sight_line @ sight_line) * np.eye(3)
        return covariance

    def _measure_edges(self, grey: Image, fit: MarkerFit) -> None:
        id = fit.detection.id
        self.face_centers[id].observe(grey, fit.camera_from_marker)
        offset = math.hypot(*self.face_centers[id].position)
        if offset and id not in self._reported_off_center:
            self._reported_off_center.add(id)
            self._report(
                f"Block {id}'s label is off centre ({1000 * offset:.1f} mm at first sight); going by its edges."
            )

    def _is_between_fingers(self, fit: MarkerFit, grip_from_base: Array) -> bool:
        rig = self._task.rig
        block_size = self._task.blocks.get(fit.detection.id, rig.blocks).size
        return is_between_fingers(rig.gripper, grip_from_base @ fit.base_from_marker, np.array(block_size))

    def _marker_size(self, id: int) -> float:
        """The size (m) of a marker. One that the task does not list has the size that a default block's would get."""
        if id in self._task.blocks:
            return self._task.blocks[id].marker_size
        default = self._task.rig.blocks
        return min(default.marker_size, MARKER_SHARE * min(default.size[:2]))

    def _drop(self, what: str) -> None:
        self.dropped[what] += 1
        if self.dropped[what] == 1:
            self._report(f"Ignoring {what}.")
