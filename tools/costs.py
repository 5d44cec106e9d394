"""Two figures of docs/benchmarks.md that `cranestack bench` does not give.

python tools/costs.py stop [EXAMPLE]   the stopping distance with the link cut at full speed, in lock-step
python tools/costs.py recording DIR    the MPC's step on dora with and without recording, in five pairs
"""

import math
import statistics
import sys
from pathlib import Path

import numpy as np
from graph_process import GraphProcess

from cranestack.bench.trial import example, simulate


def scenes(task: dict, until: float) -> tuple[list, dict]:
    seen = []
    result = simulate(task, 0, lambda name, m: seen.append(m) if name == "true_scene" else None, lambda g: g.run(until))
    return seen, result


def speeds(run: list) -> np.ndarray:
    steps = np.diff([[scene.time, *scene.grip[:3]] for scene in run], axis=0)
    return np.linalg.norm(steps[:, 1:], axis=1) / steps[:, 0]


def stop(name: str = "wall_crossing") -> None:
    task = example(name)
    whole = scenes(task, 80)[0]
    cut = whole[int(speeds(whole).argmax())]
    task["simulation"] = task.get("simulation", {}) | {"events": [{"time": cut.time, "dropout": "link"}]}
    run, result = scenes(task, cut.time + 8)
    after = [scene for scene in run if scene.time >= cut.time]
    distance = max(math.dist(scene.grip[:3], cut.grip[:3]) for scene in after)
    swing = max(math.degrees(math.hypot(*scene.swing[:2])) for scene in after[-90:])
    print(f"From {speeds(whole).max():.2f} m/s it stops within {distance:.3f} m, and swings by {swing:.1f} degrees.")
    print(f"Collisions: {result['collisions']}")


def recording(folder: str) -> None:
    ratios = []
    for seed in range(5):
        medians = {}
        for mode in ("all", "none")[:: -1 if seed % 2 else 1]:
            out = Path(folder) / f"{mode}-{seed}"
            result = GraphProcess("--seed", str(seed), "--record", mode, "--out", out).finish(out)
            medians[mode] = result["mpc"]["step_ms_p50"]
            print(f"seed {seed}, {mode}: {result['success']}, {result['mpc']}, {result['simulation']}", flush=True)
        ratios.append(medians["all"] / medians["none"])
    print(f"Ratios: {np.round(ratios, 3)}; median {statistics.median(ratios):.3f}")


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in ("stop", "recording"):
        sys.exit(__doc__)
    (stop if sys.argv[1] == "stop" else recording)(*sys.argv[2:])
