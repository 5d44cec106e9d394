"""Stands in for other nodes: it plays each of its outputs from a recording, and sends `done` at the end.

CRANESTACK_RECORDING is the recorded run's folder. CRANESTACK_PACE is `original` or `fast`. When fast, it
stays just ahead of the newest stamp on each of its inputs, so give it its consumers' outputs.
"""

from typing import Any

from cranestack.errors import InputError
from cranestack.messages import Done
from cranestack.recording.player import Player
from cranestack.recording.reader import Recording
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context, Stage

LEAD = 0.4
PATIENCE = 0.5
"""s. How far ahead of its consumers it plays when fast, and how long it waits for one that says nothing."""


class ReplayStage(Stage):
    carries_exit_code = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        if (pace := context.setting("PACE")) not in ("original", "fast"):
            raise InputError(f"CRANESTACK_PACE: got {pace!r}; accepted: original, fast")
        recording = Recording(context.project / context.setting("RECORDING"))
        self._player = Player(recording, [stream for stream in context.outputs if stream != "done"])
        self._fast, context.replayed = pace == "fast", True
        self._reached: dict[str, float] = {}

    def start(self) -> None:
        """Played fast, the whole recording lies in the past: no consumer is handed a stamp from the future."""
        self._offset = self.context.now - (self._player.last if self._fast else self._player.first)
        self._played, self._waiting_since = self._player.first, self.context.now

    def on_any(self, stream: str, array: Any, metadata: dict[str, Any]) -> None:
        self._reached[stream] = metadata.get("stamp") or array.field("stamp")[0].as_py()

    def on_tick(self) -> None:
        context, played = self.context, self._played
        if not self._fast:
            played = context.now - self._offset
        elif context.now > self._waiting_since + PATIENCE:
            played += LEAD
        else:
            played = max(
                played, min(self._reached.values(), default=self._player.first + self._offset) - self._offset + LEAD
            )
        if played > self._played:
            if self._player.ended and played > self._player.last:
                self._end()
            self._played, self._waiting_since = played, context.now
        for stream, message in self._player.until(played, self._offset):
            context.send(stream, message)

    def _end(self) -> None:
        if "done" in self.context.outputs:
            self.context.send("done", Done(self.context.now, True, ""))
        self.context.finish()


if __name__ == "__main__":
    run(ReplayStage)
