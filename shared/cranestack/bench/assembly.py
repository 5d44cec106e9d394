"""A campaign of whole jobs over seeds, on a plant that differs more from the model than the rig's own."""

from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cranestack.bench.trial import example, in_parallel, simulate
from cranestack.geometry import Array
from cranestack.simulation.randomness import RandomStream

_SEEDS = 100
_LENGTH_ERROR = 0.24
"""Moving the swinging mass by this share of its distance changes the lab rig's frequency by 8 % or more."""
_PAPER_PATH_ERROR_MM = {"transit": 15.0, "approach": 3.0}
_FINE_POSITION_MM = 1.0
_FINE_YAW_DEG = 0.5
_COURSE_GAP = 0.01
"""m. Blocks whose heights differ by less are in one course."""
_KEPT_KEYS = ("seed", "success", "reason", "duration_s", "blocks", "path_error_mm", "mpc", "simulation")
_PHASE_LINE_MARK = " s  "
"""It follows the time in the referee's line for each new phase."""


class _Case(NamedTuple):
    """One run of an example, on the `nominal` plant or the harsh one."""

    example: str
    seed: int
    nominal: bool


def harsh_plant(seed: int) -> dict[str, float]:
    """A task's `simulation.plant` that is far from the lab rig's model.

    The errors of length and mass are bounds, within which the run's seed draws. The camera is off by the full amounts.
    """
    rng = RandomStream.HARSH_PLANT.generator(seed)
    return {
        "length_error": _LENGTH_ERROR,
        "block_mass_error": 0.3,
        "hand_eye_error": 0.0003,
        "hand_eye_tilt_deg": 0.1,
        "camera_latency": float(rng.uniform(0.02, 0.1)),
        "sensor_noise": float(rng.uniform(1, 2)),
        "sensor_bias": float(rng.uniform(1, 2)),
    }


def measure(options: Namespace) -> dict[str, Any]:
    """Runs an example once for each seed, and sums up the successes and the errors."""
    name = options.example or "wall_crossing"
    seeds = range(options.seed, options.seed + (options.count or _SEEDS))
    runs = in_parallel("Seeds", _run, [_Case(name, seed, options.nominal) for seed in seeds], options.processes)
    successes = [run for run in runs if run["success"]]
    blocks = _blocks(runs)
    return {
        "example": name,
        "seeds": f"{seeds[0]} to {seeds[-1]}",
        "successes": len(successes),
        "success_rate": len(successes) / len(runs),
        "failures": {str(run["seed"]): run["reason"] for run in runs if not run["success"]},
        "share_within_1mm_half_degree": _share_placed_finely(blocks),
        "figures": _figures(runs, blocks),
        "runs": runs,
    }


def plot(figures: dict[str, Any], axes: Any) -> None:
    """Draws each block's errors on Matplotlib's `axes`."""
    blocks = _blocks(figures["runs"])
    axes.plot(_column(blocks, "position_error_mm"), _column(blocks, "yaw_error_deg"), ".", label="a block")
    axes.set(xlabel="position error (mm)", ylabel="yaw error (degrees)")


def _run(case: _Case) -> dict[str, Any]:
    """The main keys of one run's result. Its `remarks` are what it printed besides its phases and its summary."""
    task = example(case.example)
    if not case.nominal and task["rig"] == "lab":
        task["simulation"] = task.get("simulation", {}) | {"plant": harsh_plant(case.seed)}
    result = simulate(task, case.seed)
    before_the_summary = result["log"][:-1]
    remarks = [line for line in before_the_summary if _PHASE_LINE_MARK not in line]
    return {key: result[key] for key in _KEPT_KEYS} | {"remarks": remarks}


def _blocks(runs: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [block for run in runs for block in run["blocks"]]


def _column(blocks: list[dict[str, Any]], key: str) -> Array:
    """One figure of each block; NaN for a missing block."""
    return np.array([block[key] for block in blocks], float)


def _share_placed_finely(blocks: list[dict[str, Any]]) -> float | None:
    if not blocks:
        return None
    near = _column(blocks, "position_error_mm") <= _FINE_POSITION_MM
    square = _column(blocks, "yaw_error_deg") <= _FINE_YAW_DEG
    return np.count_nonzero(near & square) / len(blocks)


def _figures(runs: list[dict[str, Any]], blocks: list[dict[str, Any]]) -> dict[str, dict[str, float | None]]:
    position_errors = _column(blocks, "position_error_mm")
    figures = {
        "position_error_mm": _spread(position_errors),
        "yaw_error_deg": _spread(_column(blocks, "yaw_error_deg")),
    }
    for kind, in_the_paper in _PAPER_PATH_ERROR_MM.items():
        figures[f"{kind}_error_mm"] = _spread([run["path_error_mm"][kind] for run in runs]) | {"paper": in_the_paper}
    for number, in_course in enumerate(_courses(blocks), 1):
        figures[f"course_{number}_error_mm"] = _spread(position_errors[in_course])
    figures["mpc_median_step_ms"] = _spread([run["mpc"]["step_ms_p50"] for run in runs])
    figures["seconds_per_block"] = _spread([run["duration_s"] / len(run["blocks"]) for run in runs if run["blocks"]])
    return figures


def _courses(blocks: list[dict[str, Any]]) -> list[Array]:
    """For each course from the lowest up, a mask of the `blocks` that lie in it. A course is known by its height."""
    heights = np.array([block["final_xyz"][2] for block in blocks], float)
    rising = np.sort(heights)
    course_bottoms = rising[np.diff(rising, prepend=-np.inf) > _COURSE_GAP]
    course_numbers = np.searchsorted(course_bottoms, heights, "right")
    return [course_numbers == number for number in range(1, len(course_bottoms) + 1)]


def _spread(values: ArrayLike) -> dict[str, float | None]:
    numbers = np.asarray(values, float)
    if numbers.size == 0:
        return {"median": None, "p95": None, "worst": None}
    median, p95, worst = np.nanpercentile(numbers, [50, 95, 100]).tolist()
    return {"median": median, "p95": p95, "worst": worst}
