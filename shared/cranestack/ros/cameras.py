"""A bag's camera topics as our images and depth images."""

import cv2
import numpy as np

from cranestack.devices.optics import Optics
from cranestack.errors import InputError
from cranestack.geometry import XYZ, Array, quaternion_from_rotation
from cranestack.messages import Depth, Image
from cranestack.ros.bag import Bag
from cranestack.ros.conventions import STATIC_TRANSFORMS, TRANSFORMS, RosMessage, parent_from_child
from cranestack.ros.pictures import depths_of, optics_of, pixels_of

_LARGEST_COUNT = np.iinfo(np.uint16).max


class BagCamera:
    """Joins each picture with its optics. `topics` are as `choose_topics` gives them.

    Attributes:
        infos: The newest CameraInfo of each such role. A driver may send it after its picture, so it begins as the
            bag's first.
    """

    def __init__(self, bag: Bag, topics: dict[str, str], depth_unit: float) -> None:
        """Depths are counted in `depth_unit` (m)."""
        self._topics = topics
        self._depth_unit = depth_unit
        self.infos = {role: bag.first(topic).message for role, topic in topics.items() if role.endswith("_info")}
        if "depth" in topics:
            colour, depth = (bag.first(topics[role]).message for role in ("image", "depth"))
            self._colour_from_depth = _static_transform(bag, colour.header.frame_id, depth.header.frame_id)
            self._colour_optics = self._optics("camera_info", "image", pixels_of(colour))

    def image(self, message: RosMessage, stamp: float) -> Image:
        pixels = pixels_of(message)
        return Image(stamp, pixels, *self._optics("camera_info", "image", pixels))

    def depth(self, message: RosMessage, stamp: float) -> Depth:
        """What lies beyond the largest count has no return."""
        counts = np.round(depths_of(message) / self._depth_unit)
        pixels = np.where(counts <= _LARGEST_COUNT, counts, 0).astype(np.uint16)
        optics = self._optics("depth_info", "depth", pixels)
        return Depth(
            stamp,
            _undistorted(pixels, optics) if optics.distortion.any() else pixels,
            self._depth_unit,
            optics.focal,
            optics.center,
            position=self._colour_from_depth[XYZ, 3].copy(),
            quaternion=quaternion_from_rotation(self._colour_from_depth[XYZ, XYZ]),
            camera_focal=self._colour_optics.focal,
            camera_center=self._colour_optics.center,
        )

    def _optics(self, info_role: str, picture_role: str, pixels: Array) -> Optics:
        height, width = pixels.shape[:2]
        return optics_of(self.infos[info_role], self._topics[picture_role], width, height)


def _undistorted(depth: Array, optics: Optics) -> Array:
    """Depth that was aligned to a colour image has that image's distortion. No depths are blended across an edge."""
    height, width = depth.shape
    (fx, fy), (cx, cy) = optics.focal, optics.center
    matrix = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
    maps = cv2.initUndistortRectifyMap(matrix, optics.distortion, np.eye(3), matrix, (width, height), cv2.CV_32FC1)
    return cv2.remap(depth, *maps, cv2.INTER_NEAREST)


def _static_transform(bag: Bag, target: str, source: str) -> Array:
    """`target_from_source` (4, 4), through the bag's static transforms."""
    parents: dict[str, tuple[str, Array]] = {}
    for logged in bag.read({STATIC_TRANSFORMS} & set(bag.topics_of(TRANSFORMS))):
        for link in logged.message.transforms:
            parents[link.child_frame_id.lstrip("/")] = (link.header.frame_id.lstrip("/"), parent_from_child(link))
    target_root, root_from_target = _from_root(parents, target.lstrip("/"))
    source_root, root_from_source = _from_root(parents, source.lstrip("/"))
    if target_root != source_root:
        raise InputError(f"{bag.path}: {STATIC_TRANSFORMS} does not join the frames {source} and {target}; record it")
    return np.linalg.inv(root_from_target) @ root_from_source


def _from_root(parents: dict[str, tuple[str, Array]], frame: str) -> tuple[str, Array]:
    """The topmost frame above `frame`, and the transform to it. Frames that form a loop end after one round."""
    unused = dict(parents)
    root_from_frame = np.eye(4)
    while frame in unused:
        frame, step = unused.pop(frame)
        root_from_frame = step @ root_from_frame
    return frame, root_from_frame
