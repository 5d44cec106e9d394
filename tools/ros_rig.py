"""The simulated rig as a ROS 2 robot on this computer, until Ctrl-C. docs/ros2.md says how to run a job on it.

python tools/ros_rig.py TASK ROS_FILE [--seed N]

It writes ROS_FILE, which describes it. Its joints have other names than the rig file's, and come in a drawn order.
"""

import argparse
import contextlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
import yaml
from standalone_rig import StandaloneRig
from trajectory_controller import TrajectoryController

from cranestack.devices.optics import Optics
from cranestack.messages import Image, ImuSamples
from cranestack.perception.imu_samples import SAMPLE_WIDTH
from cranestack.ros.composer import Composer, nanoseconds
from cranestack.ros.conventions import CAMERA_INFO, IMAGE, IMU, JOINT_STATE, JOINT_TRAJECTORY, NANOSECONDS, RosMessage
from cranestack.ros.live import LiveTypes, Offer, RosNode, ros_epoch

ARM_TOPIC = "/arm_controller/joint_trajectory"
GRIPPER_TOPIC = "/gripper_controller/commands"
FINGER_JOINT = "finger_joint"
TOPICS = {
    "joint_states": "/joint_states",
    "imu_upper": "/boom/imu/data_raw",
    "imu_lower": "/hook/imu/data_raw",
    "image": "/camera/camera/color/image_rect_raw",
    "camera_info": "/camera/camera/color/camera_info",
}
_KINDS = {"joint_states": JOINT_STATE, "imu_upper": IMU, "imu_lower": IMU}
_FINGER_KIND = "std_msgs/msg/Float64MultiArray"
_FINGER_COUNTS = 227
"""Position steps over the stroke, as on a Robotiq 2F-85."""
_HISTORY = 100


class RosFace:
    """A joint_state_broadcaster, a JointTrajectoryController, a forward position controller and the IMUs' drivers.

    The drives' lag is the task's `servo_lag`.
    """

    def __init__(self, world: StandaloneRig, seed: int) -> None:
        self._plant = world.rig.plant
        self._stroke = world.task.rig.gripper.stroke
        own_names = [world.machine.names[joint] for joint in world.machine.actuated]
        rng = np.random.default_rng(seed)
        self._names = [f"A{number + 1}" for number in rng.permutation(len(own_names))]
        self._renamed = dict(zip(own_names, self._names, strict=True))
        self._order = rng.permutation(len(own_names) + 1)
        self.controller = TrajectoryController(self._names, self._plant.position)
        self._plant.receiver = self.controller
        self._rig = world.rig
        self._compose = Composer(LiveTypes())
        self._imu = self._compose.imu(np.zeros(SAMPLE_WIDTH), "imu")
        self.node = node = RosNode("simulated_rig", "localhost")
        self._outlets = {role: node.outlet(TOPICS[role], kind, _HISTORY) for role, kind in _KINDS.items()}
        self._trajectories = node.subscribe(ARM_TOPIC, Offer(JOINT_TRAJECTORY, reliable=False), depth=1)
        self._finger_orders = node.subscribe(GRIPPER_TOPIC, Offer(_FINGER_KIND, reliable=False), depth=1)

    def ros_file(self) -> str:
        gripper = {"controller": "forward_position", "name": GRIPPER_TOPIC, "joint": FINGER_JOINT}
        gripper |= {"open": self._stroke / 2, "closed": 0.0, "linkage": "straight"}
        arm = {"topic": ARM_TOPIC, "efforts": True}
        document = {"version": 1, "topics": TOPICS, "joints": self._renamed, "arm": arm, "gripper": gripper}
        return yaml.safe_dump(document, sort_keys=False)

    def take_commands(self, now: float) -> None:
        for trajectory in self._trajectories.take():
            self.controller.receive(trajectory, now - self._rig.epoch, self._rig.epoch + ros_epoch())
        for order in self._finger_orders.take():
            (position,) = order.data
            self._plant.drive_fingers(2 * position)

    def show_motion(self, now: float, imus: ImuSamples) -> None:
        plant = self._plant
        epoch = ros_epoch()
        resolution = self._stroke / _FINGER_COUNTS
        finger = round(plant.finger_width() / resolution) * resolution / 2
        effort, _ = plant.read_drives()
        columns = [(plant.position, finger), (plant.velocity, plant.finger_speed() / 2), (effort, np.nan)]
        shuffled = [np.append(*column)[self._order] for column in columns]
        names = [[*self._names, FINGER_JOINT][index] for index in self._order]
        stamp = self._rig.epoch + plant.time + epoch
        self._outlets["joint_states"].send(self._compose.joint_state(stamp, names, *shuffled))
        for role, samples in (("imu_upper", imus.upper), ("imu_lower", imus.lower)):
            for time, *readings in samples.tolist():
                self._outlets[role].send(self._imu_message(time + epoch, readings))

    def _imu_message(self, stamp: float, readings: list[float]) -> RosMessage:
        """One message is filled in again and again, since a thousand new ones a second take a tenth of a core."""
        message = self._imu
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(nanoseconds(stamp), NANOSECONDS)
        rate, force = message.angular_velocity, message.linear_acceleration
        rate.x, rate.y, rate.z, force.x, force.y, force.z = readings
        return message


def open_camera() -> Callable[[Image], None]:
    """The camera's driver."""
    node = RosNode("simulated_camera", "localhost")
    compose = Composer(LiveTypes())
    infos = node.outlet(TOPICS["camera_info"], CAMERA_INFO)
    images = node.outlet(TOPICS["image"], IMAGE)

    def show(image: Image) -> None:
        stamp = image.stamp + ros_epoch()
        optics = Optics(image.focal, image.center, image.distortion)
        infos.send(compose.camera_info(stamp, "camera", image.pixels, optics))
        images.send(compose.image(stamp, "camera", image.pixels, "mono8"))

    return show


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("task", type=Path)
    parser.add_argument("ros_file", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    world = StandaloneRig(options.task, options.seed)
    face = RosFace(world, options.seed)
    with options.ros_file.open("x") as file:
        file.write(face.ros_file())
    with contextlib.suppress(KeyboardInterrupt):
        world.run(face, open_camera, until=lambda: False)


if __name__ == "__main__":
    main()
