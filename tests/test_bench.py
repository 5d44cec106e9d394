"""The benchmarks: that their measures are right, and that their peers really solve the same problems."""

import itertools
import json
import math
import os
import sys

import numpy as np
import pytest
from conftest import EXAMPLES
from hypothesis import given, settings
from hypothesis import strategies as st

from cranestack import sway
from cranestack.bench import mpc
from cranestack.bench.ideal_crane import IdealCrane
from cranestack.bench.least_time import least_time
from cranestack.bench.least_transit import least_transit_time
from cranestack.bench.lqr import best_damping
from cranestack.bench.progress import with_progress
from cranestack.bench.shaping import SHAPERS, shaped_move
from cranestack.bench.trial import in_parallel, simulate
from cranestack.control.acados import AcadosSolver
from cranestack.model.machine import Machine
from cranestack.model.symbolic import LOAD_SIZE
from cranestack.threads import SINGLE_THREAD_VARIABLES

SHOVED = {"version": 1, "hold": 2, "simulation": {"events": [{"time": 1.2, "push_deg": 5}]}}


@settings(derandomize=True, database=None, deadline=None, max_examples=10)
@given(decay=st.floats(0.5, 1.4), frequency=st.floats(7, 12), heading=st.floats(0, math.tau))
def test_the_sway_measures_recover_a_known_decay(decay, frequency, heading):
    times = np.arange(0, 6, 0.02)
    amplitude = 0.1 * np.exp(-decay * times)
    direction = math.cos(heading), math.sin(heading)
    lean = np.outer(amplitude * np.cos(frequency * times), direction)
    rate = np.outer(-frequency * amplitude * np.sin(frequency * times), direction)
    swing = np.hstack([lean, rate])

    envelope = sway.envelope(swing, frequency)
    assert envelope == pytest.approx(amplitude)
    assert sway.settling_time(times, envelope) == pytest.approx(np.log(9) / decay, rel=1e-3)
    assert sway.settling_time(times[:50], envelope[:50]) is None
    fit = sway.damped_sine_fit(times, swing, 0.9 * frequency)
    assert fit["decay_per_s"] == pytest.approx(decay)
    assert fit["frequency_hz"] == pytest.approx(frequency / math.tau)


def test_each_further_impulse_of_a_shaper_leaves_less_swing(machine, planner):
    crane = IdealCrane(machine)
    goal = planner.kinematics.approach(machine.grip_pose(machine.home) + (0, 0.2, 0, 0))
    plain, zv, zvd = (shaped_move(crane, goal, shaper, detuning=0.0, bound=0.002) for shaper in SHAPERS)
    assert plain.residual > 2 * zv.residual > 4 * zvd.residual
    assert plain.settled is None
    assert zvd.settled is not None


@pytest.mark.long
def test_the_tuned_regulator_comes_near_the_least_time_and_does_not_beat_it(machine):
    """The regulator's time runs only from 90 % of the swing, so it may be a little shorter."""
    amplitude = math.radians(10)
    damping = best_damping(IdealCrane(machine), amplitude, directions=[0.0])
    assert 0.8 < damping.settle / least_time(machine, amplitude, 0.0) < 2
    assert 0.005 < damping.travel < 0.1


def test_the_least_time_of_a_lift_is_that_of_full_acceleration_full_speed_and_full_braking():
    machine = Machine.load(EXAMPLES / "gantry" / "rig.yaml")
    lift, top_speed, acceleration = 0.6, 0.6, 1.0
    postures = np.tile(machine.hanging_at_home(), (30, 1))
    postures[:, machine.names.index("mast")] -= lift * (1 - np.cos(np.linspace(0, math.pi, 30))) / 2
    poses = np.array([machine.grip_pose(posture) for posture in postures])
    least = least_transit_time(machine, poses, postures, np.zeros(LOAD_SIZE), leeway=0.01)
    assert least == pytest.approx(lift / top_speed + top_speed / acceleration, rel=0.02)


def test_the_planner_benchmark_finds_and_rechecks_paths_and_plots_them(cli, tmp_path, monkeypatch):
    # Each look at this clock takes half a millisecond, so a budget buys the same iterations on any computer.
    clock = itertools.count(step=0.0005)
    monkeypatch.setattr("cranestack.bench.planner.perf_counter", lambda: next(clock))
    monkeypatch.setattr("cranestack.bench.planner.SCENE_BUDGET", 0.012)
    code, out, _ = cli("bench", "planner", "--count", 2, "--json", "--plot", tmp_path / "plot.png")
    figures = json.loads(out)
    assert code == 0
    assert figures["paper_scene"]["success_rate"] == 1
    assert figures["budgets"]["50 ms"]["iterations"] > figures["budgets"]["5 ms"]["iterations"]
    assert figures["budgets"]["50 ms"]["length_m"] < figures["budgets"]["50 ms"]["paper_length_m"]
    assert figures["generated"]["found"] == 2
    assert figures["generated"]["ompl_found"] == figures["generated"]["bit_star_found"] == 2
    assert figures["generated"]["collisions_on_recheck"] == 0
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


POSED = ("start", "parameters", "states", "inputs")
"""What a solver is given: the problem, and its first guess."""


def fatrops_first_inputs(problems):
    solver = mpc.build_controller(mpc.Contender.FATROP, SHOVED).solver
    answers = []
    for problem in problems:
        for name, values in problem.items():
            getattr(solver, name)[:] = values
        assert solver.solve()
        answers.append(solver.inputs[0].copy())
    return np.array(answers)


@pytest.mark.long
def test_fatrop_answers_a_shove_as_acados_does(monkeypatch):
    """Fatrop's answer is accepted whenever it is finite, so a count of failures says little about it.

    Both get the very same problems. In a replay each controller would predict from its own commands, and drift apart.
    """
    problems = []
    answers = []
    solve = AcadosSolver.solve

    def solve_and_keep(solver):
        problems.append({name: getattr(solver, name).copy() for name in POSED})
        is_solved = solve(solver)
        answers.append(solver.inputs[0].copy())
        return is_solved

    monkeypatch.setattr(AcadosSolver, "solve", solve_and_keep)
    simulate(SHOVED, seed=0)
    (peers,) = in_parallel("Fatrop", fatrops_first_inputs, [problems], processes=1)
    joints = np.s_[:, :-1]  # the last input is the path's
    ours = np.array(answers)[joints]
    assert np.abs(ours).max() > 0.5
    # They differ a little, since acados takes one iteration in each step and Fatrop takes several.
    assert np.linalg.norm(peers[joints] - ours) < 0.2 * np.linalg.norm(ours)


@pytest.mark.long
def test_the_mpc_step_is_several_times_quicker_than_the_papers(cli):
    """The benchmark compares processor times of the same steps, taken by turns in one run."""
    code, out, _ = cli("bench", "mpc", "--example", "one_block", "--json")
    figures = json.loads(out)
    solvers = figures["solvers"]
    assert code == 0
    assert figures["speedup_vs_paper"] > 5
    assert solvers["default"]["task_succeeds"]
    assert solvers["default"]["failures"] == 0
    assert solvers["default"]["transit_error_mm"] < solvers["paper"]["transit_error_mm"]
    assert solvers["fatrop"]["task_succeeds"]
    assert solvers["fatrop_once"]["task_succeeds"]
    # In a replay the joints do not follow a controller's own plans, so it may stand for a move that another makes.
    assert solvers["fatrop"]["steps"] == pytest.approx(solvers["default"]["steps"], rel=0.25)


def test_progress_is_a_line_for_each_tenth_where_there_is_no_terminal(capsys):
    assert list(with_progress("Seeds", range(25), 25)) == list(range(25))
    out, error = capsys.readouterr()
    assert not out
    assert error.splitlines() == [f"Seeds {done}/25" for done in (3, 5, 8, 10, 13, 15, 18, 20, 23, 25)]


def test_progress_is_a_bar_on_a_terminal_and_leaves_standard_output_alone(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    for item in with_progress("Seeds", "abc", 3):
        print(item)
    out, error = capsys.readouterr()
    assert out == "a\nb\nc\n"
    assert "━" in error
    assert "3/3" in error


def test_parallel_workers_get_one_thread_and_the_caller_keeps_its_environment(monkeypatch):
    for name in SINGLE_THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    before = dict(os.environ)
    seen = in_parallel("Variables", os.getenv, list(SINGLE_THREAD_VARIABLES), processes=1)
    assert seen == list(SINGLE_THREAD_VARIABLES.values())
    assert dict(os.environ) == before
