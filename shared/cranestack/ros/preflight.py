"""What is checked before a graph with ROS 2 nodes starts."""

from cranestack.files.ros_names import load_ros_names
from cranestack.model.machine import Machine
from cranestack.ros.arm import require_position_drives
from cranestack.ros.conventions import JOINT_STATE, JOINT_TRAJECTORY
from cranestack.ros.fingers import FORWARD_KIND, GOAL_KINDS
from cranestack.ros.joints import ros_joint_names
from cranestack.ros.live import ros_class, ros_module
from cranestack.runtime.graph import Graph

_LIVE_NODES = ("ros_arm.py", "ros_gripper.py", "ros_imus.py", "ros_camera.py", "ros_view.py")


def check_ros_nodes(machine: Machine, graph: Graph) -> None:
    """Raises for a fault in the ROS file, and for what this computer's ROS 2 lacks. It joins no network."""
    for node in graph.nodes:
        names_file = node.environment.get("CRANESTACK_ROS")
        if node.path.name not in _LIVE_NODES or not names_file:
            continue
        names = load_ros_names(graph.path.parent / names_file)
        kind = JOINT_STATE
        if node.path.name == "ros_arm.py":
            require_position_drives(machine)
            ros_joint_names(machine, names)
            kind = JOINT_TRAJECTORY
        elif node.path.name == "ros_gripper.py":
            kind = GOAL_KINDS.get(names.gripper.controller, FORWARD_KIND)
        ros_module("rclpy")
        ros_class(kind)
