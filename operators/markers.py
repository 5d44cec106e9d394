"""The blocks' top faces and the landmarks in the base frame, from each image and the joints at its exposure time."""

import math

from cranestack.messages import Image, JointState, PassiveState
from cranestack.perception.block_finder import BlockFinder
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context, Stage

SAVE_PERIOD = 0.5
"""s."""


class Markers(Stage):
    """Sends `sightings` for each `image`. Its saved state is what it has learnt about the markers."""

    modelled_delay = 0.02
    nap = 0.03
    niceness = 5

    @classmethod
    def is_needed(cls, context: Context) -> bool:
        return context.task.needs_markers

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._finder = BlockFinder(context.task, context.machine, context.calibration.hand_eye, context.log)
        self._saved = self._finder.learnt()
        self._saved_at = -math.inf

    def start(self) -> None:
        """A restart keeps what was learnt: the marker of a block that is held cannot be measured again."""
        self._finder.recall(self.context.restore() or {})

    def on_image(self, image: Image) -> None:
        self._finder.add(image, self.context.now)
        self._send_ready()

    def on_joint_state(self, state: JointState) -> None:
        self._finder.arm.add(state.stamp, state.position)
        self._send_ready()

    def on_passive_state(self, state: PassiveState) -> None:
        self._finder.add_passive(state)

    def _send_ready(self) -> None:
        for sightings in self._finder.ready():
            self.context.send("sightings", sightings)
            if abs(sightings.stamp - self._saved_at) > SAVE_PERIOD:
                self._save(sightings.stamp)

    def _save(self, stamp: float) -> None:
        learnt = self._finder.learnt()
        if learnt != self._saved:
            self._saved = learnt
            self._saved_at = stamp
            self.context.save(learnt, durable=False)


if __name__ == "__main__":
    run(Markers)
