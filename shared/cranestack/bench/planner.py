"""The planner on the paper's scene, and beside OMPL on generated ones."""

import dataclasses
import time
from argparse import Namespace
from typing import Any

import numpy as np

from cranestack import spline
from cranestack.bench.recheck import collides
from cranestack.bench.scenes import KINDS, Scene, generated_scene, paper_scene
from cranestack.bench.trial import lab_machine, progress
from cranestack.errors import SetupError
from cranestack.planning.planner import Budget, Outcome, Planner, time_budget

PAPER = {10: (0.95, 0.780), 20: (0.98, 0.685), 50: (1.0, 0.497)}
"""The paper's cold starts: the share found and the mean length (m) by budget (ms)."""
SCENE_BUDGET = 0.05
_REPEATS = 100


def _timed(planner: Planner, scene: Scene, seed: int, budget: Budget | float) -> tuple[Outcome, float]:
    """Nothing is kept from one call to the next, so each start is cold."""
    rng, began = np.random.default_rng(seed), time.perf_counter()
    outcome = planner.plan(
        scene.start, scene.goal, rng, budget if callable(budget) else time_budget(budget, time.perf_counter)
    )
    return outcome, 1000 * (time.perf_counter() - began)


def _mean(values: list[Any]) -> float | None:
    return float(np.mean(values)) if values else None


def _row(planner: Planner, scene: Scene, seeds: range, budget: Budget | float) -> dict[str, Any]:
    scene.load(planner)
    runs = [_timed(planner, scene, seed, budget) for seed in seeds]
    lengths = [spline.length(outcome.control_points) for outcome, _ in runs if not outcome.reason]
    return {
        "success_rate": len(lengths) / len(runs),
        "length_m": _mean(lengths),
        "time_ms": _mean([spent for _, spent in runs]),
        "iterations": _mean([outcome.iterations for outcome, _ in runs]),
    }


def _scaling(planner: Planner, seeds: range) -> dict[str, Any]:
    """The time for a fixed number of iterations, whether they find a path or not."""
    settings, rows = planner.settings, {}

    def budget(iterations: int, found: bool) -> bool:
        return iterations < settings.iterations

    for scene in (paper_scene(), paper_scene(clutter=45)):
        rows[f"{len(scene.obstacles)} obstacles"] = _row(planner, scene, seeds, budget)
    for count in range(1, 9):
        planner.settings = dataclasses.replace(settings, via_points=count, max_via_points=count)
        rows[f"{count} via points"] = _row(planner, paper_scene(), seeds, budget)
    planner.settings = settings
    return rows


def _against_ompl(planner: Planner, seeds: range) -> list[dict[str, Any]]:
    from cranestack.bench.rrt_connect import RrtConnect

    peer, runs = RrtConnect(planner, seeds[0]), []
    for seed in seeds:
        scene = generated_scene(planner, seed)
        outcome, spent = _timed(planner, scene, seed, SCENE_BUDGET)
        began, length = time.perf_counter(), peer.plan(scene, SCENE_BUDGET)
        run = {
            "seed": seed,
            "kind": scene.kind,
            "ms": spent,
            "ompl_m": length,
            "ompl_ms": 1000 * (time.perf_counter() - began),
        }
        found = not outcome.reason
        run |= {
            "m": spline.length(outcome.control_points) if found else None,
            "reason": outcome.reason or None,
        }
        runs.append(run | {"collides": found and collides(planner, scene, outcome.control_points)})
        progress("Scenes", len(runs), len(seeds))
    return runs


def _compare(runs: list[dict[str, Any]]) -> dict[str, Any]:
    """The lengths are means over the scenes that both solved."""
    both = [run for run in runs if run["m"] and run["ompl_m"]]
    return {
        "scenes": len(runs),
        "found": sum(run["m"] is not None for run in runs),
        "ompl_found": sum(run["ompl_m"] is not None for run in runs),
        "length_m": _mean([run["m"] for run in both]),
        "ompl_length_m": _mean([run["ompl_m"] for run in both]),
        "time_ms": _mean([run["ms"] for run in runs]),
        "ompl_time_ms": _mean([run["ompl_ms"] for run in runs]),
        "collisions_on_recheck": sum(run["collides"] for run in runs),
    }


def measure(options: Namespace) -> dict[str, Any]:
    try:
        import ompl  # noqa: F401
    except ImportError as error:
        raise SetupError("the planner's peer needs the package ompl: pip install '.[bench]' in a checkout") from error
    planner = Planner(lab_machine())
    repeats = range(options.seed, options.seed + min(options.count or _REPEATS, _REPEATS))
    table = {}
    for budget in (5, *PAPER):
        paper = dict(zip(("paper_success_rate", "paper_length_m"), PAPER.get(budget, (None, None)), strict=True))
        table[f"{budget} ms"] = _row(planner, paper_scene(), repeats, budget / 1000) | paper
    scaling = _scaling(planner, repeats[:20])
    runs = _against_ompl(planner, range(options.seed, options.seed + (options.count or 200)))
    return {
        "paper_scene": {name: value for name, value in table["5 ms"].items() if not name.startswith("paper")},
        "generated": _compare(runs),
        "budgets": table,
        "kinds": {kind: _compare([run for run in runs if run["kind"] == kind]) for kind in KINDS},
        "scaling": scaling,
        "runs": runs,
    }


def plot(figures: dict[str, Any], axes: Any) -> None:
    for kind in KINDS:
        if both := [
            (run["ompl_m"], run["m"]) for run in figures["runs"] if run["kind"] == kind and run["m"] and run["ompl_m"]
        ]:
            axes.plot(*np.transpose(both), ".", label=kind)
    axes.axline((0.5, 0.5), slope=1, color="grey", linewidth=0.5)
    axes.set(xlabel="OMPL's path (m)", ylabel="cranestack's path (m)")
