"""The MPC's whole step beside the paper's set-up and Fatrop, over the inputs of a real assembly."""

import functools
import itertools
import math
import multiprocessing
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from enum import StrEnum
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import numpy as np

from cranestack import resources
from cranestack.bench.progress import with_progress
from cranestack.bench.trial import example, in_parallel, simulate, task_file
from cranestack.control.acados import AcadosSolver
from cranestack.control.controller import Controller
from cranestack.control.horizon import SolverFactory
from cranestack.control.ocp import Problem
from cranestack.files.task import load_task
from cranestack.messages import Job, JointState, Message, PassiveState, Path, Plan, Tracking
from cranestack.model.machine import Machine
from cranestack.runtime.lockstep import stage_class
from cranestack.threads import use_one_thread

_PATIENCE = 1.25
"""A peer gets so many times as long for the job as the default took."""
_STEPS_PER_TURN = 40
"""Steps that one solver takes before the next has its turn, so that all meet the same machine load."""
_REPLAYED_STREAMS = ("joint_state", "passive_state", "path", "job", "plan")
"""The MPC's inputs, and its own plans, which tell when it took a step."""
_FATROP_ITERATIONS = {"fatrop": 30, "fatrop_once": 1}
_PERCENTILES = range(101)


class Contender(StrEnum):
    """The set-ups that are compared."""

    DEFAULT = "default"
    PAPER = "paper"
    PAPER_TUNED = "paper_tuned"
    """The paper's problem with better solver options."""
    FATROP = "fatrop"
    """The default problem in another solver, to convergence."""
    FATROP_ONCE = "fatrop_once"
    """The same with one iteration in each step, as the default has."""

    @property
    def preset(self) -> str:
        """The task's `settings.mpc.preset`."""
        return "paper" if self in (Contender.PAPER, Contender.PAPER_TUNED) else "default"


class Step(NamedTuple):
    """What one step of the controller gave, and the processor time (s) that it took."""

    plan: Plan | None
    tracking: Tracking | None
    duration: float


def measure(options: Namespace) -> dict[str, Any]:
    """Replays the MPC's inputs of one run into each contender, and compares their times and path errors."""
    task = example(options.example or "wall_crossing")
    messages, result = record(task, options.seed)
    peers = [contender for contender in Contender if contender is not Contender.DEFAULT]
    cases = [(peer, task, options.seed, _PATIENCE * result["duration_s"]) for peer in peers]
    # Each gets a fresh process, since Fatrop cannot share one with acados.
    results = [result, *(in_parallel(f"Closed loop, {case[0]}", _close_the_loop, [case], 1)[0] for case in cases)]
    steps = _replay_by_turns(task, messages)

    figures = {
        contender: _timing(steps[contender]) | _closed_loop_figures(outcome)
        for contender, outcome in zip(Contender, results, strict=True)
    }
    default_median = figures[Contender.DEFAULT]["p50_ms"]
    return {
        **{f"speedup_vs_{peer}": figures[peer]["p50_ms"] / default_median for peer in peers},
        "seed": options.seed,
        "solvers": figures,
        "curves": {name: np.percentile(_solve_times_ms(steps[name]), _PERCENTILES).tolist() for name in Contender},
    }


def plot(figures: dict[str, Any], axes: Any) -> None:
    """Draws each contender's distribution of step times on Matplotlib's `axes`."""
    for contender, curve in figures["curves"].items():
        axes.semilogx(curve, _PERCENTILES, label=contender)
    axes.set(xlabel="whole step (ms)", ylabel="steps at most that long (%)")


def record(task: dict[str, Any], seed: int) -> tuple[list[Message], dict[str, Any]]:
    """Runs `task` in lock-step, and returns the messages for `replay` and the run's result."""
    messages: list[Message] = []

    def keep(stream: str, message: Message) -> None:
        if stream in _REPLAYED_STREAMS:
            messages.append(message)

    result = simulate(task, seed, keep)
    return messages, result


def build_controller(contender: Contender, task_content: dict[str, Any]) -> Controller:
    """The MPC in that set-up.

    Fatrop needs a process in which acados has not run: CasADi and acados bring different builds of one library.
    """
    with task_file(_with_preset(task_content, contender)) as path:
        task = load_task(path)
    return Controller(task, Machine(task.rig), _announce, _solver_factory(contender))


def _solver_factory(contender: Contender) -> SolverFactory:
    if contender in _FATROP_ITERATIONS:
        from cranestack.bench.fatrop import FatropSolver

        return functools.partial(FatropSolver, iterations=_FATROP_ITERATIONS[contender])
    return _tuned_acados if contender is Contender.PAPER_TUNED else AcadosSolver


def _tuned_acados(problem: Problem, announce: Callable[[str], None]) -> AcadosSolver:
    solver = AcadosSolver(problem, announce)
    solver.tune()
    return solver


def _close_the_loop(case: tuple[Contender, dict[str, Any], int, float]) -> dict[str, Any]:
    """The result of the task with that contender in the graph, if it is given so long (s)."""
    contender, task, seed, duration = case
    bundled = stage_class(resources.PROJECT / "operators" / "mpc.py")
    stage = type("Contending", (bundled,), {"make_solver": staticmethod(_solver_factory(contender))})
    return simulate(_with_preset(task, contender), seed, drive=lambda graph: graph.run(duration), stages={"mpc": stage})


def replay(controller: Controller, messages: list[Message]) -> Iterator[Step]:
    """Feeds the `messages` of `record` to `controller`, and lets it take a step wherever the run's MPC took one.

    Steps are timed in processor time, so that other work on the computer does not count.
    """
    for message in messages:
        match message:
            case JointState():
                joints = message
                controller.hear(message)
            case PassiveState():
                passive = message
            case Path():
                controller.follow(message)
            case Job():
                controller.obey(message)
            case Plan():
                began = time.process_time()
                plan, tracking = controller.step(message.stamp, joints, passive)
                yield Step(plan, tracking, time.process_time() - began)


def _with_preset(task: dict[str, Any], contender: Contender) -> dict[str, Any]:
    return task | {"settings": {"mpc": {"preset": contender.preset}}}


def _announce(text: str) -> None:
    print(text, file=sys.stderr)


def _replay_by_turns(task: dict[str, Any], messages: list[Message]) -> dict[Contender, list[Step]]:
    """Each contender has a process of its own, and only one of them works at a time."""
    step_count = len([message for message in messages if isinstance(message, Plan)])
    turns = math.ceil(step_count / _STEPS_PER_TURN)
    spawn = multiprocessing.get_context("spawn")
    pipes = {}
    workers = []
    for contender in Contender:
        pipes[contender], far_end = spawn.Pipe()
        worker = spawn.Process(target=_serve_turns, args=(contender, task, messages, turns, far_end), daemon=True)
        worker.start()
        far_end.close()
        workers.append(worker)
    for pipe in pipes.values():
        pipe.recv()  # none is timed while another still compiles

    steps: dict[Contender, list[Step]] = {contender: [] for contender in Contender}
    for _ in with_progress("MPC steps", range(turns), turns):
        for contender, pipe in pipes.items():
            pipe.send("your turn")
            steps[contender] += pipe.recv()
    for worker in workers:
        worker.join()
    return steps


def _serve_turns(
    contender: Contender, task: dict[str, Any], messages: list[Message], turns: int, pipe: Connection
) -> None:
    use_one_thread()
    steps = replay(build_controller(contender, task), messages)
    pipe.send("ready")
    for _ in range(turns):
        pipe.recv()
        pipe.send(list(itertools.islice(steps, _STEPS_PER_TURN)))


def _solve_times_ms(steps: list[Step]) -> list[float]:
    """Of all steps in which the solver ran, whether it succeeded or not."""
    times = []
    failures = 0
    for step in steps:
        if step.tracking is not None:
            if step.tracking.solved or step.tracking.failures > failures:
                times.append(1000 * step.duration)
            failures = step.tracking.failures
    return times


def _timing(steps: list[Step]) -> dict[str, Any]:
    times = _solve_times_ms(steps)
    median, slow, worst = np.percentile(times, [50, 99, 100]).tolist()
    reports = [step.tracking for step in steps if step.tracking is not None]
    return {"steps": len(times), "p50_ms": median, "p99_ms": slow, "max_ms": worst, "failures": reports[-1].failures}


def _closed_loop_figures(result: dict[str, Any]) -> dict[str, Any]:
    errors = {f"{kind}_error_mm": error for kind, error in result["path_error_mm"].items()}
    return errors | {"task_succeeds": result["success"]}
