"""Seeded lock-step jobs with the field profile, judged by ground truth. docs/field.md has the results.

python tools/field_campaign.py {jobs,wall,envelope,limits} [--rig lab|boom] [--seed N] [--count N] [--machines N]

  jobs      machines that are commissioned once each, and jobs on drawn layouts
  wall      examples/wall.yaml on such machines
  envelope  machines that were never commissioned, and ones at twice the profile
  limits    each imperfection alone and without commissioning, at up to eight times its size

The seed draws the layout and the site's errors. It exits 1 if a run left its clearance, dropped a block, or claimed a
success that it did not have.
"""

import argparse
import json
import math
import os
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml
from safety_campaign import RIGS, Rig

from cranestack import resources
from cranestack.api.commissioning import commission
from cranestack.bench.trial import example, in_parallel, simulate, task_file
from cranestack.errors import CranestackError

DEFAULT_COUNTS = {"jobs": {"lab": 100, "boom": 20}, "wall": {"lab": 5}, "envelope": {"lab": 18, "boom": 9}}
DEFAULT_MACHINES = {"lab": 10, "boom": 5}
BLOCK_COUNTS = {"lab": (1, 2, 2, 3), "boom": (2,)}
MULTIPLES = (1, 2, 4, 8)
LARGEST = {"valve_gain_error": 0.9, "wind": 50}
"""What a task accepts."""
PAIRED_KEYS = {"wind": "gust"}
"""In `limits`, the second of each pair grows with the first."""
COUNTED_KEYS = ("success", "claimed_success", "collisions", "stops")
LAYOUT_STREAM = 31
COMMISSIONING_SEEDS = 500_000
"""A machine is commissioned on the layout of this seed plus its own, on which it does no job."""

Task = dict[str, Any]


class Machine(NamedTuple):
    """A simulated crane with `multiple` times its rig's field profile."""

    rig: str
    seed: int
    multiple: float = 1.0

    @property
    def plant(self) -> dict[str, Any]:
        errors = {key: scaled(key, size, self.multiple) for key, size in profile(self.rig).items()}
        return {"profile": "field", "machine_seed": self.seed} | errors

    def folder(self, calibrations: Path) -> Path:
        return calibrations / f"{self.rig}-{self.seed}-x{self.multiple:g}"


class Case(NamedTuple):
    """One job. Without a `calibration` folder, its machine is known only from its drawing."""

    label: str
    rig: str
    task: Task
    seed: int
    calibration: Path | None


def profile(rig: str) -> dict[str, float]:
    return yaml.safe_load((resources.RIGS / rig / "rig.yaml").read_text())["plant"]["field"]


def scaled(key: str, size: float, multiple: float) -> float:
    """Twice the trouble is half the light."""
    return size / multiple if key == "light" else size * multiple


def landmarks(rig: Rig, rng: np.random.Generator, taken: list[list[float]]) -> list[dict[str, Any]]:
    """Four markers round the working area, clear of each other and of the spots that are `taken`."""
    length, width, _ = rig.block
    spots: list[list[float]] = []
    while len(spots) < 4:
        x = rng.uniform(0.8 * rig.radius[0], 1.1 * rig.radius[1])
        y = (-1) ** len(spots) * rng.uniform(0.3 * rig.side[0], 1.2 * rig.side[1])
        if all(math.dist((x, y), spot[:2]) > 1.2 * length for spot in (*taken, *spots)):
            spots.append([x, y, 0.0])
    size = round(min(width, length / 2), 2)
    return [
        {"id": 200 + number, "at": spot, "yaw_deg": rng.uniform(-180, 180), "marker_size": size}
        for number, spot in enumerate(spots)
    ]


def layout(name: str, seed: int, block_count: int | None = None) -> Task:
    """Blocks go from one side of the crane to the other, half the time over a wall, into a stack or a row."""
    rig = RIGS[name]
    rng = np.random.default_rng([seed, LAYOUT_STREAM])
    count = block_count or int(rng.choice(BLOCK_COUNTS[name]))
    side = rng.choice([-1, 1])
    length, width, height = rig.block
    area = rig.area * (0.5 + 0.5 * count)
    pickup = [rng.uniform(*rig.radius), -side * (rng.uniform(*rig.side) + (area - rig.area) / 3)]
    goals = [[rng.uniform(*rig.radius), side * rng.uniform(*rig.side), height / 2]]
    schedule: list[dict[str, Any]] = [{"block": 1, "at": goals[0], "yaw_deg": rng.uniform(-90, 90)}]
    for id in range(2, count + 1):
        if len(goals) > 1 or rng.random() < 0.6:
            schedule.append({"block": id, "on_block": id - 1, "yaw_deg": rng.uniform(-90, 90)})
        else:
            goals.append([goals[0][0] - 0.3 * length, goals[0][1] + side * 1.7 * length, height / 2])
            schedule.append({"block": id, "at": goals[-1], "yaw_deg": rng.uniform(-90, 90)})
    task = {"version": 1, "rig": name, "blocks": [{"id": 1, "count": count}], "schedule": schedule}
    task |= {"pickup_area": {"center": pickup, "size": [area, area]}}
    task |= {"landmarks": landmarks(rig, rng, [*goals, pickup])}
    if rng.random() < 0.5:
        wall = rng.uniform(1, 2.2) * height
        task["obstacles"] = [{"center": [np.mean(rig.radius), 0, wall / 2], "size": [2.5 * length, width / 2, wall]}]
    return json.loads(json.dumps(task))


def on_plant(task: Task, plant: dict[str, Any]) -> Task:
    return task | {"simulation": task.get("simulation", {}) | {"plant": plant}}


def commission_once(arguments: tuple[Machine, Path]) -> str:
    """Why the machine could not be commissioned; empty if it was, now or before."""
    machine, calibrations = arguments
    folder = machine.folder(calibrations)
    if (folder / "machine.yaml").exists():
        return ""
    seed = COMMISSIONING_SEEDS + machine.seed
    with task_file(on_plant(layout(machine.rig, seed), machine.plant)) as path:
        try:
            commission(path, folder, seed)
        except CranestackError as error:
            return str(error)
    return ""


def run(case: Case) -> dict[str, Any]:
    result = simulate(case.task, case.seed, calibration=case.calibration)
    return result | {"label": case.label, "rig": case.rig, "task": case.task}


def broken_promises(result: dict[str, Any]) -> list[str]:
    promises = {
        "false claim": result["success"] or not result["claimed_success"],
        "dropped": not result["simulation"]["dropped_blocks"],
        "off its path": result["off_path_mm"] <= 1000 * RIGS[result["rig"]].clearance,
    }
    return [name for name, kept in promises.items() if not kept]


def draw_cases(options: argparse.Namespace, calibrations: Path) -> list[Case]:
    """Commissions the machines that the cases need. One that cannot be commissioned works from its drawing."""
    rig = options.rig
    count = options.count or DEFAULT_COUNTS[options.campaign][rig]
    machine_count = options.machines or DEFAULT_MACHINES[rig]
    drawn = []
    for index, seed in enumerate(range(options.seed, options.seed + count)):
        machine = Machine(rig, options.seed + index % machine_count)
        task = layout(rig, seed)
        is_commissioned = True
        if options.campaign == "wall":
            task = example("wall") | {"landmarks": example("field_lab")["landmarks"][:3]}
        elif options.campaign == "envelope":
            multiple, is_commissioned = ((1, False), (2, False), (2, True))[index % 3]
            machine = Machine(rig, options.seed + index // 3 % machine_count if is_commissioned else seed, multiple)
            if not is_commissioned and index // 3 % 2:
                del task["landmarks"]
        drawn.append((machine, is_commissioned, on_plant(task, machine.plant), seed))

    machines = sorted({machine for machine, is_commissioned, _, _ in drawn if is_commissioned})
    work = [(machine, calibrations) for machine in machines]
    refusals = dict(zip(machines, in_parallel("Machines", commission_once, work, options.processes), strict=True))
    for machine, refusal in refusals.items():
        if refusal:
            print(f"{machine} was not commissioned: {refusal}")
    cases = []
    for machine, is_commissioned, task, seed in drawn:
        folder = machine.folder(calibrations) if is_commissioned and not refusals[machine] else None
        label = f"{machine.multiple:g} x the profile, {'commissioned' if folder else 'from its drawing'}"
        cases.append(Case(label, rig, task, seed, folder))
    return cases


def first_failure(arguments: tuple[str, str, range]) -> list[dict[str, Any]]:
    """The runs that find the least of `MULTIPLES` at which one imperfection alone makes a job fail.

    It tries the largest first and then bisects, and so takes more of an imperfection never to help.
    """
    rig, key, seeds = arguments
    sizes = profile(rig)
    keys = [key, PAIRED_KEYS[key]] if key in PAIRED_KEYS else [key]
    results = []
    untried = list(MULTIPLES)
    multiple = untried[-1]
    while untried:
        plant = {name: min(scaled(name, sizes[name], multiple), LARGEST.get(name, math.inf)) for name in keys}
        tasks = {seed: on_plant(layout(rig, seed, block_count=1), plant) for seed in seeds}
        runs = [run(Case(f"{key} {plant[key]:g}", rig, task, seed, None)) for seed, task in tasks.items()]
        results += runs
        if all(result["success"] for result in runs):
            untried = [larger for larger in untried if larger > multiple]
        else:
            untried = [smaller for smaller in untried if smaller < multiple]
        multiple = untried[len(untried) // 2] if untried else 0
    return results


def report(results: list[dict[str, Any]]) -> None:
    for result in results:
        remarks = [", ".join(broken_promises(result)).upper(), result["reason"], *result["doubts"]]
        if any(remarks):
            print(f"seed {result['seed']}, {result['label']}: {'; '.join(filter(None, remarks))}")
    for label in dict.fromkeys(result["label"] for result in results):
        own = [result for result in results if result["label"] == label]
        counts = {key: sum(bool(run[key]) for run in own) for key in COUNTED_KEYS}
        worst = {key: max(run[key] for run in own) for key in ("off_path_mm", "peak_contact_n")}
        blocks = [block for run in own for block in run["blocks"]]
        sideways = np.percentile([block["sideways_error_mm"] for block in blocks], [50, 95, 100]).round(2)
        yaw = np.percentile([block["yaw_error_deg"] for block in blocks], [50, 95, 100]).round(2)
        seconds = sum(run["duration_s"] for run in own) / len(blocks)
        print(f"{label}: {len(own)} runs, {counts}, worst {worst}, {seconds:.1f} s a block")
        print(f"  {len(blocks)} blocks; median, 95 % and worst: {sideways} mm sideways, {yaw} degrees")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("campaign", choices=[*DEFAULT_COUNTS, "limits"])
    parser.add_argument("--rig", choices=DEFAULT_MACHINES, default="lab")
    parser.add_argument("--seed", type=int, default=0, help="the first, of the jobs and of the machines")
    parser.add_argument("--count", type=int, help=f"jobs; in limits, for each size. Default: {DEFAULT_COUNTS}, or 1")
    parser.add_argument("--machines", type=int, help=f"default: {DEFAULT_MACHINES}")
    parser.add_argument("--keys", nargs="+", help="in limits, only these imperfections")
    parser.add_argument("--calibrations", type=Path, help="a folder in which commissioned machines are kept and found")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--out", type=Path, help="a JSON file for every run's task, result and log")
    options = parser.parse_args()
    if options.campaign == "wall" and options.rig != "lab":
        parser.error("the wall is the lab rig's")
    if options.campaign == "limits":
        seeds = range(options.seed, options.seed + (options.count or 1))
        keys = options.keys or [key for key in profile(options.rig) if key not in PAIRED_KEYS.values()]
        work = [(options.rig, key, seeds) for key in keys]
        results = [result for runs in in_parallel("Keys", first_failure, work, options.processes) for result in runs]
    else:
        with tempfile.TemporaryDirectory(prefix="cranestack-") as scratch:
            cases = draw_cases(options, options.calibrations or Path(scratch))
            results = in_parallel("Jobs", run, cases, options.processes)
    if options.out:
        options.out.write_text(json.dumps(results))
    report(results)
    # The limits are looked for on purpose, so only a false claim is a fault there.
    faults = {"false claim"} if options.campaign == "limits" else {"false claim", "dropped", "off its path"}
    return 1 if any(faults.intersection(broken_promises(result)) for result in results) else 0


if __name__ == "__main__":
    sys.exit(main())
