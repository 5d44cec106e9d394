"""The paper's anytime ensemble: sample via points, rank the splines, move the distribution to the best."""

import math
from dataclasses import dataclass

import numpy as np

from cranestack import spline
from cranestack.files.settings import PlannerSettings
from cranestack.geometry import Array
from cranestack.planning.sweep import Sweep

_PIECES = 48
_ELITE_SHARE = 0.25
_SHORTFALL_WEIGHT = 4.0
_PULLS = np.array([0.94, 0.88, 0.82, 0.76, 0.7])[:, None, None]
_UP = np.array([0.0, 0.0, 1.0, 0.0])


@dataclass(frozen=True, eq=False)
class End:
    """The fixed control points at one end, outermost first, and the clearance (m) of the end's span."""

    points: Array
    clearance: float


class Ensemble:
    """Splines from `head` to `tail` whose interior control points, the via points, are free."""

    def __init__(
        self,
        sweep: Sweep,
        head: End,
        tail: End,
        via_points: int,
        settings: PlannerSettings,
        rng: np.random.Generator,
    ) -> None:
        self._sweep, self._head, self._tail, self._settings, self._rng = sweep, head, tail, settings, rng
        self.via_points = via_points
        spans = len(head.points) + via_points + len(tail.points) - 2
        per_span = max(4, math.ceil(_PIECES / spans))
        self._to_pieces = spline.piece_matrix(spans + 2, per_span)
        self._needed = np.full(spans * per_span, settings.clearance)
        self._needed[:per_span] = head.clearance
        self._needed[-per_span:] = np.minimum(self._needed[-per_span:], tail.clearance)
        self._ends = head.points[-1], tail.points[-1]
        self._extent = max(float(np.linalg.norm(self._ends[1][:3] - self._ends[0][:3])), 10 * settings.resolution)
        self._units = np.array([self._extent] * 3 + [2.0])
        self._mean = np.linspace(*self._ends, via_points + 2)[1:-1]
        self._sigma = np.full_like(self._mean, 0.2)
        elites = max(2, round(_ELITE_SHARE * settings.ensemble))
        self._weights = math.log(elites + 0.5) - np.log(np.arange(1, elites + 1))
        self._weights /= self._weights.sum()
        self._leader = self._mean
        self._keep_out = np.empty((0, 4))
        self.best: Array | None = None
        """The control points of the shortest clear spline so far."""
        self.best_cost = math.inf
        self.elites: Array = np.empty((0, 0, 4))

    def keep_out(self, spheres: Array) -> None:
        """Starts afresh on `best`, with the grip point barred from `spheres`: x, y, z and radius."""
        self._keep_out, self.best, self.best_cost = spheres, None, math.inf
        self._sigma = np.maximum(self._sigma, 0.1)

    def start(self, previous: Array | None = None) -> None:
        """The first iteration: the straight line, bows over and around it, and a `previous` spline."""
        first, last = self._ends
        along = (last - first)[:2]
        side = np.array([-along[1], along[0], 0, 0]) / max(float(np.linalg.norm(along)), 1e-9)
        sizes = self._extent * np.array([0.15, 0.3, 0.5, 0.8, 1.2])
        bows = np.array([size * way for size in sizes for way in (_UP, side, -side, _UP + side / 2, _UP - side / 2)])
        shapes = [self._mean] if self.via_points == 1 else [self._mean, np.linspace(first, last, self.via_points)]
        scale = 2.0 if self.via_points == 1 else 1.0
        seeds = [self._mean[None], *(shape + scale * bows[:, None] for shape in shapes)]
        if previous is not None:
            seeds.append(self._fit(previous)[None])
        leader = self._rank(np.concatenate(seeds))[0]
        if self.best is not None:
            # The bows come in coarse sizes: pull the best one in.
            closer = [shape + _PULLS * (leader - shape) for shape in shapes]
            leader = self._rank(np.concatenate([leader[None], *closer]))[0]
        self._mean = self._leader = leader
        self._sigma[:] = 0.2 if self.best is None else 0.1

    def _fit(self, previous: Array) -> Array:
        """The via points that come closest to the part of `previous` that still lies ahead."""
        poses = spline.evaluate(previous, np.linspace(0, 1, 100))
        passed = np.linalg.norm(poses[:, :3] - self._head.points[0, :3], axis=1).argmin() / 99
        parameter = np.linspace(0, 1, 40)
        target = spline.evaluate(previous, passed + (1 - passed) * parameter)
        fixed = self._control_points(np.zeros((1, self.via_points, 4)))[0]
        basis = spline.evaluate(np.eye(len(fixed)), parameter)
        free = slice(len(self._head.points), len(self._head.points) + self.via_points)
        return np.linalg.lstsq(basis[:, free], target - basis @ fixed, rcond=None)[0]

    def iterate(self) -> None:
        count = self._settings.ensemble
        noise = self._rng.standard_normal((count, *self._mean.shape)) * self._sigma * self._units
        # Half of the ensemble explores around the mean. The other half nudges the leader, a few
        # coordinates at a time and at many scales, which is what shortens a path that hugs an obstacle.
        half = count // 2
        noise[:half] *= (self._rng.random(noise[:half].shape) < 0.4) * np.geomspace(0.1, 2, half)[:, None, None]
        vias = np.concatenate([self._leader + noise[:half], self._mean + noise[half:]])
        vias[0], vias[-1] = self._leader, self._mean
        ranked = self._rank(vias)
        elites, weights = ranked[: len(self._weights)], self._weights[:, None, None]
        spread = np.sqrt((weights * (elites - self._mean) ** 2).sum(0)) / self._units
        self._leader, self._mean = ranked[0], (weights * elites).sum(0)
        growth = 1.15 if self.best is None else 1.0
        self._sigma = np.minimum(np.maximum(growth * (0.6 * self._sigma + 0.4 * spread), 0.004), 0.5)

    def _control_points(self, vias: Array) -> Array:
        head, tail = self._head.points, self._tail.points
        points = np.empty((len(vias), len(head) + self.via_points + len(tail), 4))
        points[:, : len(head)], points[:, len(head) : -len(tail)], points[:, -len(tail) :] = (
            head,
            vias,
            tail[::-1],
        )
        return points

    def _rank(self, vias: Array) -> Array:
        """`vias` from best to worst. Keeps `best` up to date."""
        control_points = self._control_points(vias)
        pieces = self._to_pieces @ control_points
        shortfall = self._sweep.along(pieces, self._needed)[0]
        poses = pieces[:, ::2]
        if len(self._keep_out):
            distance = np.sqrt(((poses[:, :, None, :3] - self._keep_out[:, :3]) ** 2).sum(3))
            shortfall = shortfall + np.maximum(self._keep_out[:, 3] - distance, 0).max(2).sum(1)
        steps = (poses[:, 1:] - poses[:, :-1]) ** 2
        cost = np.sqrt(steps @ (1, 1, 1, (self._settings.yaw_radius / 2) ** 2)).sum(1)
        clear = np.where(shortfall == 0, cost, math.inf)
        if clear[winner := clear.argmin()] < self.best_cost:
            self.best, self.best_cost = control_points[winner], float(clear[winner])
        penalty = _SHORTFALL_WEIGHT * shortfall + (shortfall > 0) * 0.05 * self._extent
        order = np.argsort(cost + penalty, kind="stable")
        self.elites = control_points[order[: len(self._weights)]]
        return vias[order]
