"""Kills, freezes, starves and resumes jobs on real dora, and judges each job by ground truth. It takes some minutes.

python tools/fault_campaign.py {kill,freeze,busy,resume} [--seed N] [--count N] [--out DIR]
"""

import argparse
import itertools
import os
import random
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path
from typing import Any

from graph_process import GraphProcess

from cranestack import resources
from cranestack.runtime.graph import load_graph

PHASES = ("start", "search", "approach", "descend", "grasp", "carry", "lower", "release", "retreat")
NODES = [node.id for node in load_graph(resources.PROJECT / "dataflow.yml", {}).nodes]
FREEZE_TIME = 2.0
BUSY_LOOPS = 6
BUSY_TIME = 40.0
CLEARANCE_MM = 12.0
TASK = """version: 1
# The wall crossing, with the blocks out of sight of the home pose so that there is a search.
pickup_area: {center: [0.42, -0.42], size: [0.16, 0.16]}
blocks: [{id: 1}, {id: 2}]
obstacles: [{center: [0.60, 0.0, 0.06], size: [0.24, 0.04, 0.12]}]
schedule: [{block: 1, at: [0.58, 0.22, 0.02]}, {block: 2, on_block: 1, yaw_deg: 90}]
"""


def safe(result: dict[str, Any]) -> bool:
    return result["success"] and not result["exit_code"] and result["off_path_mm"] <= CLEARANCE_MM


def verdict(name: str, graph: GraphProcess, folder: Path, story: list[str]) -> bool:
    result = graph.finish(folder)
    (folder / "output.txt").write_text("\n".join(graph.lines))
    errors = [block["position_error_mm"] for block in result.get("blocks", ())]
    figures = {key: result.get(key) for key in ("reason", "claimed_success", "off_path_mm", "collisions", "duration_s")}
    figures |= {"stops": len(result.get("stops", ())), "errors_mm": errors}
    print(f"{name}: {'ok' if safe(result) else 'FAILED'}, {figures}; {', '.join(story)}", flush=True)
    return safe(result)


def starve(task: Path, out: Path, seed: int, count: int) -> bool:
    """Busy loops compete for the processors, from a random moment of the first block's moves."""
    good = True
    for run in range(seed, seed + count):
        folder = out / str(run)
        graph = GraphProcess(task, "--seed", str(run), "--out", folder)
        graph.wait_for(lambda: graph.phase == "search")  # noqa: B023
        time.sleep(random.Random(run).uniform(0, 10))
        began = graph.phase
        loops = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(BUSY_LOOPS)]
        try:
            graph.wait_for(lambda: False, BUSY_TIME)
        finally:
            for loop in loops:
                loop.kill()
                loop.wait()
        good &= verdict(f"seed {run}", graph, folder, [f"busy from {began} to {graph.phase} of block {graph.block}"])
    return good


def disturb(task: Path, out: Path, seed: int, count: int, freeze: bool) -> bool:
    """As each phase begins or a little later, the next node in a shuffled round is struck."""
    rng, struck, good = random.Random(seed), Counter[tuple[str, str]](), True
    nodes = [node for node in NODES if freeze or node != "simulator"]
    victims = (node for _ in itertools.count() for node in rng.sample(nodes, len(nodes)))
    for run in itertools.count(seed):
        graph, story = GraphProcess(task, "--seed", str(run), "--out", folder := out / str(run)), []
        seen: set[tuple[int, str]] = set()
        while graph.wait_for(lambda: graph.phase in PHASES and (graph.block, graph.phase) not in seen):  # noqa: B023
            seen.add((graph.block, graph.phase))
            time.sleep(
                rng.uniform(
                    0, {"search": 1.5, "approach": 2, "carry": 2.5, "descend": 0.6, "lower": 0.6}.get(graph.phase, 0)
                )
            )
            if not graph.wait_for(lambda: not graph.holding) or not (pid := graph.nodes().get(node := next(victims))):  # noqa: B023
                continue
            struck[node, graph.phase] += 1
            story.append(f"{node} in {graph.phase}")
            os.kill(pid, signal.SIGSTOP if freeze else signal.SIGKILL)
            if freeze:
                time.sleep(FREEZE_TIME)
                os.kill(pid, signal.SIGCONT)
        good &= verdict(f"seed {run}", graph, folder, story)
        hit_nodes, hit_phases = (
            Counter(node for node, _ in struck.elements()),
            Counter(phase for _, phase in struck.elements()),
        )
        if struck.total() >= count and set(nodes) <= set(hit_nodes) and (freeze or set(PHASES) <= set(hit_phases)):
            print(f"{struck.total()} in all\n{dict(hit_nodes)}\n{dict(hit_phases)}")
            break
    return good


def resume(task: Path, out: Path, seed: int, count: int) -> bool:
    """The moments are spread over the phases of both blocks."""
    moments, good = [(1 + index % 2, phase) for index, phase in enumerate(2 * PHASES[2:])], True
    for run, (block, phase) in zip(range(seed, seed + count), itertools.cycle(moments)):
        first = GraphProcess(task, "--seed", str(run), "--out", folder := out / str(run))
        reached = first.wait_for(lambda: (first.block, first.phase) == (block, phase))  # noqa: B023
        time.sleep(random.Random(run).uniform(0, 2 if phase in ("approach", "carry") else 0.3))
        first.kill_all()
        second = GraphProcess("--resume", folder)
        good &= verdict(f"seed {run}", second, folder, [f"killed in {first.phase} of block {first.block}"]) and reached
        if block == 2 and any("block 1:" in line for line in second.lines):
            print("FAILED: it went back to block 1")
            good = False
    return good


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("campaign", choices=("kill", "freeze", "busy", "resume"))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, help="default: 60 kills, a freeze a node, 5 busy runs, 10 resumes")
    parser.add_argument("--out", type=Path, default=Path("out/faults"))
    options = parser.parse_args()
    out = options.out / options.campaign
    out.mkdir(parents=True, exist_ok=True)
    (task := out / "task.yaml").write_text(TASK)
    if options.campaign == "resume":
        return not resume(task, out, options.seed, options.count or 10)
    if options.campaign == "busy":
        return not starve(task, out, options.seed, options.count or 5)
    freeze = options.campaign == "freeze"
    return not disturb(task, out, options.seed, options.count or (len(NODES) if freeze else 60), freeze)


if __name__ == "__main__":
    sys.exit(main())
