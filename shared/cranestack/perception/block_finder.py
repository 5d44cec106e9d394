"""From an image to the blocks' top faces and the landmarks in the base frame, by the joints at exposure time."""

import dataclasses
import math
from collections import Counter, deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cranestack.files.calibration import CameraMount
from cranestack.files.task import MARKER_SHARE, Task
from cranestack.geometry import XYZ, YAW, Array, quaternion_from_rotation, rotation_about_z, transform
from cranestack.messages import Image, PassiveState, Sighting, Sightings
from cranestack.model.machine import Machine
from cranestack.perception.camera_kinematics import CameraKinematics
from cranestack.perception.fingers import is_between_fingers, pose_in_grip
from cranestack.perception.label_pose import LabelPose
from cranestack.perception.marker_pose import CornerNoise, Detection, MarkerFit, fit_marker
from cranestack.perception.marker_scale import MarkerScales, MarkerView, Scale
from cranestack.perception.markers import MarkerDetector, grey_copy
from cranestack.perception.outline import is_partly_covered, outline_error, outline_gap
from cranestack.perception.tilt import CORNER_ERROR, LevelCheck, proven_tilt
from cranestack.perception.view_drift import ViewDrift

_STAMP_ERROR = 0.003
"""s. While the camera moves, the error of an image's stamp adds to the error of its position."""
_SHAKE_SHARE = 0.3
"""So much of that error lies in any direction, and not only along the motion."""
_SWING_ERROR = 0.001
"""rad. The error of the passive angles, for a camera that hangs below them."""
_USUAL_OUTLINE_GAP = 0.35
"""px."""
_LARGEST_STAMP_LEAD = 0.05
"""s. An image's stamp may be ahead of our clock by this much."""
_LANDMARK_PERIOD = 0.25
"""s. Landmarks lie still, so they are measured no more often than this."""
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
        labels: For each block's id, where its top face is relative to its marker.
        scales: How large the blocks' markers were printed.
        drift: How far markers that lie still seem to move.
        dropped: How often each kind of image or marker was ignored.
    """

    def __init__(self, task: Task, machine: Machine, hand_eye: CameraMount, report: Callable[[str], None]) -> None:
        """`report` is called with a sentence for the log, the first time that something is ignored or assumed."""
        task = dataclasses.replace(task, blocks={id: block for id, block in task.blocks.items() if block.marker})
        self._task = task
        self._report = report
        self._kinematics = CameraKinematics(machine, hand_eye, report)
        self._time_offset = hand_eye.time_offset
        self._detector = MarkerDetector(task.rig.blocks.dictionary)
        self._waiting: deque[_WaitingImage] = deque(maxlen=_MAX_WAITING_IMAGES)
        self._newest_stamp = -math.inf
        self._landmarks_due = -math.inf
        self._lens = hand_eye.lens
        self._corner_noise = CornerNoise()
        self._level_check = LevelCheck()
        self.arm = self._kinematics.arm
        self.passive = self._kinematics.passive
        self.labels = {id: LabelPose(block, task.rig.tolerance, report) for id, block in task.blocks.items()}
        self.scales = MarkerScales(report)
        self.drift = ViewDrift(self._kinematics.bearing_error)
        self.dropped: Counter[str] = Counter()

    def add_passive(self, state: PassiveState) -> None:
        """Keeps the passive angles. Unless they are sound, a camera that hangs below them proves no tilt."""
        self._kinematics.add_passive(state)

    def add(self, image: Image, now: float) -> None:
        """Detects the markers in an image that arrives at the time `now` (s), and queues it for `ready`."""
        if not self._newest_stamp < image.stamp <= now + _LARGEST_STAMP_LEAD:
            self._drop("an image whose stamp repeats, runs backwards or lies in the future")
            return
        lens = self._lens
        if lens is not None:
            height, width = image.pixels.shape[:2]
            if (width, height) != (lens.width, lens.height):
                self._drop(
                    f"images of {width} x {height} px: the lens in hand_eye.yaml was measured at "
                    f"{lens.width} x {lens.height} px; set the camera to that size, or commission the rig again"
                )
                return
            image = dataclasses.replace(image, focal=np.array(lens.focal), center=np.array(lens.center))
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

    def learnt(self) -> dict[str, Any]:
        """What the images have shown about the markers and the camera, in values that JSON can hold."""
        labels = {str(id): label.estimate.tolist() for id, label in self.labels.items() if label.estimate.any()}
        scales = {str(id): list(scale) for id, scale in self.scales.measured.items()}
        drifts = {str(id): drift for id, drift in self.drift.by_marker.items()}
        return {"labels": labels, "scales": scales, "drifts": drifts}

    def recall(self, learnt: dict[str, Any]) -> None:
        """Goes on from what an earlier finder had `learnt`. An older one saved nothing but its labels."""
        labels = learnt.get("labels", learnt)
        for id, label in self.labels.items():
            if str(id) in labels:
                label.assume(np.array(labels[str(id)]))
        for name, scale in learnt.get("scales", {}).items():
            self.scales.assume(int(name), Scale(*scale))
        self.drift.by_marker.update({int(name): drift for name, drift in learnt.get("drifts", {}).items()})

    def _sightings(self, view: _View, detections: list[Detection]) -> Sightings:
        stamp = view.grey.stamp
        if not detections:
            return Sightings(stamp, (), drift=self.drift.size)
        task = self._task
        counts = Counter(detection.id for detection in detections)
        base_from_grip = self._kinematics.base_from_grip(stamp)
        wants_landmarks = stamp >= self._landmarks_due and self._kinematics.can_survey(stamp)
        if wants_landmarks:
            self._landmarks_due = stamp + _LANDMARK_PERIOD
        usual_noise = self._corner_noise.usual
        fits = []
        between_fingers = set()
        for detection in detections:
            id = detection.id
            if id in task.landmarks and not wants_landmarks:
                continue
            refined = self._detector.refined(view.grey, detection)
            # Something close beside a marker disturbs its outline and its pattern in different ways.
            noise = max(usual_noise, outline_gap(refined, view.focal) - _USUAL_OUTLINE_GAP)
            fit = fit_marker(refined, self._marker_size(id), view.focal, view.base_from_camera, noise)
            if fit is not None and id not in task.landmarks and self._is_between_fingers(fit, base_from_grip):
                between_fingers.add(id)
            if id not in task.blocks and id not in task.landmarks:
                self._drop(f"marker {id}, which is no block of this task")
            elif counts[id] > 1:
                self._drop(f"marker {id}, which is in the image more than once")
            elif fit is not None:
                fits.append(fit)

        self.scales.set_between_fingers(between_fingers)
        blocks = []
        landmarks = []
        for fit in fits:
            tilt = self._proven_tilt(view, fit)
            if tilt is None:
                self._drop("a marker while its border is partly covered")
                continue
            marker = self._marker_view(view, fit)
            self._learn(view, fit, marker, between_fingers)
            if marker.id in task.landmarks:
                landmarks.append(_landmark_sighting(fit, marker, tilt, self._kinematics.bearing_error))
            else:
                is_gripped = marker.id in between_fingers and self._kinematics.knows_grip(stamp)
                blocks.append(self._block_sighting(fit, marker, tilt, base_from_grip if is_gripped else None))
        return Sightings(stamp, tuple(blocks), tuple(sorted(between_fingers)), tuple(landmarks), self.drift.size)

    def _proven_tilt(self, view: _View, fit: MarkerFit) -> float | None:
        """None for a marker that is partly covered. One whose outline and pattern fit a level pose is not."""
        if fit.level_misfit <= CORNER_ERROR and outline_gap(fit.detection, view.focal) < _USUAL_OUTLINE_GAP:
            return 0.0
        error = outline_error(view.grey, fit.detection, self._detector.cells)
        if is_partly_covered(fit.detection, self._detector.cells, error):
            return None
        camera_error = self._level_check.mount_error + self._kinematics.swing_error_bound(view.grey.stamp)
        # The mirrored pose may fit a little better, which proves nothing against one that is nearly level.
        return max(0.0, min(proven_tilt(fit, view.focal, error), fit.tilt) - camera_error)

    def _marker_view(self, view: _View, fit: MarkerFit) -> MarkerView:
        """Adds the errors of the camera's own pose to those of the fit."""
        sight_line = fit.sight_line
        stamp_shift = ((view.base_from_camera - view.base_from_earlier_camera) @ fit.camera_from_marker)[:3, 3]
        covariance = fit.position_covariance + np.outer(stamp_shift, stamp_shift)
        covariance += _SHAKE_SHARE**2 * (stamp_shift @ stamp_shift) * np.eye(3)
        if self._kinematics.camera_swings:
            covariance += _SWING_ERROR**2 * (sight_line @ sight_line) * np.eye(3)
        return MarkerView(fit.detection.id, view.grey.stamp, view.base_from_camera, sight_line, covariance)

    def _learn(self, view: _View, fit: MarkerFit, marker: MarkerView, between_fingers: set[int]) -> None:
        """Refines what is known about the marker and the camera."""
        id = marker.id
        self._corner_noise.add(fit, view.focal)
        is_block = id in self._task.blocks
        # The gripper hides the edges of a block that it holds.
        if is_block and id not in between_fingers:
            self.labels[id].observe(view.grey, fit.camera_from_marker, self.scales.of(id))
        if not self._kinematics.knows_vertical(marker.stamp):
            return
        if is_block:
            self.scales.observe(marker)
        # A load bends the crane by more than its joints tell.
        if between_fingers or not self._kinematics.can_survey(marker.stamp):
            self.drift.forget_blocks()
            return
        self._level_check.add(fit)
        self.drift.observe(marker, self.scales.of(id) if is_block else None)

    def _block_sighting(
        self, fit: MarkerFit, marker: MarkerView, tilt: float, base_from_grip: Array | None
    ) -> Sighting:
        """`base_from_grip` (4, 4) is given for a block between the fingers."""
        scale = self.scales.of(marker.id)
        marker_from_face = self.labels[marker.id].marker_from_face(scale)
        face_transform = transform(rotation_about_z(marker_from_face[YAW]), marker_from_face[XYZ])
        base_from_face = self._base_from_printed_marker(fit) @ face_transform
        height = self._task.blocks[marker.id].size[2]
        return Sighting(
            id=marker.id,
            position=base_from_face[:3, 3],
            quaternion=quaternion_from_rotation(base_from_face[:3, :3]),
            covariance=marker.covariance,
            count=1,
            corners=fit.detection.pixels,
            tilt=tilt,
            in_grip=np.empty(0) if base_from_grip is None else pose_in_grip(base_from_grip, base_from_face, height),
            scale=scale.value,
            scale_error=scale.error,
            scale_lever=marker.sight_line,
            marker_from_face=marker_from_face,
            bearing_error=self._kinematics.bearing_error,
        )

    def _base_from_printed_marker(self, fit: MarkerFit) -> Array:
        """The fit takes a block's marker to have its listed size. One that is printed larger is further away."""
        base_from_marker = fit.base_from_marker
        base_from_marker[:3, 3] += (self.scales.of(fit.detection.id).value - 1) * fit.sight_line
        return base_from_marker

    def _is_between_fingers(self, fit: MarkerFit, base_from_grip: Array) -> bool:
        rig = self._task.rig
        block_size = self._task.blocks.get(fit.detection.id, rig.blocks).size
        grip_from_marker = np.linalg.inv(base_from_grip) @ self._base_from_printed_marker(fit)
        return is_between_fingers(rig.gripper, grip_from_marker, np.array(block_size))

    def _marker_size(self, id: int) -> float:
        """The size (m) of a marker. One that the task does not list has the size that a default block's would get."""
        listed = self._task.blocks.get(id) or self._task.landmarks.get(id)
        if listed is not None:
            return listed.marker_size
        default = self._task.rig.blocks
        return min(default.marker_size, MARKER_SHARE * min(default.size[:2]))

    def _drop(self, what: str) -> None:
        self.dropped[what] += 1
        if self.dropped[what] == 1:
            self._report(f"Ignoring {what}.")


def _landmark_sighting(fit: MarkerFit, marker: MarkerView, tilt: float, bearing_error: float) -> Sighting:
    """A landmark's size was measured, so it is taken as it is listed."""
    return Sighting(
        id=marker.id,
        position=marker.position(),
        quaternion=quaternion_from_rotation(fit.base_from_marker[:3, :3]),
        covariance=marker.covariance,
        count=1,
        corners=fit.detection.pixels,
        tilt=tilt,
        bearing_error=bearing_error,
        scale=1.0,
        scale_lever=marker.sight_line,
    )
