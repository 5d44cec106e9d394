"""A `Situation` as the JSON that the page's panel and `cranestack operate` read."""

import math
from typing import Any

import numpy as np

from cranestack.console.headline import headline
from cranestack.console.health import NodeHealth
from cranestack.console.situation import Situation
from cranestack.files.task import Task
from cranestack.geometry import XYZ, YAW, wrap
from cranestack.messages import NO_BLOCK, OperatorState
from cranestack.runtime.codec import to_plain


def frame(task: Task, situation: Situation, health: list[NodeHealth]) -> dict[str, Any]:
    """The part that is the same for all visitors. Its `time` is what a page gives back as `seen`."""
    job = situation.job
    return {
        "time": situation.now,
        "task": task.place.file.name,
        "headline": headline(situation)._asdict(),
        "running": job is not None and job.outcome == "running",
        "ended": job is not None and job.outcome != "running",
        "has_map": task.map,
        "holding": job is not None and job.held != NO_BLOCK,
        "operator": to_plain(job.operator if job else OperatorState()),
        "progress": situation.prospect._asdict(),
        "grip": _grip(situation),
        "mpc": _mpc(situation),
        "sway": _sway(situation),
        "nodes": [node._asdict() for node in health],
        "camera": _camera(situation),
        "wind": situation.newest["true_scene"].wind if "true_scene" in situation.newest else None,
    }


def _grip(situation: Situation) -> dict[str, float] | None:
    tracking = situation.tracking
    if tracking is None or not np.isfinite(tracking.pose).all():
        return None
    x, y, z = (tracking.pose[XYZ].round(3) + 0.0).tolist()  # the sum turns -0 into 0
    return {"x": x, "y": y, "z": z, "yaw_deg": round(math.degrees(wrap(tracking.pose[YAW])), 1) + 0.0}


def _mpc(situation: Situation) -> dict[str, float] | None:
    tracking = situation.tracking
    return None if tracking is None else {"step_ms": 1000 * tracking.step_time, "missed": tracking.deadline_misses}


def _sway(situation: Situation) -> dict[str, Any]:
    """The times are in s before now."""
    times, x, y = situation.leans.T
    return {
        "span": situation.plotted_time,
        "times": (times - situation.now).round(2).tolist(),
        "x_deg": np.degrees(x).round(2).tolist(),
        "y_deg": np.degrees(y).round(2).tolist(),
    }


def _camera(situation: Situation) -> dict[str, Any] | None:
    picture = situation.picture
    if picture is None:
        return None
    outlines = [outline._asdict() for outline in picture.outlines]
    return {"jpeg": picture.jpeg, "outlines": outlines, "age": situation.age("image")}
