"""The camera's newest picture, with the outlines of what was found in it."""

import base64
from collections import deque
from typing import NamedTuple

import cv2
import numpy as np

from cranestack import messages
from cranestack.files.calibration import Calibration
from cranestack.files.task import Task
from cranestack.geometry import XY, XYZ, Array, Z, rotation_from_quaternion
from cranestack.model.machine import Machine
from cranestack.perception.camera_kinematics import CameraKinematics

_WIDTH = 424
"""px. A wider image is thinned out to about this."""
_JPEG_QUALITY = 70
_KEPT = 6
"""Images, and findings of each kind. What was found in an image comes a few images later."""
_LONGEST_WAIT = 0.3
"""s. A picture is held back so long for its findings."""
_SAME_MOMENT = 0.11
"""s. A lidar's scan counts for an image that was exposed so near to it."""
_FACE_CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2


class Outline(NamedTuple):
    """A marker, or a block's top face, by its `corners` (x, y) as shares of the picture's width and height."""

    label: str
    corners: list[list[float]]


class Picture(NamedTuple):
    """`jpeg` is in base 64."""

    stamp: float
    jpeg: str
    outlines: list[Outline]


class _Kept(NamedTuple):
    """An image, with its pixels thinned out, and the `size` (px) that it had."""

    image: messages.Image
    size: Array


class CameraPicture:
    """It keeps copies, since an image's own memory must go back to the camera."""

    def __init__(self, task: Task, machine: Machine, calibration: Calibration) -> None:
        self._task = task
        self._kinematics = CameraKinematics(machine, calibration.hand_eye, report=lambda _: None)
        self._images: deque[_Kept] = deque(maxlen=_KEPT)
        self._markers: deque[messages.Sightings] = deque(maxlen=_KEPT)
        self._boxes: deque[messages.Sightings] = deque(maxlen=_KEPT)
        self._picture: Picture | None = None

    def hear(self, stream: str, message: messages.Message) -> None:
        match message:
            case messages.Image():
                height, width = message.pixels.shape[:2]
                stride = max(1, width // _WIDTH)
                pixels = message.pixels[::stride, ::stride].copy()
                image = messages.Image(message.stamp, pixels, message.focal, message.center, message.distortion)
                self._images.append(_Kept(image, np.array([width, height])))
            case messages.Sightings() if stream == "sightings":
                self._markers.append(message)
            case messages.Sightings() if stream == "boxes":
                self._boxes.append(message)
            case messages.JointState():
                self._kinematics.arm.add(message.stamp, message.position)
            case messages.PassiveState():
                self._kinematics.add_passive(message)

    def picture(self) -> Picture | None:
        """The newest whose findings are in, or else the newest of all."""
        if not self._images:
            return None
        newest = self._images[-1]
        measured = {found.stamp for found in (self._markers or self._boxes)}
        recent = [kept for kept in self._images if kept.image.stamp > newest.image.stamp - _LONGEST_WAIT]
        kept = next((kept for kept in reversed(recent) if kept.image.stamp in measured), newest)
        if self._picture is None or kept.image.stamp != self._picture.stamp:
            outlines = [*self._marker_outlines(kept), *self._box_outlines(kept)]
            self._picture = Picture(kept.image.stamp, _as_jpeg(kept.image.pixels), outlines)
        return self._picture

    def _marker_outlines(self, kept: _Kept) -> list[Outline]:
        found = [sightings for sightings in self._markers if sightings.stamp == kept.image.stamp]
        markers = [marker for sightings in found for marker in (*sightings.markers, *sightings.landmarks)]
        return [_outline(marker.id, marker.corners, kept.size) for marker in markers]

    def _box_outlines(self, kept: _Kept) -> list[Outline]:
        image = kept.image
        nearest = min(self._boxes, key=lambda boxes: abs(boxes.stamp - image.stamp), default=None)
        base_from_camera = self._kinematics.base_from_camera(image.stamp)
        if nearest is None or abs(nearest.stamp - image.stamp) > _SAME_MOMENT or base_from_camera is None:
            return []
        camera_matrix = np.eye(3)
        camera_matrix[[0, 1], [0, 1]] = image.focal
        camera_matrix[XY, 2] = image.center
        outlines = []
        for box in nearest.markers:
            face = _FACE_CORNERS * self._task.blocks[box.id].size[:2]
            corners = box.position + face @ rotation_from_quaternion(box.quaternion)[:, XY].T
            in_camera = (corners - base_from_camera[XYZ, 3]) @ base_from_camera[XYZ, XYZ]
            if (in_camera[:, Z] > 0).all():
                pixels, _ = cv2.projectPoints(in_camera, np.zeros(3), np.zeros(3), camera_matrix, image.distortion)
                outlines.append(_outline(box.id, pixels.reshape(-1, 2), kept.size))
        return outlines


def _outline(id: int, corners: Array, size: Array) -> Outline:
    return Outline(str(id), np.nan_to_num(corners / size).round(4).tolist())


def _as_jpeg(pixels: np.ndarray) -> str:
    in_opencvs_order = pixels if pixels.ndim == 2 else pixels[..., ::-1]
    _, data = cv2.imencode(".jpg", in_opencvs_order, [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])
    return base64.b64encode(data.tobytes()).decode()
