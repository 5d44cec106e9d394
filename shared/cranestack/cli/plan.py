"""`cranestack plan`."""

import json
import math
import time
from argparse import Namespace

import numpy as np

from cranestack import spline
from cranestack.errors import InputError
from cranestack.files.task import load_task
from cranestack.job.site import Site, span
from cranestack.model.machine import Machine
from cranestack.planning.planner import Planner, time_budget

_SAMPLES = 400
_IN_DEGREES = np.array([1, 1, 1, math.degrees(1)])


def main(options: Namespace) -> int:
    task = load_task(options.task)
    machine = Machine(task.rig)
    planner = Planner(machine)
    if options.carry is None:
        planner.set_scene(task.obstacles, task.rig.gripper.stroke)
    elif (block := task.blocks.get(options.carry)) is None:
        raise InputError(f"--carry: {options.task} has no block {options.carry}; it has: {list(task.blocks)}")
    elif not (offsets := Site(task, machine).offsets(block)):
        raise block.place["size"].error(f"too wide for the gripper, which opens {task.rig.gripper.stroke:g} m")
    else:
        offset = offsets[0] * (0, 0, 0, 1)
        planner.set_scene(task.obstacles, span(block, offset), block, offset)
    start, goal = (np.array(pose) / _IN_DEGREES for pose in (options.start, options.goal))
    rng, began = np.random.default_rng(options.seed), time.perf_counter()
    budget = time_budget(options.budget_ms / 1000, time.perf_counter) if options.budget_ms else planner.iteration_budget
    outcome = planner.plan(start, goal, rng, budget)
    spent, found = 1000 * (time.perf_counter() - began), not outcome.reason
    length = spline.length(outcome.control_points) if found else None
    if options.json:
        samples = (
            spline.resample(outcome.control_points, 1.0, planner.settings.yaw_radius, _SAMPLES)[0]
            if found
            else np.empty((0, 4))
        )
        answer = {"found": found, "reason": outcome.reason or None, "length_m": length, "time_ms": spent}
        print(json.dumps(answer | {"samples": (samples * _IN_DEGREES).tolist()}))
    else:
        print(f"A path of {length:.3f} m, found in {spent:.1f} ms." if found else f"No path: {outcome.reason}.")
    return 0 if found else 1
