"""The report's charts."""

import math
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cranestack.recording import charts
from cranestack.recording.series import COLUMNS, Series
from cranestack.recording.story import Chart, Fault, PhaseStart


def parsed(html):
    return ElementTree.fromstring(html.replace("xlink:href", "href"))


def texts(html):
    return [element.text for element in parsed(html).iter("text")]


@settings(derandomize=True, database=None, deadline=None, max_examples=50)
@given(st.lists(st.floats(), max_size=60))
def test_a_series_keeps_the_extremes_of_each_column_and_invents_nothing(values):
    series = Series(duration=10 * COLUMNS)
    for time, value in enumerate(values):
        series.add(time, value)
    points = series.points()
    assert all(values[point.time] == point.value for point in points)
    for column in range(6):
        given_values = [value for value in values[10 * column : 10 * column + 10] if math.isfinite(value)]
        kept = {point.value for point in points if point.time // 10 == column}
        assert kept == ({min(given_values), max(given_values)} if given_values else set())


def test_a_long_noisy_line_stays_small_and_shows_its_one_spike_in_place():
    values = np.random.default_rng(0).normal(size=50_000)
    values[37_500] = 40.0
    chart = Chart("Noise", duration=len(values))
    for time, value in enumerate(values.tolist()):
        chart.add("noise", time, value)
    assert len(chart.lines["noise"].points()) <= 2 * COLUMNS
    html = charts.line_chart(chart)
    assert len(html) < 40_000
    path = parsed(html).find(".//g[@class='series']/path").get("d")
    x, y = np.array(path.replace("M", "").replace("L", "").split(), float).reshape(-1, 2).T
    highest = np.argmin(y)  # SVG's y points down
    assert (x[highest] - x.min()) / np.ptp(x) == pytest.approx(0.75, abs=0.002)


def test_text_stays_text_whatever_the_users_matplotlib_settings():
    text = r"<script>$\nonsense$ & 1.2345"
    chart = Chart(text, duration=1.0)
    chart.add(text, 0.5, 1.0)
    with matplotlib.rc_context({"text.usetex": True, "svg.fonttype": "path"}):
        assert texts(charts.line_chart(chart)).count(text) == 2
        assert text in texts(charts.timeline([PhaseStart(0.0, text, block=-1)], [Fault(0.5, "shove")], 1.0))
        assert matplotlib.rcParams["text.usetex"]


def test_the_timeline_labels_the_phases_that_have_room():
    phases = [PhaseStart(0.0, "approach", 7), PhaseStart(9.0, "grasp", 7), PhaseStart(9.1, "carry", 7)]
    labels = texts(charts.timeline(phases, [], duration=20.0))
    assert [label for label in labels if label in ("approach", "grasp", "carry")] == ["approach", "carry"]
    assert labels.count("block 7") == 2


def test_a_chart_without_points_is_left_out():
    chart = Chart("Empty", duration=1.0)
    chart.add("line", 0.5, math.nan)
    assert charts.line_chart(chart) == ""


def test_matplotlib_is_loaded_only_to_draw_and_pyplot_never():
    program = """
import sys
from cranestack.recording import charts, report
assert "matplotlib" not in sys.modules
charts.timeline([], [], 1.0)
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
