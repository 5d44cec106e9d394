"""The ROS 2 graph's sensors, gripper and files, on a ROS in memory. test_ros_live.py has rclpy and DDS."""

import os
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import EXAMPLES
from ros_bus import COMPOSE, Bus, NodeContext

from cranestack.devices.optics import Optics
from cranestack.errors import InputError
from cranestack.files.ros_names import RosGripper, RosNames, load_ros_names
from cranestack.messages import GripperCommand
from cranestack.resources import PROJECT
from cranestack.ros.fingers import Fingers
from cranestack.ros.intake import live_topics
from cranestack.ros.live import keep_discovery_local
from cranestack.ros.publications import Publisher
from cranestack.runtime.lockstep import stage_class

GRAPH = PROJECT / "dataflow.ros2.yml"
OPTICS = Optics(np.array([400.0, 400.0]), np.array([424.0, 240.0]), np.zeros(5))


def imu_node_after(monkeypatch, stamp):
    bus = Bus(monkeypatch)
    context = NodeContext()
    node = context.start("ros_imus")
    for _ in range(3):
        bus.topics["/imu_lower/data_raw"].send(COMPOSE.imu(np.array([stamp(context), 1, 2, 3, 4, 5, 6]), "imu"))
        node.on_tick()
    return context


def test_imu_samples_come_on_our_clock(monkeypatch):
    context = imu_node_after(monkeypatch, lambda context: context.ros_now - 0.004)
    batch = context.sent["imu"][-1]
    assert batch.upper.shape == (0, 7) and not context.lines
    assert batch.lower[0] == pytest.approx([context.now - 0.004, 1, 2, 3, 4, 5, 6], abs=1e-4)


@pytest.mark.parametrize(
    ("stamp", "cause"),
    [
        (lambda context: context.ros_now + 0.1, "ahead of this computer's clock"),
        (lambda context: 12.5, "far behind this computer's clock"),
        (lambda context: 0.0, "no stamps"),
    ],
)
def test_a_message_from_another_clock_is_dropped_and_named_once(monkeypatch, stamp, cause):
    context = imu_node_after(monkeypatch, stamp)
    (line,) = context.lines
    assert not context.sent["imu"] and cause in line and line.startswith("/imu_lower/data_raw: ")


def test_a_silent_topic_and_one_of_another_kind_are_named(monkeypatch):
    bus = Bus(monkeypatch)
    context = NodeContext()
    node = context.start("ros_imus")
    bus.topics["/imu_lower/data_raw"].send(COMPOSE.text("hello"))
    node.on_tick()
    context.now += 6
    node.on_tick()
    assert [line.split(". ")[0] for line in context.lines] == [
        "/imu_lower/data_raw: it carries std_msgs/msg/String; accepted: sensor_msgs/msg/Imu",
        "/imu_upper/data_raw: nobody publishes it",
    ]


def test_a_quick_colour_camera_is_thinned_to_grey_images_and_to_depth_that_goes_with_them(monkeypatch):
    bus = Bus(monkeypatch)
    context = NodeContext("unmarked_lab")
    node = context.start("ros_camera")
    pictures = {"color": (np.full((480, 848, 3), 77, np.uint8), "rgb8", "image_raw")}
    pictures["depth"] = (np.full((480, 848), 250, np.uint16), "16UC1", "image_rect_raw")
    for _ in range(62):
        context.now += 1 / 30
        stamp = context.ros_now - 0.03
        for stream, (pixels, encoding, name) in pictures.items():
            bus.topics[f"/camera/{stream}/camera_info"].send(COMPOSE.camera_info(stamp, "eye", pixels, OPTICS))
            bus.topics[f"/camera/{stream}/{name}"].send(COMPOSE.image(stamp, "eye", pixels, encoding))
        node.on_tick()
    images, depths = context.sent["image"], context.sent["depth"]
    assert 32 <= len(images) <= 34 and 16 <= len(depths) <= 18
    assert images[-1].pixels.shape == (480, 848) and (images[-1].pixels == 77).all()
    assert all(min(abs(depth.stamp - image.stamp) for image in images) < 1e-4 for depth in depths)
    stride = context.task.rig.camera.depth.stride
    assert depths[-1].pixels.shape == (480 // stride, 848 // stride)
    assert depths[-1].focal == pytest.approx(OPTICS.focal / stride)
    assert depths[-1].unit * depths[-1].pixels == pytest.approx(0.25)


class Hand:
    """Fingers at 0.1 m/s that set off `delay` after an order, and stop on something `obstacle` wide."""

    def __init__(self, gripper, obstacle=0.0, delay=0.2):
        self.fingers = Fingers(RosGripper(), gripper)
        self.width = self.target = gripper.stroke
        self.time = self.starts_at = 0.0
        self.obstacle = obstacle
        self.delay = delay
        self.orders = 0

    def run(self, duration, command=None, is_deaf=False):
        """The states, one every 20 ms."""
        states = []
        for _ in range(round(duration / 0.02)):
            self.time += 0.02
            position = None if command is None else self.fingers.obey(command, self.time)
            if position is not None and not is_deaf:
                self.orders += 1
                self.target, self.starts_at = self.fingers.width_at(position), self.time + self.delay
            if self.time > self.starts_at:
                self.width += np.clip(max(self.target, self.obstacle) - self.width, -0.002, 0.002)
            self.fingers.hear(self.time, self.fingers.position_for(self.width))
            states.append(self.fingers.state())
        return states


@pytest.mark.parametrize("obstacle", [0.0, 0.04])
def test_fingers_hold_only_once_they_have_stalled_on_something(machine, obstacle):
    hand = Hand(machine.rig.gripper, obstacle)
    hand.run(0.5)
    states = hand.run(1.5, GripperCommand(0, 1, 0.0))
    assert all(state.moving and not state.holding for state in states if state.width > obstacle + 0.001)
    assert states[-1].command == 1 and not states[-1].moving
    assert states[-1].holding == bool(obstacle) and states[-1].width == pytest.approx(obstacle, abs=1e-6)


def test_an_order_that_was_lost_is_sent_again_and_one_that_was_fulfilled_is_not(machine):
    hand = Hand(machine.rig.gripper)
    hand.run(0.5, GripperCommand(0, 2, 0.06), is_deaf=True)
    assert hand.run(4, GripperCommand(0, 2, 0.06))[-1].width == pytest.approx(0.06)
    hand.run(2, GripperCommand(0, 1, 0.0))
    assert hand.orders == 1


def test_the_default_joint_is_a_2f_85s_knuckle(machine):
    """Its width is not linear in that angle: what a line would call 37.5 mm is 40."""
    fingers = Fingers(RosGripper(), machine.rig.gripper)
    assert [fingers.width_at(angle) for angle in (-0.01, 0, 0.7929, 0.8)] == pytest.approx([0.085, 0.085, 0, 0])
    assert fingers.width_at(0.7929 * (1 - 37.5 / 85)) == pytest.approx(0.04, abs=5e-4)


@pytest.mark.parametrize(
    ("controller", "fields"),
    [
        ("gripper_action", {"position": 0.5, "max_effort": 30.0}),
        ("parallel_gripper_action", {"name": ["left"], "position": [0.5], "effort": [30.0]}),
    ],
)
def test_a_goal_has_the_fields_of_its_action(machine, controller, fields):
    fingers = Fingers(RosGripper(controller=controller, joint="left", effort=30), machine.rig.gripper)
    assert vars(fingers.fill_order(SimpleNamespace(command=SimpleNamespace()), 0.5).command) == fields


def test_the_frames_for_rviz_hang_below_the_robots_base_and_share_no_other_name_with_it():
    context = NodeContext()
    publisher = Publisher(context.task, context.calibration, COMPOSE, prefix="ours/")
    (links,) = (item.message.transforms for item in publisher.at_start(1.0, None) if item.topic == "/tf_static")
    assert all(link.child_frame_id.startswith("ours/") for link in links)
    (root,) = (link for link in links if not link.header.frame_id.startswith("ours/"))
    assert root.child_frame_id == f"ours/{root.header.frame_id}"


def test_discovery_stays_on_this_computer_whatever_ros_set_in_the_shell(monkeypatch):
    shell = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_STATIC_PEERS": "robot", "ROS_DISTRO": "humble"}
    monkeypatch.setattr(os, "environ", shell)
    keep_discovery_local()
    assert shell == {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_LOCALHOST_ONLY": "1", "ROS_DISTRO": "humble"}


def test_the_shipped_ros_file_spells_out_the_defaults():
    shipped = load_ros_names(PROJECT / "ros.yaml")
    assert live_topics(shipped) == live_topics(RosNames())
    assert (shipped.arm, shipped.gripper, shipped.discovery) == (RosNames().arm, RosNames().gripper, "localhost")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("topics: {image: /camera/image raw}", "image: is no ROS name"),
        ("arm: {topic: ~/joint_trajectory}", "topic: is no ROS name"),
        ("gripper: {name: gripper_cmd}", "name: is no ROS name"),
        ("gripper: {open: 0.7929}", "open and closed are both"),
    ],
)
def test_a_fault_in_the_ros_file_is_named(tmp_path, text, message):
    (tmp_path / "ros.yaml").write_text(f"version: 1\n{text}")
    with pytest.raises(InputError, match=message):
        load_ros_names(tmp_path / "ros.yaml")


def test_without_ros_the_graph_is_refused_in_one_message_before_it_starts(cli, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    code, _, error = cli("run", EXAMPLES / "one_block.yaml", "--graph", GRAPH, "--out", tmp_path / "run")
    assert code == 1 and "rclpy cannot be imported" in error and "setup.bash" in error
    assert not (tmp_path / "run" / "dora").exists()


@pytest.mark.parametrize("name", ["ros_arm", "ros_gripper", "ros_imus", "ros_camera", "ros_view"])
def test_no_ros_node_runs_in_simulated_time_or_in_a_replay(name):
    assert not stage_class(PROJECT / "nodes" / f"{name}.py").replayable
    context = NodeContext()
    context.lockstep = True
    with pytest.raises(InputError, match="cannot run in lock-step"):
        context.start(name)
