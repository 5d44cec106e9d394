"""The passive joints' angles and rates from the two IMUs."""

from cranestack.messages import ImuSamples, JointState
from cranestack.perception.passive_joints import PassiveJoints
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context, Stage


class PassiveJointsStage(Stage):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._joints = PassiveJoints(context.machine, context.calibration.imus)
        self._tracks = self._joints.upper, self._joints.lower

    def start(self) -> None:
        """After a restart the biases are those measured at rest before: the gripper may be swinging now."""
        for track, biases in zip(self._tracks, self.context.restore() or (), strict=False):
            track.bias, track.zeroed = biases, True

    def on_joint_state(self, state: JointState) -> None:
        if not self._joints.lower.zeroed:
            self._joints.observe_arm(state)
            if self._joints.lower.zeroed:
                self.context.save([track.bias for track in self._tracks])

    def on_imu(self, samples: ImuSamples) -> None:
        if state := self._joints.add(samples):
            self.context.send("passive_state", state)


if __name__ == "__main__":
    run(PassiveJointsStage)
