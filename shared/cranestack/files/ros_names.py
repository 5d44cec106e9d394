"""The ROS file: what a user's ROS calls the crane's topics and joints. See docs/bags.md."""

from dataclasses import dataclass, field
from pathlib import Path

from cranestack.files.schema import parse, read_versioned


@dataclass(frozen=True, kw_only=True)
class Topics:
    """The sensors' topics. One that is left out is taken from the bag, if only one there can be meant."""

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


@dataclass(frozen=True, kw_only=True)
class RosNames:
    """What ROS calls the crane's topics and joints."""

    topics: Topics = Topics()
    """The sensors' topics."""
    joints: dict[str, str] = field(default_factory=dict)
    """For each joint that ROS calls otherwise: its name in the rig file, and then its name in ROS."""


def load_ros_names(path: Path | None) -> RosNames:
    """Reads and checks a ROS file. Without one, all is left to the defaults."""
    return RosNames() if path is None else parse(RosNames, read_versioned(path, "ROS"))
