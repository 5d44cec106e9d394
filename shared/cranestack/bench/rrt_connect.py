"""OMPL's RRT-Connect with path simplification, on the planner's own collision model: a peer."""

import time
from functools import partial
from typing import Any

import numpy as np
from ompl import base, geometric, util

from cranestack import spline
from cranestack.bench.scenes import BOUNDS, Scene
from cranestack.geometry import Array
from cranestack.planning.planner import Planner

_PIECES = 16


def _pose(units: Array, state: Any) -> Array:
    return np.array([state[0], state[1], state[2], state[3]]) / units


class RrtConnect:
    """It leaves and enters the ends through the same vertical shafts, and keeps the same clearance.

    Until the time is up it plans and simplifies afresh, and keeps the shortest path that the whole
    machine can follow.
    """

    def __init__(self, planner: Planner, seed: int) -> None:
        util.setLogLevel(util.LOG_NONE)
        util.RNG.setSeed(seed + 1)
        self._planner = planner
        self._units = np.array([1, 1, 1, planner.settings.yaw_radius / 2])
        self._space, bounds = base.RealVectorStateSpace(4), base.RealVectorBounds(4)
        for axis, (low, high) in enumerate(BOUNDS * self._units[:, None]):
            bounds.setLow(axis, low)
            bounds.setHigh(axis, high)
        self._space.setBounds(bounds)
        self._information = base.SpaceInformation(self._space)
        shares, needed = (
            np.linspace(0, 1, 2 * _PIECES + 1)[None, :, None],
            np.full(_PIECES, planner.settings.clearance),
        )
        pose = self._pose = partial(_pose, self._units)

        class Segments(base.MotionValidator):
            def checkMotion(self, first: Any, second: Any) -> bool:
                start = pose(first)
                return not planner.sweep.along(start + shares * (pose(second) - start), needed)[0][0]

        self._validator = Segments(self._information)
        # A segment's check covers its ends, so a check of single states would only cost time.
        self._information.setStateValidityChecker(base.AllValidStateValidityChecker(self._information))
        self._information.setMotionValidator(self._validator)
        self._information.setup()

    def _state(self, pose: Array) -> Any:
        state = self._space.allocState()
        for axis, value in enumerate(pose * self._units):
            state[axis] = value
        return state

    def plan(self, scene: Scene, seconds: float) -> float | None:
        """The length (m) of the best path, or None."""
        planner, end = self._planner, time.perf_counter() + seconds
        joints, clearance = planner.posture_at(scene.start, "the start"), planner.settings.clearance + 1e-6
        tops = [p + (0, 0, planner.sweep.rise_to_clear(p, clearance, 1.0) or 0.0, 0) for p in (scene.start, scene.goal)]
        best = np.inf
        while (left := end - time.perf_counter()) > 0:
            problem = base.ProblemDefinition(self._information)
            problem.setStartAndGoalStates(*map(self._state, tops))
            search = geometric.RRTConnect(self._information)
            search.setRange(0.15)
            search.setProblemDefinition(problem)
            search.setup()
            search.solve(left)
            if not problem.hasExactSolution():
                break
            path = problem.getSolutionPath()
            geometric.PathSimplifier(self._information).simplify(path, max(end - time.perf_counter(), 1e-4), True)
            corners = np.array([scene.start, *map(self._pose, path.getStates()), scene.goal])
            if (length := float(spline.travel(corners)[-1])) < best:
                along = spline.travel(corners, planner.settings.yaw_radius)
                even = np.linspace(0, along[-1], int(along[-1] / planner.settings.resolution) + 2)
                poses = np.column_stack([np.interp(even, along, column) for column in corners.T])
                best = best if planner.obstruction(poses, joints)[0] else length
        return best if np.isfinite(best) else None
