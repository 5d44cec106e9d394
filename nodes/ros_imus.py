"""The two IMUs from ROS 2 topics."""

import numpy as np

from cranestack.messages import ImuSamples
from cranestack.perception.imu_samples import SAMPLE_WIDTH, TIME
from cranestack.ros.imus import imu_sample
from cranestack.ros.intake import Intake
from cranestack.ros.stage import RosStage
from cranestack.runtime.dora_node import run
from cranestack.runtime.process import CONTROL_NICENESS
from cranestack.runtime.stage import Context


class RosImus(RosStage):
    """Sends all new samples as `imu` at each tick."""

    niceness = CONTROL_NICENESS

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._intakes = [Intake(self.ros, role, context.log) for role in ("imu_upper", "imu_lower")]

    def on_tick(self) -> None:
        taken = [intake.take(self.context.read_clock, imu_sample) for intake in self._intakes]
        if any(taken):
            upper, lower = (np.array(samples).reshape(-1, SAMPLE_WIDTH) for samples in taken)
            newest = max(samples[-1][TIME] for samples in taken if samples)
            self.context.send("imu", ImuSamples(newest, upper, lower))


if __name__ == "__main__":
    run(RosImus)
