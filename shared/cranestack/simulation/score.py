"""The verdict on a simulated run, from ground truth."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cranestack import sway
from cranestack.corridor import Corridor
from cranestack.files.task import Task
from cranestack.geometry import Array, pose_gap
from cranestack.histogram import Histogram
from cranestack.job.verdict import RESULT_VERSION, claim, note_stops
from cranestack.messages import GuardState, Job, Path, Tracking, TrueScene
from cranestack.model.machine import Machine
from cranestack.perception.history import History
from cranestack.simulation.layout import floor_offset

_PATH_KINDS = {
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
_SHOVE_PERIODS = 8.0
"""So many swings after a shove are left out of the distance from the checked paths."""
_LONGEST_SWING = 60.0
_RESTING_SPEED = 0.001


@dataclass
class Tally:
    """What builds up over a run, in plain values that survive a restart and do not grow with its length."""

    step_times: dict[str, int] = field(default_factory=dict)
    counts: dict[str, list[int]] = field(default_factory=lambda: {"failures": [0, 0], "deadline_misses": [0, 0]})
    path_error: dict[str, float] = field(
        default_factory=lambda: dict.fromkeys(("transit", "approach", "retreat", "hold"), 0.0)
    )
    swings: list[dict[str, Any]] = field(default_factory=list)
    yaw_error: float = 0.0
    off_path: float = 0.0
    stops: list[dict[str, Any]] = field(default_factory=list)


class Scorer:
    """The distance from the checked paths is scored only if it `hears_paths`, through `see_path`."""

    def __init__(self, task: Task, machine: Machine, seed: int = 0, hears_paths: bool = False) -> None:
        self._floor_offset = floor_offset(task, seed)
        self._corridor = Corridor(task.rig.planner, yaw_radius=0.0) if hears_paths else None
        self._task = task
        self._frequency = machine.frequency
        self.tally = Tally()
        self.scene: TrueScene | None = None
        self.job: Job | None = None
        self._grip = History(0.5)
        self._references: deque[tuple[float, Array, str]] = deque(maxlen=40)
        self._shove: float | None = None
        self._swing: list[list[float]] = []

    def watch(self, scene: TrueScene) -> None:
        self.scene = scene
        self._grip.add(scene.stamp, np.append(scene.grip[:3], (math.cos(scene.grip[3]), math.sin(scene.grip[3]))))
        self._measure_off_path(scene)
        while self._references and self._references[0][0] <= scene.stamp:
            self._measure_path_error(*self._references.popleft())
        if len(scene.shoves) and scene.shoves[-1] != self._shove:
            self._close_swing()
            self._shove = float(scene.shoves[-1])
        if (
            self._shove is not None
            and scene.time < self._shove + _LONGEST_SWING
            and (self._swing or scene.time < self._shove + 0.1)
        ):
            self._swing.append([scene.time, *scene.swing])

    def see_path(self, path: Path) -> None:
        if self._corridor is not None:
            self._corridor.add(path)

    def see_guard(self, state: GuardState) -> None:
        if self.scene is not None:
            note_stops(self.tally.stops, state, began=self.scene.stamp - self.scene.time)

    def _measure_off_path(self, scene: TrueScene) -> None:
        """Where the crane stands at first counts as checked. A scorer that starts while it travels waits for a path."""
        corridor = self._corridor
        if corridor is None or (corridor.is_empty and (self.job is None or self.job.motion == "go")):
            return
        if corridor.is_empty:
            corridor.add_point(scene.grip)
        shoved = len(scene.shoves) and scene.time < scene.shoves[-1] + _SHOVE_PERIODS * math.tau / self._frequency
        if not shoved:
            self.tally.off_path = max(self.tally.off_path, corridor.distance(scene.grip))

    def track(self, tracking: Tracking) -> None:
        tally = self.tally
        if tracking.solved and tracking.step_time > 0:
            Histogram(tally.step_times).add(tracking.step_time)
        for name, count in tally.counts.items():
            # A restarted MPC counts from zero again.
            now = getattr(tracking, name)
            count[:] = count[0] + (now - count[1] if now >= count[1] else now), now
        if self.job and tracking.zeroed:
            kind = _PATH_KINDS.get(self.job.phase, "hold") if self.job.motion == "go" else "hold"
            self._references.append((tracking.stamp, tracking.reference, kind))

    def _measure_path_error(self, stamp: float, reference: Array, kind: str) -> None:
        """The true grip frame's distance and turn from the reference of that moment."""
        if (grip := self._grip.at(stamp)) is None:
            return
        tally = self.tally
        *position, cos, sin = grip
        distance, turn = pose_gap(np.array([*position, math.atan2(sin, cos)]), reference)
        tally.path_error[kind] = max(tally.path_error.get(kind, 0.0), distance)
        tally.yaw_error = max(tally.yaw_error, turn)

    def _close_swing(self) -> None:
        rows, self._swing = np.array(self._swing), []
        if len(rows) > 10:
            times, swing = rows[:, 0], rows[:, 1:]
            amplitude = sway.envelope(swing, self._frequency)
            top = int(amplitude.argmax())
            figures = {"time_s": self._shove, "peak_deg": math.degrees(amplitude[top])}
            figures["settle_s"] = sway.settling_time(times, amplitude)
            if len(rows) - top > 10:
                figures |= sway.damped_sine_fit(times[top:], swing[top:], self._frequency)
            self.tally.swings.append(figures)

    @property
    def at_rest(self) -> bool:
        return self.scene is not None and not (self.scene.blocks[:, 5:] > _RESTING_SPEED).any()

    def result(self, failure: str) -> dict[str, Any]:
        """The contents of result.json. `failure` is why the job did not finish; empty if it did."""
        self._close_swing()
        scene, tally = self.scene, self.tally
        blocks, faults = self._blocks(scene) if scene else ([], [])
        collisions = scene.collisions if scene else ()
        reasons = [failure] if failure else faults
        reasons += [f"collision: {text}" for text in collisions[:1]]
        if scene and scene.drops:
            reasons.append("a block was let go in the air" if scene.unsupported_releases else "a block was dropped")
        if scene and scene.limit_excess > 0:
            reasons.append("a joint passed its limit")
        return {
            "version": RESULT_VERSION,
            "success": not reasons,
            "reason": "; ".join(reasons) or None,
            **claim(self.job, failure),
            "duration_s": round(scene.time, 3) if scene else 0.0,
            "collisions": len(collisions),
            "blocks": blocks,
            "mpc": {
                "step_ms_p50": Histogram(tally.step_times).milliseconds(0.5),
                "step_ms_p99": Histogram(tally.step_times).milliseconds(0.99),
                **{name: count[0] for name, count in tally.counts.items()},
            },
            "path_error_mm": {kind: round(1000 * error, 3) for kind, error in tally.path_error.items()},
            "path_yaw_error_deg": round(math.degrees(tally.yaw_error), 3),
            "off_path_mm": None if self._corridor is None else round(1000 * tally.off_path, 3),
            "peak_contact_n": round(scene.peak_contact, 1) if scene else 0.0,
            "stops": tally.stops,
            "sway": tally.swings,
            "simulation": {
                "dropped_blocks": scene.drops if scene else 0,
                "unsupported_releases": scene.unsupported_releases if scene else 0,
                "joint_limit_passed": bool(scene and scene.limit_excess > 0),
                "max_lag_s": round(scene.lag, 4) if scene else 0.0,
            },
        }

    def _blocks(self, scene: TrueScene) -> tuple[list[dict[str, Any]], list[str]]:
        """A block that goes on another is measured against where that one really is, and any other against
        the real floor's height."""
        task, tolerance = self._task, self._task.rig.tolerance
        rows = dict(zip(task.blocks, scene.blocks, strict=True))
        blocks, faults = [], []
        for step in task.placements({id: row for id, row in rows.items() if np.isfinite(row).all()}):
            row, goal = rows[step.block], task.goal(step, {id: row[:4] for id, row in rows.items()})
            if step.on_block is None:
                goal[2] += self._floor_offset
            distance, turn = pose_gap(row[:4], goal, task.blocks[step.block].symmetry)
            blocks.append(
                {
                    "id": step.block,
                    "final_xyz": [_number(value, 6) for value in row[:3]],
                    "final_yaw_deg": _number(math.degrees(row[3]), 3),
                    "position_error_mm": _number(1000 * distance, 3),
                    "yaw_error_deg": _number(math.degrees(turn), 3),
                }
            )
            if not (distance <= tolerance.position and turn <= tolerance.yaw):
                faults.append(
                    f"block {step.block} is {1000 * distance:.1f} mm and {math.degrees(turn):.1f} degrees from its goal"
                )
            elif row[4] > tolerance.yaw or row[5] > _RESTING_SPEED:
                faults.append(f"block {step.block} is tilted or still moving")
        return blocks, faults


def _number(value: float, digits: int) -> float | None:
    return round(float(value), digits) if math.isfinite(value) else None


def summary(result: dict[str, Any]) -> list[str]:
    """A result in lines for people."""
    lines = [
        "Block {id}: {position_error_mm:.2f} mm and {yaw_error_deg:.2f} degrees from its goal".format(**block)
        for block in result["blocks"]
        if block["position_error_mm"] is not None
    ]
    for swing in result["sway"]:
        end = (
            "did not fall to 10 %"
            if swing["settle_s"] is None
            else f"fell from 90 to 10 % in {swing['settle_s']:.2f} s"
        )
        lines.append(f"A swing of {swing['peak_deg']:.1f} degrees {end}")
    lines += [f"The job does not claim success: {doubt}." for doubt in result.get("doubts", ())]
    verdict = (
        f"Done in {result['duration_s']:.1f} s, with no collision."
        if result["success"]
        else f"Failed: {result['reason']}"
    )
    return [*lines, verdict]
