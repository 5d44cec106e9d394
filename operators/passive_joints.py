"""The passive joints' angles and rates from the two IMUs."""

import numpy as np

from cranestack.messages import ImuBatch, JointState
from cranestack.perception.imu_track import ImuTrack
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
            (track.gyro_bias, track.accel_bias), track.zeroed = np.array(biases), True

    def on_joint_state(self, state: JointState) -> None:
        if not self._joints.lower.zeroed:
            self._joints.observe_arm(state)
            if self._joints.lower.zeroed:
                self.context.save([[track.gyro_bias.tolist(), track.accel_bias.tolist()] for track in self._tracks])

    def on_imu_upper(self, batch: ImuBatch) -> None:
        self._add(self._joints.upper, batch)

    def on_imu_lower(self, batch: ImuBatch) -> None:
        self._add(self._joints.lower, batch)

    def _add(self, track: ImuTrack, batch: ImuBatch) -> None:
        if state := self._joints.add(track, batch):
            self.context.send("passive_state", state)


if __name__ == "__main__":
    run(PassiveJointsStage)
