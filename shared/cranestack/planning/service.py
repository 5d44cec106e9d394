"""The planner as a stage: it answers each move, then keeps that answer clear and short."""

import dataclasses

import numpy as np

from cranestack import spline
from cranestack.files.task import Task
from cranestack.geometry import Array
from cranestack.messages import Move, Path, Tracking, World
from cranestack.model.machine import Machine
from cranestack.planning.known_boxes import known_boxes
from cranestack.planning.planner import Outcome, Planner, failure

_WORTH_A_CHANGE = 0.9
"""A refined path replaces the one being followed if it leaves at most this share of the way to go."""
_CLOSER_SHARE = 0.5
_DEEPEST_SHARE = 0.25
"""In clearances. A path is blocked if something has come so much closer to it, or reaches so far into it."""


class PlanningService:
    def __init__(self, task: Task, machine: Machine, seed: int) -> None:
        self._task, self._seed = task, seed
        self._planner = Planner(machine)
        self._planner.kinematics.solve(machine.grip_pose(machine.home))  # loads Ipopt before it is waited for
        self._move: Move | None = None
        self._path: Path | None = None
        self._poses = np.empty((0, 4))
        self._least_gaps = np.empty(0)

    def answer(self, move: Move, tracking: Tracking, world: World) -> Path:
        """The path for `move`. Asked again, it gives the same answer."""
        if self._path is None or self._path.move != move.id:
            self._move = move
            self._set_scene(move, world)
            reasons = []
            for goal in range(len(move.goals)):
                outcome = self._plan(move, goal, tracking)
                reasons.append(outcome.reason)
                if not outcome.reason:
                    break
            else:
                outcome = dataclasses.replace(outcome, reason=reasons[0])
            self._path = self._message(move, tracking, 0, goal, outcome)
        return dataclasses.replace(self._path, stamp=tracking.stamp)

    def refine(self, tracking: Tracking, world: World) -> Path | None:
        """Checks the path that is being followed against the `world`, and returns what holds now: the same path
        again, a clearly shorter one, one round what has come to block it, or why there is none."""
        move = self._move
        path = self._path
        if move is None or path is None or path.reason or tracking.move != path.move or tracking.arrived:
            return None
        repeated = dataclasses.replace(path, stamp=tracking.stamp, ensemble=np.empty((0, 0)))
        if tracking.revision != path.revision:
            return repeated
        settings = self._planner.settings
        first = int(tracking.progress * (len(self._poses) - 1))
        ahead = self._poses[first:]
        self._set_scene(move, world)
        blocked = bool((self._planner.sweep.gaps(ahead) < self._least_gaps[first:]).any())
        left = spline.travel(ahead, settings.yaw_radius)[-1]
        if not blocked and (move.straight or left < 10 * settings.resolution):
            return repeated
        outcome = self._plan(move, path.goal, tracking, patient=blocked)
        if not blocked and (
            outcome.reason
            or spline.length(outcome.control_points) > _WORTH_A_CHANGE * spline.travel(ahead)[-1] - settings.resolution
        ):
            return repeated
        self._path = self._message(move, tracking, path.revision + 1, path.goal, outcome)
        return self._path

    def _note_gaps(self, control_points: Array) -> None:
        """Keeps poses along a path that has just been found clear, and the least gap that each may come to have."""
        settings = self._planner.settings
        self._poses = spline.resample(control_points, settings.resolution / 4, settings.yaw_radius)[0]
        gaps = np.minimum(self._planner.sweep.gaps(self._poses), settings.clearance)
        deepest = max(_DEEPEST_SHARE * settings.clearance, 2 * settings.touch)
        self._least_gaps = np.maximum(gaps - max(_CLOSER_SHARE * settings.clearance, deepest), -deepest)

    def _set_scene(self, move: Move, world: World) -> None:
        blocks = self._task.blocks
        boxes = known_boxes(self._task, world, (move.held, move.ignore))
        self._planner.set_scene([*self._task.obstacles, *boxes], move.width, blocks.get(move.held), move.held_offset)

    def _plan(self, move: Move, goal: int, tracking: Tracking, patient: bool = True) -> Outcome:
        planner = self._planner
        if move.straight:
            return planner.straight(tracking.reference, move.goals[goal], tracking.joints)
        rng = np.random.default_rng([self._seed, move.id, goal, round(1000 * tracking.progress)])
        return planner.plan(
            tracking.reference,
            move.goals[goal],
            rng,
            planner.iteration_budget if patient else lambda iterations, _: planner.iteration_budget(iterations, True),
            tracking.joints,
            tracking.reference_velocity,
            self._warm_start(tracking),
        )

    def _warm_start(self, tracking: Tracking) -> Array | None:
        path = self._path
        return None if path is None or path.reason or tracking.arrived else path.control_points

    def _message(self, move: Move, tracking: Tracking, revision: int, goal: int, outcome: Outcome) -> Path:
        posture = outcome.posture
        if not outcome.reason:
            exact = self._planner.kinematics.solve(outcome.control_points[-1], posture)
            outcome, posture = (failure("the goal is out of reach"), posture) if exact is None else (outcome, exact)
        if not outcome.reason:
            self._note_gaps(outcome.control_points)
        return Path(
            tracking.stamp,
            move.id,
            revision,
            outcome.reason,
            goal,
            outcome.control_points,
            posture,
            move.speed,
            outcome.iterations,
            outcome.ensemble,
            rechecked=True,
        )
