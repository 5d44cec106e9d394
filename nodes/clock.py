"""Tells the nodes on other computers the workstation's time."""

from typing import Any

from cranestack.runtime import codec
from cranestack.runtime.dora_node import run
from cranestack.runtime.remote import CLOCK_REPLY, ClockQuery, ClockReply
from cranestack.runtime.stage import Stage


class Clock(Stage):
    """Answers each query at once. Every input but `done` is a remote node's `clock_query`, under any name."""

    replayable = False

    def on_any(self, name: str, array: Any, metadata: dict[str, Any]) -> None:
        query = codec.decode(ClockQuery, array, metadata)
        self.context.send(CLOCK_REPLY, ClockReply(self.context.now, query.asker, asked=query.stamp))


if __name__ == "__main__":
    run(Clock)
