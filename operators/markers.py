"""The blocks' markers in the base frame, from each image and the joints at its exposure time."""

from cranestack.messages import Image, JointState, PassiveState
from cranestack.perception.block_finder import BlockFinder
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context, Stage


class Markers(Stage):
    modelled_delay, nap, niceness = 0.02, 0.03, 5

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._finder = BlockFinder(context.task, context.machine, context.calibration.hand_eye, context.log)

    def on_image(self, image: Image) -> None:
        self._finder.add(image, self.context.now)
        self._flush()

    def on_joint_state(self, state: JointState) -> None:
        self._finder.arm.add(state.stamp, state.position)
        self._flush()

    def on_passive_state(self, state: PassiveState) -> None:
        self._finder.passive.add(state.stamp, state.angle)

    def _flush(self) -> None:
        for sightings in self._finder.ready():
            self.context.send("sightings", sightings)


if __name__ == "__main__":
    run(Markers)
