"""Lets a bag stand in for a recorded run in the calibrations."""

from collections.abc import Callable, Iterator

from cranestack.files.calibration import Calibration
from cranestack.files.ros_names import RosNames
from cranestack.files.task import Task
from cranestack.messages import JointState
from cranestack.model.machine import Machine
from cranestack.perception.passive_joints import PassiveJoints
from cranestack.recording.reader import Recorded
from cranestack.ros.bag import Bag
from cranestack.ros.bag_streams import BagStreams


class BagRun:
    """A bag with the `task` and the `calibration` that it is to be read with. It has what `Motion` needs."""

    def __init__(
        self,
        bag: Bag,
        task: Task,
        calibration: Calibration,
        names: RosNames,
        tell: Callable[[str], None],
        with_images: bool,
    ) -> None:
        self.run = bag.path
        self.task = task
        self.calibration = calibration
        self._machine = Machine(task.rig, None if task.rig.measured is None else calibration.pendulum)
        sensors = ["joint_state", "imu", *(["image"] if with_images else [])]
        self._sensors = BagStreams(bag, self._machine, names, sensors, tell)
        self.streams = [*sensors, "passive_state"]

    def messages(self, stream: str) -> Iterator[Recorded]:
        """As `Recording.messages`."""
        return self._passive_states() if stream == "passive_state" else self._sensors.play([stream])

    def _passive_states(self) -> Iterator[Recorded]:
        """As the graph would have estimated them."""
        estimator = PassiveJoints(self._machine, self.calibration.imus)
        for item in self._sensors.play(["joint_state", "imu"]):
            if isinstance(item.message, JointState):
                estimator.observe_arm(item.message)
            elif (state := estimator.add(item.message)) is not None:
                yield item._replace(stream="passive_state", message=state)
