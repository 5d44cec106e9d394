"""A node on a running ROS 2. This is the one module that imports rclpy.

Nothing here spins or calls back. A stage looks into its inboxes when it likes, so its handlers stay in one thread.
"""

import array
import importlib
import os
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cranestack.errors import SetupError
from cranestack.files.ros_names import Discovery
from cranestack.ros.conventions import NANOSECONDS, RosMessage, UnfitMessage

COMMAND_LIFESPAN = 0.1
"""s. DDS discards a command that it could not deliver in this time, since a late one would make the joints jump."""
_SEARCH_PERIOD = 0.5
"""s. How often a topic's publishers are looked up."""
_CLOCK_READINGS = 3
_PEER_VARIABLES = ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER")


def ros_module(name: str) -> Any:
    """Imports a module of the user's ROS 2, or raises `SetupError`."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        python = f"{sys.version_info.major}.{sys.version_info.minor}"
        raise SetupError(
            f"{name} cannot be imported ({error}): source the setup.bash of a ROS 2 that has it for Python {python}, "
            "or see docs/ros2.md"
        ) from error


def ros_class(kind: str) -> Any:
    """The class of a message or an action, by a name such as "sensor_msgs/msg/Imu"."""
    package, _, name = kind.rpartition("/")
    found = getattr(ros_module(package.replace("/", ".")), name, None)
    if found is None:
        raise SetupError(f"this ROS 2 has no {kind}")
    return found


def has_class(kind: str) -> bool:
    """Whether this ROS 2 has such a message or action."""
    try:
        ros_class(kind)
    except SetupError:
        return False
    return True


class LiveTypes(dict[str, Callable[..., RosMessage]]):
    """For a `Composer`: rclpy's message classes, which here also take numpy arrays."""

    def __missing__(self, kind: str) -> Callable[..., RosMessage]:
        message_class = ros_class(kind)
        self[kind] = lambda **fields: message_class(**{name: _plain(value) for name, value in fields.items()})
        return self[kind]


def _plain(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    return array.array("B", value.tobytes()) if value.dtype == np.uint8 else value.astype(float).tolist()


def keep_discovery_local() -> None:
    """Overrides the shell, since ROS's own setup.bash opens discovery to the subnet."""
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    for variable in _PEER_VARIABLES:
        os.environ.pop(variable, None)


class Offer(NamedTuple):
    """What a topic's publishers send: the message's `kind`, and whether all of them are `reliable`."""

    kind: str
    reliable: bool


class RosNode:
    """One participant, called `name` in the namespace /cranestack. It raises `SetupError` for what ROS lacks."""

    def __init__(self, name: str, discovery: Discovery) -> None:
        if discovery == "localhost":
            keep_discovery_local()
        self._rclpy = ros_module("rclpy")
        self._qos = ros_module("rclpy.qos")
        self._context = self._rclpy.Context()
        self._context.init()
        self._node = self._new_node(name)

    def _new_node(self, name: str) -> Any:
        quiet = {"enable_rosout": False, "start_parameter_services": False}
        return self._rclpy.create_node(name, namespace="cranestack", context=self._context, **quiet)

    def offer(self, topic: str) -> Offer | None:
        """None while no publisher is known."""
        publishers = self._node.get_publishers_info_by_topic(topic)
        if not publishers:
            return None
        reliable = self._qos.ReliabilityPolicy.RELIABLE
        return Offer(publishers[0].topic_type, all(info.qos_profile.reliability == reliable for info in publishers))

    def subscribed_kinds(self, topic: str) -> set[str]:
        """The kinds of message that others wait for on `topic`."""
        return {info.topic_type for info in self._node.get_subscriptions_info_by_topic(topic)}

    def subscribe(self, topic: str, offer: Offer, depth: int, latched: bool = False) -> "Subscription":
        """It keeps the newest `depth` messages."""
        profile = self._profile(depth, offer.reliable, latched)
        created = self._node.create_subscription(ros_class(offer.kind), topic, lambda message: None, profile)
        return Subscription(self._node, created, depth)

    def outlet(self, topic: str, kind: str, depth: int = 1, latched: bool = False) -> "Outlet":
        """It is reliable, which suits every subscriber."""
        profile = self._profile(depth, reliable=True, latched=latched)
        return Outlet(self._node.create_publisher(ros_class(kind), topic, profile))

    def command_outlet(self, topic: str, kind: str) -> "Outlet":
        """Only the newest command is delivered, and only within `COMMAND_LIFESPAN`."""
        profile = self._profile(depth=1, reliable=True, latched=False)
        profile.lifespan = ros_module("rclpy.duration").Duration(seconds=COMMAND_LIFESPAN)
        return Outlet(self._node.create_publisher(ros_class(kind), topic, profile))

    def goal_outlet(self, action: str, kind: str) -> "GoalOutlet":
        """It has a node of its own, since it must spin, and that would empty the inboxes."""
        node = self._new_node(f"{self._node.get_name()}_goals")
        executor = ros_module("rclpy.executors").SingleThreadedExecutor(context=self._context)
        executor.add_node(node)
        return GoalOutlet(ros_module("rclpy.action").ActionClient(node, ros_class(kind), action), executor)

    def close(self) -> None:
        self._node.destroy_node()
        self._context.try_shutdown()

    def _profile(self, depth: int, reliable: bool, latched: bool) -> Any:
        qos = self._qos
        return qos.QoSProfile(
            depth=depth,
            reliability=qos.ReliabilityPolicy.RELIABLE if reliable else qos.ReliabilityPolicy.BEST_EFFORT,
            durability=qos.DurabilityPolicy.TRANSIENT_LOCAL if latched else qos.DurabilityPolicy.VOLATILE,
        )


class Outlet:
    """Publishes on one topic."""

    def __init__(self, publisher: Any) -> None:
        self._publisher = publisher

    @property
    def is_heard(self) -> bool:
        """Whether anyone subscribes."""
        return self._publisher.get_subscription_count() > 0

    def send(self, message: RosMessage) -> None:
        self._publisher.publish(message)


class GoalOutlet:
    """Sends goals to one action's server, and never cancels one."""

    _ANSWERS_PER_GOAL = 10
    """More than a server sends: its reply, and each change of the goal's status."""

    def __init__(self, client: Any, executor: Any) -> None:
        self._client = client
        self._executor = executor

    @property
    def is_heard(self) -> bool:
        """Whether the server is there."""
        return self._client.server_is_ready()

    def send(self, goal: RosMessage) -> None:
        """Answers to the goal before are read only so that they do not pile up."""
        for _ in range(self._ANSWERS_PER_GOAL):
            self._executor.spin_once(timeout_sec=0)
        self._client.send_goal_async(goal)


class Subscription:
    """Messages wait in it until they are taken."""

    def __init__(self, node: Any, subscription: Any, depth: int) -> None:
        self._node = node
        self._subscription = subscription
        self._depth = depth

    def take(self) -> list[RosMessage]:
        """Oldest first. It takes them as an executor would, at a fraction of an executor's cost."""
        subscription = self._subscription
        messages = []
        with subscription.handle:
            for _ in range(self._depth):
                taken = subscription.handle.take_message(subscription.msg_type, False)
                if taken is None:
                    break
                message, _ = taken
                messages.append(message)
        return messages

    def close(self) -> None:
        self._node.destroy_subscription(self._subscription)


class Inbox:
    """The newest `depth` messages of a topic whose kind is one of `kinds`.

    It subscribes as its publishers offer. Always asking for best effort would match them all too, but a large image
    is then lost with any one of its fragments.

    Attributes:
        offer: What it has subscribed to. None until a publisher is found.
    """

    def __init__(self, node: RosNode, topic: str, kinds: tuple[str, ...], depth: int, latched: bool = False) -> None:
        self.topic = topic
        self.offer: Offer | None = None
        self._node = node
        self._kinds = kinds
        self._depth = depth
        self._latched = latched
        self._subscription: Subscription | None = None
        self._search_due = 0.0

    def take(self) -> list[RosMessage]:
        """Removes and returns what has come, oldest first. Raises `UnfitMessage` if the topic has another kind."""
        messages = self._subscription.take() if self._subscription else []
        if time.monotonic() >= self._search_due:
            self._search_due = time.monotonic() + _SEARCH_PERIOD
            self._follow_publishers()
        return messages

    def _follow_publishers(self) -> None:
        offer = self._node.offer(self.topic)
        if offer is None or offer == self.offer:
            return
        if offer.kind not in self._kinds:
            raise UnfitMessage(f"it carries {offer.kind}; accepted: {' or '.join(self._kinds)}")
        if self._subscription:
            self._subscription.close()
        self._subscription = self._node.subscribe(self.topic, offer, self._depth, self._latched)
        self.offer = offer


class _ClockReading(NamedTuple):
    """The `calendar`'s time, with the monotonic clock's just `before` and just `after` (ns)."""

    before: int
    calendar: int
    after: int


def ros_epoch() -> float:
    """ROS's time (s), which is the calendar's, less the monotonic clock's. It changes only when the calendar is set.

    Of a few readings it takes the quickest, since the process may be interrupted between the two clocks.
    """
    readings = [_ClockReading(time.monotonic_ns(), time.time_ns(), time.monotonic_ns()) for _ in range(_CLOCK_READINGS)]
    quickest = min(readings, key=lambda reading: reading.after - reading.before)
    return (quickest.calendar - quickest.before) / NANOSECONDS
