"""The blocks' top faces in the base frame, from each image and the joints at its exposure time."""

import numpy as np

from cranestack.messages import Image, JointState, PassiveState
from cranestack.perception.block_finder import BlockFinder
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context, Stage


class Markers(Stage):
    """Sends `sightings` for each `image`. Its saved state is the offset (m) of each label that is off centre."""

    modelled_delay = 0.02
    nap = 0.03
    niceness = 5

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._finder = BlockFinder(context.task, context.machine, context.calibration.hand_eye, context.log)
        self._saved: dict[str, list[float]] = {}

    def start(self) -> None:
        """A restart keeps where the labels were found: a block that is held cannot be measured again."""
        self._saved = self.context.restore() or {}
        for id, face_center in self._finder.face_centers.items():
            if str(id) in self._saved:
                face_center.assume(np.array(self._saved[str(id)]))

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
            self._save_face_centers()

    def _save_face_centers(self) -> None:
        positions = {str(id): center.position for id, center in self._finder.face_centers.items()}
        off_center = {id: position.tolist() for id, position in positions.items() if position.any()}
        if off_center != self._saved:
            self._saved = off_center
            self.context.save(off_center)


if __name__ == "__main__":
    run(Markers)
