"""Shows the run live in the Rerun viewer at CRANESTACK_VIEWER. `cranestack run --view` adds it to the graph."""

from cranestack.recording.view import STREAMS, View
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context, Stage


class Viewer(Stage):
    """Hands every stream that a `View` can show to it, at the lowest priority in the graph."""

    nap = 0.05
    niceness = 15

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._view = View(context.task, context.machine, context.setting("VIEWER"))
        for stream in STREAMS:
            setattr(self, f"on_{stream}", self._view.show)

    def stop(self) -> None:
        self._view.close()


if __name__ == "__main__":
    run(Viewer)
