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
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from graph_process import GraphProcess

from cranestack import resources
from cranestack.runtime.graph import load_graph

PHASES = ("start", "search", "approach", "descend", "grasp", "carry", "lower", "release", "retreat")
NODES = [node.id for node in load_graph(resources.PROJECT / "dataflow.yml", {}).nodes]
LATEST_STRIKE = {"search": 1.5, "approach": 2, "carry": 2.5, "descend": 0.6, "lower": 0.6}
"""s into each phase. In the others it comes at once."""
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


class Strike(NamedTuple):
    """A `node` was killed or frozen in a `phase` of the job."""

    node: str
    phase: str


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


def await_new_phase(graph: GraphProcess, seen: set[tuple[int, str]]) -> bool:
    """Adds the block and the phase that it finds to `seen`. False if the job ends first."""
    found = graph.wait_for(lambda: graph.phase in PHASES and (graph.block, graph.phase) not in seen)
    seen.add((graph.block, graph.phase))
    return found


def strike_in_each_phase(graph: GraphProcess, victims: Iterator[str], rng: random.Random, freeze: bool) -> list[Strike]:
    """As each phase begins or a little later, the next of `victims` is killed or frozen."""
    strikes = []
    seen: set[tuple[int, str]] = set()
    while await_new_phase(graph, seen):
        time.sleep(rng.uniform(0, LATEST_STRIKE.get(graph.phase, 0)))
        if not graph.wait_for(lambda: not graph.holding):
            break
        node = next(victims)
        process = graph.nodes().get(node)
        if process is None:
            continue
        strikes.append(Strike(node, graph.phase))
        os.kill(process, signal.SIGSTOP if freeze else signal.SIGKILL)
        if freeze:
            time.sleep(FREEZE_TIME)
            os.kill(process, signal.SIGCONT)
    return strikes


def disturb(task: Path, out: Path, seed: int, count: int, freeze: bool) -> bool:
    """Runs jobs until there have been `count` strikes, on every node and, for kills, in every phase."""
    rng = random.Random(seed)
    nodes = [node for node in NODES if freeze or node != "simulator"]
    victims = (node for _ in itertools.count() for node in rng.sample(nodes, len(nodes)))
    strikes: list[Strike] = []
    good = True
    for run in itertools.count(seed):
        folder = out / str(run)
        graph = GraphProcess(task, "--seed", str(run), "--out", folder)
        new_strikes = strike_in_each_phase(graph, victims, rng, freeze)
        good &= verdict(f"seed {run}", graph, folder, [f"{node} in {phase}" for node, phase in new_strikes])
        strikes += new_strikes
        by_node = Counter(strike.node for strike in strikes)
        by_phase = Counter(strike.phase for strike in strikes)
        if len(strikes) >= count and set(nodes) <= set(by_node) and (freeze or set(PHASES) <= set(by_phase)):
            print(f"{len(strikes)} in all\n{dict(by_node)}\n{dict(by_phase)}")
            break
    return good


def resume(task: Path, out: Path, seed: int, count: int) -> bool:
    """Kills the whole graph and resumes it. The moments are spread over the phases of both blocks."""
    moments = [(1 + index % 2, phase) for index, phase in enumerate(2 * PHASES[PHASES.index("approach") :])]
    good = True
    for run, (block, phase) in zip(range(seed, seed + count), itertools.cycle(moments)):
        folder = out / str(run)
        first = GraphProcess(task, "--seed", str(run), "--out", folder)
        good &= first.wait_for(lambda: (first.block, first.phase) == (block, phase))  # noqa: B023
        time.sleep(random.Random(run).uniform(0, 2 if phase in ("approach", "carry") else 0.3))
        first.kill_all()
        second = GraphProcess("--resume", folder)
        good &= verdict(f"seed {run}", second, folder, [f"killed in {first.phase} of block {first.block}"])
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
    task = out / "task.yaml"
    task.write_text(TASK)
    if options.campaign == "resume":
        good = resume(task, out, options.seed, options.count or 10)
    elif options.campaign == "busy":
        good = starve(task, out, options.seed, options.count or 5)
    elif options.campaign == "freeze":
        good = disturb(task, out, options.seed, options.count or len(NODES), freeze=True)
    else:
        good = disturb(task, out, options.seed, options.count or 60, freeze=False)
    return 0 if good else 1


if __name__ == "__main__":
    sys.exit(main())
