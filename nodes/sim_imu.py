"""The two IMUs of the simulated rig."""

from cranestack.messages import TrueMotion
from cranestack.runtime.dora_node import run
from cranestack.runtime.process import CONTROL_NICENESS
from cranestack.runtime.stage import Context, Stage
from cranestack.simulation.imu import SimulatedImus


class SimImu(Stage):
    """Adds the sensors' errors to each batch of `true_motion`, and sends it on as `imu`."""

    niceness = CONTROL_NICENESS

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._imus = SimulatedImus(context.task.rig, context.seed)

    def on_true_motion(self, motion: TrueMotion) -> None:
        samples = self._imus.measure(motion)
        if samples is not None:
            self.context.send("imu", samples)


if __name__ == "__main__":
    run(SimImu)
