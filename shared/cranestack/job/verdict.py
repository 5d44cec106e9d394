"""The job's own verdict on a run. With real devices there is no other, so the errors are the camera's view."""

import math
from collections.abc import Sequence
from typing import Any

from cranestack.files.task import Task
from cranestack.geometry import XY, compose, invert, pose_gap
from cranestack.histogram import Histogram
from cranestack.messages import GuardState, Job, Tracking, World

RESULT_VERSION = 1

_MOST_STOPS = 1000


def claim(job: Job | None, failure: str) -> dict[str, Any]:
    """The keys of result.json that say what the job itself concluded, from its sensors alone."""
    doubts = list(job.doubts) if job else []
    return {"claimed_success": not failure and not doubts, "doubts": doubts}


def note_stops(stops: list[dict[str, Any]], state: GuardState, began: float) -> None:
    """Brings the `stops` of result.json up to date. Their times count from `began` (s)."""
    for stop in state.stops:
        figures = {"distance_mm": round(1000 * stop.distance, 1), "off_path_mm": round(1000 * stop.off_path, 1)}
        known = next((entry for entry in reversed(stops) if entry["number"] == stop.number), None)
        if known is not None:
            known.update(figures)
        elif len(stops) < _MOST_STOPS:
            time = round(stop.stamp - began, 3)
            stops.append({"number": stop.number, "time": time, "kind": stop.kind, "cause": stop.cause} | figures)


def verdict(
    task: Task,
    failure: str,
    duration: float,
    world: World | None,
    steps: Histogram,
    last: Tracking | None,
    job: Job | None = None,
    stops: Sequence[dict[str, Any]] = (),
) -> dict[str, Any]:
    """The contents of result.json with real devices. `failure` is why the job did not finish; empty if it did."""
    mpc = {"step_ms_p50": steps.milliseconds(0.5), "step_ms_p99": steps.milliseconds(0.99)}
    mpc |= {"failures": last.failures if last else 0, "deadline_misses": last.deadline_misses if last else 0}
    own = claim(job, failure)
    return {
        "version": RESULT_VERSION,
        "success": own["claimed_success"],
        "reason": failure or "; ".join(own["doubts"]) or None,
        **own,
        "duration_s": duration,
        "collisions": None,
        "blocks": _measured_blocks(task, world),
        "mpc": mpc,
        "off_path_mm": None,
        "peak_contact_n": None,
        "stops": list(stops),
        "sway": [],
    }


def _measured_blocks(task: Task, world: World | None) -> list[dict[str, Any]]:
    """The `blocks` of result.json, for those that the camera has seen together with their supports.

    They are in the task's own coordinates, wherever the landmarks have shown the site to be.
    """
    poses = {block.id: block.pose for block in world.blocks} if world else {}
    if world is not None and world.base_from_site.size:
        poses = {id: compose(invert(world.base_from_site), pose) for id, pose in poses.items()}
    blocks = []
    for placement in task.placements(poses):
        if placement.block not in poses or placement.on_block not in (None, *poses):
            continue
        base_from_block = poses[placement.block]
        *position, yaw = base_from_block.tolist()
        goal = task.goal(placement, poses)
        distance, turn = pose_gap(base_from_block, goal, task.blocks[placement.block].symmetry)
        blocks.append(
            {
                "id": placement.block,
                "final_xyz": position,
                "final_yaw_deg": math.degrees(yaw),
                "position_error_mm": 1000 * distance,
                "sideways_error_mm": 1000 * math.dist(base_from_block[XY], goal[XY]),
                "yaw_error_deg": math.degrees(turn),
            }
        )
    return blocks
