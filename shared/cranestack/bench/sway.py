"""The paper's third experiment through the whole sensor chain, and the least time that the limits allow."""

import math
from argparse import Namespace
from typing import Any

import casadi as ca
import numpy as np

from cranestack.bench.trial import in_parallel, lab_machine, simulate
from cranestack.geometry import Array
from cranestack.messages import Message, Plan, TrueScene
from cranestack.model.machine import Machine
from cranestack.model.symbolic import LOAD_SIZE, SymbolicModel
from cranestack.sway import envelope

PAPER = {
    "paper, MPC on": {"settle_s": 0.88, "decay_per_s": 2.5, "damping_ratio": 0.23, "frequency_hz": 1.67},
    "paper, MPC off": {"settle_s": 17.8, "decay_per_s": 0.12, "damping_ratio": 0.013, "frequency_hz": 1.54},
}
_SHOVE_TIME = 1.5
_INTERVALS = 30


def _run(case: tuple[float, float, bool, int]) -> dict[str, Any]:
    size, direction, controlled, seed = case
    task = {
        "version": 1,
        "hold": 3 + size / 6 if controlled else 25,
        "settings": {"mpc": {"enabled": controlled}},
        "simulation": {"events": [{"time": _SHOVE_TIME, "push_deg": size, "direction_deg": direction}]},
    }
    rows, inputs = [], [0.0]

    def observe(stream: str, message: Message) -> None:
        if isinstance(message, TrueScene) and message.time > _SHOVE_TIME:
            rows.append([message.time - _SHOVE_TIME, *message.swing])
        elif isinstance(message, Plan):
            inputs.append(float(np.abs(message.accelerations).max(initial=0.0)))

    result = simulate(task, seed, observe)
    swing = {name: value for name, value in result["sway"][0].items() if name != "time_s"}
    extra = {
        "failed_solves": result["mpc"]["failures"],
        "largest_input": max(inputs),
        "collisions": result["collisions"],
    }
    return swing | extra | {"rows": rows}


def least_time(machine: Machine, size: float, direction: float) -> float:
    """The shortest time (s) from a shove of `size` (rad) to a tenth of it: true state, no delay, position free."""
    symbolic, n = SymbolicModel(machine), machine.size
    q, rate, drive, step = (
        ca.SX.sym("q", n),
        ca.SX.sym("rate", n),
        ca.SX.sym("drive", len(machine.actuated)),
        ca.SX.sym("step"),
    )
    state = ca.vertcat(q, rate)
    after = symbolic.advance(q, rate, drive, ca.SX(LOAD_SIZE, 1), ca.SX(len(machine.passive), 1), step)
    advance = ca.Function("advance", [state, drive, step], [ca.vertcat(*after)])
    _, rotation, spin = symbolic.grip(q, rate)
    rest = machine.hanging(machine.home[machine.actuated])
    frequency = machine.frequency
    amplitude = ca.Function("amplitude", [state], [ca.sumsqr(rotation[:2, 2]) + ca.sumsqr(spin[:2]) / frequency**2])
    axes = np.array(ca.Function("axes", [q], [ca.jacobian(spin[:2], rate)])(rest))[:, machine.passive]
    start = np.concatenate([rest, np.zeros(n)])
    start[n + machine.passive] = np.linalg.solve(axes, [math.sin(direction), -math.cos(direction)]) * size * frequency
    times = []
    for guess in np.array([0.3, 0.7, 1.2]) * math.tau / frequency:
        problem = ca.Opti()
        states, drives, total = (
            problem.variable(2 * n, _INTERVALS + 1),
            problem.variable(drive.numel(), _INTERVALS),
            problem.variable(),
        )
        problem.minimize(total + 1e-6 * ca.sumsqr(drives))
        problem.subject_to([states[:, 0] == start, total >= 0.01, amplitude(states[:, -1]) / (size / 10) ** 2 <= 1])
        problem.subject_to(states[:, 1:] == advance.map(_INTERVALS)(states[:, :-1], drives, total / _INTERVALS))
        limit = np.tile(machine.acceleration_limit[:, None], _INTERVALS)
        problem.subject_to(problem.bounded(-limit, drives, limit))
        problem.set_initial(total, guess)
        problem.set_initial(states, advance.mapaccum(_INTERVALS + 1)(start, 0, guess / _INTERVALS))
        problem.solver(
            "ipopt",
            {"print_time": False, "expand": True},
            {"print_level": 0, "sb": "yes", "max_iter": 150, "tol": 1e-5},
        )
        try:
            times.append(float(problem.solve().value(total)))
        except RuntimeError:
            continue
    return min(times, default=math.nan)


def _least_time(direction: float) -> float:
    return least_time(lab_machine(), math.radians(10), math.radians(direction))


def measure(options: Namespace) -> dict[str, Any]:
    directions = (np.arange(count := options.count or 8) * 360 / count).tolist()
    cases = [(size, way, True, options.seed + i) for size in (10, 20, 30) for i, way in enumerate(directions)]
    cases += [(5, 0.0, True, options.seed), (5, 0.0, False, options.seed)]
    runs = in_parallel("Shoves", _run, cases, options.processes)
    least = in_parallel("Least times", _least_time, directions, options.processes)
    frequency = lab_machine().frequency
    table, curves = {}, {}
    for index, ((size, way, controlled, _), run) in enumerate(zip(cases, runs, strict=True)):
        name = f"{size} deg at {way:g}" + ("" if controlled else ", MPC off")
        rows: Array = np.array(run.pop("rows"))
        table[name] = run | ({"least_s": least[index]} if index < count else {})
        if index < count:
            curves[name] = [rows[:100, 0].tolist(), np.degrees(envelope(rows[:100, 1:], frequency)).tolist()]

    def worst(size: int) -> float | None:
        times = [run["settle_s"] for case, run in zip(cases, runs, strict=True) if case[0] == size]
        return None if None in times else max(times)

    return {
        "settle_s_worst": worst(10),
        "least_s_worst": max(least),
        "settle_s_worst_20_deg": worst(20),
        "settle_s_worst_30_deg": worst(30),
        "failed_solves": sum(run["failed_solves"] for run in runs),
        "largest_input": max(run["largest_input"] for run in runs),
        "shoves": table | PAPER,
        "curves": curves,
    }


def plot(figures: dict[str, Any], axes: Any) -> None:
    for name, (times, amplitude) in figures["curves"].items():
        axes.plot(times, amplitude, label=name)
    axes.set(xlabel="time since the shove (s)", ylabel="swing amplitude (degrees)")
