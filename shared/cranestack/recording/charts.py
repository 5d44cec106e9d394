"""Draws the report's charts with matplotlib, as SVG that can stand inside an HTML page.

matplotlib is imported only when a chart is drawn. pyplot is never used, so a notebook's backend and its open figures
are left alone.
"""

import contextlib
import io
import itertools
import re
from collections.abc import Iterator
from html import escape
from typing import TYPE_CHECKING

import numpy as np

from cranestack.recording.story import Chart, Fault, PhaseStart

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RED = "#b02a37"
GREEN = "#2a8a4a"
GREY = "#6b6b6b"
_COLOURS = ("#1f6fb2", "#d1600a", GREEN, "#8a4fb0", RED, GREY)

# Sizes are in inches. All charts have the same side margins, so that their time axes line up.
_WIDTH = 10.0
_LEFT_MARGIN = 0.7
_RIGHT_MARGIN = 0.2
_TOP_MARGIN = 0.3
_BOTTOM_MARGIN = 0.28
_PLOT_WIDTH = _WIDTH - _LEFT_MARGIN - _RIGHT_MARGIN
_CHART_HEIGHT = 2.1
_TIMELINE_HEIGHT = 1.1
_CHARACTER_WIDTH = 0.07

_MARK_ROW_HEIGHT = 0.06
"""As a share of the plot's height."""

_STYLE = {
    "svg.fonttype": "none",  # text stays text, which the browser can search
    "text.parse_math": False,  # a $ is a dollar sign
    "font.size": 8.5,
    "font.sans-serif": ["DejaVu Sans"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "grid.color": "#e2e2e2",
}


def line_chart(chart: Chart) -> str:
    """`chart` as an HTML figure; empty if it has no points."""
    lines = {name: series.points() for name, series in chart.lines.items()}
    if not any(lines.values()):
        return ""
    with _time_axes(chart.title, chart.duration, _CHART_HEIGHT) as axes:
        axes.grid(axis="y")
        for (name, points), colour in zip(lines.items(), itertools.cycle(_COLOURS)):
            times, values = np.reshape(points, (-1, 2)).T
            axes.plot(times, values, color=colour, linewidth=1.1, label=name, gid="series")
        for index, series in enumerate(chart.dashed_lines.values()):
            times, values = np.reshape(series.points(), (-1, 2)).T
            label = chart.dashed_label if index == 0 else None
            axes.plot(times, values, color="black", linewidth=0.7, linestyle=(0, (3, 4)), label=label, gid="series")
        _draw_marks(axes, chart.marks)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=6, frameon=False, borderaxespad=0, handlelength=1.5)
        return _as_html(axes, chart.title)


def _draw_marks(axes: "Axes", marks: dict[str, set[float]]) -> None:
    """Draws a row of ticks for each kind of mark, in a strip that is kept free below the lines."""
    if not marks:
        return
    low, high = axes.get_ylim()
    row_height = _MARK_ROW_HEIGHT * (high - low)
    for row, ((name, times), colour) in enumerate(zip(marks.items(), itertools.cycle((GREY, RED))), start=1):
        heights = np.full(len(times), low - row * row_height)
        axes.plot(sorted(times), heights, "|", color=colour, markersize=4, label=name)
    axes.set_ylim(low - (len(marks) + 1) * row_height, high)


def timeline(phases: list[PhaseStart], faults: list[Fault], duration: float) -> str:
    """An HTML figure with a coloured band for each phase, and a triangle above it for each fault."""
    title = "Phases and faults"
    with _time_axes(title, duration, _TIMELINE_HEIGHT) as axes:
        colours = dict(zip(dict.fromkeys(start.phase for start in phases), itertools.cycle(_COLOURS)))
        ends = [*(start.time for start in phases[1:]), duration]
        bands = [(start.time, end - start.time) for start, end in zip(phases, ends, strict=False)]
        axes.broken_barh(bands, (0, 1), facecolors=[colours[start.phase] for start in phases], alpha=0.3)
        for start, (left, length) in zip(phases, bands, strict=True):
            label = _band_label(start, width=_PLOT_WIDTH * length / duration)
            if label:
                axes.text(left + length / 2, 0.5, label, horizontalalignment="center", verticalalignment="center")
        fault_times = np.clip([fault.time for fault in faults], 0, duration)
        axes.plot(fault_times, np.full(len(faults), 1.15), "v", color=RED, clip_on=False)
        axes.set(ylim=(0, 1.3), yticks=[])
        axes.spines["left"].set_visible(False)
        return _as_html(axes, title)


def _band_label(start: PhaseStart, width: float) -> str:
    """As much of the phase's name and block as fits into a band of `width` (inches)."""
    room = width / _CHARACTER_WIDTH
    block = f"block {start.block}"
    if len(start.phase) > room:
        return ""
    if start.block < 0 or len(block) > room:
        return start.phase
    return f"{start.phase}\n{block}"


@contextlib.contextmanager
def _time_axes(title: str, duration: float, height: float) -> Iterator["Axes"]:
    """A new figure with one plot. Inside the block, this module's style replaces the user's matplotlib settings."""
    from matplotlib import style
    from matplotlib.figure import Figure

    # With a fixed salt, the SVG's ids are the same each time, and differ between the charts of a page.
    with style.context(["default", _STYLE, {"svg.hashsalt": title}]):
        figure = Figure(figsize=(_WIDTH, height))
        plot_height = height - _TOP_MARGIN - _BOTTOM_MARGIN
        bounds = (_LEFT_MARGIN / _WIDTH, _BOTTOM_MARGIN / height, _PLOT_WIDTH / _WIDTH, plot_height / height)
        axes = figure.add_axes(bounds)
        axes.set_title(title)
        axes.set_xlim(0, duration)
        axes.xaxis.set_major_formatter("{x:g} s")
        yield axes


def _as_html(axes: "Axes", title: str) -> str:
    file = io.StringIO()
    axes.figure.savefig(file, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    # Inside HTML, an SVG needs no prologue and no namespaces. Without a width of its own, it takes the page's.
    root = re.search(r'<svg [^>]*(?P<view_box>viewBox="[^"]*")[^>]*>', file.getvalue())
    assert root is not None
    content = file.getvalue()[root.end() :]
    content = content.replace('<g id="series">', '<g class="series">')
    content = re.sub(r'<g id="[^"]*">', "<g>", content)  # these ids would repeat in each chart
    content = re.sub(r'<path [^>]*?\bd="[^"]*"', lambda path: _shortened(path.group()), content)
    return f'<figure><svg {root["view_box"]} role="img" aria-label="{escape(title)}">{content}</figure>'


def _shortened(path: str) -> str:
    """Cuts a path's six decimals to one. That is still finer than a pixel, and halves the page."""
    return re.sub(r"(\.\d)\d+", r"\1", path).replace(" \n", " ")
