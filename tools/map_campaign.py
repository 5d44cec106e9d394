"""Seeded lock-step jobs on sites with things that the task does not list. docs/site-map.md has the results.

python tools/map_campaign.py {scenes,intruders} [--rig lab|boom] [--seed N] [--count N]

  scenes     unlisted boxes, poles and overhangs; in one scene of five, something covers the block's place
  intruders  a box appears ahead of the load, just beyond its stopping distance, and leaves again

It exits 1 after a collision or a false claim, or if a job that has a way is not finished.
"""

import argparse
import json
import math
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
from field_campaign import Task, broken_promises
from safety_campaign import RIGS, Rig

from cranestack.bench.trial import in_parallel, simulate, task_file
from cranestack.files.rig import Rig as RigFile
from cranestack.files.task import load_task
from cranestack.geometry import XY, Box, Z
from cranestack.mapping.sight import load_radius, stopping_distance
from cranestack.model.machine import Machine
from cranestack.planning.mapped_boxes import UNLISTED
from cranestack.planning.planner import Planner
from cranestack.runtime.lockstep import Lockstep

DEFAULT_COUNTS = {"scenes": 50, "intruders": 20}
LAYOUT_STREAM = 37
BLOCKED_EVERY = 5
ROOM_IN_CLEARANCES = 4
"""A way exists if the tool has this much room above the block and its place, and where it starts."""


def layout(name: str, rng: np.random.Generator) -> Task:
    """One block goes from far on one side of the crane to far on the other."""
    rig = RIGS[name]
    side = rng.choice([-1, 1])
    pickup, place = ([rng.uniform(*rig.radius) * 0.92, sign * 1.55 * rng.uniform(*rig.side)] for sign in (-side, side))
    task = {"version": 1, "rig": name, "map": True, "blocks": [{"id": 1}]}
    task["pickup_area"] = {"center": pickup, "size": [rig.area, rig.area]}
    task["schedule"] = [{"block": 1, "at": [*place, rig.block[2] / 2], "yaw_deg": rng.uniform(-90, 90)}]
    return json.loads(json.dumps(task))


def thing(rig: Rig, ceiling: float, rng: np.random.Generator) -> dict[str, Any]:
    """A box, a pole or an overhang, somewhere between the two sides."""
    length = rig.block[0]
    kind = rng.choice(["box", "box", "pole", "overhang"])
    if kind == "pole":
        size = [0.25 * length, 0.25 * length, rng.uniform(0.5, 1.4) * ceiling]
    elif kind == "box":
        size = [rng.uniform(0.6, 3) * length, rng.uniform(0.3, 1) * length, rng.uniform(0.15, 0.7) * ceiling]
    else:
        size = [rng.uniform(1.5, 3) * length, rng.uniform(0.3, 1) * length, 0.06 * ceiling]
    z = rng.uniform(0.3, 0.65) * ceiling if kind == "overhang" else size[2] / 2
    center = [rng.uniform(0.8 * rig.radius[0], 1.15 * rig.radius[1]), rng.uniform(-1.2, 1.2) * rig.side[1], z]
    return {"center": center, "size": size, "yaw_deg": rng.uniform(-60, 60)}


def as_box(listed: dict[str, Any]) -> Box:
    return Box("", np.array([*listed["center"], math.radians(listed["yaw_deg"])]), np.array(listed["size"]))


def leaves_a_way(task: Task, machine: Machine, box: Box) -> bool:
    """Whether the tool is clear of `box` at home, and at any yaw over the pickup area's corners and the place."""
    area = task["pickup_area"]
    corners = [np.array(area["center"]) + np.array([x, y]) * area["size"] / 2 for x in (-1, 1) for y in (-1, 1)]
    height = machine.rig.blocks.size[Z] / 2
    yaws = np.linspace(0, math.tau, 12, endpoint=False)
    poses = [[*spot, height, yaw] for spot in (*corners, task["schedule"][0]["at"][:2]) for yaw in yaws]
    planner = Planner(machine)
    column = Box("column", np.array([*box.pose[XY], box.top / 2, box.pose[-1]]), np.array([*box.size[XY], box.top]))
    planner.set_scene([column], floor=-1.0)
    gaps = planner.sweep.gaps(np.array([*poses, machine.grip_pose(machine.home)]))
    return bool(gaps.min() > ROOM_IN_CLEARANCES * machine.rig.planner.clearance)


def scene(name: str, seed: int) -> dict[str, Any]:
    rng = np.random.default_rng([seed, LAYOUT_STREAM])
    rig = RIGS[name]
    task = layout(name, rng)
    machine = Machine.load(name)
    ceiling = machine.rig.map_ceiling
    things: list[dict[str, Any]] = []
    count = rng.integers(2, 5)
    while len(things) < count:
        drawn = thing(rig, ceiling, rng)
        if leaves_a_way(task, machine, as_box(drawn)):
            things.append(drawn)
    has_a_way = seed % BLOCKED_EVERY != BLOCKED_EVERY - 1
    if not has_a_way:
        height = rng.uniform(0.15, 0.5) * ceiling
        thickness = rng.choice([height, 0.06 * ceiling])
        center = [*task["schedule"][0]["at"][:2], height - thickness / 2]
        things.append({"center": center, "size": [rig.block[0], rig.block[0], thickness]})
    task["simulation"] = json.loads(json.dumps({"unlisted": things}))
    return simulate(task, seed) | {"task": task, "rig": name, "has_a_way": has_a_way}


def carry_of(task: Task, seed: int) -> np.ndarray:
    """Rows of the time since the carry began and the grip's true x, y and z, with nobody in the way."""
    phases = ["start"]
    rows = []

    def observe(stream: str, message: Any) -> None:
        if stream == "job":
            phases.append(message.phase)
        elif stream == "true_scene" and phases[-1] == "carry":
            rows.append([message.time, *message.grip[:3]])

    def until_lowering(lockstep: Lockstep) -> None:
        while phases[-1] != "lower" and lockstep.step():
            pass
        lockstep.run(until=0)

    simulate(task, seed, observe, until_lowering)
    return np.array(rows) - [rows[0][0], 0, 0, 0]


def intrusions(carry: np.ndarray, rig: RigFile, reach: float) -> list[tuple[float, np.ndarray]]:
    """Times under way, each with the nearest spot on the path that is `reach` (m) beyond the stopping distance."""
    times, grips = carry[:, 0], carry[:, 1:]
    speeds = np.linalg.norm(np.gradient(grips, times, axis=0), axis=1)
    found = []
    for index in np.flatnonzero(speeds > 0.2 * speeds.max()):
        ahead = np.linalg.norm(grips[index:, XY] - grips[index, XY], axis=1)
        beyond = np.flatnonzero(ahead > stopping_distance(rig, speeds[index]) + reach)
        if beyond.size:
            found.append((times[index], grips[index + beyond[0]]))
    return found


def intruder(name: str, seed: int) -> dict[str, Any]:
    rng = np.random.default_rng([seed, LAYOUT_STREAM])
    task = layout(name, rng)
    with task_file(task) as path:
        loaded = load_task(path)
    rig = loaded.rig
    width = rng.uniform(0.6, 1.2) * rig.blocks.size[0]
    choices = intrusions(carry_of(task, seed), rig, load_radius(loaded) + width / math.sqrt(2))
    time, (x, y, grip_height) = choices[rng.integers(len(choices))]
    height = grip_height + rng.uniform(0.5, 2) * rig.blocks.size[Z]
    box = {"center": [x, y, height / 2], "size": [width, width, height]}
    event = {"phase": "carry", "time": time, "intruder": box, "duration": rng.uniform(0.3, 0.8) * rig.routine.patience}
    task["simulation"] = json.loads(json.dumps({"events": [event]}))
    return simulate(task, seed) | {"task": task, "rig": name, "has_a_way": True}


def run(case: tuple[str, str, int]) -> dict[str, Any]:
    campaign, rig, seed = case
    return scene(rig, seed) if campaign == "scenes" else intruder(rig, seed)


def faults(result: dict[str, Any]) -> list[str]:
    kept = {
        "collision": not result["collisions"],
        "not finished": result["success"] or not result["has_a_way"],
        "does not say what blocks it": result["has_a_way"] or UNLISTED in result["reason"],
    }
    return broken_promises(result) + [name for name, holds in kept.items() if not holds]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("campaign", choices=DEFAULT_COUNTS)
    parser.add_argument("--rig", choices=("lab", "boom"), default="lab")
    parser.add_argument("--seed", type=int, default=0, help="the first")
    parser.add_argument("--count", type=int, help=f"default: {DEFAULT_COUNTS}")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--out", type=Path, help="a JSON file for every run's task, result and log")
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + (options.count or DEFAULT_COUNTS[options.campaign]))
    results = in_parallel("Jobs", run, [(options.campaign, options.rig, seed) for seed in seeds], options.processes)
    if options.out:
        options.out.write_text(json.dumps(results))
    for result in results:
        waits = sum(line.startswith("Stopped") for line in result["log"])
        remarks = "; ".join(filter(None, [", ".join(faults(result)).upper(), result["reason"]]))
        print(f"seed {result['seed']}: {result['duration_s']:.0f} s, {waits} stops. {remarks}")
    failed = sum(bool(faults(result)) for result in results)
    print(f"{len(results) - failed} of {len(results)} as they should be")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
