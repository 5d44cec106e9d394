"""The planner in the running graph: it answers each move, then keeps that answer clear and short."""

import dataclasses
import math

import numpy as np

from cranestack import spline
from cranestack.files.task import Task
from cranestack.geometry import POSE_SIZE, XY, Array, Box, Z
from cranestack.messages import Move, Path, SiteMap, Tracking, World
from cranestack.model.machine import Machine
from cranestack.planning.budget import Budget
from cranestack.planning.ends import bends_too_soon
from cranestack.planning.heading import clear_line_towards
from cranestack.planning.known_boxes import known_boxes
from cranestack.planning.mapped_boxes import HAS_ENTERED, solid_boxes, unseen_boxes
from cranestack.planning.outcome import Outcome, failure
from cranestack.planning.planner import Planner
from cranestack.planning.sweep import Sweep

_WORTH_A_CHANGE = 0.9
"""A refined path replaces the one being followed if it leaves at most this share of the way to go."""
_NEARLY_THERE = 10
"""In units of the planner's resolution. With less than this to go, a shorter path is not looked for."""
_CLOSER_SHARE = 0.5
_DEEPEST_SHARE = 0.25
"""In clearances. A path is blocked if something has come so much closer to it, or reaches so far into it."""
_SAMPLES_PER_RESOLUTION = 4
_PROGRESS_STEPS = 1000
"""The progress along a path goes into the seed as a whole number of this many steps."""


class PlanningService:
    """Turns the sequencer's moves into paths, and watches the newest path while the MPC follows it.

    Every plan's random numbers follow from `seed`, the move and the progress, so a replay gives the same paths.

    Attributes:
        site_map: The newest, in a task that has one.
    """

    def __init__(self, task: Task, machine: Machine, seed: int) -> None:
        self._task = task
        self._seed = seed
        self._planner = Planner(machine)
        # This loads Ipopt now, before a move has to wait for it.
        self._planner.kinematics.solve(machine.grip_pose(machine.home))
        self.site_map: SiteMap | None = None
        self._move: Move | None = None
        self._path: Path | None = None
        # Poses along that path, and for each the least gap (m) that does not yet count as blocked.
        self._poses = np.empty((0, POSE_SIZE))
        self._least_gaps = np.empty(0)
        self._least_solid_gaps = np.empty(0)

    def answer(self, move: Move, tracking: Tracking, world: World) -> Path:
        """The path for `move`, or the reason why there is none. Asked again, it gives the same answer."""
        if self._path is None or self._path.move != move.id:
            self._move = move
            self._set_scene(move, tracking, world)
            goal_index, outcome = self._plan_to_any_goal(move, tracking)
            self._path = self._adopt(outcome, move, goal_index, tracking.stamp, revision=0)
        return dataclasses.replace(self._path, stamp=tracking.stamp)

    def refine(self, tracking: Tracking, world: World) -> Path | None:
        """Checks the path that is being followed against the `world`, and returns what holds now.

        That is the same path again, a clearly shorter one, one round what has come to block it, or the reason why
        there is none. It returns None while the crane follows no path of ours.
        """
        move = self._move
        path = self._path
        if move is None or path is None or path.reason or tracking.move != path.move or tracking.arrived:
            return None
        # The MPC's progress refers to our path only once it has taken up our latest revision.
        if tracking.revision == path.revision:
            self._set_scene(move, tracking, world)
            replacement = self._replacement(move, path.goal, tracking)
            if replacement is not None:
                self._path = self._adopt(replacement, move, path.goal, tracking.stamp, revision=path.revision + 1)
                return self._path
        return dataclasses.replace(path, stamp=tracking.stamp, ensemble=np.empty((0, 0)))

    def _plan_to_any_goal(self, move: Move, tracking: Tracking) -> tuple[int, Outcome]:
        """The index of the first goal that has a path, and that path. A failure gives the first goal's reason."""
        reasons = []
        for goal_index in range(len(move.goals)):
            outcome = self._plan(move, goal_index, tracking, self._planner.iteration_budget)
            if outcome.found:
                return goal_index, outcome
            reasons.append(outcome.reason)
        return goal_index, dataclasses.replace(outcome, reason=reasons[0])

    def _replacement(self, move: Move, goal_index: int, tracking: Tracking) -> Outcome | None:
        """What must replace a blocked path, or a path that is clearly shorter. None keeps the present one."""
        settings = self._planner.settings
        here = int(tracking.progress * (len(self._poses) - 1))
        ahead = self._poses[here:]
        blocked = (self._planner.sweep.gaps(ahead) < self._least_gaps[here:]).any()
        if blocked:
            intruder = self._newcomer_from(here)
            if intruder is not None:
                return failure(f"{intruder.name} {HAS_ENTERED}")
            return self._plan(move, goal_index, tracking, self._planner.iteration_budget)
        if move.straight or spline.travel(ahead, settings.yaw_radius)[-1] < _NEARLY_THERE * settings.resolution:
            return None
        outcome = self._plan(move, goal_index, tracking, self._brief_budget)
        longest_of_use = _WORTH_A_CHANGE * spline.travel(ahead)[-1] - settings.resolution
        if not outcome.found or outcome.length > longest_of_use:
            return None
        if bends_too_soon(outcome.control_points, tracking.reference_velocity, settings, self._task.rig.mpc):
            return None
        return outcome

    def _brief_budget(self, iterations: int, found: bool) -> bool:
        """While the present path is clear, a search that finds nothing gets no extra iterations."""
        return self._planner.iteration_budget(iterations, found=True)

    def _newcomer_from(self, first: int) -> Box | None:
        """An unlisted thing that has come into the watched poses from the index `first` on.

        The crane does not swerve round such a thing, since it may move on and its far side has not been seen. A path
        may rise out of a thing that the map has drawn too large, and that one is no newcomer.
        """
        if self.site_map is None:
            return None
        sweep = Sweep(self._planner.sweep.tool, solid_boxes(self.site_map))
        ahead = self._poses[first:]
        touching = ahead[sweep.gaps(ahead) < self._least_solid_gaps[first:]]
        return sweep.tightest(touching[0]).obstacle if len(touching) else None

    def _set_scene(self, move: Move, tracking: Tracking, world: World) -> None:
        task = self._task.on_site(move.base_from_site)
        obstacles = [*task.obstacles, *known_boxes(task, world, skip=(move.held, move.ignore))]
        unseen = []
        if self.site_map is not None:
            obstacles += solid_boxes(self.site_map)
            # The crane hangs in the space above its load, so it may always stay or rise.
            stays_or_rises = move.straight and move.goals[0, Z] >= tracking.reference[Z] - task.rig.planner.touch
            if move.stops_short and math.dist(move.goals[0, XY], tracking.reference[XY]) > task.rig.planner.touch:
                stays_or_rises = False
            unseen = [] if stays_or_rises else unseen_boxes(self.site_map)
        held = task.blocks.get(move.held)
        self._planner.set_scene(obstacles, move.width, held, move.held_offset, task.rig.floor, unseen)

    def _plan(self, move: Move, goal_index: int, tracking: Tracking, budget: Budget) -> Outcome:
        """Plans from the MPC's reference, not from the swinging grip, so that the new path joins the old one."""
        goal = move.goals[goal_index]
        if move.stops_short:
            return clear_line_towards(self._planner, tracking.reference, goal, tracking.joints)
        if move.straight:
            return self._planner.straight(tracking.reference, goal, tracking.joints)
        rng = np.random.default_rng([self._seed, move.id, goal_index, round(_PROGRESS_STEPS * tracking.progress)])
        return self._planner.plan(
            tracking.reference,
            goal,
            rng,
            budget,
            joints=tracking.joints,
            velocity=tracking.reference_velocity,
            previous=self._warm_start(tracking),
        )

    def _warm_start(self, tracking: Tracking) -> Array | None:
        """The control points of the path that the crane is still on, if there is one."""
        if self._path is None or self._path.reason or tracking.arrived:
            return None
        return self._path.control_points

    def _adopt(self, outcome: Outcome, move: Move, goal_index: int, stamp: float, revision: int) -> Path:
        """The message for `outcome`. A path gets its exact posture at the goal, and is watched from now on."""
        posture = outcome.posture
        if outcome.found:
            exact_posture = self._planner.kinematics.solve(outcome.control_points[-1], guess=posture)
            if exact_posture is None:
                outcome = failure("the goal is out of reach")
            else:
                posture = exact_posture
                self._watch(outcome.control_points)
        return Path(
            stamp=stamp,
            move=move.id,
            revision=revision,
            reason=outcome.reason,
            goal=goal_index,
            control_points=outcome.control_points,
            posture=posture,
            speed=move.speed,
            iterations=outcome.iterations,
            ensemble=outcome.ensemble,
            rechecked=True,
        )

    def _watch(self, control_points: Array) -> None:
        """Notes the gaps along a path that has just been found clear, so that a later change can be told from noise."""
        settings = self._planner.settings
        spacing = settings.resolution / _SAMPLES_PER_RESOLUTION
        self._poses = spline.resample(control_points, spacing, settings.yaw_radius).poses
        gaps = np.minimum(self._planner.sweep.gaps(self._poses), settings.clearance)
        deepest = max(_DEEPEST_SHARE * settings.clearance, 2 * settings.touch)
        closer = max(_CLOSER_SHARE * settings.clearance, deepest)
        self._least_gaps = np.maximum(gaps - closer, -deepest)
        if self.site_map is not None:
            solid_gaps = Sweep(self._planner.sweep.tool, solid_boxes(self.site_map)).gaps(self._poses)
            self._least_solid_gaps = np.minimum(solid_gaps - settings.touch, 0.0)
