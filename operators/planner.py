"""Answers each move with a B-spline, and then keeps that path clear and short, and repeats it to say so."""

from cranestack.messages import Move, Tracking, World
from cranestack.planning.service import PlanningService
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context, Stage

MAX_AGE = 0.3
"""s. It does not plan from an older state of the crane."""


class PlannerStage(Stage):
    modelled_delay, niceness = 0.025, 5

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._service = PlanningService(context.task, context.machine, context.seed)
        self._tracking: Tracking | None = None
        self._world: World | None = None

    def on_tracking(self, tracking: Tracking) -> None:
        self._tracking = tracking

    def on_world(self, world: World) -> None:
        self._world = world

    def on_move(self, move: Move) -> None:
        if (state := self._state()) and self.context.now - move.stamp < MAX_AGE:
            self.context.send("path", self._service.answer(move, *state))

    def on_tick(self) -> None:
        if (state := self._state()) and (path := self._service.refine(*state)):
            self.context.send("path", path)

    def _state(self) -> tuple[Tracking, World] | None:
        if self._tracking and self._world and self.context.now - self._tracking.stamp < MAX_AGE:
            return self._tracking, self._world
        return None


if __name__ == "__main__":
    run(PlannerStage)
