"""One self-contained HTML page about a run."""

import base64
from html import escape
from pathlib import Path
from typing import Any

from cranestack.job.verdict import RESULT_VERSION
from cranestack.recording import charts, profile
from cranestack.recording.reader import Recording
from cranestack.recording.story import Story
from cranestack.runtime.run_folder import read_json
from cranestack.text_table import cell

_STYLE = """
body { font: 15px system-ui, sans-serif; max-width: 980px; margin: 1.5em auto; padding: 0 1em; color: #1c1c1c }
h1, p, li { overflow-wrap: anywhere }
img { max-width: 60% }
figure { margin: .8em 0 }
div { overflow-x: auto }
table { border-collapse: collapse; font-size: 13px; margin: .8em 0 }
td, th { padding: 2px 8px; text-align: right; border-bottom: 1px solid #ddd }
td:first-child, th:first-child { text-align: left }
.verdict { padding: .6em 1em; border-radius: 4px; color: #fff; font-size: 17px }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
"""Has the browser run no script and fetch nothing, whatever text a recording holds."""


def report(recording: Recording) -> str:
    """The page, with the verdict, a picture, a timeline, charts of the motion and the solver, and the profile."""
    story = Story(recording)
    result_file = recording.run / "result.json"
    result = read_json(result_file, RESULT_VERSION) if result_file.exists() else None
    title = escape(f"cranestack: {recording.facts['task']}")
    body = [f"<h1>{title}</h1>", _about(recording), _verdict(result), _picture(recording.run / "result.png")]
    if result:
        body += _result_tables(result)
        story.add_fits(result["sway"])
    body += ["<h2>Timeline</h2>", charts.timeline(story.phases, story.faults, story.duration), _fault_list(story)]
    body += ["<h2>Motion and solver</h2>", *(charts.line_chart(chart) for chart in story.charts)]
    body += ["<h2>Profile</h2>", *_profile(recording)]
    head = [
        '<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{title}</title>",
        f"<style>{_STYLE}</style>",
    ]
    return "\n".join(["<!doctype html>", '<html lang="en"><head>', *head, "</head><body>", *body, "</body></html>\n"])


def _about(recording: Recording) -> str:
    runner = "in lock-step" if recording.facts["lockstep"] else "on dora"
    text = f"{recording.run}, seed {recording.facts['seed']}, {runner}"
    return f"<p>{escape(text)}</p>"


def _verdict(result: dict[str, Any] | None) -> str:
    if result is None:
        return _banner("No result: the run was cut off, or was not scored.", charts.GREY)
    if result["success"]:
        basis = "by the camera's own view" if result["collisions"] is None else "with no collision"
        banner = _banner(f"Success in {result['duration_s']:.1f} s, {basis}.", charts.GREEN)
    else:
        banner = _banner(f"Failed: {result['reason']}", charts.RED)
    doubts = [f"<p>The job does not claim success: {escape(doubt)}.</p>" for doubt in result.get("doubts", ())]
    return "".join([banner, *doubts])


def _banner(text: str, colour: str) -> str:
    return f'<p class="verdict" style="background:{colour}">{escape(text)}</p>'


def _picture(path: Path) -> str:
    if not path.exists():
        return ""
    encoded = base64.b64encode(path.read_bytes()).decode()
    return f'<img alt="The scene at the end" src="data:image/png;base64,{encoded}">'


def _result_tables(result: dict[str, Any]) -> list[str]:
    return [
        _table("block", _named_by("id", result["blocks"])),
        _table("shove", {str(number): swing for number, swing in enumerate(result["sway"], start=1)}),
        _table("protective stop", _named_by("number", result.get("stops", []))),
    ]


def _named_by(key: str, rows: list[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Makes each row's value under `key` the name of that row."""
    return {str(row[key]): {column: value for column, value in row.items() if column != key} for row in rows}


def _fault_list(story: Story) -> str:
    if not story.faults:
        return "<p>No faults.</p>"
    items = "".join(f"<li>{fault.time:.1f} s: {escape(fault.text)}</li>" for fault in sorted(story.faults))
    return f"<ul>{items}</ul>"


def _profile(recording: Recording) -> list[str]:
    figures = profile.profile(recording)
    tables = [_table(title, rows) for title, rows in profile.tables(figures).items()]
    return [f"<p>The bottleneck is {escape(str(figures['bottleneck']))}.</p>", *tables]


def _table(title: str, rows: dict[str, dict[str, Any]]) -> str:
    """`rows` are keyed by their names, which fill the first column under `title`."""
    if not rows:
        return ""
    columns = list(dict.fromkeys(column for row in rows.values() for column in row))
    lines = [_table_row("th", [heading.replace("_", " ") for heading in (title, *columns)])]
    for name, row in rows.items():
        lines.append(_table_row("td", [name, *(cell(row.get(column)) for column in columns)]))
    return f"<div><table>{''.join(lines)}</table></div>"


def _table_row(tag: str, texts: list[str]) -> str:
    cells = "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)
    return f"<tr>{cells}</tr>"
