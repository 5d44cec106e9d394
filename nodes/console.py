"""The operator's console, if CRANESTACK_CONSOLE says where it is to listen. The loop runs without it."""

import functools
import time

from cranestack.console.access import require_the_extra
from cranestack.console.situation import STREAMS
from cranestack.messages import Message
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context, Stage


class Console(Stage):
    """In lock-step it keeps simulated time from running ahead of the clock, so that a person can follow."""

    nap = 0.046
    niceness = 10
    takes_only_newest = True
    replayable = False

    @classmethod
    def is_needed(cls, context: Context) -> bool:
        return bool(context.setting("CONSOLE", default=""))

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        require_the_extra()
        from cranestack.console.live import LiveConsole

        self._console = LiveConsole(context)
        self._clock_ahead = 0.0

    def start(self) -> None:
        self._console.open()

    def hear(self, message: Message, stream: str) -> None:
        self._console.watcher.hear(stream, message, self.context.now)

    def on_tick(self) -> None:
        if self.context.lockstep:
            self._wait_for_the_clock()
        self._console.tick()

    def _wait_for_the_clock(self) -> None:
        """Time that was lost is not made up."""
        ahead = time.monotonic() - self.context.now
        time.sleep(max(0.0, self._clock_ahead - ahead))
        self._clock_ahead = max(self._clock_ahead, ahead)

    def stop(self) -> None:
        self._console.close()


for name in STREAMS:
    setattr(Console, f"on_{name}", functools.partialmethod(Console.hear, stream=name))

if __name__ == "__main__":
    run(Console)
