"""Answers each move with a B-spline. Then it keeps that path clear and short, and repeats it to say so."""

import numpy as np

from cranestack.messages import Move, SiteMap, Tracking, World
from cranestack.planning.service import PlanningService
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context, Stage

MAX_AGE = 0.3
"""s. It answers no older move, and does not plan from an older state of the crane."""


class PlannerStage(Stage):
    """Reads `move`, `tracking`, `world` and `site_map`, and sends `path`."""

    modelled_delay = 0.025
    niceness = 5

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._service = PlanningService(context.task, context.machine, context.seed)
        self._tracking: Tracking | None = None
        self._world: World | None = None

    def on_tracking(self, tracking: Tracking) -> None:
        """Keeps the newest state of the crane."""
        self._tracking = tracking

    def on_world(self, world: World) -> None:
        """Keeps the newest state of the site."""
        self._world = world

    def on_site_map(self, site_map: SiteMap) -> None:
        """Keeps the newest map. If that shows other things than before, the path is checked at once."""
        before = self._service.site_map
        self._service.site_map = site_map
        if before is not None and not np.array_equal(before.solid, site_map.solid):
            self.on_tick()

    def on_move(self, move: Move) -> None:
        """Answers a move. One that cannot be answered yet is dropped, since the sequencer asks again."""
        lacks_the_map = self.context.task.map and self._service.site_map is None
        if self._tracking is None or self._world is None or lacks_the_map:
            return
        if self._is_fresh(self._tracking) and self._is_fresh(move):
            self.context.send("path", self._service.answer(move, self._tracking, self._world))

    def on_tick(self) -> None:
        """Checks the path that is being followed, and sends it or its replacement."""
        if self._tracking is None or self._world is None or not self._is_fresh(self._tracking):
            return
        path = self._service.refine(self._tracking, self._world)
        if path is not None:
            self.context.send("path", path)

    def _is_fresh(self, message: Tracking | Move) -> bool:
        return self.context.now - message.stamp < MAX_AGE


if __name__ == "__main__":
    run(PlannerStage)
