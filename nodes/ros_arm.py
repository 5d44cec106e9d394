"""The actuated joints through ROS 2: joint states in, and trajectories out to a JointTrajectoryController."""

import dataclasses
import math

import numpy as np

from cranestack.geometry import Array
from cranestack.link.protocol import BadDatagram
from cranestack.link.workstation import JumpFilter
from cranestack.messages import GuardState, JointState, Plan
from cranestack.ros.arm import TrajectoryLink, require_position_drives
from cranestack.ros.composer import Composer
from cranestack.ros.conventions import JOINT_TRAJECTORY, RosMessage, UnfitMessage
from cranestack.ros.intake import Intake, may_command
from cranestack.ros.joints import JointCollector, ros_joint_names
from cranestack.ros.live import LiveTypes, ros_epoch
from cranestack.ros.stage import RosStage
from cranestack.runtime.dora_node import run
from cranestack.runtime.plan_sender import PlanSender
from cranestack.runtime.process import CONTROL_NICENESS
from cranestack.runtime.stage import Context

LEAST_INTERVAL = 0.008
"""s. Quicker joint states are thinned out to about 100 Hz."""


class RosArm(RosStage):
    """Stands for `udp_source`, `udp_sink` and the link's receiver. Every trajectory that it sends ends at rest."""

    niceness = CONTROL_NICENESS

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        require_position_drives(context.machine)
        self._names = ros_joint_names(context.machine, self.ros.names)
        self._intake = Intake(self.ros, "joint_states", context.log)
        self._outlet = self.ros.node.command_outlet(self.ros.names.arm.topic, JOINT_TRAJECTORY)
        self._compose = Composer(LiveTypes())
        self._collector = JointCollector(self._names)
        self._jumps = JumpFilter(context.machine)
        self._link: TrajectoryLink | None = None
        self._efforts: list[Array] = []
        self._last_stamp = -math.inf
        self._was_heard = True

    def start(self) -> None:
        self._sender = PlanSender(self.context, may_command(self.context), self._command)

    def on_tick(self) -> None:
        is_heard = self._outlet.is_heard
        for measured in self._intake.take(self.context.read_clock, self._measurement):
            self._link = self._link or TrajectoryLink(self.context.machine, measured)
            state = self._link.hear(measured, is_heard)
            if state is not None:
                self.context.send("joint_state", state)
        if self._link is not None:
            if self._was_heard and not is_heard:
                self.context.log(f"No controller listens on {self.ros.names.arm.topic}, so the drives count as off.")
            self._was_heard = is_heard
            self._publish(self._link)

    def on_guard(self, state: GuardState) -> None:
        self._sender.hear_guard(state)

    def on_plan(self, plan: Plan) -> None:
        self._sender.offer(plan)

    def _measurement(self, message: RosMessage, stamp: float) -> JointState | None:
        """With the mean of the efforts since the last one, if the ROS file says that they are true."""
        state = self._collector.add(message, stamp)
        if state is None:
            return None
        if self.ros.names.arm.efforts and state.effort.size:
            self._efforts = [*self._efforts, state.effort] if stamp > self._last_stamp else []
        if stamp < self._last_stamp + LEAST_INTERVAL:
            return None
        if not self._jumps.admits(state):
            raise UnfitMessage("a position jumps")
        effort = np.mean(self._efforts, axis=0) if self._efforts else np.empty(0)
        self._efforts = []
        self._last_stamp = stamp
        return dataclasses.replace(state, effort=effort)

    def _command(self, plan: Plan, datagram: bytes) -> None:
        if self._link is None:
            return
        try:
            self._link.command(datagram, bool(plan.accelerations.size), self.context.now)
        except BadDatagram as fault:
            self.context.log(f"A plan is not followed: it is {fault}.")
        self._publish(self._link)

    def _publish(self, link: TrajectoryLink) -> None:
        trajectory, link.due = link.due, None
        if trajectory is not None and may_command(self.context):
            times, positions, velocities = trajectory
            self._outlet.send(self._compose.trajectory(self._names, times + ros_epoch(), positions, velocities))


if __name__ == "__main__":
    run(RosArm)
