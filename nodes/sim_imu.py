"""The two IMUs of the simulated rig."""

from cranestack.messages import TrueMotion
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context, Stage
from cranestack.simulation.imu import SimulatedImus


class SimImu(Stage):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._imus = SimulatedImus(context.task.rig, context.seed)

    def on_true_motion(self, motion: TrueMotion) -> None:
        if samples := self._imus.measure(motion):
            self.context.send("imu", samples)


if __name__ == "__main__":
    run(SimImu)
