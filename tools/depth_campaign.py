"""Seeded lock-step jobs with blocks that have no markers, judged by ground truth. docs/depth.md has the results.

python tools/depth_campaign.py {jobs,mixed,field,wall,faults} [--rig lab|boom] [--seed N] [--count N]

  jobs    drawn layouts, as in field_campaign.py, with no marker anywhere
  mixed   the same with two blocks or more, of which every second has a marker
  field   unmarked blocks and landmarks, on machines with the field profile that are commissioned once each
  wall    examples/unmarked_wall.yaml
  faults  one block, and a range sensor that is blind, frozen or silent for a while in a drawn phase

It exits 1 if a run left its clearance, dropped a block, or claimed a success that it did not have.
"""

import argparse
import json
import os
import sys
import tempfile
from pathlib import Path

import field_campaign
import numpy as np
from field_campaign import Case, Task, broken_promises, layout, report, run
from safety_campaign import RIGS

from cranestack.bench.trial import example, in_parallel

DEFAULT_COUNTS = {
    "jobs": {"lab": 50, "boom": 10},
    "mixed": {"lab": 10, "boom": 4},
    "field": {"lab": 50, "boom": 5},
    "wall": {"lab": 3},
    "faults": {"lab": 12, "boom": 3},
}
FAULTS = ("blind", "frozen", "silent")
FAULT_PHASES = ("approach", "descend", "carry", "lower", "retreat")
FAULT_STREAM = 32


def without_markers(task: Task, marked: range = range(0)) -> Task:
    """`task` with its blocks listed one by one. Only those whose ids are in `marked` keep their markers."""
    (group,) = task["blocks"]
    return task | {"blocks": [{"id": id, "marker": id in marked} for id in range(1, group["count"] + 1)]}


def nominal_task(campaign: str, rig: str, seed: int) -> Task:
    if campaign == "wall":
        return example("unmarked_wall")
    counts = {"mixed": 2 + (rig == "lab") * (seed // 2 % 2), "faults": 1}
    task = layout(rig, seed, counts.get(campaign))
    del task["landmarks"]
    if campaign == "faults":
        rng = np.random.default_rng([seed, FAULT_STREAM])
        fault = {"range_fault": FAULTS[seed % len(FAULTS)], "duration": rng.uniform(1.5, 5)}
        task["simulation"] = {"events": [{"phase": str(rng.choice(FAULT_PHASES)), "time": rng.random()} | fault]}
    return without_markers(task, range(1 + seed % 2, 4, 2) if campaign == "mixed" else range(0))


def draw_cases(options: argparse.Namespace, calibrations: Path) -> list[Case]:
    count = options.count or DEFAULT_COUNTS[options.campaign][options.rig]
    if options.campaign == "field":
        field_jobs = argparse.Namespace(**vars(options) | {"campaign": "jobs", "count": count})
        cases = field_campaign.draw_cases(field_jobs, calibrations)
        return [case._replace(task=without_markers(case.task)) for case in cases]
    seeds = range(options.seed, options.seed + count)
    return [
        Case(options.campaign, options.rig, nominal_task(options.campaign, options.rig, seed), seed, None)
        for seed in seeds
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("campaign", choices=DEFAULT_COUNTS)
    parser.add_argument("--rig", choices=DEFAULT_COUNTS["jobs"], default="lab")
    parser.add_argument("--seed", type=int, default=0, help="the first, of the jobs and of the machines")
    parser.add_argument("--count", type=int, help=f"jobs. Default: {DEFAULT_COUNTS}")
    parser.add_argument("--machines", type=int, help=f"in field. Default: {field_campaign.DEFAULT_MACHINES}")
    parser.add_argument("--calibrations", type=Path, help="a folder in which commissioned machines are kept and found")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--out", type=Path, help="a JSON file for every run's task, result and log")
    options = parser.parse_args()
    if options.rig not in DEFAULT_COUNTS[options.campaign]:
        parser.error("the wall is the lab rig's")
    with tempfile.TemporaryDirectory(prefix="cranestack-") as scratch:
        results = in_parallel(
            "Jobs", run, draw_cases(options, options.calibrations or Path(scratch)), options.processes
        )
    if options.out:
        options.out.write_text(json.dumps(results))
    report(results)
    errors = np.array([block["position_error_mm"] for result in results for block in result["blocks"]])
    half_tolerance = 500 * RIGS[options.rig].tolerance
    print(f"  {np.count_nonzero(errors <= half_tolerance)} of {len(errors)} blocks within {half_tolerance:g} mm")
    return 1 if any(broken_promises(result) for result in results) else 0


if __name__ == "__main__":
    sys.exit(main())
