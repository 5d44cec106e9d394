"""The crane as the routines see it: orders that are repeated until they are carried out.

A routine is a generator. Each `yield` waits for the sequencer's next tick.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, TypeVar

import numpy as np

from cranestack.errors import JobError
from cranestack.files.task import Task
from cranestack.geometry import Array, Box, pose_gap
from cranestack.job.world_model import STEADY_VIEWS, known_boxes
from cranestack.messages import BlockState, GripperState, Move, Path, Phase, Placed, Tracking, Vector, World
from cranestack.perception.history import History

T = TypeVar("T")
Routine: TypeAlias = Generator[None, None, T]

_TAKEOVER_TIME = 1.0
"""s. A path that the MPC has not taken over by then is asked for again."""
_STILL_PHASES = ("start", "grasp", "release")
_MAX_REFUSALS = 10
_VIEW_TIME = 1.0


class Setback(Exception):
    """An attempt failed, and another may succeed. The text says what happened."""


@dataclass
class Progress:
    """All that a restarted sequencer needs. It is on disk before any order that depends on it goes out."""

    phase: Phase = "start"
    outcome: Literal["running", "done", "failed"] = "running"
    reason: str = ""
    step: int = 0
    chosen: tuple[int, ...] = ()
    """The block that was taken from the supply for each step of a structure so far."""
    spurned: tuple[int, ...] = ()
    """Blocks of the supply that gave trouble, and are taken last."""
    waypoint: int = 0
    setbacks: int = 0
    surveyed: bool = False
    held: int = -1
    held_offset: Vector = field(default_factory=lambda: np.zeros(4))
    placed: tuple[Placed, ...] = ()
    last_move: int = 0
    last_grip: int = 0
    width: float = 0.0
    opening: float = 0.0
    """m. How far the fingers open to let go."""


class Crane:
    """`clock` (s) stands still while the job is paused, so that no patience runs out meanwhile."""

    tracking: Tracking
    gripper: GripperState
    world: World

    def __init__(self, task: Task, progress: Progress) -> None:
        self._task, self._routine, self.progress = task, task.rig.routine, progress
        self.now = self.clock = 0.0
        self.path: Path | None = None
        self.move: Move | None = None
        self.motion: Literal["go", "hold", "still"] = "still" if progress.phase in _STILL_PHASES else "hold"
        self._poses = History()

    def track(self, tracking: Tracking) -> None:
        self.tracking = tracking
        self._poses.add(tracking.stamp, tracking.pose[:3])

    def sag(self) -> float:
        """How far (m) the camera last saw the held block below where it was gripped."""
        block = self.block(self.progress.held)
        grip = self._poses.at(block.seen) if block and block.count else None
        return 0.0 if block is None or grip is None else float(grip[2] + self.progress.held_offset[2] - block.pose[2])

    def block(self, id: int) -> BlockState | None:
        return next((block for block in self.world.blocks if block.id == id), None)

    def boxes(self, but: int = -1) -> list[Box]:
        """The known blocks, less the held one and the block `but`."""
        return known_boxes(self._task, self.world, (but, self.progress.held))

    def wait(self, condition: Callable[[], bool], limit: float) -> Routine[bool]:
        """False if `condition` did not come about within `limit` (s)."""
        end = self.clock + limit
        while not condition():
            if self.clock >= end:
                return False
            yield
        return True

    def go(
        self,
        goals: list[Array] | Array,
        straight: bool = False,
        ignore: int = -1,
        interrupt: Callable[[], bool] = lambda: False,
    ) -> Routine[int | None]:
        """Moves to the first of `goals` that has a path, and returns its index.

        If `interrupt` comes true first, it returns None with the crane still under way.
        """
        goals, refusals = np.array(goals), 0
        while refusals < _MAX_REFUSALS:
            move = self._order(goals, straight, ignore)
            asked, answered, followed = self.clock, math.inf, False
            best, best_at = -1.0, self.clock
            while True:
                yield
                path, tracking = self.path, self.tracking
                if path is not None and path.move == move.id:
                    answered = min(answered, self.clock)
                    if path.reason:
                        yield from self.halt()
                        raise Setback(f"there is no path: {path.reason}")
                if interrupt():
                    return None
                if tracking.move == move.id:
                    self.motion, followed = "go", True
                    if tracking.arrived:
                        return int(np.argmin([sum(pose_gap(goal, tracking.reference)) for goal in goals]))
                    if abs(tracking.progress - best) > 0.01:
                        best, best_at = tracking.progress, self.clock
                elif followed or self.clock > answered + _TAKEOVER_TIME:
                    self.motion = "hold" if self.motion == "go" else self.motion
                    break
                if self.clock > max(asked, best_at) + 3 * self._routine.patience:
                    raise JobError("the crane does not get on" if followed else "the planner does not answer")
            refusals += 1 if best <= 0.01 else 0
        raise JobError("the MPC does not follow the planner's paths")

    def _order(self, goals: Array, straight: bool, ignore: int) -> Move:
        progress = self.progress
        progress.last_move += 1
        speed = self._routine.approach_speed if straight else self._task.rig.mpc.speed
        width = self.gripper.width if progress.held >= 0 else max(progress.width, self.gripper.width)
        self.move = Move(
            self.now,
            progress.last_move,
            goals,
            straight,
            speed,
            width,
            progress.held,
            progress.held_offset,
            ignore,
        )
        return self.move

    def halt(self, interrupt: Callable[[], bool] = lambda: False) -> Routine[None]:
        """Stops on the path and damps the swing."""
        self.move = None
        self.motion = "hold" if self.motion == "go" else self.motion
        yield from self.wait(lambda: self._slow() or interrupt(), self._routine.patience)

    def _slow(self) -> bool:
        return float(np.abs(self.tracking.reference_velocity).max()) < self._routine.settled_speed

    def settled(self, slack: float = 1.0) -> bool:
        """Whether the grip rests on its reference, within `slack` times the routine's bounds."""
        tracking, routine = self.tracking, self._routine
        distance, turn = pose_gap(tracking.pose, tracking.reference)
        error = max(distance, turn * self._task.rig.planner.yaw_radius / 2)
        return error < slack * routine.settled_error and tracking.speed < slack * routine.settled_speed

    def settle(self, slack: float = 1.0, interrupt: Callable[[], bool] = lambda: False) -> Routine[bool]:
        """Waits until settled at two ticks running: a swing is slow too as it turns. False if interrupted."""
        end, calm = self.clock + self._routine.patience, 0
        while (calm := calm + 1 if self.settled(slack) else 0) < 2:
            if interrupt():
                return False
            if self.clock > end:
                raise Setback("the gripper does not come to rest at its place")
            yield
        return True

    def order_width(self, width: float) -> None:
        if width != self.progress.width or not self.progress.last_grip:
            self.progress.last_grip += 1
            self.progress.width = width

    def grip(self, width: float) -> Routine[None]:
        """Moves the fingers to `width` (m), or until they meet something."""
        self.order_width(width)

        def finished() -> bool:
            return self.gripper.command == self.progress.last_grip and not self.gripper.moving

        if not (yield from self.wait(finished, self._routine.patience)):
            raise JobError("the gripper does not finish its stroke")

    def glance(self, found: Callable[[], bool]) -> Routine[None]:
        """Waits until `found`, or until a few images from here have come through."""
        since = self.now + _VIEW_TIME / 5
        yield from self.wait(lambda: found() or self.world.stamp > since, self._routine.patience)

    def look(self, id: int, interrupt: Callable[[], bool] = lambda: False) -> Routine[BlockState | None]:
        """The block as the camera sees it from now on; None if it does not."""
        since = self.now

        def seen() -> bool:
            return (block := self.block(id)) is not None and block.seen >= since and block.count >= STEADY_VIEWS

        yield from self.wait(
            lambda: seen() or interrupt() or self.world.stamp > since + _VIEW_TIME, self._routine.patience
        )
        return self.block(id) if seen() else None

    def moved(self, id: int, pose: Array, slack: float = 1.0) -> bool:
        """Whether the camera has the block further from `pose` than `slack` times the rig's tolerance."""
        block, tolerance = self.block(id), self._task.rig.tolerance
        if block is None or not block.count:
            return False
        distance, turn = pose_gap(block.pose, pose)
        return distance > slack * tolerance.position or turn > slack * tolerance.yaw
