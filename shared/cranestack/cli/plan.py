"""`cranestack plan`: the planner alone, on one path among a task's obstacles."""

import json
import math
import time
from argparse import Namespace

import numpy as np

from cranestack import spline
from cranestack.cli.common import EXIT_DONE, EXIT_FAILED
from cranestack.errors import InputError
from cranestack.files.task import Task, load_task
from cranestack.geometry import Array
from cranestack.job.site import Site
from cranestack.model.machine import Machine
from cranestack.planning.planner import Planner, time_budget
from cranestack.planning.tool import gripped_width

_SAMPLE_COUNT = 400
_YAW_TO_DEGREES = np.array([1, 1, 1, math.degrees(1)])
"""The factors from x, y, z and a yaw in rad to the command's units, which have the yaw in degrees."""
_ONLY_YAW = (0, 0, 0, 1)


def main(options: Namespace) -> int:
    """Plans from the start to the goal, which are poses of the grip in the base frame. It fails if there is no path."""
    planner = _planner_in_scene(load_task(options.task), options.carry)
    start = np.array(options.start) / _YAW_TO_DEGREES
    goal = np.array(options.goal) / _YAW_TO_DEGREES
    rng = np.random.default_rng(options.seed)

    began = time.perf_counter()
    budget = time_budget(options.budget_ms / 1000, time.perf_counter) if options.budget_ms else planner.iteration_budget
    outcome = planner.plan(start, goal, rng, budget)
    time_ms = 1000 * (time.perf_counter() - began)

    found = not outcome.reason
    length = spline.length(outcome.control_points) if found else None
    if options.json:
        answer = {
            "found": found,
            "reason": outcome.reason or None,
            "length_m": length,
            "time_ms": time_ms,
            "samples": _samples(outcome.control_points, planner.settings.yaw_radius) if found else [],
        }
        print(json.dumps(answer))
    elif found:
        print(f"A path of {length:.3f} m, found in {time_ms:.1f} ms.")
    else:
        print(f"No path: {outcome.reason}.")
    return EXIT_DONE if found else EXIT_FAILED


def _planner_in_scene(task: Task, carried_id: int | None) -> Planner:
    """A planner that knows the task's obstacles, and has the fingers wide open or around the carried block."""
    machine = Machine(task.rig)
    planner = Planner(machine)
    stroke = task.rig.gripper.stroke
    if carried_id is None:
        planner.set_scene(task.obstacles, stroke)
        return planner
    if carried_id not in task.blocks:
        raise InputError(f"--carry: {task.place.file} has no block {carried_id}; it has: {list(task.blocks)}")
    block = task.blocks[carried_id]
    grasps = Site(task, machine).offsets(block)
    if not grasps:
        raise block.place["size"].error(f"too wide for the gripper, which opens {stroke:g} m")
    # The block is centred on the grip point, so that the start and the goal are those of the block too.
    block_in_grip = grasps[0] * _ONLY_YAW
    planner.set_scene(task.obstacles, gripped_width(block, block_in_grip), block, block_in_grip)
    return planner


def _samples(control_points: Array, yaw_radius: float) -> list[list[float]]:
    """Evenly spaced rows of x, y, z and yaw in degrees along the whole path."""
    grip_poses = spline.resample(control_points, 1.0, yaw_radius, _SAMPLE_COUNT)[0]
    return (grip_poses * _YAW_TO_DEGREES).tolist()
