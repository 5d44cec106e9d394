"""The camera of the simulated rig."""

from cranestack.messages import TrueScene
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context, Stage
from cranestack.simulation.camera import SimulatedCamera


class SimCamera(Stage):
    """Renders the ground truth in `true_scene`, and at each tick sends an `image` that is as late as a real one.

    Every second image has a `depth`, if the task needs it.
    """

    nap = 0.06
    niceness = 5

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._camera = SimulatedCamera(context.task, context.machine, context.seed)

    def on_true_scene(self, scene: TrueScene) -> None:
        self._camera.watch(scene)

    def on_tick(self) -> None:
        image = self._camera.capture(self.context.now)
        if image is None:
            return
        self.context.send("image", image)
        depth = self._camera.depth()
        if depth is not None:
            self.context.send("depth", depth)

    def stop(self) -> None:
        self._camera.close()


if __name__ == "__main__":
    run(SimCamera)
