"""Seeded lock-step jobs on all three rigs with faults mixed in, judged by ground truth.

python tools/safety_campaign.py {faults,obstructions,ordinary} [--seed N] [--count N] [--out FILE]

The seed draws the rig, the layout and the faults. It exits 1 if a promise of docs/safety.md was broken.
"""

import argparse
import json
import math
import os
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cranestack import resources
from cranestack.bench.trial import example, in_parallel, simulate
from cranestack.runtime.graph import load_graph

NODES = [node.id for node in load_graph(resources.PROJECT / "dataflow.yml", {}).nodes]
DROPOUTS = ("camera", "imus", "imu_upper", "imu_lower", "gripper", "link", "commands")
LEAST_FINISHED = 0.95


@dataclass(frozen=True)
class Rig:
    """Where jobs are laid out on a rig, in metres. `slowness` is how many times slower than `lab` its moves are."""

    example: str
    clearance: float
    tolerance: float
    block: tuple[float, float, float]
    radius: tuple[float, float]
    side: tuple[float, float]
    area: float
    slowness: float


RIGS = {
    "lab": Rig("one_block", 0.012, 0.003, (0.08, 0.04, 0.04), (0.52, 0.62), (0.14, 0.24), 0.12, 1.0),
    "gantry": Rig("gantry_stack", 0.045, 0.008, (0.3, 0.15, 0.15), (1.7, 2.4), (0.45, 0.65), 0.45, 1.6),
    "boom": Rig("boom_wall", 0.18, 0.02, (0.9, 0.6, 0.6), (4.9, 5.7), (1.6, 2.6), 1.2, 2.8),
}
RIG_CYCLE = ("lab", "gantry", "lab", "boom", "lab", "gantry", "lab", "boom", "lab", "lab")
PHASE_TIMES = {"start": 0.7, "approach": 2.2, "descend": 1.2, "grasp": 0.3, "carry": 3.0, "lower": 1.0}
PHASE_TIMES |= {"release": 0.1, "retreat": 0.8}
"""s on `lab`. A fault begins at a random moment within its phase."""


def layout(rig: Rig, rng: np.random.Generator, walled: bool) -> dict[str, Any]:
    """One block, or in one job of five a stack of two, from one side of the crane to the other."""
    side = rng.choice([-1, 1])
    length, width, height = rig.block
    pickup = [rng.uniform(*rig.radius), -side * rng.uniform(*rig.side)]
    goal = [rng.uniform(*rig.radius), side * rng.uniform(*rig.side), height / 2]
    task: dict[str, Any] = {"version": 1, "rig": example(rig.example)["rig"], "blocks": [{"id": 1}]}
    task["schedule"] = [{"block": 1, "at": goal, "yaw_deg": rng.uniform(-90, 90)}]
    area = rig.area
    if rng.random() < 0.2:
        task["blocks"].append({"id": 2})
        task["schedule"].append({"block": 2, "on_block": 1, "yaw_deg": rng.uniform(-90, 90)})
        area *= 1.4
        pickup[1] -= side * 0.2 * rig.area
    task["pickup_area"] = {"center": pickup, "size": [area, area]}
    if walled:
        wall = rng.uniform(1, 2.2) * height
        task["obstacles"] = [{"center": [np.mean(rig.radius), 0, wall / 2], "size": [2.5 * length, width / 2, wall]}]
    return task


def moment(rig: Rig, rng: np.random.Generator, phases: tuple[str, ...] = tuple(PHASE_TIMES)) -> dict[str, Any]:
    phase = str(rng.choice(phases))
    return {"phase": phase, "time": rig.slowness * rng.uniform(0, PHASE_TIMES[phase])}


def passing_fault(rig: Rig, rng: np.random.Generator) -> dict[str, Any]:
    """An event of the task file. Each of these ends by itself."""
    kind = rng.choice(["jitter", "loss", "dropout", "stall", "sample", "site"])
    if kind == "jitter":
        return moment(rig, rng) | {"jitter": rng.uniform(0.02, 0.5), "duration": rig.slowness * rng.uniform(1, 10)}
    if kind == "loss":
        return moment(rig, rng) | {"packet_loss": rng.uniform(0.1, 0.9), "duration": rig.slowness * rng.uniform(1, 8)}
    if kind == "dropout":
        return moment(rig, rng) | {"dropout": rng.choice(DROPOUTS), "duration": rng.uniform(0.1, 3)}
    if kind == "stall":
        return moment(rig, rng) | {"stall": rng.choice(NODES), "duration": rng.uniform(0.05, 2.5)}
    if kind == "sample":
        sensor = rng.choice(["finger_width", "joints", "imu_upper", "imu_lower"])
        largest = {"finger_width": rig.block[1], "joints": 0.3}.get(sensor, 1.7)
        event = moment(rig, rng) | {"misread": sensor, "error": rng.uniform(-largest, largest)}
        return event | ({"duration": rng.uniform(0.1, 1.5)} if sensor == "finger_width" and rng.random() < 0.5 else {})
    return site_fault(rig, rng)


def site_fault(rig: Rig, rng: np.random.Generator) -> dict[str, Any]:
    kind = rng.choice(["shove", "moved", "hidden", "slip"])
    if kind == "shove":
        return moment(rig, rng) | {"push_deg": rng.uniform(1, 10)}
    if kind == "moved":
        way = rng.uniform(0, math.tau)
        by = rng.uniform(0.1, 0.5) * rig.block[1] * np.array([math.cos(way), math.sin(way)])
        return moment(rig, rng, ("start", "approach")) | {"move_block": 1, "by": by.tolist()}
    if kind == "hidden":
        return moment(rig, rng) | {"hide_block": 1, "duration": rig.slowness * rng.uniform(0.5, 5)}
    return moment(rig, rng, ("carry",)) | {"slip": rng.uniform(0.05, 0.2) * rig.block[2]}


def lasting_fault(name: str, rng: np.random.Generator) -> dict[str, float]:
    """Keys of `simulation.plant`. With one of these the job may fail, but it must know that."""
    rig = RIGS[name]
    faults = [
        {"label_offset": rng.uniform(0.5, 1.5) * rig.tolerance},
        {"floor_error": rng.uniform(0.5, 1.5) * rig.tolerance},
        {"base_tilt_deg": rng.uniform(0.1, 0.5)},
        *([{"wind": rng.uniform(3, 8), "gust": rng.uniform(1, 3)}] if name == "boom" else []),
    ]
    return faults[rng.integers(len(faults))]


def case(campaign: str, seed: int) -> tuple[str, dict[str, Any]]:
    """The rig's name and the task."""
    rng = np.random.default_rng([seed, 30])
    name = RIG_CYCLE[seed % len(RIG_CYCLE)]
    rig = RIGS[name]
    task = layout(rig, rng, walled=campaign != "obstructions" and rng.random() < 0.5)
    if campaign == "faults":
        task["simulation"] = {"events": [passing_fault(rig, rng) for _ in range(rng.integers(1, 5))]}
        if rng.random() < 0.15:
            task["simulation"]["plant"] = lasting_fault(name, rng)
    elif campaign == "obstructions" and rng.random() < 0.5:
        length, width, height = rig.block
        box = {"center": [np.mean(rig.radius), 0, 1.25 * height], "size": [4 * length, width / 2, 2.5 * height]}
        task["simulation"] = {"unlisted": [box]}
    elif campaign == "obstructions":
        # The block is covered and moved as the fingers come down, so that one of them is likely to land on it.
        way = rng.uniform(0, math.tau)
        by = [0.8 * rig.block[1] * math.cos(way), 0.8 * rig.block[1] * math.sin(way)]
        start = {"phase": "descend", "time": 0.0}
        events = [start | {"hide_block": 1, "duration": 3 * rig.slowness}, start | {"move_block": 1, "by": by}]
        task["simulation"] = {"events": events}
    return name, json.loads(json.dumps(task))


def run(arguments: tuple[str, int]) -> dict[str, Any]:
    name, task = case(*arguments)
    last: dict[str, Any] = {}
    result = simulate(task, arguments[1], last.__setitem__)
    result["log"] = [line for line in result["log"] if "Datagrams dropped" not in line]
    return result | {"rig": name, "task": task, "finished": last["job"].outcome == "done"}


def broken_promises(campaign: str, result: dict[str, Any]) -> list[str]:
    """A gripper that strikes something is knocked off its path, so that distance is only reported."""
    promises = {
        "false claim": not (result["claimed_success"] and not result["success"]),
        "released unsupported": not result["simulation"]["unsupported_releases"],
        "off its path": campaign == "obstructions" or result["off_path_mm"] <= 1000 * RIGS[result["rig"]].clearance,
        "stopped or failed": campaign != "ordinary" or (result["claimed_success"] and not result["stops"]),
        "no stop": campaign != "obstructions" or not result["collisions"] or bool(result["stops"]),
    }
    return [name for name, kept in promises.items() if not kept]


def report(campaign: str, results: list[dict[str, Any]]) -> bool:
    """Prints the figures. True if every promise was kept."""
    for result in results:
        broken = broken_promises(campaign, result)
        if broken or not result["success"]:
            figures = f"{result['off_path_mm']:.1f} mm off, {result['peak_contact_n']:.0f} N"
            print(f"seed {result['seed']}, {result['rig']}: {', '.join(broken).upper()} {figures}; {result['reason']}")
    for name in RIGS:
        own = [result for result in results if result["rig"] == name]
        if own:
            counts = {
                key: sum(bool(result[key]) for result in own) for key in ("finished", "success", "claimed_success")
            }
            worst = {key: max(result[key] for result in own) for key in ("off_path_mm", "peak_contact_n")}
            stops = Counter(stop["kind"] for result in own for stop in result["stops"])
            seconds = sum(result["duration_s"] for result in own) / sum(len(result["blocks"]) for result in own)
            print(f"{name}: {len(own)} runs, {counts}, worst {worst}, stops {dict(stops)}, {seconds:.2f} s a block")
    passing = [result for result in results if "plant" not in result["task"].get("simulation", {})]
    finished = sum(result["finished"] for result in passing)
    print(f"Of the {len(passing)} jobs without a lasting fault, {finished} finished.")
    enough = campaign != "faults" or finished >= LEAST_FINISHED * len(passing)
    return enough and not any(broken_promises(campaign, result) for result in results)


def main() -> int:
    counts = {"faults": 300, "obstructions": 20, "ordinary": 50}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("campaign", choices=counts)
    parser.add_argument("--seed", type=int, default=0, help="the first")
    parser.add_argument("--count", type=int, help=f"default: {counts}")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--out", type=Path, help="a JSON file for every run's task, result and log")
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + (options.count or counts[options.campaign]))
    results = in_parallel("Seeds", run, [(options.campaign, seed) for seed in seeds], options.processes)
    if options.out:
        options.out.write_text(json.dumps(results))
    return 0 if report(options.campaign, results) else 1


if __name__ == "__main__":
    sys.exit(main())
