"""The live sensor topics: which they are, and how their messages are checked and stamped on our clock."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from cranestack.files.ros_names import RosNames
from cranestack.ros.conventions import KINDS, NANOSECONDS, OUR_TOPICS, RosMessage, UnfitMessage, info_topic, stamp_of
from cranestack.ros.live import Inbox, RosNode, ros_epoch
from cranestack.runtime.context import Context

Item = TypeVar("Item")

LONGEST_DELAY = 1.0
LONGEST_ADVANCE = 0.005
"""s. A stamp that is further behind our clock, or further ahead of it, is not from a clock that agrees with ours."""
_SILENCE = 5.0
"""s without a usable message, after which the user is told."""
_DEPTHS = {"joint_states": 100, "imu_upper": 500, "imu_lower": 500}
"""How many messages wait for a late tick. Of the other topics, only the newest matter."""
_LEAST_DEPTH = 2


class Connection(NamedTuple):
    """A stage's `node` on ROS 2, and the ROS file's `names`."""

    node: RosNode
    names: RosNames


def may_command(context: Context) -> bool:
    """Unlike the UDP link's, a ROS topic's name never shows that no robot listens. So the enable is always needed."""
    return context.setting("ENABLE", "no") == "yes" and not context.replayed


def live_topics(names: RosNames) -> dict[str, str]:
    """The topic for each of the ROS file's roles. One that it leaves out has the name that an exported bag gives it."""
    topics = {role: getattr(names.topics, role) or topic for role, topic in OUR_TOPICS.items()}
    topics["camera_info"] = names.topics.camera_info or info_topic(topics["image"])
    topics["depth_info"] = names.topics.depth_info or info_topic(topics["depth"])
    return {role: "/" + topic.lstrip("/") for role, topic in topics.items()}


def our_time(message: RosMessage, epoch: float, now: float) -> float:
    """The message's stamp on our clock (s), which is `epoch` behind ROS's. Raises `UnfitMessage` if it cannot be."""
    if not stamp_of(message):
        raise UnfitMessage("its messages have no stamps")
    stamp = stamp_of(message) / NANOSECONDS - epoch
    if not -LONGEST_ADVANCE <= now - stamp <= LONGEST_DELAY:
        side = "ahead of" if stamp > now else "far behind"
        raise UnfitMessage(f"its stamps are {side} this computer's clock; synchronise them, and use no simulated time")
    return stamp


class Intake:
    """Reads the topic with this `role`. It drops what is unfit, and tells `log` of each new fault and of a silence.

    Attributes:
        fault: Why the topic gives nothing usable at present; empty if it does.
    """

    def __init__(self, connection: Connection, role: str, log: Callable[[str], None]) -> None:
        topic = live_topics(connection.names)[role]
        self.inbox = Inbox(connection.node, topic, KINDS[role], _DEPTHS.get(role, _LEAST_DEPTH))
        self.fault = ""
        self._is_stamped = not role.endswith("_info")
        self._log = log
        self._heard_at: float | None = None
        self._told: set[str] = set()

    def take(self, clock: Callable[[], float], convert: Callable[[RosMessage, float], Item | None]) -> list[Item]:
        """What `convert` makes of each new message and its stamp. `clock` gives our time (s)."""
        items = []
        try:
            messages = self.inbox.take()
        except UnfitMessage as cause:
            messages = []
            self._report(str(cause))
        now = clock()
        epoch = ros_epoch()
        for message in messages:
            try:
                item = convert(message, our_time(message, epoch, now) if self._is_stamped else now)
            except UnfitMessage as cause:
                self._report(str(cause))
                continue
            if item is not None:
                items.append(item)
        if items:
            self.fault = ""
        if items or self._heard_at is None:
            self._heard_at = now
        elif now > self._heard_at + _SILENCE and not self.fault:
            self._report("nothing usable comes" if self.inbox.offer else "nobody publishes it")
        return items

    def _report(self, fault: str) -> None:
        self.fault = fault
        if fault not in self._told:
            self._told.add(fault)
            self._log(f"{self.inbox.topic}: {fault}. cranestack doctor --ros checks all topics.")
