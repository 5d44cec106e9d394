"""What every node of the ROS 2 graph has in common."""

from cranestack.errors import InputError
from cranestack.files.ros_names import load_ros_names
from cranestack.ros.intake import Connection
from cranestack.ros.live import RosNode
from cranestack.runtime.stage import Context, Stage


class RosStage(Stage):
    """A stage that joins ROS 2 as the file `CRANESTACK_ROS` says, and leaves it when it stops.

    Attributes:
        ros: Its node, and that file's names.
    """

    replayable = False

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        if context.lockstep:
            raise InputError(f"the node {context.node} talks to ROS 2 in real time, so it cannot run in lock-step")
        names = load_ros_names(context.project / context.setting("ROS"))
        self.ros = Connection(RosNode(context.node, names.discovery), names)

    def stop(self) -> None:
        self.ros.node.close()
