"""The gripper through a ros2_control controller. Its own driver activates it; this node never does."""

from cranestack.messages import MAX_GRIPPER_ORDER_AGE, GripperCommand
from cranestack.ros.fingers import FORWARD_KIND, GOAL_KINDS, Fingers
from cranestack.ros.intake import Intake, may_command
from cranestack.ros.joints import JointCollector
from cranestack.ros.live import GoalOutlet, Outlet, ros_class
from cranestack.ros.stage import RosStage
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context


class RosGripperNode(RosStage):
    """Carries out each `gripper_command`, and sends `gripper_state` while its joint and controller are there."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._settings = settings = self.ros.names.gripper
        self._fingers = Fingers(settings, context.task.rig.gripper)
        self._intake = Intake(self.ros, "joint_states", context.log)
        self._collector = JointCollector([settings.joint])
        self._outlet: Outlet | GoalOutlet
        if settings.controller in GOAL_KINDS:
            self._new_order = ros_class(GOAL_KINDS[settings.controller]).Goal
            self._outlet = self.ros.node.goal_outlet(settings.name, GOAL_KINDS[settings.controller])
        else:
            self._new_order = ros_class(FORWARD_KIND)
            self._outlet = self.ros.node.command_outlet(settings.name, FORWARD_KIND)
        self._was_heard = True

    def on_gripper_command(self, command: GripperCommand) -> None:
        now = self.context.now
        if may_command(self.context) and now - command.stamp < MAX_GRIPPER_ORDER_AGE and self._outlet.is_heard:
            position = self._fingers.obey(command, now)
            if position is not None:
                self._outlet.send(self._fingers.fill_order(self._new_order(), position))

    def on_tick(self) -> None:
        readings = self._intake.take(self.context.read_clock, self._collector.add)
        for reading in readings:
            self._fingers.hear(reading.stamp, float(reading.position[0]))
        state = self._fingers.state()
        if not readings or state is None:
            return
        is_heard = self._outlet.is_heard
        if is_heard:
            self.context.send("gripper_state", state)
        elif self._was_heard:
            self.context.log(f"No controller listens on {self._settings.name}, so the gripper counts as silent.")
        self._was_heard = is_heard


if __name__ == "__main__":
    run(RosGripperNode)
