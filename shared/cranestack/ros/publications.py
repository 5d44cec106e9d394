"""What a run's streams are as ROS 2 topics. docs/bags.md lists them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cranestack import messages, spline
from cranestack.devices.optics import Optics
from cranestack.files.calibration import Calibration
from cranestack.files.task import Task
from cranestack.geometry import Array, rotation_from_quaternion, transform
from cranestack.model.machine import Machine
from cranestack.perception.imu_samples import SAMPLE_WIDTH
from cranestack.ros.composer import Composer
from cranestack.ros.conventions import OUR_TOPICS, STATIC_TRANSFORMS, RosMessage

STREAMS = ("joint_state", "imu", "image", "depth", "scan", "gripper_state", "world", "path", "tracking", "job")
"""The streams that have topics. The passive angles go with `joint_state`."""

_CAMERA_FRAME = "cranestack_camera_optical"
_DEPTH_FRAME = "cranestack_depth_optical"
_LIDAR_FRAME = "cranestack_lidar"
_IMU_FRAMES = {"upper": "cranestack_imu_upper", "lower": "cranestack_imu_lower"}
"""The sensors as they were calibrated, which need not be where the description has them."""
_BLOCK_COLOUR = (0.9, 0.75, 0.5)
_OBSTACLE_COLOUR = (0.63, 0.35, 0.3)
_PATH_SAMPLES = np.linspace(0, 1, 40)


class Publication(NamedTuple):
    """A `message` for a `topic`. The last one on a `latched` topic also reaches those who subscribe later."""

    topic: str
    message: RosMessage
    latched: bool = False


class Publisher:
    """Turns messages into publications, in the frame of the description's first link.

    With a `prefix`, the frames form a tree of their own below that link, beside the one that a robot publishes itself.
    """

    def __init__(
        self, task: Task, calibration: Calibration, composer: Composer, prefix: str = "", with_frames: bool = True
    ) -> None:
        self._prefix = prefix
        self._with_frames = with_frames
        self._task = task
        self._calibration = calibration
        self._compose = composer
        self._machine = Machine(task.rig)
        self._joints = list(self._machine.urdf.tree.joints.values())
        children = {joint.child for joint in self._joints}
        self._base = next(joint.parent for joint in self._joints if joint.parent not in children)
        self._shown_phase = ""
        self._shown_path: tuple[int, int] | None = None

    def at_start(self, stamp: float, depth: messages.Depth | None) -> Iterator[Publication]:
        """What never changes. A `depth` image says where its sensor is."""
        yield Publication("/robot_description", self._compose.text(self._machine.urdf.text), latched=True)
        if self._with_frames:
            links = self._prefixed(self._links(self._machine.home, moving=False) | self._sensor_mounts(depth))
            if self._prefix:
                links[self._base, self._prefix + self._base] = np.eye(4)
            yield Publication(STATIC_TRANSFORMS, self._compose.transforms(stamp, links), latched=True)
        obstacles = self._compose.boxes(stamp, self._base, dict(enumerate(self._task.obstacles)), _OBSTACLE_COLOUR)
        yield Publication("/cranestack/obstacles", obstacles, latched=True)

    def joints(self, state: messages.JointState, passive: tuple[Array, Array] | None) -> Iterator[Publication]:
        """The joints and their frames. Without the `passive` angles and rates, nothing is said of those joints."""
        machine = self._machine
        angle, rate = passive or (machine.home[machine.passive], np.zeros(len(machine.passive)))
        known = np.arange(machine.size) if passive else machine.actuated
        position = machine.join(state.position, angle)
        velocity = machine.join(state.velocity, rate)
        effort = machine.join(state.effort, np.zeros_like(rate))[known] if state.effort.size else state.effort
        names = [machine.names[joint] for joint in known]
        joint_state = self._compose.joint_state(state.stamp, names, position[known], velocity[known], effort)
        yield Publication(OUR_TOPICS["joint_states"], joint_state)
        if not self._with_frames:
            return
        links = self._links(position, moving=True)
        for joint in () if passive else machine.passive:
            described = machine.urdf.tree.joints[machine.names[joint]]
            del links[described.parent, described.child]
        yield Publication("/tf", self._compose.transforms(state.stamp, self._prefixed(links)))

    def others(self, message: messages.Message) -> Iterator[Publication]:
        """For a message of any of `STREAMS` but `joint_state`."""
        compose = self._compose
        stamp = message.stamp
        match message:
            case messages.ImuSamples():
                for side, frame in _IMU_FRAMES.items():
                    for sample in getattr(message, side).reshape(-1, SAMPLE_WIDTH):
                        yield Publication(OUR_TOPICS[f"imu_{side}"], compose.imu(sample, frame))
            case messages.Image():
                yield from self._image(message)
            case messages.Depth():
                yield from self._depth(message)
            case messages.Scan():
                yield Publication(OUR_TOPICS["points"], compose.cloud(stamp, _LIDAR_FRAME, message.points))
            case messages.GripperState():
                yield Publication("/cranestack/gripper_width", compose.number(message.width))
            case messages.World():
                blocks = {block.id: self._task.blocks[block.id].box(block.pose) for block in message.blocks}
                yield Publication("/cranestack/blocks", compose.boxes(stamp, self._base, blocks, _BLOCK_COLOUR))
            case messages.Path() if not message.reason and (message.move, message.revision) != self._shown_path:
                self._shown_path = (message.move, message.revision)
                poses = spline.evaluate(message.control_points, _PATH_SAMPLES)
                yield Publication("/cranestack/path", compose.path(stamp, self._base, poses))
            case messages.Tracking():
                yield Publication("/cranestack/reference", compose.pose(stamp, self._base, message.reference))
            case messages.Job() if message.phase != self._shown_phase:
                self._shown_phase = message.phase
                yield Publication("/cranestack/phase", compose.text(message.phase), latched=True)

    def _image(self, image: messages.Image) -> Iterator[Publication]:
        optics = Optics(image.focal, image.center, image.distortion)
        info = self._compose.camera_info(image.stamp, _CAMERA_FRAME, image.pixels, optics)
        yield Publication(OUR_TOPICS["camera_info"], info)
        encoding = "mono8" if image.pixels.ndim == 2 else "rgb8"
        yield Publication(OUR_TOPICS["image"], self._compose.image(image.stamp, _CAMERA_FRAME, image.pixels, encoding))

    def _depth(self, depth: messages.Depth) -> Iterator[Publication]:
        """In metres, since ROS's whole numbers are millimetres, and a D405 resolves a tenth of that."""
        optics = Optics(depth.focal, depth.center, np.zeros(5))
        info = self._compose.camera_info(depth.stamp, _DEPTH_FRAME, depth.pixels, optics)
        yield Publication(OUR_TOPICS["depth_info"], info)
        metres = np.where(depth.pixels > 0, depth.unit * depth.pixels, np.nan).astype("<f4")
        yield Publication(OUR_TOPICS["depth"], self._compose.image(depth.stamp, _DEPTH_FRAME, metres, "32FC1"))

    def _prefixed(self, links: dict[tuple[str, str], Array]) -> dict[tuple[str, str], Array]:
        return {(self._prefix + parent, self._prefix + child): link for (parent, child), link in links.items()}

    def _links(self, q: Array, moving: bool) -> dict[tuple[str, str], Array]:
        """`parent_from_child` across each joint that moves, or across each that does not."""
        machine = self._machine
        ends = [(joint.parent, joint.child) for joint in self._joints if joint.moves == moving]
        base_from = {link: machine.base_from_frame(q, machine.frame(link)) for link in set().union(*ends)}
        return {(parent, child): np.linalg.inv(base_from[parent]) @ base_from[child] for parent, child in ends}

    def _sensor_mounts(self, depth: messages.Depth | None) -> dict[tuple[str, str], Array]:
        calibration = self._calibration
        mounts = {frame: getattr(calibration.imus, side) for side, frame in _IMU_FRAMES.items()}
        mounts[_CAMERA_FRAME] = calibration.hand_eye
        links = {(mount.parent, frame): mount.parent_from_sensor for frame, mount in mounts.items()}
        if depth is not None:
            links[_CAMERA_FRAME, _DEPTH_FRAME] = transform(rotation_from_quaternion(depth.quaternion), depth.position)
        lidar = self._task.rig.lidar
        if lidar is not None:
            links[lidar.parent, _LIDAR_FRAME] = lidar.parent_from_lidar
        return links
