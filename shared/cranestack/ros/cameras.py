"""A camera's ROS messages as our images and depth images."""

import cv2
import numpy as np

from cranestack.devices.optics import Optics
from cranestack.files.rig import Camera
from cranestack.geometry import XYZ, Array, quaternion_from_rotation
from cranestack.messages import Depth, Image
from cranestack.ros.conventions import STATIC_TRANSFORMS, RosMessage, UnfitMessage, parent_from_child
from cranestack.ros.pictures import depths_of, optics_of, pixels_of

_LARGEST_COUNT = np.iinfo(np.uint16).max
_DEFAULT_DEPTH_UNIT = 0.001
"""m."""


class RosCamera:
    """Joins each picture with its optics. `topics` has the topic of each role. It raises `UnfitMessage`.

    Attributes:
        infos: The newest CameraInfo of each such role, which the caller keeps up to date.
    """

    def __init__(self, camera: Camera, topics: dict[str, str]) -> None:
        self.infos: dict[str, RosMessage] = {}
        self._topics = topics
        self._depth_unit = _DEFAULT_DEPTH_UNIT if camera.depth is None else camera.depth.unit
        self._parents: dict[str, tuple[str, Array]] = {}
        self._colour: tuple[str, Optics] | None = None
        """The last image's frame and optics."""

    def add_static_links(self, transforms: RosMessage) -> None:
        """From a TFMessage. They say where the depth sensor is, unless it shares the colour image's frame."""
        for link in transforms.transforms:
            parent = link.header.frame_id.lstrip("/")
            self._parents[link.child_frame_id.lstrip("/")] = (parent, parent_from_child(link))

    def image(self, message: RosMessage, stamp: float) -> Image:
        pixels = pixels_of(message)
        optics = self._optics("camera_info", "image", pixels)
        self._colour = (message.header.frame_id, optics)
        return Image(stamp, pixels, *optics)

    def depth(self, message: RosMessage, stamp: float) -> Depth:
        """It needs an image first. What lies beyond the largest count has no return."""
        if self._colour is None:
            raise UnfitMessage(f"it cannot be used before an image has come on {self._topics['image']}")
        colour_frame, colour_optics = self._colour
        colour_from_depth = self._static_transform(colour_frame.lstrip("/"), message.header.frame_id.lstrip("/"))
        counts = np.round(depths_of(message) / self._depth_unit)
        pixels = np.where(counts <= _LARGEST_COUNT, counts, 0).astype(np.uint16)
        optics = self._optics("depth_info", "depth", pixels)
        return Depth(
            stamp,
            _undistorted(pixels, optics) if optics.distortion.any() else pixels,
            self._depth_unit,
            optics.focal,
            optics.center,
            position=colour_from_depth[XYZ, 3].copy(),
            quaternion=quaternion_from_rotation(colour_from_depth[XYZ, XYZ]),
            camera_focal=colour_optics.focal,
            camera_center=colour_optics.center,
        )

    def _optics(self, info_role: str, picture_role: str, pixels: Array) -> Optics:
        if info_role not in self.infos:
            raise UnfitMessage(f"its CameraInfo has not come on {self._topics[info_role]}")
        height, width = pixels.shape[:2]
        return optics_of(self.infos[info_role], self._topics[picture_role], width, height)

    def _static_transform(self, target: str, source: str) -> Array:
        """`target_from_source` (4, 4)."""
        target_root, root_from_target = self._from_root(target)
        source_root, root_from_source = self._from_root(source)
        if target_root != source_root:
            raise UnfitMessage(f"{STATIC_TRANSFORMS} does not join the frames {source} and {target}")
        return np.linalg.inv(root_from_target) @ root_from_source

    def _from_root(self, frame: str) -> tuple[str, Array]:
        """The topmost frame above `frame`, and the transform to it. Frames that form a loop end after one round."""
        unused = dict(self._parents)
        root_from_frame = np.eye(4)
        while frame in unused:
            frame, step = unused.pop(frame)
            root_from_frame = step @ root_from_frame
        return frame, root_from_frame


def _undistorted(depth: Array, optics: Optics) -> Array:
    """Depth that was aligned to a colour image has that image's distortion. No depths are blended across an edge."""
    height, width = depth.shape
    (fx, fy), (cx, cy) = optics.focal, optics.center
    matrix = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
    maps = cv2.initUndistortRectifyMap(matrix, optics.distortion, np.eye(3), matrix, (width, height), cv2.CV_32FC1)
    return cv2.remap(depth, *maps, cv2.INTER_NEAREST)
