"""Hand-eye calibration from a recording of blocks that lie still on the floor.

A crane turns its camera about the vertical only, which leaves the camera's height open. The markers'
known height closes that gap. Camera, markers and the images' time offset are fitted to the corners together.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pinocchio as pin
from scipy.optimize import least_squares

from cranestack.calibrating.motion import Motion
from cranestack.errors import InputError
from cranestack.geometry import Array, yaw_of
from cranestack.job.site import Site
from cranestack.perception.marker_pose import COMPLEX_SQUARE, Detection
from cranestack.perception.markers import MarkerDetector

_IMAGE_PERIOD = 0.15
"""s. Images that follow each other more closely add little."""
_END_MARGIN = 0.2
"""s. Images so near to the recording's ends are left out, to leave room for the time offset."""
_LEAST_SIGHTINGS = 20
_LEAST_TURN = math.radians(30)
_LEAST_SPEED = 0.03
"""m/s. The camera must reach this speed, measured over `_SPEED_STEP` (s), while it sees a block."""
_SPEED_STEP = 0.01

_ROUGH_SCALE = 3.0
_FINE_SCALE = 0.3
"""px. The residuals beyond which the first and the second fit begin to discount a corner."""
_MAX_EVALUATIONS = 40
_WORST_MISFIT = 1.0
"""px. A sighting that fits worse is an outlier."""
_LEAST_INLIER_SHARE = 0.7

_MOUNT_CHANGE = slice(0, 6)
_TIME_OFFSET = 6
_MARKERS = slice(7, None)
"""The unknowns: a twist (m, rad) of the camera, the time offset (s), and then each marker's x, y (m) and yaw (rad)."""


@dataclass(frozen=True)
class CameraFit:
    """The camera's new calibration, and how well it explains the recording.

    Attributes:
        parent_from_camera: Its mount (4, 4), which takes the place of the paper's H_T^C.
        time_offset: Added to an image's stamp, it gives the time of exposure (s).
        misfit: The corners' root-mean-square error (px), without the outliers.
        scatter: The root-mean-square error (m) of the markers' positions, without the outliers.
        sightings: How many sightings fit.
        outliers: How many do not.
    """

    parent_from_camera: Array
    time_offset: float
    misfit: float
    scatter: float
    sightings: int
    outliers: int


class _Sightings(NamedTuple):
    """The `detections` of the task's markers, the `stamps` (s) of their images, and the `focal` length (px)."""

    stamps: Array
    detections: list[Detection]
    focal: float


def calibrate(motion: Motion) -> CameraFit:
    """Corrects the mount with which the recording was made. Raises `InputError` if the recording will not do."""
    previous = motion.recording.calibration.hand_eye
    parent_frame = motion.machine.frame(previous.parent, previous.place["parent"])
    sightings = _find_markers(motion)
    _check_camera_motion(motion, parent_frame, sightings.stamps)
    problem = _Reprojection(motion, parent_frame, sightings)

    # The mild loss finds the way from a poor mount, and the harsh one then all but ignores the outliers.
    options = {"x_scale": "jac", "max_nfev": _MAX_EVALUATIONS}
    rough = least_squares(problem.residuals, problem.first_guess, loss="soft_l1", f_scale=_ROUGH_SCALE, **options)
    fine = least_squares(problem.residuals, rough.x, loss="cauchy", f_scale=_FINE_SCALE, **options)

    misfits = np.sqrt((fine.fun.reshape(len(sightings.stamps), -1) ** 2).mean(1))
    is_inlier = misfits < _WORST_MISFIT
    inliers = int(np.count_nonzero(is_inlier))
    if inliers / len(misfits) < _LEAST_INLIER_SHARE:
        raise InputError(
            f"{motion.recording.run}: the images disagree by {np.median(misfits):.1f} px. The blocks must lie still on "
            "the floor; check their sizes, the markers' size and the camera's intrinsics"
        )
    position_errors = problem.position_errors(fine.x)
    return CameraFit(
        parent_from_camera=previous.parent_from_sensor @ pin.exp6(fine.x[_MOUNT_CHANGE]).homogeneous,
        time_offset=float(fine.x[_TIME_OFFSET]),
        misfit=math.sqrt((misfits[is_inlier] ** 2).mean()),
        scatter=math.sqrt((position_errors[is_inlier] ** 2).sum(1).mean()),
        sightings=inliers,
        outliers=len(misfits) - inliers,
    )


def _find_markers(motion: Motion) -> _Sightings:
    recording = motion.recording
    detector = MarkerDetector(recording.task.rig.blocks.dictionary)
    lens = recording.calibration.hand_eye.lens
    stamps = []
    detections = []
    focal = 0.0
    last_stamp = motion.start + _END_MARGIN
    for item in recording.messages("image"):
        image = item.message
        if not last_stamp + _IMAGE_PERIOD < image.stamp < motion.end - _END_MARGIN:
            continue
        last_stamp = image.stamp
        if lens is not None and (lens.height, lens.width) == image.pixels.shape[:2]:
            image = replace(image, focal=np.array(lens.focal), center=np.array(lens.center))
        focal = float(image.focal.mean())
        for detection in detector.detect(image):
            if detection.id in recording.task.blocks:
                stamps.append(image.stamp)
                detections.append(detection)
    if len(stamps) < _LEAST_SIGHTINGS:
        raise InputError(
            f"{recording.run}: {len(stamps)} sightings of the task's blocks are too few; "
            "record a tour over them, with images"
        )
    return _Sightings(np.array(stamps), detections, focal)


def _check_camera_motion(motion: Motion, parent_frame: int, stamps: Array) -> None:
    """Only a turn tells the camera's position from the markers', and only speed shows the time offset."""
    run = motion.recording.run
    base_from_parent = motion.base_from_frame(stamps, parent_frame)
    yaws = np.unwrap([yaw_of(each) for each in base_from_parent])
    if np.ptp(yaws) < _LEAST_TURN:
        raise InputError(
            f"{run}: the camera hardly turns while it sees the blocks; turn the gripper by 30 degrees or more"
        )
    base_from_later_parent = motion.base_from_frame(stamps + _SPEED_STEP, parent_frame)
    travels = np.linalg.norm(base_from_later_parent[:, :3, 3] - base_from_parent[:, :3, 3], axis=1)
    if travels.max() < _LEAST_SPEED * _SPEED_STEP:
        raise InputError(f"{run}: the camera must also see the blocks while it moves, for its time offset")


class _Reprojection:
    """The least-squares problem: how far the corners of all n sightings are from where the unknowns put them.

    Attributes:
        first_guess: The unknowns for the previous mount, with each marker where it was first seen.
    """

    def __init__(self, motion: Motion, parent_frame: int, sightings: _Sightings) -> None:
        task = motion.recording.task
        self._motion = motion
        self._parent_frame = parent_frame
        self._sightings = sightings
        self._parent_from_previous = motion.recording.calibration.hand_eye.parent_from_sensor
        self._corners = np.array([detection.corners for detection in sightings.detections])
        seen_ids = [detection.id for detection in sightings.detections]
        self._sizes = np.array([task.blocks[id].marker_size for id in seen_ids])
        ids, first_sightings, self._marker_indices = np.unique(seen_ids, return_index=True, return_inverse=True)

        base_from_previous = motion.base_from_frame(sightings.stamps, parent_frame) @ self._parent_from_previous
        site = Site(task, motion.machine)
        heights = []
        guess = [0.0] * _MARKERS.start
        for id, base_from_marker in zip(ids, self._base_from_markers(base_from_previous)[first_sightings], strict=True):
            spot = base_from_marker[:2, 3]
            heights.append(site.ground(spot) + task.blocks[id].size[2])
            guess += [*spot, yaw_of(base_from_marker)]
        self._heights = np.array(heights)[self._marker_indices]
        self.first_guess = np.array(guess)

    def residuals(self, unknowns: Array) -> Array:
        """The errors (px) of each sighting's four corners along x and y, (8 n,)."""
        x, y, yaw = self._marker_placements(unknowns)
        from_above = (x + 1j * y)[:, None] + (self._sizes * np.exp(1j * yaw))[:, None] * COMPLEX_SQUARE
        heights = np.broadcast_to(self._heights[:, None], from_above.shape)
        in_base = np.dstack([from_above.real, from_above.imag, heights])
        base_from_cameras = self._base_from_cameras(unknowns)
        in_camera = (in_base - base_from_cameras[:, None, :3, 3]) @ base_from_cameras[:, :3, :3]
        projected = in_camera[..., :2] / in_camera[..., 2:]
        return self._sightings.focal * (projected - self._corners).ravel()

    def position_errors(self, unknowns: Array) -> Array:
        """From where the unknowns put each sighting's marker to where that one image does (m), (n, 3)."""
        x, y, _ = self._marker_placements(unknowns)
        measured = self._base_from_markers(self._base_from_cameras(unknowns))[:, :3, 3]
        return measured - np.column_stack([x, y, self._heights])

    def _marker_placements(self, unknowns: Array) -> Array:
        """The rows x, y and yaw of each sighting's marker, (3, n)."""
        return unknowns[_MARKERS].reshape(-1, 3)[self._marker_indices].T

    def _base_from_cameras(self, unknowns: Array) -> Array:
        exposure_times = self._sightings.stamps + unknowns[_TIME_OFFSET]
        base_from_parent = self._motion.base_from_frame(exposure_times, self._parent_frame)
        previous_from_camera = pin.exp6(unknowns[_MOUNT_CHANGE]).homogeneous
        return base_from_parent @ self._parent_from_previous @ previous_from_camera

    def _base_from_markers(self, base_from_cameras: Array) -> Array:
        """Where each sighting alone puts its level marker, (n, 4, 4)."""
        base_from_markers = []
        for base_from_camera, detection, size in zip(
            base_from_cameras, self._sightings.detections, self._sizes, strict=True
        ):
            camera_from_marker = detection.level_pose(size, base_from_camera[:3, :3].T)
            base_from_markers.append(base_from_camera @ camera_from_marker)
        return np.array(base_from_markers)
