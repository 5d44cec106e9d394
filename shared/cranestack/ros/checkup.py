"""What `cranestack doctor --ros` finds on a running ROS 2. It only listens."""

import itertools
import time
from collections.abc import Callable

import numpy as np

from cranestack.errors import SetupError
from cranestack.files.ros_names import RosNames
from cranestack.files.task import Task
from cranestack.model.machine import Machine
from cranestack.ros.arm import require_position_drives
from cranestack.ros.cameras import RosCamera
from cranestack.ros.conventions import (
    JOINT_TRAJECTORY,
    KINDS,
    NANOSECONDS,
    STATIC_TRANSFORMS,
    TRANSFORMS,
    RosMessage,
    UnfitMessage,
    stamp_of,
)
from cranestack.ros.fingers import FORWARD_KIND, GOAL_KINDS
from cranestack.ros.imus import imu_sample
from cranestack.ros.intake import live_topics, our_time
from cranestack.ros.joints import JointCollector, ros_joint_names
from cranestack.ros.live import Inbox, RosNode, ros_epoch
from cranestack.ros.live_camera import camera_roles
from cranestack.ros.pictures import points_of

LEAST_RATES = {"joint_states": 90, "imu_upper": 180, "imu_lower": 180, "image": 9, "depth": 4, "points": 4}
"""Hz."""
LONGEST_DELAYS = {"joint_states": 0.03, "imu_upper": 0.03, "imu_lower": 0.03, "image": 0.2, "depth": 0.2, "points": 0.3}
"""s, of the quickest message."""
_DISCOVERY_TIME = 10.0
_LISTENING_TIME = 2.0
_POLL_PERIOD = 0.003
"""s."""
_DEPTH = 200
_MS_PER_S = 1000


class Checkup:
    """Listens for a few seconds as it is made. Each check then says what it found, or raises `SetupError`."""

    def __init__(self, task: Task, names: RosNames, node: RosNode) -> None:
        self._machine = Machine(task.rig)
        self._names = names
        self._node = node
        self._topics = live_topics(names)
        self._camera = RosCamera(task.rig.camera, self._topics)
        roles = ["joint_states", "imu_upper", "imu_lower", *camera_roles(task)]
        self._inboxes = {role: Inbox(node, self._topics[role], KINDS[role], _DEPTH) for role in roles}
        self._heard: dict[str, list[tuple[float, RosMessage]]] = {role: [] for role in roles}
        self._faults: dict[str, str] = {}
        self._links = Inbox(node, STATIC_TRANSFORMS, (TRANSFORMS,), _DEPTH, latched=True) if "depth" in roles else None
        self._listen(_DISCOVERY_TIME, until=lambda: all(self._heard.values()))
        self._listen(_LISTENING_TIME, until=lambda: False)

    @property
    def checks(self) -> dict[str, Callable[[], str]]:
        """By name, in the order in which they must be made."""
        topics = {f"ros {role}": lambda role=role: self._topic(role) for role in self._inboxes}
        return {**topics, "ros arm": self._arm, "ros gripper": self._gripper}

    def _listen(self, duration: float, until: Callable[[], bool]) -> None:
        end = time.monotonic() + duration
        while time.monotonic() < end and not until():
            time.sleep(_POLL_PERIOD)
            for role, inbox in self._inboxes.items():
                try:
                    self._heard[role] += [(time.monotonic(), message) for message in inbox.take()]
                except UnfitMessage as cause:
                    self._faults[role] = str(cause)
            for transforms in self._links.take() if self._links else ():
                self._camera.add_static_links(transforms)

    def _topic(self, role: str) -> str:
        topic = self._topics[role]
        offer = self._inboxes[role].offer
        if role in self._faults:
            raise SetupError(f"{topic}: {self._faults[role]}")
        if offer is None:
            raise SetupError(f"nobody publishes {topic}: check topics.{role}, discovery and ROS_DOMAIN_ID")
        if not self._heard[role]:
            raise SetupError(f"{topic} has a publisher, but no message comes")
        quality = "reliable" if offer.reliable else "best effort"
        if role.endswith("_info"):
            _, self._camera.infos[role] = self._heard[role][-1]
            return f"{topic}, {quality}"
        try:
            return f"{topic}, {quality}, {self._timing(role, self._usable(role))}"
        except UnfitMessage as cause:
            raise SetupError(f"{topic}: {cause}") from None

    def _usable(self, role: str) -> list[tuple[float, RosMessage]]:
        """Those of the messages that the graph would make something of. Raises `UnfitMessage`."""
        heard = self._heard[role]
        if role == "joint_states":
            return self._with_joints(ros_joint_names(self._machine, self._names), "match the names under joints")
        _, newest = heard[-1]
        if role == "points":
            points_of(newest)
        else:
            {"image": self._camera.image, "depth": self._camera.depth}.get(role, imu_sample)(newest, 0.0)
        return heard

    def _with_joints(self, joints: list[str], remedy: str) -> list[tuple[float, RosMessage]]:
        heard = self._heard["joint_states"]
        collector = JointCollector(joints)
        complete = [(arrival, message) for arrival, message in heard if collector.add(message, arrival)]
        if not complete:
            listed = dict.fromkeys(itertools.chain.from_iterable(message.name for _, message in heard))
            missing = ", ".join(collector.unheard)
            raise UnfitMessage(f"it has no position of {missing}; it lists: {', '.join(listed) or 'none'}; {remedy}")
        return complete

    def _timing(self, role: str, heard: list[tuple[float, RosMessage]]) -> str:
        epoch = ros_epoch()
        stamps = np.array([stamp_of(message) for _, message in heard]) / NANOSECONDS - epoch
        delays = np.array([arrival for arrival, _ in heard]) - stamps
        arrival, quickest = heard[int(delays.argmin())]
        our_time(quickest, epoch, arrival)
        delay = f"{_MS_PER_S * delays.min():.0f} ms late at least"
        if delays.min() > LONGEST_DELAYS[role]:
            accepted = f"{_MS_PER_S * LONGEST_DELAYS[role]:.0f} ms"
            raise UnfitMessage(f"it is {delay}, or its clock is behind ours; accepted: {accepted}")
        distinct = np.unique(stamps)
        rate = (len(distinct) - 1) / np.ptp(distinct) if len(distinct) > 1 else 0.0
        if rate < LEAST_RATES[role]:
            raise UnfitMessage(f"new stamps come at {rate:.0f} Hz; accepted: {LEAST_RATES[role]} Hz or more")
        return f"{rate:.0f} Hz, {delay}"

    def _arm(self) -> str:
        require_position_drives(self._machine)
        topic = self._names.arm.topic
        if JOINT_TRAJECTORY not in self._node.subscribed_kinds(topic):
            raise SetupError(f"no controller waits for a {JOINT_TRAJECTORY} on {topic}: check arm.topic")
        return f"a controller listens on {topic}"

    def _gripper(self) -> str:
        gripper = self._names.gripper
        try:
            self._with_joints([gripper.joint], "check gripper.joint")
        except UnfitMessage as cause:
            raise SetupError(f"{self._topics['joint_states']}: {cause}") from None
        if gripper.controller in GOAL_KINDS:
            status = self._node.offer(f"{gripper.name}/_action/feedback")
            is_there = status is not None and status.kind == f"{GOAL_KINDS[gripper.controller]}_FeedbackMessage"
        else:
            is_there = FORWARD_KIND in self._node.subscribed_kinds(gripper.name)
        if not is_there:
            raise SetupError(f"{gripper.name} is no {gripper.controller}: check gripper.name and gripper.controller")
        return f"a controller listens on {gripper.name}"
