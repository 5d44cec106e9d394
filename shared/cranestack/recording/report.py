"""One self-contained HTML page about a run."""

import base64
from html import escape
from pathlib import Path
from typing import Any

from cranestack.job.verdict import RESULT_VERSION
from cranestack.recording import charts, markup, profile
from cranestack.recording.found_boxes import found_boxes
from cranestack.recording.map_picture import map_picture
from cranestack.recording.reader import Recording
from cranestack.recording.story import Story
from cranestack.runtime.run_folder import read_json


def report(recording: Recording) -> str:
    """The page, with the verdict, a picture, a timeline, charts of the motion and the solver, and the profile."""
    story = Story(recording)
    result_file = recording.run / "result.json"
    result = read_json(result_file, RESULT_VERSION) if result_file.exists() else None
    body = [_about(recording), _verdict(result), _picture(recording.run / "result.png")]
    if result:
        body += _result_tables(result)
        story.add_fits(result["sway"])
    body.append(markup.table("box found by its shape", found_boxes(recording, story.start)))
    body += map_picture(recording)
    body += ["<h2>Timeline</h2>", charts.timeline(story.phases, story.faults, story.duration), _fault_list(story)]
    body += ["<h2>Motion and solver</h2>", *(charts.line_chart(chart) for chart in story.charts)]
    body += ["<h2>Profile</h2>", *_profile(recording)]
    return markup.document(f"cranestack: {recording.facts['task']}", body)


def _about(recording: Recording) -> str:
    runner = "in lock-step" if recording.facts["lockstep"] else "on dora"
    text = f"{recording.run}, seed {recording.facts['seed']}, {runner}"
    return markup.paragraph(text)


def _verdict(result: dict[str, Any] | None) -> str:
    if result is None:
        return markup.banner("No result: the run was cut off, or was not scored.", charts.GREY)
    if result["success"]:
        basis = "by the camera's own view" if result["collisions"] is None else "with no collision"
        banner = markup.banner(f"Success in {result['duration_s']:.1f} s, {basis}.", charts.GREEN)
    else:
        banner = markup.banner(f"Failed: {result['reason']}", charts.RED)
    doubts = [f"<p>The job does not claim success: {escape(doubt)}.</p>" for doubt in result.get("doubts", ())]
    return "".join([banner, *doubts])


def _picture(path: Path) -> str:
    if not path.exists():
        return ""
    encoded = base64.b64encode(path.read_bytes()).decode()
    return f'<img alt="The scene at the end" src="data:image/png;base64,{encoded}">'


def _result_tables(result: dict[str, Any]) -> list[str]:
    return [
        markup.table("block", _named_by("id", result["blocks"])),
        markup.table("shove", {str(number): swing for number, swing in enumerate(result["sway"], start=1)}),
        markup.table("protective stop", _named_by("number", result.get("stops", []))),
    ]


def _named_by(key: str, rows: list[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Makes each row's value under `key` the name of that row."""
    return {str(row[key]): {column: value for column, value in row.items() if column != key} for row in rows}


def _fault_list(story: Story) -> str:
    if not story.faults:
        return "<p>No faults.</p>"
    return markup.bullets(f"{fault.time:.1f} s: {fault.text}" for fault in sorted(story.faults))


def _profile(recording: Recording) -> list[str]:
    figures = profile.profile(recording)
    tables = [markup.table(title, rows) for title, rows in profile.tables(figures).items()]
    return [f"<p>The bottleneck is {escape(str(figures['bottleneck']))}.</p>", *tables]
