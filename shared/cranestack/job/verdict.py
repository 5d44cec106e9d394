"""The verdict on a run with real devices. There is no ground truth, so the errors are the camera's own view."""

import math
from typing import Any

from cranestack.files.task import Task
from cranestack.geometry import pose_gap
from cranestack.histogram import Histogram
from cranestack.messages import Tracking, World

RESULT_VERSION = 1


def verdict(
    task: Task, failure: str, duration: float, world: World | None, steps: Histogram, last: Tracking | None
) -> dict[str, Any]:
    poses = {block.id: block.pose for block in (world.blocks if world else ())}
    blocks = []
    for step in task.placements(poses):
        if step.block in poses and step.on_block in (None, *poses):
            pose = poses[step.block]
            distance, turn = pose_gap(pose, task.goal(step, poses), task.blocks[step.block].symmetry)
            final = {"id": step.block, "final_xyz": pose[:3].tolist(), "final_yaw_deg": math.degrees(pose[3])}
            blocks.append(final | {"position_error_mm": 1000 * distance, "yaw_error_deg": math.degrees(turn)})
    mpc = {"step_ms_p50": steps.milliseconds(0.5), "step_ms_p99": steps.milliseconds(0.99)}
    mpc |= {"failures": last.failures if last else 0, "deadline_misses": last.deadline_misses if last else 0}
    outcome = {"version": RESULT_VERSION, "success": not failure, "reason": failure or None, "duration_s": duration}
    return outcome | {"collisions": None, "blocks": blocks, "mpc": mpc, "sway": []}
