"""The paper's anytime ensemble: sample via points, rank the splines, move the distribution to the best.

This is section IV-B of the paper, with four changes. The via points are the spline's inner control points, not
points on it. The first iteration tries a fixed set of bows in place of random samples. Half of each later sample
is drawn round the best spline so far. And the collision cost comes from `Sweep`, which bounds whole pieces of the
spline, the floor included.
"""

import math

import numpy as np

from cranestack import spline
from cranestack.files.settings import PlannerSettings
from cranestack.geometry import POSE_SIZE, UP, XY, XYZ, Array
from cranestack.planning.ends import End
from cranestack.planning.sweep import Sweep

# A spline is cut into about so many pieces for its collision check.
_PIECES = 48
_FEWEST_PIECES_PER_SPAN = 4

# The cost. The *extent* of a problem is the distance between its ends.
_LEAST_EXTENT = 10
"""In units of the planner's resolution."""
_SHORTFALL_WEIGHT = 4.0
"""The paper's w_c."""
_COLLISION_PENALTY = 0.05
"""In extents. It is added for any shortfall at all, so that a clear spline beats a slightly shorter one that is not."""

# The sampling distribution. Its standard deviation, sigma, is in extents for x, y and z, and in _YAW_UNIT for yaw.
_YAW_UNIT = 2.0
"""rad."""
_EXPLORING_SIGMA = 0.2
_REFINING_SIGMA = 0.1
_SMALLEST_SIGMA = 0.004
_LARGEST_SIGMA = 0.5
_SIGMA_MEMORY = 0.6
"""The weight of the old sigma against the elites' spread."""
_SIGMA_GROWTH = 1.15
"""For each iteration without a clear spline."""
_ELITE_SHARE = 0.25
_FEWEST_ELITES = 2

# The samples round the leader.
_NUDGED_SHARE = 0.4
"""The chance that one coordinate is changed."""
_NUDGE_SCALES = (0.1, 2)
"""The smallest and the largest, in sigmas."""

# The first iteration.
_BOW_SIZES = np.array([0.15, 0.3, 0.5, 0.8, 1.2])
"""In extents."""
_BOW_SHRINKS = np.array([0.94, 0.88, 0.82, 0.76, 0.7])[:, None, None]
"""The best bow is tried again at these shares of its size."""
_LOCATING_SAMPLES = 100
_FITTING_SAMPLES = 40
_TINY = 1e-9

_RADIUS = 3
"""The column of a keep-out sphere after x, y and z."""


class Ensemble:
    """Searches among the splines from `head` to `tail` that have so many free `via_points`.

    Call `start` once, then `iterate` for as long as there is time. A *candidate* is one choice of via points,
    (via_points, 4), and the *leader* is the candidate with the lowest cost, whether it is clear or not.

    Attributes:
        best: The control points of the shortest clear spline so far, or None.
        best_cost: Its cost (m).
        elites: The control points (elites, n, 4) of the best splines of the last iteration.
    """

    def __init__(
        self,
        sweep: Sweep,
        head: End,
        tail: End,
        via_points: int,
        settings: PlannerSettings,
        rng: np.random.Generator,
    ) -> None:
        self.via_points = via_points
        self.best: Array | None = None
        self.best_cost = math.inf
        self.elites: Array = np.empty((0, 0, POSE_SIZE))
        self._sweep = sweep
        self._head = head
        self._tail = tail
        self._settings = settings
        self._rng = rng
        self._keep_out = np.empty((0, 4))

        self._point_count = len(head.points) + via_points + len(tail.points)
        self._free = slice(len(head.points), len(head.points) + via_points)
        spans = self._point_count - spline.DEGREE
        pieces_per_span = max(_FEWEST_PIECES_PER_SPAN, math.ceil(_PIECES / spans))
        self._to_pieces = spline.piece_matrix(self._point_count, pieces_per_span)
        self._clearances = _clearances(spans, pieces_per_span, settings.clearance, head, tail)

        # The free part of the path runs between the innermost fixed points.
        self._first = head.points[-1]
        self._last = tail.points[-1]
        distance = float(np.linalg.norm(self._last[XYZ] - self._first[XYZ]))
        self._extent = max(distance, _LEAST_EXTENT * settings.resolution)
        self._sigma_units = np.array([self._extent, self._extent, self._extent, _YAW_UNIT])
        self._mean = np.linspace(self._first, self._last, via_points + 2)[1:-1]
        self._sigma = np.full_like(self._mean, _EXPLORING_SIGMA)
        self._leader = self._mean
        self._elite_weights = _log_weights(max(_FEWEST_ELITES, round(_ELITE_SHARE * settings.ensemble)))

    def keep_out(self, spheres: Array) -> None:
        """Bars the grip point from `spheres` (n, 4), each x, y, z and radius (m), and so forgets `best`."""
        self._keep_out = spheres
        self.best = None
        self.best_cost = math.inf
        self._sigma = np.maximum(self._sigma, _REFINING_SIGMA)

    def start(self, previous: Array | None = None) -> None:
        """The first iteration. It tries the straight line, bows over and round it, and a `previous` spline."""
        # Shifted aside, the even line makes a round arch. With its outer via points at the ends, it makes a square one.
        lines = [self._mean]
        if self.via_points > 1:
            lines.append(np.linspace(self._first, self._last, self.via_points))
        shifts = self._bow_shifts()
        candidates = [self._mean[None], *(line + shifts[:, None] for line in lines)]
        if previous is not None:
            candidates.append(self._fit(previous)[None])
        leader = self._rank(np.concatenate(candidates))[0]
        if self.best is not None:
            # The bows come in coarse sizes, so the best one can usually be pulled in.
            shrunk = [line + _BOW_SHRINKS * (leader - line) for line in lines]
            leader = self._rank(np.concatenate([leader[None], *shrunk]))[0]
        self._leader = leader
        self._mean = leader
        self._sigma[:] = _EXPLORING_SIGMA if self.best is None else _REFINING_SIGMA

    def iterate(self) -> None:
        """One further iteration: sample, rank, and update the distribution."""
        ranked = self._rank(self._sample())
        self._leader = ranked[0]
        self._update_distribution(ranked[: len(self._elite_weights)])

    def _sample(self) -> Array:
        """Draws the candidates of one iteration (paper, eq. 10). The leader and the mean are always among them."""
        count = self._settings.ensemble
        noise = self._rng.standard_normal((count, *self._mean.shape)) * self._sigma * self._sigma_units
        # Half of the ensemble explores round the mean. The other half nudges the leader, a few
        # coordinates at a time and at many scales, which is what shortens a path that hugs an obstacle.
        half = count // 2
        nudged = self._rng.random(noise[:half].shape) < _NUDGED_SHARE
        scales = np.geomspace(*_NUDGE_SCALES, half)[:, None, None]
        nudges = noise[:half] * np.where(nudged, scales, 0.0)
        candidates = np.concatenate([self._leader + nudges, self._mean + noise[half:]])
        candidates[0] = self._leader
        candidates[-1] = self._mean
        return candidates

    def _rank(self, candidates: Array) -> Array:
        """Sorts `candidates` by their cost J (paper, eq. 11), and keeps `best` and `elites` up to date."""
        control_points = self._control_points(candidates)
        pieces = self._to_pieces @ control_points
        # Every other Bezier point is where two pieces meet, and so lies on the spline.
        poses = pieces[:, ::2]
        lengths = self._lengths(poses)
        shortfalls = self._sweep.along(pieces, self._clearances).shortfall
        if len(self._keep_out):
            shortfalls = shortfalls + self._depth_in_spheres(poses)

        clear_lengths = np.where(shortfalls == 0, lengths, math.inf)
        shortest = clear_lengths.argmin()
        if clear_lengths[shortest] < self.best_cost:
            self.best = control_points[shortest]
            self.best_cost = float(clear_lengths[shortest])

        penalties = _SHORTFALL_WEIGHT * shortfalls + np.where(shortfalls > 0, _COLLISION_PENALTY * self._extent, 0.0)
        order = np.argsort(lengths + penalties, kind="stable")
        self.elites = control_points[order[: len(self._elite_weights)]]
        return candidates[order]

    def _update_distribution(self, elites: Array) -> None:
        """Moves the mean and sigma to those of the `elites` (paper, eq. 12, with a diagonal covariance).

        The spread is taken about the old mean, so sigma stays wide for as long as the mean is on the move.
        """
        weights = self._elite_weights[:, None, None]
        spread = np.sqrt((weights * (elites - self._mean) ** 2).sum(0)) / self._sigma_units
        self._mean = (weights * elites).sum(0)
        sigma = _SIGMA_MEMORY * self._sigma + (1 - _SIGMA_MEMORY) * spread
        if self.best is None:
            sigma = _SIGMA_GROWTH * sigma
        self._sigma = np.minimum(np.maximum(sigma, _SMALLEST_SIGMA), _LARGEST_SIGMA)

    def _control_points(self, candidates: Array) -> Array:
        """Each candidate between the fixed points of both ends: (candidates, control points, 4)."""
        points = np.empty((len(candidates), self._point_count, POSE_SIZE))
        points[:, : self._free.start] = self._head.points
        points[:, self._free] = candidates
        points[:, self._free.stop :] = self._tail.points[::-1]
        return points

    def _lengths(self, poses: Array) -> Array:
        """The length (m) of each spline. A turn counts as an arc of half the `yaw_radius`."""
        turn_radius = self._settings.yaw_radius / 2
        squared_steps = (poses[:, 1:] - poses[:, :-1]) ** 2
        return np.sqrt(squared_steps @ (1, 1, 1, turn_radius**2)).sum(1)

    def _depth_in_spheres(self, poses: Array) -> Array:
        """For each spline, the sum (m) over its poses of how deep each lies in the keep-out spheres."""
        from_centers = poses[:, :, None, XYZ] - self._keep_out[:, XYZ]
        depths = self._keep_out[:, _RADIUS] - np.sqrt((from_centers**2).sum(3))
        return np.maximum(depths, 0).max(2).sum(1)

    def _bow_shifts(self) -> Array:
        """Shifts (n, 4) of the via points in several sizes: upwards, to each side, and slanting."""
        along = (self._last - self._first)[XY]
        along_x, along_y = along
        left = np.array([-along_y, along_x, 0, 0]) / max(float(np.linalg.norm(along)), _TINY)
        directions = (UP, left, -left, UP + left / 2, UP - left / 2)
        shifts = np.array([size * direction for size in self._extent * _BOW_SIZES for direction in directions])
        # A spline goes only halfway to a lone control point.
        return 2.0 * shifts if self.via_points == 1 else shifts

    def _fit(self, previous: Array) -> Array:
        """The candidate that comes closest to the part of the spline `previous` that still lies ahead."""
        poses = spline.evaluate(previous, np.linspace(0, 1, _LOCATING_SAMPLES))
        nearest = np.linalg.norm(poses[:, XYZ] - self._head.points[0, XYZ], axis=1).argmin()
        passed = nearest / (_LOCATING_SAMPLES - 1)
        parameter = np.linspace(0, 1, _FITTING_SAMPLES)
        target = spline.evaluate(previous, passed + (1 - passed) * parameter)
        # A spline is linear in its control points, so the free ones are fitted to what the fixed ones leave.
        only_fixed = self._control_points(np.zeros((1, self.via_points, POSE_SIZE)))[0]
        basis = spline.evaluate(np.eye(self._point_count), parameter)
        candidate, *_ = np.linalg.lstsq(basis[:, self._free], target - basis @ only_fixed, rcond=None)
        return candidate


def _clearances(spans: int, pieces_per_span: int, clearance: float, head: End, tail: End) -> Array:
    """The clearance (m) that each piece must keep. The first and the last span, which may be one, have their end's."""
    clearances = np.full(spans * pieces_per_span, clearance)
    clearances[:pieces_per_span] = head.clearance
    clearances[-pieces_per_span:] = np.minimum(clearances[-pieces_per_span:], tail.clearance)
    return clearances


def _log_weights(elites: int) -> Array:
    """The paper's w_m, best first, normalised over the elites alone so that they sum to 1."""
    weights = math.log(elites + 0.5) - np.log(np.arange(1, elites + 1))
    return weights / weights.sum()
