import json

import numpy as np
import pytest

from cranestack import sway


def test_the_sway_measures_recover_a_known_decay():
    times = np.arange(0, 6, 0.02)
    wave = 0.1 * np.exp((-0.8 + 10j) * times)
    swing = np.column_stack([np.outer(part, (0.6, 0.8)) for part in (wave.real, (10j * wave).real)])
    assert sway.settling_time(times, sway.envelope(swing, 10)) == pytest.approx(np.log(9) / 0.8, rel=1e-3)
    assert sway.settling_time(times[:50], sway.envelope(swing, 10)[:50]) is None
    fit = sway.damped_sine_fit(times, swing, 9.0)
    assert (fit["decay_per_s"], fit["frequency_hz"]) == pytest.approx((0.8, 10 / np.pi / 2))


def test_the_planner_benchmark_runs_and_plots(cli, tmp_path):
    code, out, _ = cli("bench", "planner", "--count", 2, "--json", "--plot", tmp_path / "plot.png")
    figures = json.loads(out)
    assert code == 0
    assert figures["paper_scene"]["success_rate"] == 1
    assert figures["generated"]["collisions_on_recheck"] == 0
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_the_mpc_step_is_several_times_quicker_than_the_papers(cli):
    code, out, _ = cli("bench", "mpc", "--example", "one_block", "--json")
    figures = json.loads(out)
    assert code == 0
    assert figures["speedup_vs_paper"] > 5
    assert figures["solvers"]["default"]["transit_error_mm"] < figures["solvers"]["paper"]["transit_error_mm"]
    assert figures["solvers"]["fatrop"]["failures"] == 0
