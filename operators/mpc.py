"""The path-following, sway-damping MPC: one real-time iteration per tick."""

import dataclasses
import time

from cranestack.control.acados import AcadosSolver
from cranestack.control.controller import Controller
from cranestack.control.horizon import SolverFactory
from cranestack.link.permit import GuardPermit
from cranestack.messages import GuardState, Job, JointState, PassiveState, Path
from cranestack.model.machine import Machine
from cranestack.runtime.dora_node import run
from cranestack.runtime.process import CONTROL_NICENESS
from cranestack.runtime.stage import Context, Stage

LATE = 1.5
"""A cycle has missed its deadline if it ends this many steps after the one before began."""
EARLY = 0.015
"""s. A tick that comes earlier than this is let pass, so that a step may be a multiple of the 30 ms timer."""


class Mpc(Stage):
    """It plans from the newest joint and passive states, and times each step."""

    modelled_delay = 0.002
    nap = 0.027
    make_solver: SolverFactory = staticmethod(AcadosSolver)
    niceness = CONTROL_NICENESS

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        machine = Machine(context.task.rig, context.calibration.pendulum)
        self._controller = Controller(context.task, machine, context.log, self.make_solver)
        self._controller.permit = GuardPermit(guarded="guard" in context.inputs)
        self._joints: JointState | None = None
        self._passive: PassiveState | None = None
        self._last_tick: float | None = None
        self._misses = 0

    def on_joint_state(self, state: JointState) -> None:
        self._joints = state
        self._controller.hear(state)

    def on_passive_state(self, state: PassiveState) -> None:
        self._passive = state

    def on_path(self, path: Path) -> None:
        self._controller.follow(path)

    def on_job(self, job: Job) -> None:
        self._controller.obey(job)

    def on_guard(self, state: GuardState) -> None:
        self._controller.permit.hear(state)

    def on_tick(self) -> None:
        began = time.perf_counter()
        context = self.context
        period = context.task.rig.mpc.step
        if self._joints is None or self._passive is None:
            return
        if self._last_tick is not None and context.now - self._last_tick < period - EARLY:
            return
        plan, tracking = self._controller.step(context.now, self._joints, self._passive)
        spent = time.perf_counter() - began
        if plan is not None:
            context.send("plan", plan)
        if self._last_tick is not None and context.now - self._last_tick > LATE * period:
            self._misses += 1
        self._last_tick = context.now
        if tracking is not None:
            context.send("tracking", dataclasses.replace(tracking, step_time=spent, deadline_misses=self._misses))


if __name__ == "__main__":
    run(Mpc)
