"""The MPC's whole step beside the paper's set-up and Fatrop, over the inputs of a real assembly."""

import multiprocessing
import sys
import time
from argparse import Namespace
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from cranestack.bench.trial import example, progress, simulate, task_file
from cranestack.control.acados import AcadosSolver
from cranestack.control.controller import Controller
from cranestack.files.task import load_task
from cranestack.messages import Job, JointState, Message, PassiveState, Path, Plan
from cranestack.model.machine import Machine

SOLVERS = ("default", "paper", "paper_tuned", "fatrop")
_TURN = 40
"""Steps that one solver takes before the next has its turn, so that all meet the same machine load."""


def _with_preset(task: dict[str, Any], solver: str) -> dict[str, Any]:
    return task | {"settings": {"mpc": {"preset": "paper" if solver.startswith("paper") else "default"}}}


def _announce(text: str) -> None:
    print(text, file=sys.stderr)


def _replay(solver: str, task_content: dict[str, Any], inputs: list[Message], pipe: Connection) -> None:
    """Each solver has a process of its own: CasADi and acados bring different builds of one library."""
    with task_file(_with_preset(task_content, solver)) as path:
        task = load_task(path)
    if solver == "fatrop":
        from cranestack.bench.fatrop import FatropSolver

        controller = Controller(task, Machine(task.rig), _announce, FatropSolver)
    else:
        controller = Controller(task, Machine(task.rig), _announce)
    if solver == "paper_tuned" and isinstance(controller.solver, AcadosSolver):
        controller.solver.tune()
    times, failures, steps = [], 0, 0
    pipe.send(None)
    for message in inputs:
        match message:
            case JointState():
                joints = message
            case PassiveState():
                passive = message
            case Path():
                controller.follow(message)
            case Job():
                controller.obey(message)
            case Plan():
                if steps % _TURN == 0:
                    pipe.send(None)
                    pipe.recv()
                began = time.perf_counter()
                tracking = controller.step(message.stamp, joints, passive)[1]
                spent, steps = time.perf_counter() - began, steps + 1
                if tracking is not None and tracking.solved:
                    times.append(spent)
                failures = tracking.failures if tracking else failures
    pipe.send((times, failures))


def _record(task: dict[str, Any], seed: int) -> tuple[list[Message], dict[str, Any]]:
    inputs: list[Message] = []
    wanted = ("joint_state", "passive_state", "path", "job", "plan")
    result = simulate(task, seed, lambda stream, message: inputs.append(message) if stream in wanted else None)
    return inputs, result


def measure(options: Namespace) -> dict[str, Any]:
    task = example(options.example or "wall_crossing")
    inputs, result = _record(task, options.seed)
    paper_result = simulate(
        _with_preset(task, "paper"), options.seed, drive=lambda graph: graph.run(until=result["duration_s"])
    )
    context, pipes, workers = multiprocessing.get_context("spawn"), {}, []
    for solver in SOLVERS:
        pipes[solver], far_end = context.Pipe()
        workers.append(context.Process(target=_replay, args=(solver, task, inputs, far_end), daemon=True))
        workers[-1].start()
        far_end.close()
    for pipe in pipes.values():
        pipe.recv(), pipe.recv()
    turns, answers = -(-sum(isinstance(message, Plan) for message in inputs) // _TURN), {}
    for turn in range(turns):
        for solver, pipe in pipes.items():
            pipe.send(None)
            answers[solver] = pipe.recv()
        progress("MPC steps", turn + 1, turns)
    for worker in workers:
        worker.join()
    figures: dict[str, Any] = {}
    for solver, (times, failures) in answers.items():
        median, slow, worst = np.percentile(1000 * np.array(times), [50, 99, 100]).tolist()
        figures[solver] = {
            "steps": len(times),
            "p50_ms": median,
            "p99_ms": slow,
            "max_ms": worst,
            "failures": failures,
        }
    for solver, run in (("default", result), ("paper", paper_result)):
        figures[solver] |= {f"{kind}_error_mm": error for kind, error in run["path_error_mm"].items()}
        figures[solver]["task_succeeds"] = run["success"]
    return {
        "speedup_vs_paper": figures["paper"]["p50_ms"] / figures["default"]["p50_ms"],
        "speedup_vs_paper_tuned": figures["paper_tuned"]["p50_ms"] / figures["default"]["p50_ms"],
        "speedup_vs_fatrop": figures["fatrop"]["p50_ms"] / figures["default"]["p50_ms"],
        "seed": options.seed,
        "solvers": figures,
        "curves": {
            solver: np.percentile(1000 * np.array(answers[solver][0]), range(101)).tolist() for solver in SOLVERS
        },
    }


def plot(figures: dict[str, Any], axes: Any) -> None:
    for solver, curve in figures["curves"].items():
        axes.semilogx(curve, range(101), label=solver)
    axes.set(xlabel="whole step (ms)", ylabel="steps at most that long (%)")
