"""Builds ROS 2 messages from numbers and arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cranestack.devices.optics import Optics
from cranestack.geometry import XYZ, YAW, Array, Box, quaternion_from_rotation, rotation_about_z
from cranestack.perception.imu_samples import ACCEL, GYRO, TIME
from cranestack.ros.conventions import (
    CAMERA_INFO,
    IMAGE,
    IMU,
    JOINT_STATE,
    JOINT_TRAJECTORY,
    NANOSECONDS,
    POINT_CLOUD,
    TRANSFORMS,
    RosMessage,
)
from cranestack.ros.pictures import FLOAT32

_NO_BYTES = np.empty(0, np.uint8)
_CUBE = 1
_ADD = 0
_DELETE_ALL = 3
"""A type and two actions of visualization_msgs/Marker."""


def nanoseconds(seconds: float) -> int:
    """ROS has no times before zero."""
    return max(0, round(float(seconds) * NANOSECONDS))


class Composer:
    """Makes each message from the class that `types` has for it, by a name such as "sensor_msgs/msg/Imu".

    Times are in s, and a `frame` is a name in tf.
    """

    def __init__(self, types: Mapping[str, Any]) -> None:
        self._types = types

    def text(self, text: str) -> RosMessage:
        return self._new("std_msgs/msg/String", data=text)

    def number(self, number: float) -> RosMessage:
        return self._new("std_msgs/msg/Float64", data=number)

    def joint_state(
        self, stamp: float, names: list[str], position: Array, velocity: Array, effort: Array
    ) -> RosMessage:
        header = self._header(stamp, "")
        return self._new(JOINT_STATE, header=header, name=names, position=position, velocity=velocity, effort=effort)

    def trajectory(self, names: list[str], times: Array, positions: Array, velocities: Array) -> RosMessage:
        """With a row of `positions` and of `velocities` for each of the `times`."""
        points = []
        for elapsed, position, velocity in zip(times - times[0], positions, velocities, strict=True):
            sec, nanosec = divmod(nanoseconds(elapsed), NANOSECONDS)
            duration = self._new("builtin_interfaces/msg/Duration", sec=sec, nanosec=nanosec)
            fields = {"positions": position, "velocities": velocity, "accelerations": [], "effort": []}
            points.append(self._new("trajectory_msgs/msg/JointTrajectoryPoint", time_from_start=duration, **fields))
        return self._new(JOINT_TRAJECTORY, header=self._header(times[0], ""), joint_names=names, points=points)

    def imu(self, sample: Array, frame: str) -> RosMessage:
        """From a row of `ImuSamples`. The orientation is marked as absent, and the covariances as unknown."""
        return self._new(
            IMU,
            header=self._header(sample[TIME], frame),
            orientation=self._quaternion(np.eye(3)),
            orientation_covariance=np.append(-1.0, np.zeros(8)),
            angular_velocity=self._xyz("Vector3", sample[GYRO]),
            angular_velocity_covariance=np.zeros(9),
            linear_acceleration=self._xyz("Vector3", sample[ACCEL]),
            linear_acceleration_covariance=np.zeros(9),
        )

    def image(self, stamp: float, frame: str, pixels: Array, encoding: str) -> RosMessage:
        return self._new(
            IMAGE,
            header=self._header(stamp, frame),
            height=pixels.shape[0],
            width=pixels.shape[1],
            encoding=encoding,
            is_bigendian=0,
            step=pixels[0].nbytes,
            data=np.frombuffer(pixels.tobytes(), np.uint8),
        )

    def camera_info(self, stamp: float, frame: str, pixels: Array, optics: Optics) -> RosMessage:
        (fx, fy), (cx, cy) = optics.focal, optics.center
        matrix = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
        whole = {"x_offset": 0, "y_offset": 0, "height": 0, "width": 0, "do_rectify": False}
        return self._new(
            CAMERA_INFO,
            header=self._header(stamp, frame),
            height=pixels.shape[0],
            width=pixels.shape[1],
            distortion_model="plumb_bob",
            d=optics.distortion,
            k=matrix.ravel(),
            r=np.eye(3).ravel(),
            p=np.column_stack([matrix, np.zeros(3)]).ravel(),
            binning_x=0,
            binning_y=0,
            roi=self._new("sensor_msgs/msg/RegionOfInterest", **whole),
        )

    def cloud(self, stamp: float, frame: str, points: Array) -> RosMessage:
        stored = points.astype("<f4")
        fields = [
            self._new(
                "sensor_msgs/msg/PointField", name=axis, offset=index * stored.itemsize, datatype=FLOAT32, count=1
            )
            for index, axis in enumerate("xyz")
        ]
        return self._new(
            POINT_CLOUD,
            header=self._header(stamp, frame),
            height=1,
            width=len(points),
            fields=fields,
            is_bigendian=False,
            point_step=len(fields) * stored.itemsize,
            row_step=stored.nbytes,
            data=np.frombuffer(stored.tobytes(), np.uint8),
            is_dense=True,
        )

    def transforms(self, stamp: float, links: Mapping[tuple[str, str], Array]) -> RosMessage:
        """`links` has `parent_from_child` (4, 4) for each parent and child."""
        stamped = [
            self._new(
                "geometry_msgs/msg/TransformStamped",
                header=self._header(stamp, parent),
                child_frame_id=child,
                transform=self._new(
                    "geometry_msgs/msg/Transform",
                    translation=self._xyz("Vector3", parent_from_child[XYZ, 3]),
                    rotation=self._quaternion(parent_from_child[XYZ, XYZ]),
                ),
            )
            for (parent, child), parent_from_child in links.items()
        ]
        return self._new(TRANSFORMS, transforms=stamped)

    def pose(self, stamp: float, frame: str, pose: Array) -> RosMessage:
        """From (x, y, z, yaw)."""
        return self._new("geometry_msgs/msg/PoseStamped", header=self._header(stamp, frame), pose=self._pose(pose))

    def path(self, stamp: float, frame: str, poses: Array) -> RosMessage:
        stamped = [self.pose(stamp, frame, pose) for pose in poses]
        return self._new("nav_msgs/msg/Path", header=self._header(stamp, frame), poses=stamped)

    def boxes(self, stamp: float, frame: str, boxes: Mapping[int, Box], colour: tuple[float, ...]) -> RosMessage:
        """A MarkerArray that takes the place of the topic's last one. `colour` is red, green and blue, from 0 to 1."""
        header = self._header(stamp, frame)
        nothing = Box("", np.zeros(4), np.ones(3))
        markers = [self._marker(header, "", 0, _DELETE_ALL, nothing, colour)]
        markers += [self._marker(header, "boxes", id, _ADD, box, colour) for id, box in boxes.items()]
        return self._new("visualization_msgs/msg/MarkerArray", markers=markers)

    def _marker(
        self, header: RosMessage, namespace: str, id: int, action: int, box: Box, colour: tuple[float, ...]
    ) -> RosMessage:
        red, green, blue = colour
        return self._new(
            "visualization_msgs/msg/Marker",
            header=header,
            ns=namespace,
            id=id,
            type=_CUBE,
            action=action,
            pose=self._pose(box.pose),
            scale=self._xyz("Vector3", box.size),
            color=self._new("std_msgs/msg/ColorRGBA", r=red, g=green, b=blue, a=1.0),
            lifetime=self._new("builtin_interfaces/msg/Duration", sec=0, nanosec=0),
            frame_locked=False,
            points=[],
            colors=[],
            texture_resource="",
            texture=self._new("sensor_msgs/msg/CompressedImage", header=header, format="", data=_NO_BYTES),
            uv_coordinates=[],
            text="",
            mesh_resource="",
            mesh_file=self._new("visualization_msgs/msg/MeshFile", filename="", data=_NO_BYTES),
            mesh_use_embedded_materials=False,
        )

    def _pose(self, pose: Array) -> RosMessage:
        orientation = self._quaternion(rotation_about_z(pose[YAW]))
        return self._new("geometry_msgs/msg/Pose", position=self._xyz("Point", pose[XYZ]), orientation=orientation)

    def _header(self, stamp: float, frame: str) -> RosMessage:
        sec, nanosec = divmod(nanoseconds(stamp), NANOSECONDS)
        time = self._new("builtin_interfaces/msg/Time", sec=sec, nanosec=nanosec)
        return self._new("std_msgs/msg/Header", stamp=time, frame_id=frame)

    def _xyz(self, kind: str, values: ArrayLike) -> RosMessage:
        x, y, z = np.asarray(values, float).tolist()
        return self._new(f"geometry_msgs/msg/{kind}", x=x, y=y, z=z)

    def _quaternion(self, rotation: Array) -> RosMessage:
        w, x, y, z = quaternion_from_rotation(rotation).tolist()
        return self._new("geometry_msgs/msg/Quaternion", x=x, y=y, z=z, w=w)

    def _new(self, kind: str, /, **fields: Any) -> RosMessage:
        return self._types[kind](**fields)
