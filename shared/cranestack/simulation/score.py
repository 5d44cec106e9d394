"""The verdict on a simulated run, from ground truth. docs/task-file.md explains the keys of the result."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from cranestack.corridor import Corridor
from cranestack.files.task import Task
from cranestack.geometry import XYZ, Array, pose_gap
from cranestack.histogram import Histogram
from cranestack.job.verdict import RESULT_VERSION, claim, note_stops
from cranestack.messages import FOLLOW_PATH, GuardState, Job, Path, Tracking, TrueScene
from cranestack.model.machine import Machine
from cranestack.perception.history import History
from cranestack.simulation.placements import RESTING_SPEED, PlacedBlock, measure_placements
from cranestack.simulation.swing_log import SwingLog
from cranestack.simulation.truth import BlockColumn

_PATH_KINDS = ("transit", "approach", "retreat", "hold")
_PATH_KIND_BY_PHASE = {
    "search": "transit",
    "approach": "transit",
    "carry": "transit",
    "descend": "approach",
    "lower": "approach",
    "retreat": "retreat",
    "verify": "transit",
    "tour": "transit",
}
"""The kind of path error that each phase counts for while the crane travels. At any other time it is `hold`."""
_MPC_COUNTERS = ("failures", "deadline_misses")
"""The fields of `Tracking` that count up over one life of the MPC."""
_SHOVE_PERIODS = 8.0
"""So many swings after a shove are left out of the distance from the checked paths."""
_STANDING_SPEED = 0.02
"""m/s."""
_GRIP_MEMORY = 0.5
"""s. How far back the true grip can be looked up."""
_MOST_WAITING_REFERENCES = 40


@dataclass
class Tally:
    """What builds up over a run, in plain values that survive a restart and do not grow with its length.

    Attributes:
        step_times: The bins of a `Histogram` of the MPC's steps.
        counts: For each of the MPC's counters, the run's total and the value that the MPC last reported.
        path_error: For each kind of path, the grip's largest distance (m) from the MPC's reference.
        swings: The entries of result.json's `sway`.
        yaw_error: The grip's largest turn (rad) from the MPC's reference.
        off_path: The grip's largest distance (m) from the checked paths.
        stops: The entries of result.json's `stops`.
    """

    step_times: dict[str, int] = field(default_factory=dict)
    counts: dict[str, list[int]] = field(default_factory=lambda: {name: [0, 0] for name in _MPC_COUNTERS})
    path_error: dict[str, float] = field(default_factory=lambda: dict.fromkeys(_PATH_KINDS, 0.0))
    swings: list[dict[str, Any]] = field(default_factory=list)
    yaw_error: float = 0.0
    off_path: float = 0.0
    stops: list[dict[str, Any]] = field(default_factory=list)

    def count_step(self, tracking: Tracking) -> None:
        """Adds one step of the MPC: its duration, and what its counters have gained."""
        if tracking.solved and tracking.step_time > 0:
            Histogram(self.step_times).add(tracking.step_time)
        for name, (total, last_reported) in self.counts.items():
            reported = getattr(tracking, name)
            restarted = reported < last_reported
            gained = reported if restarted else reported - last_reported
            self.counts[name] = [total + gained, reported]

    def mpc_figures(self) -> dict[str, Any]:
        """The contents of result.json's `mpc`."""
        step_times = Histogram(self.step_times)
        totals = {name: total for name, (total, _) in self.counts.items()}
        return {"step_ms_p50": step_times.milliseconds(0.5), "step_ms_p99": step_times.milliseconds(0.99), **totals}


class _Reference(NamedTuple):
    """Where the MPC wanted the grip at `stamp` (s): x, y, z (m) and yaw (rad). It waits for the truth of that time."""

    stamp: float
    base_from_grip: Array
    path_kind: str


class Scorer:
    """Follows a run's messages, and gives its `result`. The caller keeps `job` up to date.

    The distance from the checked paths is scored only if it `hears_paths`, through `see_path`.
    """

    def __init__(self, task: Task, machine: Machine, seed: int = 0, hears_paths: bool = False) -> None:
        machine = machine.described
        self._task = task
        self._seed = seed
        self._corridor = Corridor(task.rig.planner, yaw_radius=0.0) if hears_paths else None
        frequency = machine.frequency
        self._shove_allowance = _SHOVE_PERIODS * math.tau / frequency
        self._swing_log = SwingLog(frequency)
        self._true_grip = History(_GRIP_MEMORY)
        self._references: deque[_Reference] = deque(maxlen=_MOST_WAITING_REFERENCES)
        self.tally = Tally()
        self.scene: TrueScene | None = None
        self.job: Job | None = None

    def watch(self, scene: TrueScene) -> None:
        """Takes the newest ground truth."""
        before = self.scene
        self.scene = scene
        # The yaw is kept as its cosine and sine, which can be interpolated across a half turn.
        x, y, z, yaw = scene.grip
        self._true_grip.add(scene.stamp, np.array([x, y, z, math.cos(yaw), math.sin(yaw)]))
        self._measure_off_path(scene, before)
        while self._references and self._references[0].stamp <= scene.stamp:
            self._measure_path_error(self._references.popleft())
        self._keep_swing(self._swing_log.watch(scene))

    def track(self, tracking: Tracking) -> None:
        """Takes the report of one step of the MPC."""
        self.tally.count_step(tracking)
        if self.job is not None and tracking.zeroed:
            self._references.append(_Reference(tracking.stamp, tracking.reference, _path_kind(self.job)))

    def see_path(self, path: Path) -> None:
        """Takes a path that the planner has checked."""
        if self._corridor is not None:
            self._corridor.add(path)

    def see_guard(self, state: GuardState) -> None:
        """Notes the guard's protective stops."""
        if self.scene is not None:
            note_stops(self.tally.stops, state, began=self.scene.stamp - self.scene.time)

    @property
    def at_rest(self) -> bool:
        """Whether no block is moving."""
        if self.scene is None:
            return False
        # A slice keeps this valid for a task without blocks, whose array may come without columns.
        speeds = self.scene.blocks[:, BlockColumn.SPEED :]
        return not (speeds > RESTING_SPEED).any()

    def result(self, failure: str) -> dict[str, Any]:
        """The contents of result.json. `failure` is why the job did not finish; empty if it did."""
        self._keep_swing(self._swing_log.close())
        scene = self.scene
        tally = self.tally
        placed = measure_placements(self._task, scene, self._seed) if scene else []
        reasons = self._reasons_for_failure(failure, placed)
        return {
            "version": RESULT_VERSION,
            "success": not reasons,
            "reason": "; ".join(reasons) or None,
            **claim(self.job, failure),
            "duration_s": round(scene.time, 3) if scene else 0.0,
            "collisions": len(scene.collisions) if scene else 0,
            "blocks": [block.entry() for block in placed],
            "mpc": tally.mpc_figures(),
            "path_error_mm": {kind: round(1000 * error, 3) for kind, error in tally.path_error.items()},
            "path_yaw_error_deg": round(math.degrees(tally.yaw_error), 3),
            "off_path_mm": None if self._corridor is None else round(1000 * tally.off_path, 3),
            "peak_contact_n": round(scene.peak_contact, 1) if scene else 0.0,
            "stops": tally.stops,
            "sway": tally.swings,
            "simulation": {
                "dropped_blocks": scene.drops if scene else 0,
                "unsupported_releases": scene.unsupported_releases if scene else 0,
                "joint_limit_passed": bool(scene.limit_excess > 0) if scene else False,
                "max_lag_s": round(scene.lag, 4) if scene else 0.0,
            },
        }

    def _reasons_for_failure(self, failure: str, placed: list[PlacedBlock]) -> list[str]:
        """Of a job that did not finish, it goes without saying that the blocks are not at their goals."""
        if failure:
            reasons = [failure]
        else:
            faults = [block.fault(self._task) for block in placed]
            reasons = [fault for fault in faults if fault is not None]
        scene = self.scene
        if scene is None:
            return reasons
        if scene.collisions:
            reasons.append(f"collision: {scene.collisions[0]}")
        if scene.drops:
            reasons.append("a block was let go in the air" if scene.unsupported_releases else "a block was dropped")
        if scene.limit_excess > 0:
            reasons.append("a joint passed its limit")
        return reasons

    def _measure_off_path(self, scene: TrueScene, before: TrueScene | None) -> None:
        """Where the crane first stands counts as checked. While it moves at first, as when a run is resumed in
        mid-move, no path is known to measure from."""
        corridor = self._corridor
        if corridor is None:
            return
        if corridor.is_empty:
            if self.job is None or self.job.motion == FOLLOW_PATH or before is None:
                return
            if math.dist(scene.grip[XYZ], before.grip[XYZ]) > _STANDING_SPEED * (scene.time - before.time):
                return
            corridor.add_point(scene.grip)
        just_shoved = len(scene.shoves) > 0 and scene.time < scene.shoves[-1] + self._shove_allowance
        if not just_shoved:
            self.tally.off_path = max(self.tally.off_path, corridor.distance(scene.grip))

    def _measure_path_error(self, reference: _Reference) -> None:
        """Compares the reference with the true grip frame of the same moment."""
        true_grip = self._true_grip.at(reference.stamp)
        if true_grip is None:
            return
        x, y, z, cos_yaw, sin_yaw = true_grip
        base_from_grip = np.array([x, y, z, math.atan2(sin_yaw, cos_yaw)])
        distance, turn = pose_gap(base_from_grip, reference.base_from_grip)
        errors = self.tally.path_error
        errors[reference.path_kind] = max(errors.get(reference.path_kind, 0.0), distance)
        self.tally.yaw_error = max(self.tally.yaw_error, turn)

    def _keep_swing(self, figures: dict[str, Any] | None) -> None:
        if figures is not None:
            self.tally.swings.append(figures)


def _path_kind(job: Job) -> str:
    if job.motion == FOLLOW_PATH:
        return _PATH_KIND_BY_PHASE.get(job.phase, "hold")
    return "hold"


def summary(result: dict[str, Any]) -> list[str]:
    """The contents of result.json in lines for people. The last one is the verdict."""
    lines = [
        "Block {id}: {position_error_mm:.2f} mm and {yaw_error_deg:.2f} degrees from its goal".format(**block)
        for block in result["blocks"]
        if block["position_error_mm"] is not None
    ]
    for swing in result["sway"]:
        subject = f"A swing of {swing['peak_deg']:.1f} degrees"
        if result["blocks"]:
            lines.append(f"{subject} came during the job, whose own moves hide how quickly it settled")
        elif swing["settle_s"] is None:
            lines.append(f"{subject} did not fall to 10 %")
        else:
            lines.append(f"{subject} fell from 90 to 10 % in {swing['settle_s']:.2f} s")
    lines += [f"The job does not claim success: {doubt}." for doubt in result.get("doubts", ())]
    if result["success"]:
        lines.append(f"Done in {result['duration_s']:.1f} s, with no collision.")
    else:
        lines.append(f"Failed: {result['reason']}")
    return lines
