"""The ROS file: what a user's ROS calls the crane's topics, joints and controllers. See docs/ros2.md."""

import dataclasses
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeAlias

from cranestack.files.document import Entry
from cranestack.files.keys import Located, key
from cranestack.files.schema import parse, read_versioned

Discovery: TypeAlias = Literal["localhost", "shell"]

_ROS_NAME = re.compile(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


def _require_ros_name(name: str, section: Entry, key_name: str, absolute: bool) -> None:
    if not _ROS_NAME.fullmatch(name) or (absolute and not name.startswith("/")):
        raise section[key_name].error("is no ROS name; accepted: letters, digits and _, such as /arm_1/commands")


@dataclass(frozen=True, kw_only=True)
class Topics(Located):
    """The sensors' topics. One that is left out has the name that an exported bag gives it, or is a bag's only such."""

    joint_states: str | None = None
    """A sensor_msgs/JointState with the actuated joints, in any order and among others."""
    imu_upper: str | None = None
    """A sensor_msgs/Imu from above the passive joints."""
    imu_lower: str | None = None
    """A sensor_msgs/Imu from below the passive joints."""
    image: str | None = None
    """A sensor_msgs/Image or CompressedImage from the camera."""
    camera_info: str | None = None
    """Its sensor_msgs/CameraInfo. The default is the one in the image's namespace."""
    depth: str | None = None
    """A sensor_msgs/Image of depths, as 16UC1 in millimetres or as 32FC1 in metres."""
    depth_info: str | None = None
    """Its sensor_msgs/CameraInfo. The default is the one in the depth image's namespace."""
    points: str | None = None
    """A sensor_msgs/PointCloud2 from the lidar, in the lidar's own frame."""

    def __post_init__(self) -> None:
        for role in (entry.name for entry in dataclasses.fields(self) if entry.name != "place"):
            if getattr(self, role) is not None:
                _require_ros_name(getattr(self, role), self.place, role, absolute=False)


@dataclass(frozen=True, kw_only=True)
class RosArm(Located):
    """The JointTrajectoryController that has exactly the rig's actuated joints."""

    topic: str = "/joint_trajectory_controller/joint_trajectory"
    """Its topic for a trajectory_msgs/JointTrajectory."""
    efforts: bool = False
    """Whether the joint states' efforts are measured torques or forces, and not currents, commands or zeros."""

    def __post_init__(self) -> None:
        _require_ros_name(self.topic, self.place, "topic", absolute=True)


@dataclass(frozen=True, kw_only=True)
class RosGripper(Located):
    """The gripper's controller and joint. The defaults are those of ros2_robotiq_gripper for a 2F-85."""

    controller: Literal["gripper_action", "parallel_gripper_action", "forward_position"] = "gripper_action"
    """What it takes: a control_msgs/GripperCommand or ParallelGripperCommand, or a std_msgs/Float64MultiArray."""
    name: str = "/robotiq_gripper_controller/gripper_cmd"
    """Its action or topic."""
    joint: str = "robotiq_85_left_knuckle_joint"
    """The joint that it moves, as the joint states name it."""
    open: float = key(0.0, low=-1000, high=1000)
    """That joint's position at the gripper's full stroke."""
    closed: float = key(0.7929, low=-1000, high=1000)
    """Its position when the fingers meet."""
    linkage: Literal["2f-85", "straight"] = "2f-85"
    """With `straight`, the width is linear in the joint's position."""
    effort: float | None = key(None, low=0.001, high=1e6)
    """The effort in an action's goal, in the controller's own unit. The default is the rig's gripping force in N."""

    def __post_init__(self) -> None:
        _require_ros_name(self.name, self.place, "name", absolute=True)
        if self.open == self.closed:
            raise self.place.error(f"open and closed are both {self.open:g}; accepted: two different positions")


@dataclass(frozen=True, kw_only=True)
class RosNames:
    """What ROS calls the crane's topics, joints and controllers. A bag needs only the first two."""

    topics: Topics = Topics()
    """The sensors' topics."""
    joints: dict[str, str] = field(default_factory=dict)
    """For each joint that ROS calls otherwise: its name in the rig file, and then its name in ROS."""
    arm: RosArm = RosArm()
    """The actuated joints' controller."""
    gripper: RosGripper = RosGripper()
    """The gripper's controller."""
    discovery: Discovery = "localhost"
    """Where other nodes are looked for: on this computer alone, or as the shell's ROS variables say."""


def load_ros_names(path: Path | None) -> RosNames:
    """Reads and checks a ROS file. Without one, all is left to the defaults."""
    return RosNames() if path is None else parse(RosNames, read_versioned(path, "ROS"))
