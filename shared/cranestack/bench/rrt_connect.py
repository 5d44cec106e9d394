"""OMPL's RRT-Connect with path simplification, on the planner's own collision model: a peer.

OMPL's state is the grip's x, y, z and yaw in the base frame, with the yaw scaled to a length.
"""

import time
from typing import Any

import numpy as np
from ompl import base, geometric, util

from cranestack import spline
from cranestack.bench.scenes import BOUNDS, Scene
from cranestack.geometry import Array
from cranestack.planning.planner import Planner

_DIMENSIONS = 4
_PIECES = 16
"""A straight motion is checked in so many pieces."""
_RANGE = 0.15
"""m. The longest step by which a tree grows."""
_HIGHEST_SHAFT = 1.0
"""m."""
_ROUNDING = 1e-6
"""m. A shaft's top is so much clearer than it must be, so that a motion from there passes its check."""
_LEAST_SIMPLIFYING_TIME = 1e-4
"""s."""


def _base_from_grip(state: Any, scale: Array) -> Array:
    return np.array([state[0], state[1], state[2], state[3]]) / scale


class _StraightMotions(base.MotionValidator):
    """Checks OMPL's motions with the planner's own sweep of the tool."""

    def __init__(self, space_information: Any, planner: Planner, scale: Array) -> None:
        super().__init__(space_information)
        self._planner = planner
        self._scale = scale
        # The sweep takes a batch of paths, each given by its pieces' ends and middles.
        self._shares = np.linspace(0, 1, 2 * _PIECES + 1)[None, :, None]
        self._clearances = np.full(_PIECES, planner.settings.clearance)

    def checkMotion(self, first: Any, second: Any) -> bool:
        start = _base_from_grip(first, self._scale)
        end = _base_from_grip(second, self._scale)
        penalties = self._planner.sweep.along(start + self._shares * (end - start), self._clearances)[0]
        return not penalties[0]


class RrtConnect:
    """It leaves and enters the ends through the same vertical shafts as `planner`, and keeps the same clearance.

    Until the time is up it plans and simplifies afresh, and keeps the shortest path that the whole machine can follow.
    """

    def __init__(self, planner: Planner, seed: int) -> None:
        util.setLogLevel(util.LOG_NONE)
        util.RNG.setSeed(seed + 1)  # OMPL refuses a seed of zero
        self._planner = planner
        self._scale = np.array([1, 1, 1, planner.settings.yaw_radius / 2])

        bounds = base.RealVectorBounds(_DIMENSIONS)
        for axis, (low, high) in enumerate(BOUNDS * self._scale[:, None]):
            bounds.setLow(axis, low)
            bounds.setHigh(axis, high)
        self._space = base.RealVectorStateSpace(_DIMENSIONS)
        self._space.setBounds(bounds)

        self._information = base.SpaceInformation(self._space)
        self._validator = _StraightMotions(self._information, planner, self._scale)
        # A motion's check covers its ends, so a check of single states would only cost time.
        self._information.setStateValidityChecker(base.AllValidStateValidityChecker(self._information))
        self._information.setMotionValidator(self._validator)
        self._information.setup()

    def plan(self, scene: Scene, seconds: float) -> float | None:
        """The length (m) of the best path found in that time, or None. The planner must have loaded `scene`."""
        deadline = time.perf_counter() + seconds
        first_posture = self._planner.posture_at(scene.start, "the start")
        above_start = self._shaft_top(scene.start)
        above_goal = self._shaft_top(scene.goal)
        shortest = np.inf
        while True:
            between = self._search(above_start, above_goal, deadline)
            if between is None:
                return shortest if np.isfinite(shortest) else None
            corners = np.array([scene.start, *between, scene.goal])
            length = float(spline.travel(corners)[-1])
            if length < shortest and self._machine_can_follow(corners, first_posture):
                shortest = length

    def _shaft_top(self, base_from_grip: Array) -> Array:
        """The lowest pose above that one at which the tool has its full clearance."""
        clearance = self._planner.settings.clearance + _ROUNDING
        rise = self._planner.sweep.rise_to_clear(base_from_grip, clearance, _HIGHEST_SHAFT)
        return base_from_grip + (0, 0, rise or 0.0, 0)

    def _search(self, start: Array, goal: Array, deadline: float) -> list[Array] | None:
        """The corners of one simplified path; None if none is found by the `deadline` (s)."""
        time_left = deadline - time.perf_counter()
        if time_left <= 0:
            return None
        problem = base.ProblemDefinition(self._information)
        problem.setStartAndGoalStates(self._state(start), self._state(goal))
        search = geometric.RRTConnect(self._information)
        search.setRange(_RANGE)
        search.setProblemDefinition(problem)
        search.setup()
        search.solve(time_left)
        if not problem.hasExactSolution():
            return None
        path = problem.getSolutionPath()
        time_left = max(deadline - time.perf_counter(), _LEAST_SIMPLIFYING_TIME)
        at_least_once = True
        geometric.PathSimplifier(self._information).simplify(path, time_left, at_least_once)
        return [_base_from_grip(state, self._scale) for state in path.getStates()]

    def _machine_can_follow(self, corners: Array, first_posture: Array) -> bool:
        """Puts the polyline through the same last check of the whole machine as the planner's own paths."""
        settings = self._planner.settings
        travelled = spline.travel(corners, settings.yaw_radius)
        sample_count = int(travelled[-1] / settings.resolution) + 2
        samples = np.linspace(0, travelled[-1], sample_count)
        base_from_grips = np.column_stack([np.interp(samples, travelled, column) for column in corners.T])
        obstruction = self._planner.obstruction(base_from_grips, first_posture)[0]
        return not obstruction

    def _state(self, base_from_grip: Array) -> Any:
        state = self._space.allocState()
        for axis, value in enumerate(base_from_grip * self._scale):
            state[axis] = value
        return state
