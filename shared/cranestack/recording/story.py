"""A recording, boiled down to what its report shows: the phases, the faults, and the data of each chart."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from cranestack import messages
from cranestack.geometry import wrap
from cranestack.recording.reader import Recording
from cranestack.recording.series import Series
from cranestack.runtime.journal import NoteKind

_YAW = 3
"""Its index in a pose, after x, y and z."""
_SHORTEST_DURATION = 0.1
"""The time axis of an empty recording has this length (s)."""
_MARK_DIGITS = 3
"""A mark's time is rounded to a thousandth of the duration, which bounds their number."""
_SMALLEST_RESIDUAL = 1e-12
"""Keeps the logarithm finite."""
_FIT_POINTS = 60


class PhaseStart(NamedTuple):
    """At `time` (s) the job began a `phase`, with the `block` of that id, or -1."""

    time: float
    phase: str
    block: int


class Fault(NamedTuple):
    """Something that went wrong, or was made to, from `time` (s) on."""

    time: float
    text: str


@dataclass
class Chart:
    """The data of one chart, whose time axis runs from 0 to `duration` (s)."""

    title: str
    duration: float
    dashed_label: str = "reference"
    """What the legend calls all dashed lines."""
    marks: dict[str, set[float]] = field(default_factory=dict)
    """The times (s) of each kind of event. Each kind is drawn as a row of ticks."""
    lines: dict[str, Series] = field(default_factory=dict)
    dashed_lines: dict[str, Series] = field(default_factory=dict)

    def add(self, line: str, time: float, value: float, dashed: bool = False) -> None:
        """Adds a point to the line of that name, and begins the line if it is new."""
        lines = self.dashed_lines if dashed else self.lines
        if line not in lines:
            lines[line] = Series(self.duration)
        lines[line].add(time, value)


class Story:
    """Reads the whole recording when it is built. All its times are in seconds from the job's first message.

    Attributes:
        start: The stamp (s) of that message.
        duration: From the first message to the last.
        phases: Each phase of the job, in order.
        faults: Injected faults, collisions, protective stops, restarts and the job's own complaints.
        charts: In the order in which the page shows them. Those of streams that were not recorded have no lines.
    """

    def __init__(self, recording: Recording) -> None:
        self.start, end = _time_span(recording)
        self.duration = max(end - self.start, _SHORTEST_DURATION)
        self.phases: list[PhaseStart] = []
        self.faults: list[Fault] = []
        self.charts: list[Chart] = []
        self._ongoing_faults: dict[str, list[str]] = {}
        self._last_path: tuple[int, int] | None = None
        self._simulation_start = 0.0
        self._marks: dict[str, set[float]] = {"vision update": set(), "new path": set()}
        self._position = self._new_chart("Position (m)", marks=self._marks)
        self._position_error = self._new_chart("Position error (mm)")
        self._yaw = self._new_chart("Yaw (degrees)", marks=self._marks)
        self._yaw_error = self._new_chart("Yaw error (degrees)")
        self._off_path = self._new_chart("Distance from the checked paths (mm)")
        self._path_parameter = self._new_chart("Path parameter")
        self._step_time = self._new_chart("MPC step (ms)")
        self._qp_iterations = self._new_chart("QP iterations")
        self._residual = self._new_chart("Residual of the dynamics (log10)")
        self._swing = self._new_chart("True swing (degrees)", dashed_label="fitted envelope")
        self._read_streams(recording)
        self._read_restarts(recording)

    def _new_chart(self, title: str, **options: Any) -> Chart:
        chart = Chart(title, self.duration, **options)
        self.charts.append(chart)
        return chart

    def _read_streams(self, recording: Recording) -> None:
        readers: dict[str, Any] = {
            "tracking": self._read_tracking,
            "job": self._read_job,
            "true_scene": self._read_true_scene,
            "estimates": self._read_estimates,
            "path": self._read_path,
            "guard": self._read_guard,
        }
        for item in recording.merged(list(readers)):
            readers[item.stream](item.message.stamp - self.start, item.message)

    def _read_restarts(self, recording: Recording) -> None:
        for node in recording.nodes:
            starts = [entry.time for entry in recording.journal(node) if entry.kind == NoteKind.START]
            self.faults += [Fault(time - self.start, f"{node} restarted") for time in starts[1:]]

    def _read_tracking(self, time: float, tracking: messages.Tracking) -> None:
        grip = tracking.pose
        reference = tracking.reference
        for axis, name in enumerate("xyz"):
            self._position.add(name, time, grip[axis])
            self._position.add(name, time, reference[axis], dashed=True)
            self._position_error.add(name, time, 1000 * (grip[axis] - reference[axis]))
        yaw_error = wrap(grip[_YAW] - reference[_YAW])
        self._yaw.add("yaw", time, math.degrees(reference[_YAW] + yaw_error))  # on the same turn as the reference
        self._yaw.add("yaw", time, math.degrees(reference[_YAW]), dashed=True)
        self._yaw_error.add("yaw", time, math.degrees(yaw_error))
        self._path_parameter.add("s, as a share of the path", time, tracking.progress)
        self._path_parameter.add("rate (m/s)", time, tracking.path_rate)
        self._path_parameter.add("acceleration (m/s²)", time, tracking.path_acceleration)
        if tracking.solved:
            self._step_time.add("whole step", time, 1000 * tracking.step_time)
            self._qp_iterations.add("0: no bound was active", time, tracking.qp_iterations)
            self._residual.add("before the step", time, math.log10(tracking.residual + _SMALLEST_RESIDUAL))

    def _read_job(self, time: float, job: messages.Job) -> None:
        last = self.phases[-1] if self.phases else None
        if last is None or (last.phase, last.block) != (job.phase, job.block):
            self.phases.append(PhaseStart(time, job.phase, job.block))
        self._note_faults(time, "job", [job.reason] if job.reason else [])

    def _read_true_scene(self, time: float, scene: messages.TrueScene) -> None:
        for axis, name in enumerate(("along x", "along y")):
            self._swing.add(name, time, math.degrees(scene.swing[axis]))
        self._simulation_start = time - scene.time
        faults = [f"fault: {fault}" for fault in scene.faults]
        shoves = [f"shove at {shove:.2f} s" for shove in scene.shoves]
        self._note_faults(time, "true_scene", [*faults, *scene.collisions, *shoves])

    def _read_estimates(self, time: float, estimates: messages.Sightings) -> None:
        if estimates.markers:
            self._mark("vision update", time)

    def _read_path(self, time: float, path: messages.Path) -> None:
        """The planner repeats a path for as long as it stays clear."""
        if (path.move, path.revision) != self._last_path:
            self._last_path = (path.move, path.revision)
            self._mark("new path", time)

    def _read_guard(self, time: float, guard: messages.GuardState) -> None:
        self._off_path.add("as the guard measures it", time, 1000 * guard.off_path)
        self._note_faults(time, "guard", [] if guard.action == "go" else [f"guard: {guard.action}"])

    def _mark(self, kind: str, time: float) -> None:
        self._marks[kind].add(round(time / self.duration, _MARK_DIGITS) * self.duration)

    def _note_faults(self, time: float, stream: str, texts: list[str]) -> None:
        """A stream repeats a fault for as long as it lasts, so only those are noted that its last message lacked."""
        ongoing = self._ongoing_faults.get(stream, [])
        self.faults += [Fault(time, text) for text in texts if text not in ongoing]
        self._ongoing_faults[stream] = texts

    def add_fits(self, swings: list[dict[str, Any]]) -> None:
        """Adds the envelope of each damped sine that was fitted to a swing. `swings` is `sway` of result.json."""
        for swing in swings:
            if "decay_per_s" not in swing:
                continue
            shove_time = self._simulation_start + swing["time_s"]
            shown_for = min(2 * swing["fit_settle_s"], self.duration)
            for elapsed in np.linspace(0, shown_for, _FIT_POINTS):
                envelope = swing["peak_deg"] * math.exp(-swing["decay_per_s"] * elapsed)
                self._swing.add(f"shove at {swing['time_s']} s", shove_time + elapsed, envelope, dashed=True)


def _time_span(recording: Recording) -> tuple[float, float]:
    """The first and the last stamp (s) of the job's and the simulator's messages."""
    start = math.inf
    end = -math.inf
    for item in recording.merged(["job", "true_scene"]):
        start = min(start, item.message.stamp)
        end = max(end, item.message.stamp)
    return start, end
