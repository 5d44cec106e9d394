"""The passive joints' angles and rates from the two IMUs, and whether those have passed the wiggle test."""

import dataclasses

from cranestack.messages import ImuCheck, ImuSamples, JointState
from cranestack.perception.imu_check import ImuWiggleCheck
from cranestack.perception.passive_joints import PassiveJoints
from cranestack.runtime.dora_node import run
from cranestack.runtime.process import CONTROL_NICENESS
from cranestack.runtime.stage import Context, Stage

SAVE_PERIOD = 1.0
"""s. The biases go on being learnt."""


class PassiveJointsStage(Stage):
    """Sends `passive_state` for each batch of `imu` samples.

    Its saved state is a list: each IMU's biases, and then whether the wiggle test was passed.
    """

    niceness = CONTROL_NICENESS

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._joints = PassiveJoints(context.machine, context.calibration.imus)
        self._check = ImuWiggleCheck(context.machine, context.calibration.imus)
        self._tracks = (self._joints.upper, self._joints.lower)
        self._saved_at = 0.0
        self._saved_as_passed: bool | None = None
        """What the last save said of the wiggle test; None before the first."""

    def start(self) -> None:
        """After a restart the biases are those learnt before: the gripper may be swinging now."""
        saved = self.context.restore() or []
        for track, biases in zip(self._tracks, saved, strict=False):
            track.bias = biases
            track.zeroed = True
        after_biases = saved[len(self._tracks) :]  # empty in a state from before there was a wiggle test
        self._check.passed = after_biases == [True]

    def on_joint_state(self, state: JointState) -> None:
        self._joints.observe_arm(state)
        self._check.add_joints(state)
        is_due = self._check.passed != self._saved_as_passed or self.context.now > self._saved_at + SAVE_PERIOD
        if self._joints.lower.zeroed and is_due:
            self._saved_at = self.context.now
            self.context.save([self._joints.upper.bias, self._joints.lower.bias, self._check.passed], durable=False)
            self._saved_as_passed = self._check.passed

    def on_imu(self, samples: ImuSamples) -> None:
        self._check.add_samples(samples)
        state = self._joints.add(samples)
        if state is None:
            return
        check: ImuCheck = "passed" if self._check.passed else "pending"
        fault = state.imu_fault or self._check.fault
        self.context.send("passive_state", dataclasses.replace(state, imu_check=check, imu_fault=fault))


if __name__ == "__main__":
    run(PassiveJointsStage)
