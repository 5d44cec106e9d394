"""One self-contained HTML page about a run."""

import base64
import math
from collections import defaultdict
from html import escape
from typing import Any

import numpy as np

from cranestack.geometry import wrap
from cranestack.job.verdict import RESULT_VERSION
from cranestack.recording import charts, profile
from cranestack.recording.charts import Series, chart
from cranestack.recording.reader import Recording
from cranestack.runtime.run_folder import read_json
from cranestack.text_table import cell

_STYLE = """body{font:15px system-ui,sans-serif;max-width:980px;margin:1.5em auto;padding:0 1em;color:#1c1c1c}
h1,p,li{overflow-wrap:anywhere}img{max-width:60%}figure{margin:.8em 0}svg text{font-size:11px;fill:#444}
figcaption span{margin-left:.7em;font-size:13px}table{border-collapse:collapse;font-size:13px;margin:.8em 0}
td,th{padding:2px 8px;text-align:right;border-bottom:1px solid #ddd}td:first-child,th:first-child{text-align:left}
.verdict{padding:.6em 1em;border-radius:4px;color:#fff;font-size:17px}div{overflow-x:auto}"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _table(title: str, rows: dict[str, dict[str, Any]]) -> str:
    columns = list(dict.fromkeys(name for row in rows.values() for name in row))
    head = "".join(f"<th>{escape(name.replace('_', ' '))}</th>" for name in (title, *columns))
    body = "".join(
        f"<tr><td>{escape(name)}</td>{''.join(f'<td>{escape(cell(row.get(column)))}</td>' for column in columns)}</tr>"
        for name, row in rows.items()
    )
    return f"<div><table><tr>{head}</tr>{body}</table></div>" if rows else ""


class _Story:
    """The recording, boiled down to what the page shows. Times count from the first message."""

    def __init__(self, recording: Recording) -> None:
        self.start, end = math.inf, -math.inf
        for item in recording.merged(["job", "true_scene"]):
            self.start, end = min(self.start, item.message.stamp), max(end, item.message.stamp)
        self.duration = max(end - self.start, 0.1)
        self.lines = defaultdict[str, defaultdict[str, Series]](lambda: defaultdict(lambda: Series(self.duration)))
        self.marks: dict[str, set[float]] = {"vision update": set(), "new path": set()}
        self.phases: list[tuple[float, str]] = []
        self.faults: list[tuple[float, str]] = []
        self._said: set[str] = set()
        self._last_path: tuple[int, int] | None = None
        self._true: tuple[float, float] = (0.0, 0.0)
        for item in recording.merged(["tracking", "job", "true_scene", "estimates", "path", "guard"]):
            getattr(self, f"_{item.stream}")(item.message.stamp - self.start, item.message)
        for node in recording.nodes:
            starts = [entry.time for entry in recording.journal(node) if entry.kind == "start"]
            self.faults += [(time - self.start, f"{node} restarted") for time in starts[1:]]

    def _tracking(self, time: float, tracking: Any) -> None:
        lines, reference, pose = self.lines, tracking.reference, tracking.pose
        for axis, name in enumerate("xyz"):
            lines["Position (m)"][name].add(time, pose[axis])
            lines["Position error (mm)"][name].add(time, 1000 * (pose[axis] - reference[axis]))
            lines["Position (m)"][f"{name} reference"].add(time, reference[axis])
        turn = wrap(pose[3] - reference[3])
        lines["Yaw (degrees)"]["yaw"].add(time, math.degrees(reference[3] + turn))
        lines["Yaw (degrees)"]["yaw reference"].add(time, math.degrees(reference[3]))
        lines["Yaw error (degrees)"]["yaw"].add(time, math.degrees(turn))
        lines["Path parameter"]["s, as a share of the path"].add(time, tracking.progress)
        lines["Path parameter"]["rate (m/s)"].add(time, tracking.path_rate)
        lines["Path parameter"]["acceleration (m/s²)"].add(time, tracking.path_acceleration)
        if tracking.solved:
            lines["MPC step (ms)"]["whole step"].add(time, 1000 * tracking.step_time)
            lines["QP iterations"]["0: no bound was active"].add(time, tracking.qp_iterations)
            lines["Residual of the dynamics (log10)"]["before the step"].add(
                time, math.log10(tracking.residual + 1e-12)
            )

    def _job(self, time: float, job: Any) -> None:
        name = job.phase + (f" (block {job.block})" if job.block >= 0 else "")
        if not self.phases or self.phases[-1][1] != name:
            self.phases.append((time, name))
        self._note(time, "job", [job.reason] if job.reason else [])

    def _true_scene(self, time: float, scene: Any) -> None:
        for axis, name in enumerate(("along x", "along y")):
            self.lines["True swing (degrees)"][name].add(time, math.degrees(scene.swing[axis]))
        self._true = time, scene.time
        shoves = [f"shove at {shove:.2f} s" for shove in scene.shoves]
        self._note(time, "scene", [*(f"fault: {fault}" for fault in scene.faults), *scene.collisions, *shoves])

    def _note(self, time: float, source: str, texts: list[str]) -> None:
        """Notes each text when it begins."""
        self.faults += [(time, text) for text in texts if source + text not in self._said]
        self._said = {said for said in self._said if not said.startswith(source)} | {source + text for text in texts}

    def _estimates(self, time: float, estimates: Any) -> None:
        if estimates.markers:
            self.marks["vision update"].add(round(time / self.duration, 3) * self.duration)

    def _path(self, time: float, path: Any) -> None:
        """The planner repeats a path for as long as it stays clear."""
        if (path.move, path.revision) != self._last_path:
            self._last_path = path.move, path.revision
            self.marks["new path"].add(round(time / self.duration, 3) * self.duration)

    def _guard(self, time: float, guard: Any) -> None:
        self.lines["Distance from the checked paths (mm)"]["as the guard measures it"].add(time, 1000 * guard.off_path)
        self._note(time, "guard", [] if guard.action == "go" else [f"guard: {guard.action}"])

    def add_fits(self, swings: list[dict[str, Any]]) -> None:
        """The envelope of each fitted damped sine."""
        for swing in swings:
            for elapsed in (
                np.linspace(0, min(2 * swing["fit_settle_s"], self.duration), 60) if "decay_per_s" in swing else ()
            ):
                time = swing["time_s"] + self._true[0] - self._true[1] + elapsed
                value = swing["peak_deg"] * math.exp(-swing["decay_per_s"] * elapsed)
                self.lines["True swing (degrees)"][f"{swing['time_s']:.1f} s fit"].add(time, value)

    def timeline(self) -> str:
        parts, kinds = [charts.time_axis(self.duration, 62)], dict[str, int]()
        for (time, name), (end, _) in zip(self.phases, [*self.phases[1:], (self.duration, "")], strict=False):
            left, right, word = charts.x_of(time, self.duration), charts.x_of(end, self.duration), name.split()[0]
            colour = charts.COLOURS[kinds.setdefault(word, len(kinds)) % len(charts.COLOURS)]
            box = f'x="{left:.1f}" y="14" width="{right - left:.1f}" height="30" fill="{colour}" opacity=".3"'
            parts.append(f"<rect {box}><title>{escape(name)}</title></rect>")
            if right - left > 6 * len(word):
                parts.append(f'<text x="{(left + right) / 2:.1f}" y="33" text-anchor="middle">{escape(word)}</text>')
        parts += [
            f'<path d="M{charts.x_of(t, self.duration):.1f} 13l-4-10h8z" fill="#b02a37"/>' for t, _ in self.faults
        ]
        items = "".join(f"<li>{time:.1f} s: {escape(text)}</li>" for time, text in sorted(self.faults))
        return f'<svg viewBox="0 0 {charts.WIDTH} 68">{"".join(parts)}</svg>' + (
            f"<ul>{items}</ul>" if items else "<p>No faults.</p>"
        )


def _verdict(result: dict[str, Any] | None) -> str:
    if result is None:
        colour, text = "#6b6b6b", "No result: the run was cut off, or was not scored."
    elif result["success"]:
        basis = "by the camera's own view" if result["collisions"] is None else "with no collision"
        colour, text = "#2a8a4a", f"Success in {result['duration_s']:.1f} s, {basis}."
    else:
        colour, text = "#b02a37", f"Failed: {result['reason']}"
    doubts = result.get("doubts", ()) if result else ()
    notes = "".join(f"<p>The job does not claim success: {escape(doubt)}.</p>" for doubt in doubts)
    return f'<p class="verdict" style="background:{colour}">{escape(text)}</p>{notes}'


def report(recording: Recording) -> str:
    run, facts, story = recording.run, recording.facts, _Story(recording)
    result = read_json(run / "result.json", RESULT_VERSION) if (run / "result.json").exists() else None
    title = escape(f"cranestack: {facts['task']}")
    about = f"{run}, seed {facts['seed']}, {'in lock-step' if facts['lockstep'] else 'on dora'}"
    body = [f"<h1>{title}</h1><p>{escape(about)}</p>", _verdict(result)]
    if (picture := run / "result.png").exists():
        encoded = base64.b64encode(picture.read_bytes()).decode()
        body.append(f'<img alt="The scene at the end" src="data:image/png;base64,{encoded}">')
    if result:
        body.append(_table("block", {str(block.pop("id")): block for block in result["blocks"]}))
        body.append(_table("shove", {str(number): swing for number, swing in enumerate(result["sway"], 1)}))
        body.append(_table("protective stop", {str(stop.pop("number")): stop for stop in result.get("stops", ())}))
        story.add_fits(result["sway"])
    body += ["<h2>Timeline</h2>", story.timeline(), "<h2>Motion and solver</h2>"]
    marks: dict[str, Any] = story.marks
    for name, lines in sorted(story.lines.items(), key=lambda item: item[0].startswith("True")):
        body.append(chart(name, lines, story.duration, marks if name in ("Position (m)", "Yaw (degrees)") else None))
    figures = profile.profile(recording)
    body.append(f"<h2>Profile</h2><p>The bottleneck is {escape(str(figures['bottleneck']))}.</p>")
    body += [_table(name, rows) for name, rows in profile.tables(figures).items()]
    head = (
        f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{_POLICY}"><title>{title}</title>'
    )
    return (
        f'<!doctype html>\n<html lang="en"><head>{head}<style>{_STYLE}</style></head><body>\n'
        + "\n".join(body)
        + "</body></html>\n"
    )
