"""A campaign of whole jobs over seeds, on a plant that differs more from the model than the rig's own."""

from argparse import Namespace
from typing import Any

import numpy as np

from cranestack.bench.trial import example, in_parallel, simulate

_LENGTH_ERROR = 0.24
"""Moving the swinging mass by this share of its distance changes the lab rig's frequency by 8 % or more."""


def harsh_plant(seed: int) -> dict[str, float]:
    """The errors are bounds, within which the seed draws; the camera is off by the full amounts."""
    rng = np.random.default_rng([seed, 6])
    return {
        "length_error": _LENGTH_ERROR,
        "block_mass_error": 0.3,
        "hand_eye_error": 0.0003,
        "hand_eye_tilt_deg": 0.1,
        "camera_latency": float(rng.uniform(0.02, 0.1)),
        "sensor_noise": float(rng.uniform(1, 2)),
        "sensor_bias": float(rng.uniform(1, 2)),
    }


def _run(case: tuple[str, int, bool]) -> dict[str, Any]:
    name, seed, nominal = case
    task = example(name)
    if not nominal and task["rig"] == "lab":
        task["simulation"] = task.get("simulation", {}) | {"plant": harsh_plant(seed)}
    result = simulate(task, seed)
    kept = ("seed", "success", "reason", "duration_s", "blocks", "path_error_mm", "mpc", "simulation")
    return {key: result[key] for key in kept} | {"remarks": [line for line in result["log"][:-1] if " s  " not in line]}


def measure(options: Namespace) -> dict[str, Any]:
    name, seeds = (
        options.example or "wall_crossing",
        range(options.seed, options.seed + (options.count or 100)),
    )
    runs = in_parallel("Seeds", _run, [(name, seed, options.nominal) for seed in seeds], options.processes)
    blocks = [block for run in runs for block in run["blocks"]]
    errors = np.array([[b["position_error_mm"], b["yaw_error_deg"]] for b in blocks], float).reshape(-1, 2)
    paces = [run["duration_s"] / len(run["blocks"]) for run in runs if run["blocks"]]

    def spread(values: Any) -> dict[str, float | None]:
        figures = np.nanpercentile(values, [50, 95, 100]).tolist() if len(values) else [None] * 3
        return dict(zip(("median", "p95", "worst"), figures, strict=True))

    # A course is known by its height, to within a few millimetres.
    heights = np.array([block["final_xyz"][2] for block in blocks], float)
    levels = np.sort(heights)[np.diff(np.sort(heights), prepend=-np.inf) > 0.01]
    courses = np.searchsorted(levels, heights, "right")
    return {
        "example": name,
        "seeds": f"{seeds[0]} to {seeds[-1]}",
        "successes": sum(run["success"] for run in runs),
        "success_rate": float(np.mean([run["success"] for run in runs])),
        "failures": {str(run["seed"]): run["reason"] for run in runs if not run["success"]},
        "share_within_1mm_half_degree": float((errors <= (1.0, 0.5)).all(1).mean()) if blocks else None,
        "figures": {
            "position_error_mm": spread(errors[:, 0]),
            "yaw_error_deg": spread(errors[:, 1]),
            "transit_error_mm": spread([run["path_error_mm"]["transit"] for run in runs]) | {"paper": 15.0},
            "approach_error_mm": spread([run["path_error_mm"]["approach"] for run in runs]) | {"paper": 3.0},
            **{f"course_{n}_error_mm": spread(errors[courses == n, 0]) for n in range(1, len(levels) + 1)},
            "mpc_median_step_ms": spread([run["mpc"]["step_ms_p50"] for run in runs]),
            "seconds_per_block": spread(paces),
        },
        "runs": runs,
    }


def plot(figures: dict[str, Any], axes: Any) -> None:
    blocks = [block for run in figures["runs"] for block in run["blocks"]]
    axes.plot([b["position_error_mm"] for b in blocks], [b["yaw_error_deg"] for b in blocks], ".", label="a block")
    axes.set(xlabel="position error (mm)", ylabel="yaw error (degrees)")
