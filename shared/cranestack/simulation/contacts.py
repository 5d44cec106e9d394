"""Which contacts count as collisions: all that the crane causes but a grasp, and a block on its supports."""

import mujoco
import numpy as np

from cranestack.files.task import Task
from cranestack.geometry import Array
from cranestack.model.mujoco_spec import FINGERS
from cranestack.simulation.scene import block_name

_UPRIGHT = 0.9
_APART_TIME = 0.3
"""s. Two things that touch again sooner are still in the same collision."""


class ContactJudge:
    def __init__(self, task: Task, model: mujoco.MjModel, data: mujoco.MjData) -> None:
        self._task, self._model, self._data = task, model, data
        present = [id for id in task.blocks if id not in task.simulation.missing]
        self._blocks = {model.geom(block_name(id)).id: id for id in present}
        self._fingers = {model.geom(name).id for name in FINGERS}
        self._machine = set(np.flatnonzero(model.geom_bodyid > 0).tolist()) - set(self._blocks)
        self._grip = data.body(task.rig.gripper.frame).xpos
        self._last_touch: dict[tuple[int, int], float] = {}
        self._lifted_from: dict[int, Array] = {}
        self.collisions: list[str] = []
        self.held: int | None = None
        """The block that both fingers touch."""

    def update(self) -> None:
        data = self._data
        pairs = data.contact.geom.tolist()
        if not pairs or not self._blocks:
            handled, touching = -1, set()
        else:
            handled = min(self._blocks, key=lambda geom: float(np.abs(data.geom_xpos[geom] - self._grip).sum()))
            touching = {geom for pair in pairs if handled in pair for geom in pair} & self._fingers
        self.held = self._blocks[handled] if len(touching) == 2 else None
        if self.held is None and handled >= 0 and self._resting(handled):
            self._lifted_from[handled] = data.geom_xpos[handled, :2].copy()
        for index, (first, second) in enumerate(pairs):
            if first in self._machine or second in self._machine:
                if not (handled in (first, second) and self._fingers & {first, second}):
                    self._count(first, second)
            elif touching and handled in (first, second) and not self._supported(handled, index):
                self._count(first, second)

    def _resting(self, geom: int) -> bool:
        return float(np.abs(self._data.cvel[self._model.geom_bodyid[geom], :3]).max()) < 0.05

    def _supported(self, geom: int, contact: int) -> bool:
        """Whether the contact is under the block, where it was picked up or where it belongs."""
        data, id = self._data, self._blocks[geom]
        center, size = data.geom_xpos[geom], self._task.blocks[id].size
        if abs(data.contact.frame[contact, 2]) < _UPRIGHT or data.contact.pos[contact, 2] > center[2]:
            return False
        places = [self._lifted_from.get(geom, center[:2])]
        places += [slot.box.pose[:2] for slot in self._task.slots if id in slot.blocks]
        for step in self._task.schedule:
            if step.block == id and step.at:
                places.append(np.array(step.at[:2]))
            elif step.block == id and step.on_block not in self._task.simulation.missing:
                places.append(data.geom(block_name(step.on_block or 0)).xpos[:2])
        return any(np.linalg.norm(center[:2] - place) < min(size[:2]) / 2 for place in places)

    def _count(self, first: int, second: int) -> None:
        time = self._data.time
        if time - self._last_touch.get((first, second), -np.inf) > _APART_TIME:
            self.collisions.append(f"{self._name(second)} touched {self._name(first)} at {time:.2f} s")
        self._last_touch[first, second] = time

    def _name(self, geom: int) -> str:
        model = self._model
        return (
            "a finger" if geom in self._fingers else model.geom(geom).name or model.body(model.geom_bodyid[geom]).name
        )
