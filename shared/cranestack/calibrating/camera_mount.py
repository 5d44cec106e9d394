"""Hand-eye calibration from a recording of blocks that lie still on the floor.

A crane turns its camera about the vertical only, which leaves the camera's height open. The markers'
known height closes that gap. Camera, markers and the images' time offset are fitted to the corners together.
"""

import math
from dataclasses import dataclass

import numpy as np
import pinocchio as pin
from scipy.optimize import least_squares

from cranestack.calibrating.motion import Motion
from cranestack.errors import InputError
from cranestack.geometry import Array, yaw_of
from cranestack.job.site import Site
from cranestack.perception.markers import SQUARE, MarkerDetector

_IMAGE_PERIOD = 0.15
_LEAST_SIGHTINGS = 20
_WORST_MISFIT = 1.0
"""px."""
_LEAST_TURN = math.radians(30)
_LEAST_SPEED = 0.03


@dataclass(frozen=True)
class CameraMount:
    """`time_offset` (s) is added to an image's stamp. `scatter` (m) is that of the markers' positions."""

    parent_from_camera: Array
    time_offset: float
    misfit: float
    scatter: float
    sightings: int
    outliers: int


def _sightings(motion: Motion) -> tuple[Array, list, float]:
    """The stamps and detections of the task's markers, and the focal length."""
    recording, stamps, detections, focal, last = motion.recording, [], [], 0.0, motion.start + 0.2
    detector = MarkerDetector(recording.task.rig.blocks.dictionary)
    for item in recording.messages("image"):
        if last + _IMAGE_PERIOD < item.message.stamp < motion.end - 0.2:
            found = [detection for detection in detector.detect(item.message) if detection.id in recording.task.blocks]
            last, focal = item.message.stamp, float(item.message.focal.mean())
            stamps += [last] * len(found)
            detections += found
    if len(stamps) < _LEAST_SIGHTINGS:
        raise InputError(
            f"{recording.run}: {len(stamps)} sightings of the task's blocks are too few; "
            "record a tour over them, with images"
        )
    return np.array(stamps), detections, focal


def calibrate(motion: Motion) -> CameraMount:
    recording, machine = motion.recording, motion.machine
    task, before = recording.task, recording.calibration.hand_eye
    frame = machine.frame(before.parent, before.place["parent"])
    stamps, detections, focal = _sightings(motion)
    hands, later = motion.base_from_frame(stamps, frame), motion.base_from_frame(stamps + 0.01, frame)
    if np.ptp(np.unwrap([yaw_of(hand) for hand in hands])) < _LEAST_TURN:
        raise InputError(
            f"{recording.run}: the camera hardly turns while it sees the blocks; turn the gripper by 30 degrees or more"
        )
    if np.linalg.norm(later[:, :3, 3] - hands[:, :3, 3], axis=1).max() < _LEAST_SPEED * 0.01:
        raise InputError(f"{recording.run}: the camera must also see the blocks while it moves, for its time offset")
    ids, which = np.unique([detection.id for detection in detections], return_inverse=True)
    sizes = np.array([task.blocks[detection.id].marker_size for detection in detections])
    corners, site = np.array([detection.corners for detection in detections]), Site(task, machine)

    def located(cameras: Array) -> Array:
        return np.array(
            [c @ d.level_pose(size, c[:3, :3].T) for c, d, size in zip(cameras, detections, sizes, strict=True)]
        )

    firsts = located(hands @ before.parent_from_sensor)[np.unique(which, return_index=True)[1]]
    heights = np.array(
        [site.ground(first[:2, 3]) + task.blocks[id].size[2] for id, first in zip(ids, firsts, strict=True)]
    )

    def cameras(values: Array) -> Array:
        return (
            motion.base_from_frame(stamps + values[6], frame)
            @ before.parent_from_sensor
            @ pin.exp6(values[:6]).homogeneous
        )

    def residuals(values: Array) -> Array:
        x, y, yaw = values[7:].reshape(-1, 3)[which].T
        flat = (x + 1j * y)[:, None] + (sizes * np.exp(1j * yaw))[:, None] * (SQUARE[:, 0] + 1j * SQUARE[:, 1])
        points, views = np.dstack([flat.real, flat.imag, np.tile(heights[which, None], 4)]), cameras(values)
        seen = (points - views[:, None, :3, 3]) @ views[:, :3, :3]
        return focal * (seen[..., :2] / seen[..., 2:] - corners).ravel()

    guess = np.concatenate([np.zeros(7), *([*first[:2, 3], yaw_of(first)] for first in firsts)])
    rough = least_squares(residuals, guess, loss="soft_l1", f_scale=3.0, x_scale="jac", max_nfev=40)
    fit = least_squares(residuals, rough.x, loss="cauchy", f_scale=0.3, x_scale="jac", max_nfev=40)
    misfits = np.sqrt((fit.fun.reshape(len(stamps), -1) ** 2).mean(1))
    if (good := misfits < _WORST_MISFIT).mean() < 0.7:
        raise InputError(
            f"{recording.run}: the images disagree by {np.median(misfits):.1f} px. The blocks must lie still on "
            "the floor; check their sizes, the markers' size and the camera's intrinsics"
        )
    errors = located(cameras(fit.x))[:, :3, 3] - np.column_stack([fit.x[7:].reshape(-1, 3)[:, :2], heights])[which]
    return CameraMount(
        before.parent_from_sensor @ pin.exp6(fit.x[:6]).homogeneous,
        float(fit.x[6]),
        math.sqrt((misfits[good] ** 2).mean()),
        math.sqrt((errors[good] ** 2).sum(1).mean()),
        int(good.sum()),
        int((~good).sum()),
    )
