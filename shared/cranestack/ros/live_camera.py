"""The camera's and the lidar's live topics, as the streams that a task needs and at those streams' rates."""

import dataclasses
import math
from collections.abc import Callable, Iterator

import cv2

from cranestack.files.task import Task
from cranestack.messages import Depth, Image, Message, Scan
from cranestack.ros.cameras import RosCamera
from cranestack.ros.conventions import STATIC_TRANSFORMS, TRANSFORMS, RosMessage
from cranestack.ros.intake import Connection, Intake, live_topics
from cranestack.ros.live import Inbox, has_class
from cranestack.ros.pictures import points_of

_SLOTS_PER_SECOND = {"image": 16, "depth": 8, "scan": 6}
"""Only the first message in each slot of time goes on. So a depth image that does is of an image that does too."""
_STATIC_PUBLISHERS = 100


def camera_roles(task: Task) -> list[str]:
    """The roles of the topics that `task` needs, with each CameraInfo before its picture."""
    roles = ["camera_info", "image"]
    if task.needs_range and task.rig.lidar is not None:
        return [*roles, "points"]
    return [*roles, "depth_info", "depth"] if task.needs_range else roles


class LiveCamera:
    """Makes `image`, and `depth` or `scan` if the task needs it.

    Attributes:
        intakes: By their roles.
    """

    def __init__(self, task: Task, connection: Connection, log: Callable[[str], None]) -> None:
        self.intakes = {role: Intake(connection, role, log) for role in camera_roles(task)}
        self._settings = task.rig.camera
        self._camera = RosCamera(task.rig.camera, live_topics(connection.names))
        self._slots = dict.fromkeys(_SLOTS_PER_SECOND, -math.inf)
        self._links: Inbox | None = None
        if "depth" in self.intakes:
            if has_class(TRANSFORMS):
                self._links = Inbox(connection.node, STATIC_TRANSFORMS, (TRANSFORMS,), _STATIC_PUBLISHERS, latched=True)
            else:
                log("This ROS 2 has no tf2_msgs, so the depth must be aligned to the colour image and share its frame.")

    def take(self, clock: Callable[[], float]) -> Iterator[tuple[str, Message]]:
        """Each new message, with its stream's name. `clock` gives our time (s)."""
        for transforms in self._links.take() if self._links else ():
            self._camera.add_static_links(transforms)
        converters = {"image": self._image, "depth": self._depth, "points": self._scan}
        for role, intake in self.intakes.items():
            if role in converters:
                stream = "scan" if role == "points" else role
                yield from ((stream, message) for message in intake.take(clock, converters[role]))
            else:
                for info in intake.take(clock, lambda message, stamp: message):
                    self._camera.infos[role] = info

    def _opens_slot(self, stream: str, stamp: float) -> bool:
        slot = math.floor(stamp * _SLOTS_PER_SECOND[stream])
        is_new = slot > self._slots[stream]
        self._slots[stream] = max(slot, self._slots[stream])
        return is_new

    def _image(self, message: RosMessage, stamp: float) -> Image | None:
        if not self._opens_slot("image", stamp):
            return None
        image = self._camera.image(message, stamp)
        if image.pixels.ndim == 2:
            return image
        return dataclasses.replace(image, pixels=cv2.cvtColor(image.pixels, cv2.COLOR_RGB2GRAY))

    def _depth(self, message: RosMessage, stamp: float) -> Depth | None:
        """With no more rows and columns than the rig's `stride` leaves of its own camera's."""
        if not self._opens_slot("depth", stamp):
            return None
        depth = self._camera.depth(message, stamp)
        own_stride = self._settings.depth.stride if self._settings.depth else 1
        stride = max(1, round(own_stride * message.width / self._settings.width))
        pixels = depth.pixels[::stride, ::stride].copy()
        return dataclasses.replace(depth, pixels=pixels, focal=depth.focal / stride, center=depth.center / stride)

    def _scan(self, message: RosMessage, stamp: float) -> Scan | None:
        return Scan(stamp, points_of(message)) if self._opens_slot("scan", stamp) else None
