"""Two figures of docs/benchmarks.md that `cranestack bench` does not give.

python tools/costs.py stop [EXAMPLE]   the stopping distance with the link cut at full speed, in lock-step
python tools/costs.py recording DIR    the MPC's step on dora with and without recording, in five pairs
"""

import math
import statistics
import sys
from pathlib import Path
from typing import Any

import numpy as np
from graph_process import GraphProcess

from cranestack.bench.trial import example, simulate
from cranestack.messages import Message, TrueScene
from cranestack.simulation.truth import SwingColumn

SEARCH_TIME = 80
"""s. The fastest moment is looked for in so much of the job."""
STOPPING_TIME = 8
"""s for which the crane is watched after the cut."""
LAST_SCENES = 90
"""The swing that is left is the largest in these, which span more than a period of any bundled rig."""
PAIRS = 5


def run_until(task: dict[str, Any], end: float) -> tuple[list[TrueScene], dict[str, Any]]:
    """The ground truth and the result of a lock-step run with seed 0 that is interrupted at `end` (s)."""
    scenes = []

    def keep(stream: str, message: Message) -> None:
        if isinstance(message, TrueScene):
            scenes.append(message)

    result = simulate(task, 0, keep, lambda graph: graph.run(end))
    return scenes, result


def grip_speeds(scenes: list[TrueScene]) -> np.ndarray:
    """The grip's speed (m/s) from each scene to the next."""
    moves = np.diff([scene.grip[:3] for scene in scenes], axis=0)
    return np.linalg.norm(moves, axis=1) / np.diff([scene.time for scene in scenes])


def measure_stop(name: str = "wall_crossing") -> None:
    """Finds the example's fastest moment, runs it again with the link cut there, and prints how it stops."""
    task = example(name)
    undisturbed, _ = run_until(task, SEARCH_TIME)
    speeds = grip_speeds(undisturbed)
    fastest = undisturbed[int(speeds.argmax())]

    task["simulation"] = task.get("simulation", {}) | {"events": [{"time": fastest.time, "dropout": "link"}]}
    scenes, result = run_until(task, fastest.time + STOPPING_TIME)
    after_the_cut = [scene for scene in scenes if scene.time >= fastest.time]
    distance = max(math.dist(scene.grip[:3], fastest.grip[:3]) for scene in after_the_cut)
    lean = max(math.hypot(*scene.swing[SwingColumn.LEAN]) for scene in after_the_cut[-LAST_SCENES:])
    swing = math.degrees(lean)
    print(f"From {speeds.max():.2f} m/s it stops within {distance:.3f} m, and swings by {swing:.1f} degrees.")
    print(f"Collisions: {result['collisions']}")


def measure_recording(folder: str) -> None:
    """Prints by what factor recording lengthens the MPC's median step. The runs are kept in `folder`."""
    ratios = []
    for seed in range(PAIRS):
        # The order alternates, so that a drift in the computer's load favours neither.
        modes = ("all", "none") if seed % 2 == 0 else ("none", "all")
        medians = {}
        for mode in modes:
            out = Path(folder) / f"{mode}-{seed}"
            result = GraphProcess("--seed", str(seed), "--record", mode, "--out", out).finish(out)
            medians[mode] = result["mpc"]["step_ms_p50"]
            print(f"seed {seed}, {mode}: {result['success']}, {result['mpc']}, {result['simulation']}", flush=True)
        ratios.append(medians["all"] / medians["none"])
    print(f"Ratios: {np.round(ratios, 3)}; median {statistics.median(ratios):.3f}")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["stop", *arguments]:
            measure_stop(*arguments)
        case ["recording", folder]:
            measure_recording(folder)
        case _:
            sys.exit(__doc__)
