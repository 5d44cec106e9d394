"""A stage of your own. It listens to the MPC, sends a stream of its own, and reports at the end.

custom_stage.py puts it into a graph.
"""

from dataclasses import dataclass

import cranestack
from cranestack.messages import Message, Tracking


@dataclass(frozen=True)
class TopSpeed(Message):
    """The grip's highest `speed` (m/s) so far."""

    speed: float


class Speedometer(cranestack.Stage):
    """Each input of the node goes to the method `on_<input>`."""

    def start(self) -> None:
        self._top_speed = 0.0

    def on_tracking(self, tracking: Tracking) -> None:
        self._top_speed = max(self._top_speed, tracking.speed)
        self.context.send("top_speed", TopSpeed(tracking.stamp, self._top_speed))

    def stop(self) -> None:
        self.context.log(f"The grip's top speed was {self._top_speed:.2f} m/s.")


if __name__ == "__main__":
    cranestack.run_stage(Speedometer)
