"""Where a block's time goes, and how near each transit comes to the least possible time.

python tools/pace_campaign.py RIG [--seed N] [--count N] [--set KEY=VALUE]...

Each seed draws a layout, as the safety campaign's ordinary jobs do, and runs it in lock-step.
"""

import argparse
import itertools
import json
import math
import os
import sys
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import yaml
from safety_campaign import RIGS, layout

from cranestack.bench.least_transit import least_transit_time
from cranestack.bench.trial import in_parallel, simulate, task_file
from cranestack.control.load import block_load
from cranestack.files.task import Task, load_task
from cranestack.messages import Message, Move, Tracking
from cranestack.model.machine import Machine
from cranestack.model.symbolic import LOAD_SIZE

PHASES = ("start", "search", "approach", "descend", "grasp", "carry", "lower", "release", "retreat", "verify")
LEEWAY_SHARE = 0.25
"""Of the clearance: how far the optimal transit may leave the path. The MPC's own error is about that."""
POSES_PER_SWING = 12
LEAST_POSES = 40
RANDOM_STREAM = 31


class Case(NamedTuple):
    """One job. `settings` go into its task."""

    rig: str
    seed: int
    settings: dict[str, dict[str, Any]]


def transit_ratio(task: Task, machine: Machine, move: Move, trackings: list[Tracking]) -> float:
    """The time from the MPC's taking up `move` until it arrives, over the least possible time along the same path."""
    under_way = [tracking for tracking in trackings if tracking.move == move.id and not tracking.arrived]
    arrival = next(tracking for tracking in trackings if tracking.move == move.id and tracking.arrived)
    duration = arrival.stamp - under_way[0].stamp
    count = max(LEAST_POSES, round(POSES_PER_SWING * duration * machine.frequency / math.tau))
    samples = [under_way[index] for index in np.linspace(0, len(under_way) - 1, count).round().astype(int)]
    poses = np.array([tracking.reference for tracking in (*samples[:-1], arrival)])
    postures = np.array([tracking.joints for tracking in samples])
    block = task.blocks.get(move.held)
    load = block_load(block.mass, block.size, move.held_offset) if block else np.zeros(LOAD_SIZE)
    return duration / least_transit_time(machine, poses, postures, load, LEEWAY_SHARE * task.rig.planner.clearance)


def run(case: Case) -> dict[str, Any]:
    rng = np.random.default_rng([case.seed, RANDOM_STREAM])
    content = json.loads(json.dumps(layout(RIGS[case.rig], rng, walled=case.seed % 2 == 1)))
    content["settings"] = case.settings
    streams: dict[str, list[Any]] = defaultdict(list)

    def keep(stream: str, message: Message) -> None:
        if stream in ("job", "move", "tracking"):
            streams[stream].append(message)

    result = simulate(content, case.seed, keep)
    phases = dict.fromkeys(PHASES, 0.0)
    for job, following in itertools.pairwise(streams["job"]):
        if job.phase in phases:
            phases[job.phase] += following.stamp - job.stamp

    with task_file(content) as path:
        task = load_task(path)
    machine = Machine(task.rig)
    arrived = {tracking.move for tracking in streams["tracking"] if tracking.arrived}
    followed = {tracking.move for tracking in streams["tracking"] if not tracking.arrived}
    moves = {move.id: move for move in streams["move"] if not move.straight}
    # A move that took over from an unfinished one did not begin at rest.
    transits = [move for id_, move in moves.items() if id_ in arrived & followed and id_ - 1 not in followed - arrived]
    ratios = [transit_ratio(task, machine, move, streams["tracking"]) for move in transits]
    return result | {"phases": phases, "ratios": ratios}


def report(results: list[dict[str, Any]]) -> None:
    blocks = [block for result in results for block in result["blocks"]]
    successes = sum(result["success"] for result in results)
    worst_error = max(block["position_error_mm"] for block in blocks)
    off_path = max(result["off_path_mm"] for result in results)
    stops = sum(len(result["stops"]) for result in results)
    print(f"{successes} of {len(results)} jobs succeeded, with {len(blocks)} blocks and {stops} stops.")
    print(f"The worst block is {worst_error:.2f} mm off, and the grip left its path by {off_path:.1f} mm at most.")
    seconds = {phase: sum(result["phases"][phase] for result in results) / len(blocks) for phase in PHASES}
    parts = ", ".join(f"{phase} {time:.2f}" for phase, time in seconds.items() if time)
    print(f"A block takes {sum(seconds.values()):.2f} s: {parts}.")
    ratios = np.array([ratio for result in results for ratio in result["ratios"]])
    least, median, most = np.nanpercentile(ratios, [0, 50, 100])
    print(
        f"{len(ratios)} transits took {least:.2f} to {most:.2f} times the least time, and {median:.2f} at the median."
    )
    if np.isnan(ratios).any():
        print(f"For {np.isnan(ratios).sum()} of them the least time was not found.")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rig", choices=RIGS)
    parser.add_argument("--seed", type=int, default=0, help="the first")
    parser.add_argument("--count", type=int, default=10)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="such as mpc.smoothing=0.2")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    options = parser.parse_args()
    settings: dict[str, dict[str, Any]] = {}
    for change in options.set:
        name, _, value = change.partition("=")
        section, _, key = name.partition(".")
        settings.setdefault(section, {})[key] = yaml.safe_load(value)
    cases = [Case(options.rig, seed, settings) for seed in range(options.seed, options.seed + options.count)]
    results = in_parallel("Seeds", run, cases, options.processes)
    report(results)
    return 0 if all(result["success"] for result in results) else 1


if __name__ == "__main__":
    sys.exit(main())
