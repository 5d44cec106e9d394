"""Stands in for other nodes: it plays each of its outputs from a recording, and sends `done` at the end.

CRANESTACK_RECORDING is the recorded run's folder, or a ROS bag, whose names CRANESTACK_ROS may give in a file.
CRANESTACK_PACE is `original` or `fast`. When fast, it stays just ahead of the newest stamp on each of its inputs, so
give it its consumers' outputs.
"""

from typing import Any

from cranestack.errors import InputError
from cranestack.messages import Done
from cranestack.recording.player import Player
from cranestack.recording.reader import Recording
from cranestack.ros.bag import is_bag
from cranestack.ros.playing import bag_timeline
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context, Stage
from cranestack.runtime.streams import STREAMS

LEAD = 0.4
"""When fast, how far ahead of its slowest consumer it plays (s of the recording)."""
PATIENCE = 0.5
"""When fast, how long it waits at each step for a consumer that has fallen silent (s)."""
FIRST_PATIENCE = 10.0
"""How long it waits the first time (s). On a busy computer a consumer may only be slow, and would lose its inputs."""


class ReplayStage(Stage):
    """Keeps a play head, which is a time on the recording's clock, and sends all that is due by then."""

    carries_exit_code = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        pace = context.setting("PACE")
        if pace not in ("original", "fast"):
            raise InputError(f"CRANESTACK_PACE: got {pace!r}; accepted: original, fast")
        self._fast = pace == "fast"
        path = context.project / context.setting("RECORDING")
        streams = [stream for stream in context.outputs if stream != "done"]
        self._player = bag_timeline(path, streams, context) if is_bag(path) else Player(Recording(path), streams)
        self._newest_stamps: dict[str, float] = {}
        self._patience = FIRST_PATIENCE
        context.replayed = True  # marks all that it sends, so that no node downstream commands a robot

    def start(self) -> None:
        # Played fast, the whole recording lies in the past, so that no consumer is handed a stamp from the future.
        recorded_time_of_now = self._player.last if self._fast else self._player.first
        self._offset = self.context.now - recorded_time_of_now
        self._play_head = self._player.first
        self._waiting_since = self.context.now
        awaited = (stream for stream in self.context.inputs if stream in STREAMS)
        self._newest_stamps = dict.fromkeys(awaited, self._player.first + self._offset)

    def on_any(self, stream: str, array: Any, metadata: dict[str, Any]) -> None:
        # An image has its stamp in the metadata, and any other message in a field.
        self._newest_stamps[stream] = metadata.get("stamp") or array.field("stamp")[0].as_py()

    def on_tick(self) -> None:
        play_head = self._next_play_head()
        if play_head > self._play_head:
            if self._player.ended and play_head > self._player.last:
                self._end()
            self._play_head = play_head
            self._waiting_since = self.context.now
        for stream, message in self._player.until(play_head, self._offset):
            self.context.send(stream, message)

    def _next_play_head(self) -> float:
        if not self._fast:
            return self.context.now - self._offset
        slowest_stamp = min(self._newest_stamps.values(), default=self._player.first + self._offset)
        ahead_of_slowest = slowest_stamp - self._offset + LEAD
        if ahead_of_slowest > self._play_head:
            return ahead_of_slowest
        if self._player.ended or not self._newest_stamps:
            self._patience = PATIENCE
        if self.context.now > self._waiting_since + self._patience:
            self._patience = PATIENCE
            return self._play_head + LEAD
        return self._play_head

    def _end(self) -> None:
        if "done" in self.context.outputs:
            self.context.send("done", Done(self.context.now, success=True, reason=""))
        self.context.finish()


if __name__ == "__main__":
    run(ReplayStage)
