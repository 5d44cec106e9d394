"""The planner on the paper's scene, and beside OMPL on generated ones."""

import dataclasses
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from cranestack import spline
from cranestack.bench.progress import with_progress
from cranestack.bench.recheck import collides
from cranestack.bench.scenes import Scene, SceneKind, generated_scene, paper_scene
from cranestack.bench.trial import lab_machine
from cranestack.errors import SetupError
from cranestack.geometry import Array
from cranestack.planning.planner import Budget, Outcome, Planner, time_budget
from cranestack.planning.sweep import PathGaps, Sweep

PAPER = {
    10: {"paper_success_rate": 0.95, "paper_length_m": 0.780},
    20: {"paper_success_rate": 0.98, "paper_length_m": 0.685},
    50: {"paper_success_rate": 1.0, "paper_length_m": 0.497},
}
"""The paper's cold starts, by budget (ms)."""
SCENE_BUDGET = 0.05
"""s for our planner on each generated scene. Each peer gets as many collision checks as it made in that time."""
PEERS = ("ompl", "bit_star")
"""The prefixes of the figures of RRT-Connect and BIT*."""

_NOT_IN_THE_PAPER = {"paper_success_rate": None, "paper_length_m": None}
_LEAST_BUDGET_MS = 2
_HEADLINE_BUDGET_MS = 5
_MOST_REPEATS = 100
_SCALING_REPEATS = 20
_GENERATED_SCENES = 200
_CLUTTER = 45
"""So many more boxes bring the paper's scene to fifty."""
_VIA_POINT_COUNTS = range(1, 9)


class _Attempt(NamedTuple):
    """One call of the planner."""

    outcome: Outcome
    milliseconds: float

    @property
    def length(self) -> float | None:
        """Of the path (m); None if there is none."""
        return None if self.outcome.reason else spline.length(self.outcome.control_points)


def measure(options: Namespace) -> dict[str, Any]:
    """Repeats the paper's table, times the planner against the problem's size, and races it against OMPL."""
    try:
        import ompl  # noqa: F401
    except ImportError as error:
        raise SetupError("the planner's peer needs the package ompl: pip install '.[bench]' in a checkout") from error
    planner = Planner(lab_machine())
    seeds = range(options.seed, options.seed + (options.count or _GENERATED_SCENES))
    rows = {
        budget: _row(planner, paper_scene(), seeds[:_MOST_REPEATS], _within(budget / 1000))
        for budget in (_LEAST_BUDGET_MS, _HEADLINE_BUDGET_MS, *PAPER)
    }
    scaling = _scaling(planner, seeds[:_SCALING_REPEATS])
    runs = _against_ompl(planner, seeds)
    return {
        "paper_scene": rows[_HEADLINE_BUDGET_MS],
        "generated": _compare(runs),
        "budgets": {f"{budget} ms": row | PAPER.get(budget, _NOT_IN_THE_PAPER) for budget, row in rows.items()},
        "kinds": {kind: _compare(_of_kind(runs, kind)) for kind in SceneKind},
        "scaling": scaling,
        "giving_up": _giving_up(planner, seeds),
        "runs": runs,
    }


def plot(figures: dict[str, Any], axes: Any) -> None:
    """Draws the length of each of our paths against RRT-Connect's on Matplotlib's `axes`."""
    for kind in SceneKind:
        runs = _solved_by_all(_of_kind(figures["runs"], kind))
        if runs:
            axes.plot([run["ompl_m"] for run in runs], [run["m"] for run in runs], ".", label=kind)
    axes.axline((0.5, 0.5), slope=1, color="grey", linewidth=0.5)
    axes.set(xlabel="RRT-Connect's path (m)", ylabel="cranestack's path (m)")


def _within(seconds: float) -> Callable[[], Budget]:
    """A time budget starts when it is made, so each attempt makes its own."""
    return partial(time_budget, seconds, perf_counter)


def _attempt(planner: Planner, scene: Scene, seed: int, new_budget: Callable[[], Budget]) -> _Attempt:
    """Nothing is kept from one call to the next, so each start is cold."""
    rng = np.random.default_rng(seed)
    began = perf_counter()
    outcome = planner.plan(scene.start, scene.goal, rng, new_budget())
    return _Attempt(outcome, 1000 * (perf_counter() - began))


def _row(planner: Planner, scene: Scene, seeds: range, new_budget: Callable[[], Budget]) -> dict[str, Any]:
    """The means of one attempt at `scene` for each seed."""
    scene.load(planner)
    attempts = [_attempt(planner, scene, seed, new_budget) for seed in seeds]
    lengths = [attempt.length for attempt in attempts if attempt.length is not None]
    return {
        "success_rate": len(lengths) / len(attempts),
        "length_m": _mean(lengths),
        "time_ms": _mean([attempt.milliseconds for attempt in attempts]),
        "iterations": _mean([attempt.outcome.iterations for attempt in attempts]),
    }


def _scaling(planner: Planner, seeds: range) -> dict[str, Any]:
    """The time for a fixed number of iterations, whether they find a path or not."""
    settings = planner.settings

    def fixed_iterations() -> Budget:
        return lambda iterations, found: iterations < settings.iterations

    rows = {}
    for scene in (paper_scene(), paper_scene(clutter=_CLUTTER)):
        rows[f"{len(scene.obstacles)} obstacles"] = _row(planner, scene, seeds, fixed_iterations)
    for count in _VIA_POINT_COUNTS:
        planner.settings = dataclasses.replace(settings, via_points=count, max_via_points=count)
        rows[f"{count} via points"] = _row(planner, paper_scene(), seeds, fixed_iterations)
    planner.settings = settings
    return rows


def _giving_up(planner: Planner, seeds: range) -> dict[str, Any]:
    """How long the budget that a job uses lasts where there is no way, and how often the reason names the wall."""
    attempts = []
    named = 0
    for seed in seeds:
        scene = generated_scene(planner, seed)
        if scene.kind == SceneKind.NO_WAY:
            attempts.append(_attempt(planner, scene, seed, lambda: planner.iteration_budget))
            named += scene.obstacles[0].name in attempts[-1].outcome.reason
    times = [attempt.milliseconds for attempt in attempts]
    return {"scenes": len(attempts), "named": named, "time_ms": _mean(times), "worst_ms": max(times, default=None)}


def _count_checks(sweep: Sweep) -> list[int]:
    """From now on the list gets, for each use of `sweep`, the number of pieces of path that it has checked."""
    counts: list[int] = []
    plain_along = sweep.along

    def along(points: Array, needed: Array, horizon: float = -1.0) -> PathGaps:
        counts.append(len(points) * len(needed))
        return plain_along(points, needed, horizon)

    sweep.along = along  # type: ignore[method-assign]
    return counts


def _against_ompl(planner: Planner, seeds: range) -> list[dict[str, Any]]:
    """Each planner's length (`m`) and time (`ms`) on the generated scene of each seed."""
    from cranestack.bench.ompl_peers import Peers

    peers = Peers(planner, seeds[0])
    runs = []
    for seed in with_progress("Scenes", seeds, len(seeds)):
        scene = generated_scene(planner, seed)
        counts = _count_checks(planner.sweep)
        ours = _attempt(planner, scene, seed, _within(SCENE_BUDGET))
        run: dict[str, Any] = {"seed": seed, "kind": scene.kind, "checks": sum(counts)}
        run |= {"m": ours.length, "ms": ours.milliseconds, "reason": ours.outcome.reason or None}
        run["collides"] = ours.length is not None and collides(planner, scene, ours.outcome.control_points)
        for name, plan in zip(PEERS, (peers.rrt_connect, peers.bit_star), strict=True):
            began = perf_counter()
            run[f"{name}_m"] = plan(scene, run["checks"])
            run[f"{name}_ms"] = 1000 * (perf_counter() - began)
        runs.append(run)
    return runs


def _compare(runs: list[dict[str, Any]]) -> dict[str, Any]:
    """The lengths are means over the scenes that all solved."""
    solved = _solved_by_all(runs)
    figures: dict[str, Any] = {"scenes": len(runs), "checks": _mean([run["checks"] for run in runs])}
    for prefix in ("", *(f"{peer}_" for peer in PEERS)):
        figures[f"{prefix}found"] = sum(run[f"{prefix}m"] is not None for run in runs)
        figures[f"{prefix}length_m"] = _mean([run[f"{prefix}m"] for run in solved])
        figures[f"{prefix}time_ms"] = _mean([run[f"{prefix}ms"] for run in runs])
    return figures | {"collisions_on_recheck": sum(run["collides"] for run in runs)}


def _of_kind(runs: list[dict[str, Any]], kind: SceneKind) -> list[dict[str, Any]]:
    return [run for run in runs if run["kind"] == kind]


def _solved_by_all(runs: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [run for run in runs if None not in (run["m"], *(run[f"{peer}_m"] for peer in PEERS))]


def _mean(values: list[Any]) -> float | None:
    return float(np.mean(values)) if values else None
