"""The names of ROS's message types and of our topics, and ROS's ways to write times and poses."""

from typing import Any, TypeAlias

import numpy as np

from cranestack.geometry import Array, rotation_from_quaternion, transform

RosMessage: TypeAlias = Any
"""An object with the fields of a ROS message as its attributes."""

NANOSECONDS = 1_000_000_000
"""In a second."""

JOINT_STATE = "sensor_msgs/msg/JointState"
IMU = "sensor_msgs/msg/Imu"
IMAGE = "sensor_msgs/msg/Image"
COMPRESSED_IMAGE = "sensor_msgs/msg/CompressedImage"
CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
POINT_CLOUD = "sensor_msgs/msg/PointCloud2"
TRANSFORMS = "tf2_msgs/msg/TFMessage"
JOINT_TRAJECTORY = "trajectory_msgs/msg/JointTrajectory"

OUR_TOPICS = {
    "joint_states": "/joint_states",
    "imu_upper": "/imu_upper/data_raw",
    "imu_lower": "/imu_lower/data_raw",
    "image": "/camera/color/image_raw",
    "camera_info": "/camera/color/camera_info",
    "depth": "/camera/depth/image_rect_raw",
    "depth_info": "/camera/depth/camera_info",
    "points": "/lidar/points",
}
"""What an exported bag calls each of the ROS file's `Topics`."""
KINDS = {
    "joint_states": (JOINT_STATE,),
    "imu_upper": (IMU,),
    "imu_lower": (IMU,),
    "image": (IMAGE, COMPRESSED_IMAGE),
    "camera_info": (CAMERA_INFO,),
    "depth": (IMAGE,),
    "depth_info": (CAMERA_INFO,),
    "points": (POINT_CLOUD,),
}
"""The kinds of message that each of them may carry."""
STATIC_TRANSFORMS = "/tf_static"


class UnfitMessage(Exception):
    """A ROS message cannot be used. The text is the cause, and names neither the topic nor the bag."""


def kind_of(message: RosMessage) -> str:
    """The name of an rclpy message's kind, such as "sensor_msgs/msg/Imu"."""
    package, _, _ = type(message).__module__.partition(".")
    return f"{package}/msg/{type(message).__name__}"


def info_topic(picture_topic: str) -> str:
    """Where a picture's CameraInfo is by custom: in the same namespace."""
    namespace, _, _ = picture_topic.removesuffix("/compressed").rpartition("/")
    return f"{namespace}/camera_info"


def stamp_of(message: RosMessage) -> int:
    """The time (ns) in a message's header. It is 0 if the sender left it out."""
    return message.header.stamp.sec * NANOSECONDS + message.header.stamp.nanosec


def vector_of(vector: RosMessage) -> list[float]:
    """A Vector3 or a Point."""
    return [vector.x, vector.y, vector.z]


def parent_from_child(link: RosMessage) -> Array:
    """The transform (4, 4) in a TransformStamped."""
    rotation = link.transform.rotation
    quaternion = np.array([rotation.w, *vector_of(rotation)])
    return transform(rotation_from_quaternion(quaternion), vector_of(link.transform.translation))
