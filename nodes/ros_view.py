"""The crane's frames, the blocks and the path as ROS 2 topics, for RViz. Nothing in the loop depends on it."""

import dataclasses
import math
from collections.abc import Iterable

from cranestack.messages import Job, JointState, Message, PassiveState, Path, Tracking, World
from cranestack.ros.composer import Composer
from cranestack.ros.conventions import TRANSFORMS, kind_of
from cranestack.ros.live import LiveTypes, Outlet, has_class, ros_epoch
from cranestack.ros.publications import Publication, Publisher
from cranestack.ros.stage import RosStage
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context

PREFIX = "cranestack/"
"""Of our frames, and of the topics that the user's own robot has too."""
PREFIXED_TOPICS = ("/joint_states", "/robot_description")
LATCHED_TOPICS = ("/cranestack/path",)
"""Besides those that a bag latches: RViz may be started in the middle of a move."""
UNWATCHED_PERIOD = 2.0
"""s. While nobody subscribes, it publishes only so often, which keeps the topics listed."""


class RosView(RosStage):
    """Publishes the newest of each input at each tick."""

    nap = 0.09
    niceness = 10

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._outlets: dict[str, Outlet] = {}
        self._newest: dict[type, Message] = {}
        self._passive: PassiveState | None = None
        self._published_at = -math.inf
        self._with_frames = has_class(TRANSFORMS)
        composer = Composer(LiveTypes())
        self._publisher = Publisher(context.task, context.calibration, composer, PREFIX, self._with_frames)

    def start(self) -> None:
        if not self._with_frames:
            self.context.log("This ROS 2 has no tf2_msgs, so the crane's frames are not published.")
        self._publish(self._publisher.at_start(self.context.now + ros_epoch(), depth=None))

    def on_passive_state(self, passive: PassiveState) -> None:
        self._passive = passive

    def _keep(self, message: JointState | World | Path | Tracking | Job) -> None:
        self._newest[type(message)] = message

    on_joint_state = on_world = on_path = on_tracking = on_job = _keep

    def on_tick(self) -> None:
        is_watched = any(outlet.is_heard for outlet in self._outlets.values())
        if not is_watched and self.context.now < self._published_at + UNWATCHED_PERIOD:
            return
        self._published_at = self.context.now
        epoch = ros_epoch()
        passive = None if self._passive is None else (self._passive.angle, self._passive.rate)
        for message in self._newest.values():
            stamped = dataclasses.replace(message, stamp=message.stamp + epoch)
            if isinstance(stamped, JointState):
                self._publish(self._publisher.joints(stamped, passive))
            else:
                self._publish(self._publisher.others(stamped))
        self._newest.clear()

    def _publish(self, publications: Iterable[Publication]) -> None:
        for topic, message, latched in publications:
            if topic not in self._outlets:
                name = f"/{PREFIX}{topic[1:]}" if topic in PREFIXED_TOPICS else topic
                is_latched = latched or topic in LATCHED_TOPICS
                self._outlets[topic] = self.ros.node.outlet(name, kind_of(message), latched=is_latched)
            self._outlets[topic].send(message)


if __name__ == "__main__":
    run(RosView)
