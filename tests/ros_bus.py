"""A ROS 2 in memory, with the message classes of the rosbags library, and a context in which a node runs on it."""

from collections import defaultdict
from pathlib import Path

from rosbags.typesys import Stores, get_typestore

from cranestack.resources import PROJECT
from cranestack.ros import live, stage
from cranestack.ros.composer import Composer
from cranestack.runtime.context import Context
from cranestack.runtime.lockstep import stage_class

TYPES = get_typestore(Stores.ROS2_JAZZY).types
COMPOSE = Composer(TYPES)


class Topic:
    def __init__(self):
        self.offer = None
        self.is_heard = True
        self.messages = []

    def send(self, message):
        self.offer = live.Offer(message.__msgtype__, reliable=True)
        self.messages.append(message)

    def take(self):
        messages, self.messages = self.messages, []
        return messages


class Bus:
    """It stands for every `RosNode`."""

    def __init__(self, monkeypatch):
        self.topics = defaultdict(Topic)
        monkeypatch.setattr(stage, "RosNode", lambda name, discovery: self)
        monkeypatch.setattr(live, "ros_class", TYPES.__getitem__)
        monkeypatch.setattr(live, "_SEARCH_PERIOD", 0)

    def offer(self, topic):
        return self.topics[topic].offer

    def subscribe(self, topic, *arguments):
        return self.topics[topic]

    def outlet(self, topic, *arguments, **options):
        return self.topics[topic]

    command_outlet = outlet


class NodeContext(Context):
    """It keeps what the node sends and logs."""

    def __init__(self, task="one_block", **settings):
        settings = {"TASK": f"examples/{task}.yaml", "ROS": "ros.yaml"} | settings
        super().__init__("node", {f"CRANESTACK_{name}": str(value) for name, value in settings.items()}, PROJECT)
        self.now = 100.0
        self.sent = defaultdict(list)
        self.lines = []

    def send(self, stream, message):
        self.sent[stream].append(message)

    def log(self, text):
        self.lines.append(text)

    def listen(self, address):
        raise AssertionError("a ROS node has no socket")

    send_datagram = listen

    def start(self, name):
        node = stage_class(Path(PROJECT, "nodes", f"{name}.py"))(self)
        node.start()
        return node

    @property
    def ros_now(self):
        return self.now + live.ros_epoch()
