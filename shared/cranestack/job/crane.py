"""The crane as the routines see it: orders that are repeated until they are carried out.

A routine is a generator. Each `yield` waits for the sequencer's next tick.
"""

import enum
import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, TypeVar

import numpy as np

from cranestack.errors import JobError
from cranestack.files.task import Task
from cranestack.geometry import Array, Box, pose_gap
from cranestack.job.interlock import Evidence, Interlock
from cranestack.job.world_model import STEADY_VIEWS
from cranestack.link.permit import GuardPermit
from cranestack.messages import BlockState, GripperState, Move, Path, Phase, Placed, Tracking, Vector, World
from cranestack.perception.history import History
from cranestack.planning.known_boxes import known_boxes

T = TypeVar("T")
Routine: TypeAlias = Generator[None, None, T]

LONG_WAIT = 6.0
"""The job fails after waiting so many times the routine's patience for data, for a stage, or for the guard."""

_TAKEOVER_TIME = 1.0
_REVISION_TIME = 0.3
"""s. A path that the MPC has not taken over by then is asked for again. A revision is more urgent."""
_RECHECK_AGE = 1.0
"""s. A path that the planner has not confirmed for so long is not followed further."""
_STILL_PHASES = ("start", "grasp", "release")
_RISING_FACTOR = 2.0
"""Rising leads away from things, so it may be quicker than the routine's `approach_speed`."""
_MAX_REFUSALS = 10
_MAX_RESTARTS = 100
_VIEW_TIME = 1.0


class _Leg(enum.Enum):
    """How the following of one path ended."""

    ARRIVED = enum.auto()
    INTERRUPTED = enum.auto()
    BROKEN_OFF = enum.auto()
    REFUSED = enum.auto()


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
    ground_rise: float = 0.0
    """m. How far above the listed surface the camera saw the held block before it was picked up."""
    wiggles: int = 0
    camera_checked: bool = False
    doubts: tuple[str, ...] = ()
    """Why the job cannot claim success, whatever it does from here on."""

    def doubt(self, reason: str) -> None:
        if reason not in self.doubts:
            self.doubts += (reason,)


class Crane:
    """`clock` (s) stands still while the job is paused, so that no patience runs out meanwhile."""

    tracking: Tracking
    world: World

    def __init__(self, task: Task, progress: Progress, log: Callable[[str], None]) -> None:
        self._task = task
        self._routine = task.rig.routine
        self._log = log
        self.progress = progress
        self.now = self.clock = 0.0
        self.path: Path | None = None
        self.move: Move | None = None
        self.motion: Literal["go", "hold", "still"] = "still" if progress.phase in _STILL_PHASES else "hold"
        self.permit = GuardPermit(guarded=False)
        self.interlock = Interlock(task)
        self.may_open: Evidence = lambda: "it is not yet known whether the gripper holds something"
        """What the order to open that is in force rests on. It is asked again whenever that order is sent."""
        self.slow_above = math.inf
        """m. The grip's height from which the fingertips are level with the top of the block that they reach for."""
        self.stopped_by_guard = 0
        """How many moves the guard has broken off."""
        self.stopped_move: Move | None = None
        """The move that the guard has broken off, until it lets the crane travel again."""
        self._poses = History()

    @property
    def gripper(self) -> GripperState:
        """Raises `AttributeError`, as `tracking` and `world` do, until the first has come."""
        return self._gripper

    @gripper.setter
    def gripper(self, state: GripperState) -> None:
        self._gripper = state
        self.interlock.see_fingers(state)

    def track(self, tracking: Tracking) -> None:
        self.tracking = tracking
        self._poses.add(tracking.stamp, tracking.pose[:3])
        self.interlock.see_grip(tracking)

    def grip_position_at(self, time: float) -> Array | None:
        """Where the grip point was measured (m) at a recent `time`."""
        return self._poses.at(time)

    @property
    def creeping(self) -> bool:
        """Whether the fingertips are on their way down to where they could land on the block."""
        return (
            self.progress.phase == "descend"
            and hasattr(self, "tracking")
            and self.tracking.reference[2] > self.slow_above
        )

    def sag(self) -> float:
        """How far (m) the camera last saw the held block below where it was gripped."""
        block = self.block(self.progress.held)
        grip = self._poses.at(block.seen) if block and block.count else None
        if block is None or grip is None:
            return 0.0
        return float(grip[2] + self.progress.held_offset[2] - self.held_pose(block)[2])

    def held_pose(self, block: BlockState) -> Array:
        """The held block's pose, with heights counted from the ground that it was picked from if that lies low.

        The crane would otherwise take a low floor for a slip, and let the block go above that floor.
        """
        return block.pose - (0.0, 0.0, min(self.progress.ground_rise, 0.0), 0.0)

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
        goals = np.array(goals)
        refusals = 0
        for _ in range(_MAX_RESTARTS):
            if self.permit.stopping and not (yield from self._await_guard(interrupt)):
                return None
            leg = yield from self._follow(self._order(goals, straight, ignore), interrupt)
            if leg is _Leg.ARRIVED:
                return int(np.argmin([sum(pose_gap(goal, self.tracking.reference)) for goal in goals]))
            if leg is _Leg.INTERRUPTED:
                return None
            yield from self.halt(interrupt)
            refusals += 1 if leg is _Leg.REFUSED else 0
            if refusals == _MAX_REFUSALS:
                raise JobError("the MPC does not follow the planner's paths")
        raise JobError(f"the crane was stopped {_MAX_RESTARTS} times on one move")

    def _await_guard(self, interrupt: Callable[[], bool]) -> Routine[bool]:
        """Holds until the guard lets the crane travel. False if interrupted."""
        self.move = None
        self.motion = "hold"
        limit = LONG_WAIT * self._routine.patience
        if not (yield from self.wait(lambda: not self.permit.stopping or interrupt(), limit)):
            raise JobError(f"{self.permit.cause}; waited {limit:.0f} s")
        return not self.permit.stopping

    def _follow(self, move: Move, interrupt: Callable[[], bool]) -> Routine[_Leg]:
        """Has the MPC follow the planner's answer to `move`, for as long as both stand by it."""
        taken_over_by = math.inf
        followed = False
        best = -1.0
        got_on = self.clock
        while True:
            yield
            path = self.path if self.path is not None and self.path.move == move.id else None
            tracking = self.tracking
            if path is not None and path.reason:
                yield from self.halt()
                raise Setback(f"there is no path: {path.reason}")
            if self.permit.stopping:
                self.stopped_by_guard += 1
                self.stopped_move = move
            if interrupt():
                return _Leg.INTERRUPTED
            if self.move is not move or self.permit.stopping or (followed and tracking.move != move.id):
                return _Leg.BROKEN_OFF

            if path is None or (tracking.move, tracking.revision) >= (path.move, path.revision):
                taken_over_by = math.inf
            else:
                taken_over_by = min(taken_over_by, self.clock + (_REVISION_TIME if followed else _TAKEOVER_TIME))
            if self.clock > taken_over_by:
                return _Leg.BROKEN_OFF if followed else _Leg.REFUSED

            if tracking.move == move.id:
                self.motion = "go"
                followed = True
                if tracking.arrived:
                    return _Leg.ARRIVED
                if path is not None and path.rechecked and self.now > path.stamp + _RECHECK_AGE:
                    self._log("Holding: the planner is silent, so the path is no longer checked.")
                    return _Leg.BROKEN_OFF
                if abs(tracking.progress - best) > 0.01:
                    best = tracking.progress
                    got_on = self.clock
            if self.clock > got_on + LONG_WAIT * self._routine.patience:
                raise JobError("the crane does not get on" if followed else "the planner does not answer")

    def check_position(self, ignore: int) -> Routine[str]:
        """Has the planner check the place where the crane stands, as a path of no length. Returns its objection."""
        move = self._order(self.tracking.reference[None], True, ignore)

        def answered() -> bool:
            return self.path is not None and self.path.move == move.id

        if not (yield from self.wait(answered, LONG_WAIT * self._routine.patience)):
            raise JobError("the planner does not answer")
        return self.path.reason if self.path else ""

    def _order(self, goals: Array, straight: bool, ignore: int) -> Move:
        progress = self.progress
        progress.last_move += 1
        rising = goals[0, 2] > self.tracking.reference[2]
        speed = self._routine.approach_speed if straight else self._task.rig.mpc.speed
        speed *= _RISING_FACTOR if straight and rising else 1.0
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

    def stop(self) -> None:
        """Orders a stop on the path, with the swing damped."""
        self.move = None
        if self.motion == "go":
            self.motion = "hold"

    def halt(self, interrupt: Callable[[], bool] = lambda: False) -> Routine[None]:
        """Stops, and waits until the reference is at rest."""
        self.stop()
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

    def close_fingers(self) -> Routine[None]:
        """Until they meet something, or each other."""
        self.order_width(0.0)
        yield from self._finish_stroke()

    def open_fingers(self, width: float, evidence: Evidence) -> Routine[None]:
        """To `width` (m). The order goes out only while `evidence` has no objection."""
        self.may_open = evidence
        self.order_width(width)
        yield from self._finish_stroke()

    def _finish_stroke(self) -> Routine[None]:
        def finished() -> bool:
            return self.gripper.command == self.progress.last_grip and not self.gripper.moving

        if (yield from self.wait(finished, self._routine.patience)):
            return
        if self.progress.width and self.gripper.command != self.progress.last_grip and (objection := self.may_open()):
            raise JobError(f"the fingers are not opened: {objection}")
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
