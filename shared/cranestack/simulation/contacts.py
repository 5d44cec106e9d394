"""Collisions, contact forces and drops, from ground truth.

All contact that the crane causes is a collision, but for a grasp and for a block on its supports.
"""

from typing import Any

import mujoco
import numpy as np

from cranestack.files.task import Task
from cranestack.geometry import GRAVITY, Array
from cranestack.model.mujoco_spec import FINGERS
from cranestack.simulation.scene import block_name

_UPRIGHT = 0.9
_ALONG_THE_STROKE = 0.7
"""Cosines. A support pushes upwards; a finger grips along its stroke, and hits in any other direction."""
_APART_TIME = 0.3
"""s. Two things that touch again sooner are still in the same collision."""
_FALL_TIME = 2.0
"""s. A block is watched for so long after it has left the fingers."""


class _Release:
    """A block's `geom` that left the fingers at `time` (s) and `height` (m), perhaps because they were `opened`."""

    def __init__(self, geom: int, time: float, height: float, opened: bool) -> None:
        self.geom = geom
        self.time = time
        self.height = height
        self.opened = opened
        self.dropped = False


class ContactJudge:
    """`held` is the block that both fingers touch. `colliding`: the last `update` found a collision in progress.

    A block that leaves the fingers and lands more than the rig's tolerance lower counts among the `drops`.
    """

    def __init__(self, task: Task, model: mujoco.MjModel, data: mujoco.MjData) -> None:
        self._task = task
        self._model = model
        self._data = data
        present = [id for id in task.blocks if id not in task.simulation.missing]
        self._blocks = {model.geom(block_name(id)).id: id for id in present}
        self._block_geoms = np.array(list(self._blocks), int)
        self._fingers = {model.geom(name).id for name in FINGERS}
        self._finger_joint = data.joint(next(iter(FINGERS)))
        self._machine = set(np.flatnonzero(model.geom_bodyid > 0).tolist()) - set(self._blocks)
        self._grip = data.body(task.rig.gripper.frame)
        self._last_touch: dict[tuple[int, int], float] = {}
        self._lifted_from: dict[int, Array] = {}
        self._held_geom: int | None = None
        self._release: _Release | None = None
        self.collisions: list[str] = []
        self.colliding = False
        self.peak_force = 0.0
        self.drops = 0
        self.unsupported_releases = 0

    @property
    def held(self) -> int | None:
        return None if self._held_geom is None else self._blocks[self._held_geom]

    def update(self) -> None:
        data = self._data
        pairs = data.contact.geom.tolist()
        handled = self._nearest_block()
        fingers_on_it = {geom for pair in pairs if handled in pair for geom in pair} & self._fingers
        self._watch_for_a_drop(handled if len(fingers_on_it) == len(FINGERS) else None, pairs)
        if self._held_geom is None and handled >= 0 and self._resting(handled):
            self._lifted_from[handled] = data.geom_xpos[handled, :2].copy()
        falling = self._release.geom if self._release and self._release.dropped else -1

        hits: list[int] = []
        supports: list[int] = []
        for index, pair in enumerate(pairs):
            if not self._machine.isdisjoint(pair):
                if not (handled in pair and not self._fingers.isdisjoint(pair) and self._grips(index)):
                    hits.append(index)
            elif falling in pair:
                hits.append(index)
            elif fingers_on_it and handled in pair:
                (supports if self._supported(handled, index) else hits).append(index)
        self.colliding = bool(hits)
        for first, second in {tuple(pairs[index]) for index in hits}:
            self._count(first, second)
            force = self._force([index for index in hits if pairs[index] == [first, second]])
            self.peak_force = max(self.peak_force, force)
        if supports:
            # A support that bears the block's own weight would do so without the crane.
            weight = GRAVITY * float(self._model.body_mass[self._model.geom_bodyid[handled]])
            self.peak_force = max(self.peak_force, self._force(supports) - weight)

    def _nearest_block(self) -> int:
        """The geom of the block that is nearest to the grip point; -1 if there are no blocks."""
        if not self._blocks:
            return -1
        distances = np.abs(self._data.geom_xpos[self._block_geoms] - self._grip.xpos).sum(1)
        return int(self._block_geoms[distances.argmin()])

    def _watch_for_a_drop(self, held_geom: int | None, pairs: list[list[int]]) -> None:
        data = self._data
        before = self._held_geom
        self._held_geom = held_geom
        if held_geom is not None or (self._release and data.time > self._release.time + _FALL_TIME):
            self._release = None
        elif before is not None:
            opened = bool(data.ctrl[0] > self._finger_joint.qpos[0])
            self._release = _Release(before, data.time, float(data.geom_xpos[before, 2]), opened)
        release = self._release
        if release and not release.dropped and any(release.geom in p and self._fingers.isdisjoint(p) for p in pairs):
            release.dropped = release.height - data.geom_xpos[release.geom, 2] > self._task.rig.tolerance.position
            if release.dropped:
                self.drops += 1
                self.unsupported_releases += 1 if release.opened else 0

    def _grips(self, contact: int) -> bool:
        stroke = self._grip.xmat[1::3]
        return abs(float(self._data.contact.frame[contact, :3] @ stroke)) > _ALONG_THE_STROKE

    def _force(self, contacts: list[int]) -> float:
        """The size (N) of the sum of these contacts' forces."""
        total = np.zeros(3)
        wrench = np.empty(6)
        for index in contacts:
            mujoco.mj_contactForce(self._model, self._data, index, wrench)
            total += wrench[:3] @ self._data.contact.frame[index].reshape(3, 3)
        return float(np.linalg.norm(total))

    def snapshot(self) -> dict[str, Any]:
        counts = {"drops": self.drops, "unsupported_releases": self.unsupported_releases}
        return {"collisions": self.collisions, "peak_force": self.peak_force} | counts

    def resume(self, snapshot: dict[str, Any]) -> None:
        self.collisions = snapshot["collisions"]
        self.drops = snapshot["drops"]
        self.unsupported_releases = snapshot.get("unsupported_releases", 0)
        self.peak_force = snapshot.get("peak_force", 0.0)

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
