"""Collisions and contact forces, from ground truth.

All contact that the crane causes is a collision, but for a grasp, for a block on its supports, and for one that
rubs a neighbour which it touched from the start.
As in MuJoCo, a *geom* is the index of a shape, and a *contact* is an index into `data.contact`.
"""

from typing import Any

import mujoco
import numpy as np

from cranestack.files.task import Task
from cranestack.geometry import GRAVITY, Array
from cranestack.model.mujoco_spec import FINGERS
from cranestack.simulation.drops import DropCounter
from cranestack.simulation.hulls import owners
from cranestack.simulation.layout import present_blocks
from cranestack.simulation.scene import block_name
from cranestack.simulation.touching import TouchingBlocks

_UPRIGHT = 0.9
"""The least cosine between a support's normal and the vertical."""
_ALONG_THE_STROKE = 0.7
"""The least cosine between a grip's normal and the fingers' stroke. In any other direction a finger hits."""
_APART_TIME = 0.3
"""s. Two things that touch again sooner are still in the same collision."""
_RESTING_SPIN = 0.05
"""rad/s. A block that turns more slowly counts as lying still."""


class ContactJudge:
    """Sorts MuJoCo's contacts into grips, supports and collisions, and keeps the run's count.

    Attributes:
        collisions: A sentence for each collision so far.
        colliding: Whether the last `update` found a collision in progress.
        peak_force: The largest contact force (N) so far on the crane or its load, other than the fingers' grip.
        drop_counter: The count of the blocks that fell.
        may_park: Whether an operator has asked for the block to be set down, so that any ground is its place.
    """

    def __init__(self, task: Task, model: mujoco.MjModel, data: mujoco.MjData) -> None:
        self._task = task
        self._model = model
        self._data = data
        self._block_ids = {model.geom(block_name(id)).id: id for id in present_blocks(task)}
        self._block_geoms = np.array(list(self._block_ids), int)
        self._finger_geoms = {model.geom(name).id for name in FINGERS}
        self._owners = owners(model)
        off_the_world_body = self._owners[model.geom_bodyid > 0].tolist()
        self._crane_geoms = set(off_the_world_body) - set(self._block_ids)
        self._grip = data.body(task.rig.gripper.frame)
        self._touching = TouchingBlocks(task, data, self._block_ids)
        self._last_touch: dict[tuple[int, int], float] = {}
        self._lifted_from: dict[int, Array] = {}
        self._held_geom: int | None = None
        self.collisions: list[str] = []
        self.colliding = False
        self.may_park = False
        self.peak_force = 0.0
        self.drop_counter = DropCounter(model, data, task.rig.tolerance.position)

    @property
    def held(self) -> int | None:
        """The id of the block that both fingers touch."""
        return None if self._held_geom is None else self._block_ids[self._held_geom]

    def update(self) -> None:
        """Judges the contacts of the step that MuJoCo has just taken."""
        touching = self._owners[self._data.contact.geom].tolist()
        block = self._nearest_block()
        fingers_on_block = {geom for pair in touching if block in pair for geom in pair} & self._finger_geoms
        self._held_geom = block if len(fingers_on_block) == len(FINGERS) else None
        self.drop_counter.update(self._held_geom, touching)
        if block is not None and self._held_geom is None and self._lies_still(block):
            self._lifted_from[block] = self._data.geom_xpos[block, :2].copy()

        hits, supports = self._classify(touching, block, in_fingers=bool(fingers_on_block))
        self.colliding = bool(hits)
        for first, second in {tuple(touching[contact]) for contact in hits}:
            if not self._only_rubs(block, first, second):
                self._count_collision(first, second)
            between_them = [contact for contact in hits if touching[contact] == [first, second]]
            self.peak_force = max(self.peak_force, self._force(between_them))
        if supports:
            # A support that bears the block's own weight would do so without the crane.
            weight = GRAVITY * float(self._model.body_mass[self._model.geom_bodyid[block]])
            self.peak_force = max(self.peak_force, self._force(supports) - weight)

    def snapshot(self) -> dict[str, Any]:
        """The counts, in plain values for `resume`."""
        return {
            "collisions": self.collisions,
            "peak_force": self.peak_force,
            "drops": self.drop_counter.drops,
            "unsupported_releases": self.drop_counter.unsupported_releases,
        }

    def resume(self, snapshot: dict[str, Any]) -> None:
        """Counts on from a `snapshot`. One that an earlier release saved lacks some keys."""
        self.collisions = snapshot["collisions"]
        self.peak_force = snapshot.get("peak_force", 0.0)
        self.drop_counter.drops = snapshot["drops"]
        self.drop_counter.unsupported_releases = snapshot.get("unsupported_releases", 0)

    def _nearest_block(self) -> int | None:
        """The geom of the block that is nearest to the grip point, which is the only one that may be gripped."""
        if not self._block_ids:
            return None
        distances = np.abs(self._data.geom_xpos[self._block_geoms] - self._grip.xpos).sum(1)
        return int(self._block_geoms[distances.argmin()])

    def _classify(self, touching: list[list[int]], block: int | None, in_fingers: bool) -> tuple[list[int], list[int]]:
        """The contacts that are collisions, and those that rightly support `block` while a finger touches it."""
        dropped = self.drop_counter.dropped_geom
        hits = []
        supports = []
        for contact, pair in enumerate(touching):
            if not self._crane_geoms.isdisjoint(pair):
                finger_on_block = block in pair and not self._finger_geoms.isdisjoint(pair)
                if not (finger_on_block and self._is_along_the_stroke(contact)):
                    hits.append(contact)
            elif dropped in pair:
                hits.append(contact)
            elif in_fingers and block is not None and block in pair:
                if self._is_support(block, contact):
                    supports.append(contact)
                else:
                    hits.append(contact)
        return hits, supports

    def _only_rubs(self, block: int | None, first: int, second: int) -> bool:
        """Such a contact's force still counts."""
        return block in (first, second) and self._touching.only_rubs(block, second if block == first else first)

    def _normal(self, contact: int) -> Array:
        """The contact's unit normal in the base frame."""
        return self._data.contact.frame[contact, :3]

    def _is_along_the_stroke(self, contact: int) -> bool:
        stroke = self._grip.xmat.reshape(3, 3)[:, 1]
        return abs(float(self._normal(contact) @ stroke)) > _ALONG_THE_STROKE

    def _lies_still(self, geom: int) -> bool:
        spin = self._data.cvel[self._model.geom_bodyid[geom], :3]
        return float(np.abs(spin).max()) < _RESTING_SPIN

    def _is_support(self, geom: int, contact: int) -> bool:
        """Whether the contact is under the block, where that was picked up or where it belongs."""
        center = self._data.geom_xpos[geom]
        from_above = self._data.contact.pos[contact, 2] > center[2]
        if abs(self._normal(contact)[2]) < _UPRIGHT or from_above:
            return False
        other = next(owner for owner in self._owners[self._data.contact.geom[contact]].tolist() if owner != geom)
        if self.may_park and other not in self._block_ids:
            return True
        id = self._block_ids[geom]
        half_width = min(self._task.blocks[id].size[:2]) / 2
        spots = [self._lifted_from.get(geom, center[:2]), *self._goal_spots(id)]
        return any(np.linalg.norm(center[:2] - spot) < half_width for spot in spots)

    def _goal_spots(self, id: int) -> list[Array]:
        """The x and y (m, base frame) of each place where the task may put this block."""
        task = self._task
        spots = [slot.box.pose[:2] for slot in task.slots if id in slot.blocks]
        for step in task.schedule:
            if step.block not in task.alike(id):
                continue
            if step.at:
                spots.append(np.array(step.at[:2]))
            elif step.on_block is not None:
                supports = set(task.alike(step.on_block)) - {id, *task.simulation.missing}
                spots += [self._data.geom(block_name(support)).xpos[:2] for support in sorted(supports)]
        return spots

    def _force(self, contacts: list[int]) -> float:
        """The size (N) of the sum of these contacts' forces."""
        total = np.zeros(3)
        wrench = np.empty(6)
        for contact in contacts:
            mujoco.mj_contactForce(self._model, self._data, contact, wrench)
            contact_from_base = self._data.contact.frame[contact].reshape(3, 3)
            total += wrench[:3] @ contact_from_base
        return float(np.linalg.norm(total))

    def _count_collision(self, first: int, second: int) -> None:
        time = self._data.time
        if time - self._last_touch.get((first, second), -np.inf) > _APART_TIME:
            self.collisions.append(f"{self._name(second)} touched {self._name(first)} at {time:.2f} s")
        self._last_touch[first, second] = time

    def _name(self, geom: int) -> str:
        """The geom in words. The crane's shapes have no names, so they go by their links'."""
        link = self._model.body(self._model.geom_bodyid[geom]).name
        return "a finger" if link in FINGERS else self._model.geom(geom).name or link
