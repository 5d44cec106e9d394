"""The lidar of the simulated rig."""

from cranestack.messages import TrueScene
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context, Stage
from cranestack.simulation.lidar import SimulatedLidar


class SimLidar(Stage):
    """Casts rays at the ground truth in `true_scene`, and at each tick sends a `scan` that is as late as a real one."""

    nap = 0.19
    niceness = 5

    @classmethod
    def is_needed(cls, context: Context) -> bool:
        return context.task.needs_range and context.task.rig.lidar is not None

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._lidar = SimulatedLidar(context.task, context.machine, context.seed)

    def on_true_scene(self, scene: TrueScene) -> None:
        self._lidar.watch(scene)

    def on_tick(self) -> None:
        scan = self._lidar.capture(self.context.now)
        if scan is not None:
            self.context.send("scan", scan)


if __name__ == "__main__":
    run(SimLidar)
