"""The base class of every node and operator, and of a user's own."""

import inspect
from typing import Any, ClassVar

from cranestack.errors import InputError
from cranestack.messages import Message
from cranestack.runtime.context import Address, Context
from cranestack.runtime.saved_state import write_atomically
from cranestack.runtime.streams import STREAMS

# The node files in users' projects import these names from here.
__all__ = ["Address", "Context", "Stage", "input_type", "write_atomically"]


class Stage:
    """One node of the graph: it is handed messages and timer ticks, and sends messages of its own.

    Subclass it in a file of its own, with a method `on_<name>` for each input that the graph gives the node. The
    method for a stream gets the message, and the method for a timer gets nothing. The same file then runs on dora,
    in lock-step and in `cranestack replay`:

        from dataclasses import dataclass

        from cranestack import Stage, run_stage
        from cranestack.messages import Message, Tracking

        @dataclass(frozen=True)
        class Height(Message):
            metres: float

        class Altimeter(Stage):
            def on_tracking(self, tracking: Tracking) -> None:
                self.context.send("height", Height(tracking.stamp, tracking.pose[2]))

        if __name__ == "__main__":
            run_stage(Altimeter)

    Its entry in the graph's file has the input `done`, which ends the node when the job is over:

        - id: altimeter
          path: operators/altimeter.py
          inputs:
            tracking: mpc/tracking
            done: referee/done
          outputs: [height]

    The calls come in this order, and never two at once: `is_needed`, `__init__`, `start`, the handlers, `stop`.
    On dora, a stage takes all waiting messages before its timers, so a timer's handler always has the newest state.
    If a handler raises an exception, the node ends: dora then follows the node's `restart_policy`, and lock-step ends
    the run.

    A stream of your own, like `height`, needs no registration. Its message is a frozen dataclass that derives from
    `Message`. A field may be a `float`, `int`, `bool`, `str`, `Literal` of strings, `Vector`, `Matrix`, another such
    dataclass, or a `tuple[X, ...]` of one of those. A stage that receives the stream names the class in its handler's
    annotation, as in `def on_height(self, height: Height)`. The stream is recorded if the graph makes it an input of
    the node `recorder`.

    A stage that has a method `on_any(name, array, metadata)` gets there each message for which it has no handler,
    still as an Arrow array with dora's metadata.

    Attributes:
        context: The stage's `Context`, through which it reads the time and its settings, sends and logs.
    """

    modelled_delay: ClassVar[float] = 0.0
    """In lock-step, how long after an event the outputs leave (s). It stands for the time that computing takes."""
    nap: float = 0.0
    """On dora, the least time (s) from one wake-up for a timer to the next wake-up. Messages wait meanwhile.

    A stage without `on_tick` naps after every wake-up. Waking a process costs several times what one more message does.
    """
    niceness: ClassVar[int] = 0
    """On dora, the process's nice value. It is above 0 for work that can wait for the control loop.

    The control loop's own stages have -5. A value below 0 takes effect only if the user may raise priorities.
    """
    takes_only_newest: ClassVar[bool] = False
    """On dora, whether a waiting message is passed over if a newer one of its input waits too.

    A `queue_size` of 1 does the same, but dora logs a line for each message that it drops.
    """
    carries_exit_code: ClassVar[bool] = False
    """Whether the node exits with an error when it cannot start, and so makes dora report a failure.

    dora restarts a node that exits with an error, so this is only for a node without a restart policy.
    """
    replayable: ClassVar[bool] = True
    """Whether `cranestack replay` may run the stage. It is False for one that talks to a device or another program."""

    @classmethod
    def is_needed(cls, context: Context) -> bool:
        """Whether this run has a use for the stage, as `context.task` shows. If not, the node ends at once.

        Such a stage is never built, keeps no journal and sends nothing, so one graph can serve all tasks.
        """
        return True

    def __init__(self, context: Context) -> None:
        """Do slow set-up here, after `super().__init__(context)`. The graph waits for it, and nothing can be sent."""
        self.context = context

    def start(self) -> None:
        """Called once the graph is up, and again in a restarted node. Here `context.restore()` has the saved state."""

    def on_datagram(self, data: bytes, sender: Address) -> None:
        """Called for each UDP datagram, if the stage has called `context.listen`."""
        raise NotImplementedError

    def on_done(self, done: Any) -> None:
        """Called with the `Done` message when the job is over. It ends the node."""
        self.context.finish()

    def input_closed(self, name: str) -> None:
        """Called when the sender of the input `name` has ended for good. If that input is `done`, it ends the node."""
        if name == "done":
            self.context.finish()

    def stop(self) -> None:
        """The last call, whether the job is over or the graph was interrupted. Close files and devices here."""


def input_type(stage: Stage, name: str) -> type[Message]:
    """The class of the messages on the input `name`. For a user's own stream, the handler's annotation gives it."""
    if name in STREAMS:
        return STREAMS[name].message
    parameters = inspect.signature(getattr(stage, f"on_{name}"), eval_str=True).parameters
    annotation = next((parameter.annotation for parameter in parameters.values()), None)
    if isinstance(annotation, type) and issubclass(annotation, Message):
        return annotation
    raise InputError(
        f"{type(stage).__name__}.on_{name}: {name} is not one of cranestack's streams, so the handler must name its "
        f"message's class, a subclass of Message: def on_{name}(self, message: YourMessage)"
    )
