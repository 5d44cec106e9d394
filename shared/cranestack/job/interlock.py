"""The evidence without which the fingers do not open: that they are empty, or that their block is supported.

Each kind of evidence is a method that returns its objection, which is empty if there is none. All of them rest on
several samples in a row, so one wrong sample decides nothing.
"""

import dataclasses
import math
from collections import deque
from collections.abc import Callable
from typing import TypeAlias

from cranestack.files.task import Block, Task
from cranestack.geometry import Array, Box, Z, compose
from cranestack.messages import GripperState, Tracking, World
from cranestack.planning.known_boxes import known_boxes
from cranestack.planning.tool import floor_box, gripped_width

Evidence: TypeAlias = Callable[[], str]

_SAMPLES = 3
_OLDEST = 0.5
"""s. An older measurement is no evidence."""
_GRIP_SHARE = 0.15
"""The fingers are on a block if their width is within this share of its own."""
_EMPTY_SHARE = 0.25
"""Fingers that have closed to this share of a block's width are not carrying it."""
_REST_SLACK = 10.0
"""The grip may move at so many times the routine's `settled_speed` while the fingers open."""


class Interlock:
    """Hand it every state of the gripper and of the grip frame."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self._fingers: deque[GripperState] = deque(maxlen=_SAMPLES)
        self._grips: deque[Tracking] = deque(maxlen=_SAMPLES)

    def see_fingers(self, state: GripperState) -> None:
        if not self._fingers or state.stamp != self._fingers[-1].stamp:
            self._fingers.append(state)

    def see_grip(self, tracking: Tracking) -> None:
        if not self._grips or tracking.stamp != self._grips[-1].stamp:
            self._grips.append(tracking)

    def steadily(self, condition: Callable[[GripperState], bool]) -> bool:
        """Whether the gripper's last few states all meet `condition`."""
        return len(self._fingers) == _SAMPLES and all(map(condition, self._fingers))

    def grips(self, state: GripperState, block: Block, offset: Array) -> bool:
        """Whether the fingers have stalled at the width of `block`, held at the pose `offset`."""
        width = gripped_width(block, offset)
        return state.holding and abs(state.width - width) < _GRIP_SHARE * width

    def has_lost(self, block: Block, offset: Array, command: int) -> bool:
        """Whether the fingers, under the order `command` to close, are steadily narrower than `block`."""
        narrowest = (1 - _GRIP_SHARE) * gripped_width(block, offset)
        return self.steadily(lambda state: state.command == command and state.width < narrowest)

    def unless_empty(self) -> str:
        return "" if self.steadily(lambda state: not state.holding) else "the gripper reports that it holds something"

    def unless_supported(self, block: Block, offset: Array, world: World, now: float, picking: bool = False) -> str:
        """For a `block` in the fingers at the pose `offset`. While `picking`, it has not yet been lifted."""
        rig = self.task.rig
        restless = self._unless_at_rest(now)
        if restless:
            return restless
        for grip in self._grips:
            support, gap = self._support(block, compose(grip.pose, offset), world, picking)
            if gap > rig.routine.release_gap + rig.tolerance.position / 2:
                return f"block {block.id} hangs {1000 * gap:.0f} mm above {support.name}"
        if not picking and now - self._last_seen(support, block, world) > rig.routine.patience:
            return f"{support.name}, which block {block.id} would stand on, has not been seen lately"
        return ""

    def unless_still_at(self, height: float, now: float) -> str:
        """For a block whose weight was felt to go onto a support, with the grip at `height` (m)."""
        restless = self._unless_at_rest(now)
        if restless:
            return restless
        risen = max(grip.pose[Z] for grip in self._grips) - height
        if risen > self.task.rig.tolerance.position / 2:
            return f"the gripper has risen {1000 * risen:.0f} mm since a support took the load"
        return ""

    def _unless_at_rest(self, now: float) -> str:
        grips = self._grips
        if len(grips) < _SAMPLES or now - grips[-1].stamp > _OLDEST or any(grip.trouble for grip in grips):
            return "the gripper's position is not known"
        if any(grip.speed > _REST_SLACK * self.task.rig.routine.settled_speed for grip in grips):
            return "the gripper is not at rest"
        return ""

    def unless_seen_down(self, block: Block, world: World, now: float) -> str:
        """For a `block` that the camera must see on a support, wherever it may be between the fingers."""
        seen = next((state for state in world.blocks if state.id == block.id), None)
        if seen is None or seen.count < _SAMPLES or now - seen.seen > _OLDEST:
            return f"the camera does not see block {block.id}"
        support, gap = self._support(block, seen.pose, world)
        if gap + seen.rise > self.task.rig.tolerance.position:
            return f"the camera sees block {block.id} {1000 * (gap + seen.rise):.0f} mm above {support.name}"
        return ""

    def unless_gone(self, block: Block, offset: Array, world: World, now: float) -> str:
        """For a `block` that the fingers' width says is lost. A wrong width must not make that come true."""
        objection = self.unless_seen_down(block, world, now)
        closed = self.steadily(lambda state: state.width < _EMPTY_SHARE * gripped_width(block, offset))
        if closed and block.id not in world.between_fingers:
            return ""
        return objection

    def _support(self, block: Block, base_from_block: Array, world: World, picking: bool = False) -> tuple[Box, float]:
        """The highest known thing under `block` at that pose, and the gap (m) down to it.

        The hidden part of a stack is only inferred from a block's height, so it counts only while `picking`.
        """
        box = block.box(base_from_block)
        if not picking:
            world = dataclasses.replace(world, hidden=())
        things = [*self.task.obstacles, *known_boxes(self.task, world, (block.id,))]
        least_overlap = min(block.size[:2]) / 4
        lower = [thing for thing in things if thing.top < base_from_block[Z] and box.near(thing)]
        under = [thing for thing in lower if box.side_gap(thing) < -least_overlap]
        support = max([floor_box(self.task.rig.floor), *under], key=lambda thing: thing.top)
        return support, box.bottom - support.top

    def unseen_support(self, block: Block, base_from_block: Array, world: World, since: float) -> Box | None:
        """What `block` would stand on at that pose, if the camera has not vouched for that from the time `since` on."""
        support, _ = self._support(block, base_from_block, world)
        return support if self._last_seen(support, block, world) < since else None

    def _last_seen(self, support: Box, block: Block, world: World) -> float:
        """When the camera last saw `support`, or a block beside or on it that would move with it.

        Only blocks move, so the floor and the obstacles need no witness.
        """
        rig = self.task.rig
        others = [state for state in world.blocks if state.id != block.id]
        boxes = [self.task.blocks[state.id].box(state.pose) for state in others]
        if all(box.name != support.name for box in boxes):
            return math.inf
        witnesses = [
            state
            for state, box in zip(others, boxes, strict=True)
            if box.near(support, rig.envelope) and box.gap(support) < rig.envelope
        ]
        return max((state.seen for state in witnesses if state.count), default=-math.inf)
