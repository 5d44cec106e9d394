"""Orders to the planner and the MPC, which are repeated until they are carried out."""

import dataclasses
import enum
import math
from collections.abc import Callable

import numpy as np

from cranestack.errors import JobError
from cranestack.geometry import UP, XY, Array, Z, pose_gap
from cranestack.job.feedback import Feedback
from cranestack.job.progress import Progress
from cranestack.job.rest import Rest
from cranestack.job.routine import LONG_WAIT, Condition, Routine, Setback, never
from cranestack.job.site import Site
from cranestack.messages import DAMP_IN_PLACE, FOLLOW_PATH, KEEP_JOINTS_STILL, NO_BLOCK, MotionOrder, Move, Path

HOVER_SLACK = 4.0
"""Above a block or a place, the grip counts as settled within so many times the routine's bounds."""

_TAKEOVER_TIME = 1.0
_REVISION_TIME = 0.3
"""s. A path that the MPC has not taken over by then is asked for again. A revision is more urgent."""
_RECHECK_AGE = 1.0
"""s. A path that the planner has not confirmed for so long is not followed further."""
_LEAST_PROGRESS = 0.01
"""The share of a path that counts as getting on."""
_RISING_FACTOR = 2.0
"""Rising leads away from things, so it may be quicker than the routine's `approach_speed`."""
_DISTURBED = 12.0
"""A descent is broken off when the grip is this many `settled_error`s to the side of its path."""
_MAX_REFUSALS = 10
_MAX_RESTARTS = 100
_STILL_PHASES = ("start", "grasp", "release")


class Refusal(Setback):
    """The planner has no path, for this `reason`."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"there is no path: {reason}")
        self.reason = reason


class _Leg(enum.Enum):
    """How the following of one path ended."""

    ARRIVED = enum.auto()
    INTERRUPTED = enum.auto()
    BROKEN_OFF = enum.auto()
    REFUSED = enum.auto()


class Mover:
    """`move` is the request to the planner that is in force, and `order` the one to the MPC.

    Goals are poses (x, y, z, yaw) of the grip in the base frame.
    """

    def __init__(self, site: Site, progress: Progress, feedback: Feedback, log: Callable[[str], None]) -> None:
        task = site.task
        self._task = task
        self._rest = Rest(site, feedback)
        self._routine = task.rig.routine
        self._long_wait = LONG_WAIT * task.rig.routine.patience
        self._progress = progress
        self._feedback = feedback
        self._log = log
        self._guard_stops = 0
        self.move: Move | None = None
        self.order: MotionOrder = KEEP_JOINTS_STILL if progress.phase in _STILL_PHASES else DAMP_IN_PLACE
        self.stopped_move: Move | None = None
        """The move that the guard has broken off, until it lets the crane travel again."""

    @property
    def speed_limit(self) -> float:
        """As in the message `Job`."""
        return 0.0

    @property
    def is_at_rest(self) -> bool:
        """Whether the reference is. The gripper may still swing about it."""
        return float(np.abs(self._feedback.tracking.reference_velocity).max()) < self._routine.settled_speed

    def go(
        self,
        goals: list[Array] | Array,
        straight: bool = False,
        ignore: int = NO_BLOCK,
        interrupt: Condition = never,
        speed: float | None = None,
    ) -> Routine[int | None]:
        """Moves to the first of `goals` that has a path, and returns its index. Raises `Setback` if none has.

        The block `ignore` is no obstacle. If `interrupt` comes true first, it returns None with the crane under way.
        A `speed` (m/s) replaces the routine's own.
        """
        feedback = self._feedback
        goals = np.array(goals)
        refusals = 0
        for _ in range(_MAX_RESTARTS):
            if feedback.permit.stopping:
                yield from self._await_guard(interrupt)
                if feedback.permit.stopping:
                    return None
            leg = yield from self._follow(self._request(goals, straight, ignore, speed), interrupt)
            if leg is _Leg.ARRIVED:
                return int(np.argmin([sum(pose_gap(goal, feedback.tracking.reference)) for goal in goals]))
            if leg is _Leg.INTERRUPTED:
                return None
            yield from self.halt(interrupt)
            if leg is _Leg.REFUSED:
                refusals += 1
            if refusals == _MAX_REFUSALS:
                raise JobError("the MPC does not follow the planner's paths")
        raise JobError(f"the crane was stopped {_MAX_RESTARTS} times on one move")

    def go_directly(self, goals: list[Array], interrupt: Condition) -> Routine[int | None]:
        """This class's own `go`, without the detours that a mover on a mapped site makes to look at things."""
        return (yield from Mover.go(self, goals, interrupt=interrupt))

    def descend(self, goal: Array, ignore: int, target_changed: Condition, leeway: float) -> Routine[bool]:
        """Straight to `goal` and to rest, as `settle` does. False if the target changed or the gripper was shoved."""
        upset = self.watch_for_upset(target_changed, leeway)
        reached = yield from self.go([goal], straight=True, ignore=ignore, interrupt=upset)
        if reached is None:
            return False
        return (yield from self.settle(interrupt=upset, leeway=leeway))

    def watch_for_upset(self, target_changed: Condition, leeway: float) -> Condition:
        """Whether, from now on, the guard stops the crane, the grip leaves its line by more than `leeway` (m) or the
        routine's bound, or the target changes."""
        stops_before = self._guard_stops
        furthest = max(_DISTURBED * self._routine.settled_error, leeway)

        def upset() -> bool:
            tracking = self._feedback.tracking
            aside = math.dist(tracking.pose[XY], tracking.reference[XY])
            return self._guard_stops > stops_before or aside > furthest or target_changed()

        return upset

    def rise_to(self, height: float, ignore: int) -> Routine[None]:
        """Straight up until the grip is at `height` (m), unless it is higher already."""
        here = self._feedback.tracking.reference
        yield from self.go([here + UP * max(0.0, height - here[Z])], straight=True, ignore=ignore)

    def rise_by(self, lift: float, ignore: int) -> Routine[None]:
        yield from self.rise_to(self._feedback.tracking.reference[Z] + lift, ignore)

    def head_for(self, far_end: Array, speed: float, interrupt: Condition) -> Routine[None]:
        """Straight towards `far_end` at `speed` (m/s), as far as the way keeps its clearance, or until `interrupt`.

        Raises `Refusal` if that is no way at all.
        """
        if self._feedback.permit.stopping:
            yield from self._await_guard(interrupt)
        if not interrupt():
            self.move = dataclasses.replace(self._request(far_end[None], True, NO_BLOCK, speed), stops_short=True)
            yield from self._follow(self.move, interrupt)

    def check_position(self, ignore: int) -> Routine[str]:
        """Has the planner check the place where the crane stands, as a path of no length. Returns its objection."""
        return (yield from self._ask_planner(self._request(self._feedback.tracking.reference[None], True, ignore)))

    def preview(self, goals: list[Array]) -> Routine[str]:
        """Has a path planned that is not followed. Call it at rest. Returns why there is none, if so."""
        objection = yield from self._ask_planner(self._request(np.array(goals), False, NO_BLOCK))
        self.move = None
        return objection

    def _ask_planner(self, move: Move) -> Routine[str]:
        yield from self._feedback.wait(lambda: self._answer_to(move) is not None, self._long_wait)
        path = self._answer_to(move)
        if path is None:
            raise JobError("the planner does not answer")
        return path.reason

    def keep_joints_still(self) -> None:
        """Turns the feedback off, as when the fingers touch a block that stands."""
        self.order = KEEP_JOINTS_STILL
        self.move = None

    def stop(self) -> None:
        """Orders a stop on the path, with the swing damped."""
        self.move = None
        if self.order == FOLLOW_PATH:
            self.order = DAMP_IN_PLACE

    def halt(self, interrupt: Condition = never) -> Routine[None]:
        """Stops, and waits until the reference is at rest."""
        self.stop()
        yield from self._feedback.wait(lambda: self.is_at_rest or interrupt(), self._routine.patience)

    def settle(self, slack: float = 1.0, interrupt: Condition = never, leeway: float = 0.0) -> Routine[bool]:
        """Waits until the grip rests on its reference, within `slack` times the bounds. False if interrupted.

        Where gusts or friction keep it from that, it comes to accept an error of up to `leeway` (m).
        """
        return (yield from self._rest.wait_for(slack, leeway, interrupt))

    def _usual_speed(self, goals: Array, straight: bool) -> float:
        if not straight:
            return self._task.rig.mpc.speed
        is_rising = goals[0, Z] > self._feedback.tracking.reference[Z]
        return self._routine.approach_speed * (_RISING_FACTOR if is_rising else 1.0)

    def _request(self, goals: Array, straight: bool, ignore: int, speed: float | None = None) -> Move:
        """While the held block is pressed onto its support, only the gripper is checked."""
        progress = self._progress
        feedback = self._feedback
        progress.last_move += 1
        self.move = Move(
            stamp=feedback.now,
            id=progress.last_move,
            goals=goals,
            straight=straight,
            speed=speed or self._usual_speed(goals, straight),
            width=feedback.gripper.width if progress.holding else max(progress.width, feedback.gripper.width),
            held=NO_BLOCK if progress.pressing else progress.held,
            held_offset=progress.held_offset,
            ignore=progress.held if progress.pressing else ignore,
            base_from_site=progress.base_from_site,
        )
        return self.move

    def _answer_to(self, move: Move) -> Path | None:
        path = self._feedback.path
        return path if path is not None and path.move == move.id else None

    def _await_guard(self, interrupt: Condition) -> Routine[None]:
        """Holds until the guard lets the crane travel, or until `interrupt`."""
        permit = self._feedback.permit
        self.move = None
        self.order = DAMP_IN_PLACE
        if not (yield from self._feedback.wait(lambda: not permit.stopping or interrupt(), self._long_wait)):
            raise JobError(f"{permit.cause}; waited {self._long_wait:.0f} s")

    def _follow(self, move: Move, interrupt: Condition) -> Routine[_Leg]:
        """Has the MPC follow the planner's answer to `move`, for as long as both stand by it."""
        feedback = self._feedback
        takeover_deadline = math.inf
        was_followed = False
        last_progress = -1.0
        last_got_on = feedback.clock
        while True:
            yield
            path = self._answer_to(move)
            tracking = feedback.tracking
            is_followed = tracking.move == move.id
            if path is not None and path.reason:
                yield from self.halt()
                raise Refusal(path.reason)
            if feedback.permit.stopping:
                self._guard_stops += 1
                self.stopped_move = move
            if interrupt():
                return _Leg.INTERRUPTED
            if self.move is not move or feedback.permit.stopping or (was_followed and not is_followed):
                return _Leg.BROKEN_OFF

            if path is None or (tracking.move, tracking.revision) >= (path.move, path.revision):
                takeover_deadline = math.inf
            else:
                allowed = _REVISION_TIME if was_followed else _TAKEOVER_TIME
                takeover_deadline = min(takeover_deadline, feedback.clock + allowed)
            if feedback.clock > takeover_deadline:
                return _Leg.BROKEN_OFF if was_followed else _Leg.REFUSED

            if is_followed:
                self.order = FOLLOW_PATH
                was_followed = True
                if tracking.arrived:
                    return _Leg.ARRIVED
                if path is not None and path.rechecked and feedback.now > path.stamp + _RECHECK_AGE:
                    self._log("Holding: the planner is silent, so the path is no longer checked.")
                    return _Leg.BROKEN_OFF
                if abs(tracking.progress - last_progress) > _LEAST_PROGRESS:
                    last_progress = tracking.progress
                    last_got_on = feedback.clock
            if feedback.clock > last_got_on + self._long_wait:
                raise JobError("the crane does not get on" if was_followed else "the planner does not answer")
