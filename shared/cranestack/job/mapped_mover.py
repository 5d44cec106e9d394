"""Moves on a site that is mapped: the crane looks before it goes, and waits for what has come into its way."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cranestack import spline
from cranestack.files.task import Block
from cranestack.geometry import POSE_SIZE, UP, XY, XYZ, Array, Box, Z
from cranestack.job.feedback import Feedback
from cranestack.job.mover import Mover, Refusal
from cranestack.job.progress import Progress
from cranestack.job.routine import Condition, Routine, never
from cranestack.job.site import Site
from cranestack.job.survey import lanes_over
from cranestack.mapping.sight import load_radius, speed_within
from cranestack.messages import NO_BLOCK, SiteMap
from cranestack.planning.mapped_boxes import HAS_ENTERED, UNLISTED, UNSEEN, solid_boxes, unseen_boxes
from cranestack.planning.sweep import Sweep

_MOST_HINDRANCES = 8
"""On one move."""
_SHAFT_SAMPLES = 8
_LINE_SAMPLES = 50


class _Barred(Refusal):
    """A thing has come into the way and stays. The tool would meet it with the grip `at` this pose."""

    def __init__(self, reason: str, at: Array) -> None:
        super().__init__(reason)
        self.at = at


class _Load(NamedTuple):
    """The fingers' `width` (m), and the `held` block with its pose in the grip frame."""

    width: float
    held: Block | None
    grip_from_block: Array


class MappedMover(Mover):
    """A `Mover` for a task with a `map`. The planner keeps out of all that the map has as solid or unseen."""

    def __init__(self, site: Site, progress: Progress, feedback: Feedback, log: Callable[[str], None]) -> None:
        super().__init__(site, progress, feedback, log)
        self._site = site
        self._load_radius = load_radius(site.task)
        self._surveyed: list[Array] = []
        self._control_points = np.empty((0, POSE_SIZE))

    @property
    def speed_limit(self) -> float:
        """A straight move to a grasp or a place has none: it is slow, and the load hides where it goes."""
        site_map = self._feedback.site_map
        if self.move is None or (self.move.straight and not self.move.stops_short) or site_map is None:
            return 0.0
        return speed_within(self._task.rig, site_map.sight if site_map.move == self.move.id else 0.0)

    def go(
        self,
        goals: list[Array] | Array,
        straight: bool = False,
        ignore: int = NO_BLOCK,
        interrupt: Condition = never,
        speed: float | None = None,
    ) -> Routine[int | None]:
        """As `Mover.go`. It raises `Refusal` only after it has looked and waited, and then names what is in the way."""
        goal = goals[0]
        has_waited = False
        for _ in range(_MOST_HINDRANCES):
            if not straight and not self._was_surveyed(goal):
                yield from self._survey(goal, lambda: self._has_seen(goal) or interrupt())
            try:
                return (yield from self._travel(goals, straight, ignore, interrupt, speed))
            except _Barred as barred:
                reason = barred.reason
                if straight:
                    break
                # Its far side must be seen before a path is drawn round it.
                yield from self._survey(barred.at, interrupt, most_lanes=1)
            except Refusal as refusal:
                reason = refusal.reason
                if has_waited:
                    break
                has_waited = True
                yield from self._clear_the_goal(goal, reason, straight, interrupt)
            if interrupt():
                return None
        self._surveyed.clear()
        raise Refusal(self._with_culprit(reason, goal))

    def _travel(
        self,
        goals: list[Array] | Array,
        straight: bool = False,
        ignore: int = NO_BLOCK,
        interrupt: Condition = never,
        speed: float | None = None,
    ) -> Routine[int | None]:
        """Moves as on any site, but waits for a thing that comes into the way. Raises `_Barred` if that stays."""

        def noting_the_path() -> bool:
            """The planner's word that a path is blocked takes that path's place."""
            path = self._feedback.path
            if path is not None and not path.reason:
                self._control_points = path.control_points
            return interrupt()

        for _ in range(_MOST_HINDRANCES):
            try:
                return (yield from super().go(goals, straight, ignore, noting_the_path, speed))
            except Refusal as refusal:
                if HAS_ENTERED not in refusal.reason:
                    raise
                yield from self._wait_for_the_way(refusal.reason, interrupt)
            if interrupt():
                return None
        raise Refusal(f"things came into the way {_MOST_HINDRANCES} times")

    def _wait_for_the_way(self, reason: str, interrupt: Condition) -> Routine[None]:
        rig = self._task.rig
        way = spline.resample(self._control_points, rig.map_cell, rig.planner.yaw_radius).poses
        ahead = way[np.linalg.norm(way[:, XYZ] - self._feedback.tracking.reference[XYZ], axis=1).argmin() :]

        def blocked_poses() -> Array:
            return ahead[self._tool_among(self._site.mapped).gaps(ahead) < 0]

        def is_over() -> bool:
            return not len(blocked_poses()) or interrupt()

        self._log(f"Stopped: {reason}.")
        if not (yield from self._feedback.wait(is_over, rig.routine.patience, reason)):
            raise _Barred(reason, blocked_poses()[0])
        self._log("Going on.")

    def _clear_the_goal(self, goal: Array, reason: str, straight: bool, interrupt: Condition) -> Routine[None]:
        """Gives a thing at the goal time to leave, and looks again at what may be outdated or was never seen."""

        def is_free() -> bool:
            return self._tool_among(self._site.mapped).gap(goal) > 0 or interrupt()

        if not is_free():
            self._log(f"Waiting: {reason}.")
            if not straight:
                yield from self._survey(goal, is_free, most_lanes=1)
            yield from self._feedback.wait(is_free, self._routine.patience, reason)
        elif UNSEEN in reason and not straight:
            yield from self._survey(goal, lambda: self._has_seen(goal) or interrupt())

    def _survey(self, goal: Array, enough: Condition, most_lanes: int | None = None) -> Routine[None]:
        """Flies lanes over the `goal`, above all that is unseen, until that is `enough`."""
        if enough():
            return
        site = self._site
        feedback = self._feedback
        self._surveyed.append(goal)
        for lane in lanes_over(site, goal, self._depth)[:most_lanes]:
            for end in sorted(lane, key=lambda end: math.dist(end[XY], feedback.tracking.reference[XY])):
                clear_end = site.clear_above(end, feedback.boxes(), *self._load)
                try:
                    yield from self._travel([clear_end], interrupt=enough)
                except Refusal as refusal:
                    self._log(f"A part of the site cannot be surveyed: {refusal.reason}.")
                if enough():
                    yield from self.halt()
                    return
            yield from feedback.glance(enough)

    def _was_surveyed(self, goal: Array) -> bool:
        """What stayed unseen then would stay so again."""
        return any(math.dist(goal, earlier) < self._load_radius for earlier in self._surveyed)

    def _has_seen(self, goal: Array) -> bool:
        """Whether nothing unseen is near the tool at `goal`, or on its way from there down to the ground."""
        lowest = self._site.task.rig.floor + self._depth
        shaft = goal + np.outer(np.linspace(0, min(0.0, lowest - goal[Z]), _SHAFT_SAMPLES), UP)
        rig = self._task.rig
        return self._tool_among(unseen_boxes(self._map)).gaps(shaft).min() > rig.planner.clearance + rig.map_cell

    def _with_culprit(self, reason: str, goal: Array) -> str:
        """A search that finds no way names nothing, so this adds what the map has on the straight line."""
        if UNLISTED in reason or UNSEEN in reason:
            return reason
        line = np.linspace(self._feedback.tracking.reference, goal, _LINE_SAMPLES)
        sweep = self._tool_among(solid_boxes(self._map))
        blocked = line[sweep.gaps(line) < self._task.rig.planner.clearance]
        return f"{reason}; {sweep.tightest(blocked[0]).obstacle.name} is in the way" if len(blocked) else reason

    @property
    def _map(self) -> SiteMap:
        assert self._feedback.site_map is not None
        return self._feedback.site_map

    @property
    def _load(self) -> _Load:
        progress = self._progress
        width = self._feedback.gripper.width if progress.holding else self._task.rig.gripper.stroke
        return _Load(width, self._task.blocks.get(progress.held), progress.held_offset)

    @property
    def _depth(self) -> float:
        """How far (m) the tool and its load hang below the grip."""
        return -min(part.bottom for part in self._tool_among([]).tool)

    def _tool_among(self, boxes: list[Box]) -> Sweep:
        return self._site.tool_among(boxes, *self._load)
