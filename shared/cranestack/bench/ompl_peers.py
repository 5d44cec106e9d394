"""OMPL's RRT-Connect and BIT*, with path simplification, on the planner's own collision model: two peers.

They check motions through Python, which is slow. So their budget is not a time but a number of checks, in pieces of
path that are swept against the scene. OMPL's state is the grip's x, y, z and yaw in the base frame, with the yaw
scaled to a length.
"""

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
_SEARCHING_SHARE = 0.7
"""Of BIT*'s checks, once it has a path. The rest go into simplifying that."""


def _base_from_grip(state: Any, scale: Array) -> Array:
    return np.array([state[0], state[1], state[2], state[3]]) / scale


class _StraightMotions(base.MotionValidator):
    """Checks OMPL's motions and states with the planner's own sweep of the tool, and counts the `checks`."""

    def __init__(self, space_information: Any, planner: Planner, scale: Array) -> None:
        super().__init__(space_information)
        self._planner = planner
        self._scale = scale
        # The sweep takes a batch of paths, each given by its pieces' ends and middles.
        self._shares = np.linspace(0, 1, 2 * _PIECES + 1)[None, :, None]
        self._clearances = np.full(_PIECES, planner.settings.clearance)
        self.checks = 0

    def checkMotion(self, first: Any, second: Any) -> bool:
        self.checks += _PIECES
        start = _base_from_grip(first, self._scale)
        end = _base_from_grip(second, self._scale)
        penalties = self._planner.sweep.along(start + self._shares * (end - start), self._clearances)[0]
        return not penalties[0]

    def is_clear(self, state: Any) -> bool:
        self.checks += 1
        return self._planner.sweep.gap(_base_from_grip(state, self._scale)) >= self._planner.settings.clearance


class Peers:
    """They leave and enter the ends through the same vertical shafts as `planner`, and keep the same clearance.

    Each method gives the length (m) of the best path that the whole machine can follow, or None. The planner must have
    loaded the `scene`.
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
        self._information.setStateValidityChecker(self._validator.is_clear)
        self._information.setMotionValidator(self._validator)
        self._information.setup()

    def rrt_connect(self, scene: Scene, checks: int) -> float | None:
        """Until the checks are used up it plans and simplifies afresh, and keeps the shortest path."""
        self._validator.checks = 0
        lengths = []
        while self._validator.checks < checks:
            problem = self._problem(scene)
            search = geometric.RRTConnect(self._information)
            search.setRange(_RANGE)
            search.setProblemDefinition(problem)
            search.setup()
            search.solve(self._after(checks))
            if not problem.hasExactSolution():
                break
            lengths.append(self._simplified_length(scene, problem.getSolutionPath(), checks))
        return min(filter(None, lengths), default=None)

    def bit_star(self, scene: Scene, checks: int) -> float | None:
        """The optimising planner. If the machine cannot follow its path, it begins again with the checks left."""
        self._validator.checks = 0
        while self._validator.checks < checks:
            problem = self._problem(scene)
            problem.setOptimizationObjective(base.PathLengthOptimizationObjective(self._information))
            search = geometric.BITstar(self._information)
            search.setProblemDefinition(problem)
            search.setup()
            left = checks - self._validator.checks
            search.solve(self._after(self._validator.checks + round(_SEARCHING_SHARE * left)))
            if not problem.hasExactSolution():
                search.solve(self._after(checks))
            if not problem.hasExactSolution():
                break
            length = self._simplified_length(scene, problem.getSolutionPath(), checks)
            if length is not None:
                return length
        return None

    def _after(self, checks: int) -> Any:
        return base.PlannerTerminationCondition(lambda: self._validator.checks >= checks)

    def _problem(self, scene: Scene) -> Any:
        problem = base.ProblemDefinition(self._information)
        problem.setStartAndGoalStates(*(self._state(self._shaft_top(end)) for end in (scene.start, scene.goal)))
        return problem

    def _simplified_length(self, scene: Scene, path: Any, checks: int) -> float | None:
        """A path is simplified once even if that takes it past its `checks`."""
        at_least_once = True
        geometric.PathSimplifier(self._information).simplify(path, self._after(checks), at_least_once)
        between = [_base_from_grip(state, self._scale) for state in path.getStates()]
        corners = np.array([scene.start, *between, scene.goal])
        first_posture = self._planner.posture_at(scene.start, "the start")
        return float(spline.travel(corners)[-1]) if self._machine_can_follow(corners, first_posture) else None

    def _shaft_top(self, base_from_grip: Array) -> Array:
        """The lowest pose above that one at which the tool has its full clearance."""
        clearance = self._planner.settings.clearance + _ROUNDING
        rise = self._planner.sweep.rise_to_clear(base_from_grip, clearance, _HIGHEST_SHAFT)
        return base_from_grip + (0, 0, rise or 0.0, 0)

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
