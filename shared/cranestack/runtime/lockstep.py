"""Runs a graph's stages in one process and in simulated time, so that one seed gives one result."""

import heapq
import itertools
import math
import runpy
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from cranestack.errors import InputError
from cranestack.files.document import read_text
from cranestack.messages import Message
from cranestack.runtime import codec
from cranestack.runtime.context import Address, Context
from cranestack.runtime.events import Event, EventKind, MessageKey
from cranestack.runtime.graph import Graph, GraphNode
from cranestack.runtime.journal import FLUSH_PERIOD
from cranestack.runtime.stage import Stage, input_type
from cranestack.runtime.streams import STREAMS
from cranestack.runtime.wiring import check_wiring

MESSAGE_DELAY = 0.0005
"""How long a message travels (s), which is about what it takes on dora."""
DATAGRAM_DELAY = 0.0001
"""How long a datagram travels (s), which is about what it takes on the loopback interface."""
_LONGEST_ENDING = 1.0
"""s. A node that still runs so long after the job, for want of the input `done`, is ended."""
_RESTART_TIME = 1.5
"""s. About so long a node takes to come back on dora."""
_TIMER_STAGGER = 0.00037
"""Each node's timers start so much later (s) than those of the node before it, so that they do not fire together."""

Observer = Callable[[str, Message], None]
"""Is given the stream's name and the message, for every message as it is sent."""


def stage_class(path: Path) -> type[Stage]:
    """The one stage that the node file at `path` defines. As on dora, the file may import those beside it."""
    if not (path.suffix == ".py" and path.is_file()):
        raise InputError(f"{path}: not a Python file; lock-step runs only nodes built on cranestack's Stage")
    folder = str(path.parent.absolute())
    sys.path.insert(0, folder)
    try:
        names = runpy.run_path(str(path), run_name=path.stem)
    finally:
        sys.path.remove(folder)
    own_classes = [value for value in names.values() if isinstance(value, type) and value.__module__ == path.stem]
    stages = [value for value in own_classes if issubclass(value, Stage)]
    if len(stages) != 1:
        raise InputError(f"{path}: defines {len(stages)} stages; lock-step needs exactly one")
    return stages[0]


class _Scheduled(NamedTuple):
    """An event in the queue. Events of the same `time` (s) are handled in the `order` of their scheduling."""

    time: float
    order: int
    node: str
    event: Event


class _Consumer(NamedTuple):
    """A node that takes an output, and the name of its `input` for it."""

    node: str
    input: str


class _LockstepContext(Context):
    """Turns what a stage sends into events in the runner's queue. It opens no socket."""

    lockstep = True

    def __init__(self, runner: "Lockstep", node: GraphNode, modelled_delay: float) -> None:
        super().__init__(node.id, node.environment, runner.graph.path.parent)
        self.now = runner.now
        self.inputs = tuple(node.inputs)
        self.outputs = node.outputs
        self.out = runner.out
        self.run = runner.run_name
        self._runner = runner
        self._modelled_delay = modelled_delay

    def graph_text(self) -> str:
        return read_text(self._runner.graph.path)

    def send(self, stream: str, message: Message) -> None:
        self.check_output(stream)
        sent = self.now + self._modelled_delay
        key = self.number_output(stream, message, sent)
        self._runner.publish(self.node, stream, message, key, sent + MESSAGE_DELAY)

    def log(self, text: str) -> None:
        self._runner.log(text)

    def stall(self, node: str, duration: float) -> None:
        self._runner.stall(node, duration)

    def kill(self, node: str) -> None:
        self._runner.crash(node)

    def running_nodes(self) -> dict[str, int]:
        return self._runner.running_nodes()

    def listen(self, address: Address) -> None:
        _, port = address
        self._runner.listeners[port] = self.node

    def send_datagram(self, data: bytes, address: Address) -> None:
        _, port = address
        listener = self._runner.listeners.get(port)
        if listener:
            self._runner.schedule(self.now + DATAGRAM_DELAY, listener, Event.datagram(data, address))


class Lockstep:
    """Runs `graph` as a discrete-event simulation, in which handlers take no time.

    Building it builds and starts every stage that is needed. Then call `run`, or call `step` in a loop to cause faults
    in between.
    `out` is the run's folder, `log` gets the lines for the user, and `observe` sees every message as it is sent.
    `stages` take the place of the files of the nodes with those ids.

    Attributes:
        now: The simulated time (s), from 0.
        listeners: The id of the node that listens on each UDP port.
    """

    def __init__(
        self,
        graph: Graph,
        out: Path,
        run_name: str,
        log: Callable[[str], None],
        observe: Observer | None = None,
        stages: dict[str, type[Stage]] | None = None,
    ) -> None:
        self.graph = graph
        self.out = out
        self.run_name = run_name
        self.log = log
        self.now = 0.0
        self.listeners: dict[int, str] = {}
        self._observe = observe
        self._nodes = {node.id: node for node in graph.nodes}
        self._consumers: dict[str, list[_Consumer]] = {}
        self._queue: list[_Scheduled] = []
        self._order = itertools.count()
        self._stages: dict[str, Stage] = {}
        self._ended: set[str] = set()
        self._stalled_until: dict[str, float] = {}
        self._restarts_due: dict[str, float] = {}
        self._last_flush = 0.0
        self._exit_code = 0
        self._job_ended = math.inf
        self._stage_types = {node.id: stage_class(node.path) for node in graph.nodes} | (stages or {})
        needed = [node for node in graph.nodes if self._is_needed(node)]
        for index, node in enumerate(needed):
            for name, source in node.inputs.items():
                self._consumers.setdefault(source, []).append(_Consumer(node.id, name))
            for name, period in node.timers.items():
                self.schedule(period + index * _TIMER_STAGGER, node.id, Event(EventKind.TIMER, name))
        for node in needed:
            self.launch(node.id)

    def run(self, until: float = math.inf) -> int:
        """Runs to the end, or is interrupted at the time `until` (s), and returns the nodes' highest exit code."""
        try:
            while self.step() and self.now < until:
                pass
        finally:
            for node in list(self._stages):
                self._end(node)
        return self._exit_code

    def step(self) -> bool:
        """Handles one event. Returns False once every node has ended, or should have."""
        self.now, _, node, event = heapq.heappop(self._queue)
        if self.now >= self._restarts_due.get(node, math.inf):
            del self._restarts_due[node]
            if self._job_ended == math.inf:
                self.launch(node)
        if self.now < self._stalled_until.get(node, 0.0):
            self._postpone(node, event)
            return True
        if event.kind is EventKind.TIMER and node not in self._ended:
            self.schedule(self.now + self._nodes[node].timers[event.name], node, event)
        stage = self._stages.get(node)
        if stage is not None:
            stage.context.now = self.now
            self._deliver(stage, event)
            if stage.context.exit_code is not None:
                self._end(node)
        if self.now > self._last_flush + FLUSH_PERIOD:
            self._flush_journals()
        return bool(self._stages and self._queue) and self.now < self._job_ended + _LONGEST_ENDING

    def launch(self, node: str) -> None:
        """Builds and starts a node. After `kill`, that is a restart."""
        stage_type = self._stage_types[node]
        context = _LockstepContext(self, self._nodes[node], stage_type.modelled_delay)
        stage = stage_type(context)
        check_wiring(stage, self._nodes[node])
        self._stages[node] = stage
        context.open_journal()
        stage.start()

    def kill(self, node: str) -> None:
        """The node vanishes without a last word, and what is sent to it is lost."""
        del self._stages[node]

    def crash(self, node: str) -> None:
        """As `kill`, but the node comes back by itself, as it would on dora."""
        if node in self._stages:
            self.kill(node)
            self._restarts_due[node] = self.now + _RESTART_TIME
        else:
            self.log(f"The node {node} is not running, so it is not killed.")

    def running_nodes(self) -> dict[str, int]:
        """The `life` of each stage that is running."""
        return {node: stage.context.life for node, stage in self._stages.items()}

    def stall(self, node: str, duration: float) -> None:
        """The node handles nothing for `duration` (s). Then it takes its backlog, and after that each timer once."""
        self._stalled_until[node] = max(self._stalled_until.get(node, 0.0), self.now + duration)

    def schedule(self, time: float, node: str, event: Event) -> None:
        """Makes `event` happen to `node` at `time` (s)."""
        heapq.heappush(self._queue, _Scheduled(time, next(self._order), node, event))

    def publish(self, sender: str, stream: str, message: Message, key: MessageKey, arrival: float) -> None:
        """Makes `message` reach every consumer of that output at the time `arrival` (s)."""
        if self._observe:
            self._observe(stream, message)
        for consumer in self._consumers.get(f"{sender}/{stream}", ()):
            self.schedule(arrival, consumer.node, Event(EventKind.INPUT, consumer.input, (message,), key))

    def _is_needed(self, node: GraphNode) -> bool:
        stage_type = self._stage_types[node.id]
        return stage_type.is_needed(_LockstepContext(self, node, stage_type.modelled_delay))

    def _postpone(self, node: str, event: Event) -> None:
        time = self._stalled_until[node]
        if event.kind is EventKind.TIMER:
            time += MESSAGE_DELAY  # after the waiting messages, as on dora
        self.schedule(time, node, event)

    def _deliver(self, stage: Stage, event: Event) -> None:
        is_message = event.kind is EventKind.INPUT
        if event.kind is EventKind.CLOSED:
            stage.input_closed(event.name)
        elif hasattr(stage, f"on_{event.name}"):
            if is_message and event.name not in STREAMS:
                event = _through_arrow(stage, event)
            stage.context.handle(stage, event)
        elif hasattr(stage, "on_any") and not self._is_idle_recorder(stage.context):
            array, metadata = codec.encode(*event.arguments)
            stage.on_any(event.name, array, metadata | event.key._asdict())

    def _is_idle_recorder(self, context: Context) -> bool:
        """Encoding every message, only for the recorder to discard it, would slow a run that is not recorded."""
        return context.journal is None and self._nodes[context.node].path.name == "recorder.py"

    def _flush_journals(self) -> None:
        self._last_flush = self.now
        for stage in self._stages.values():
            if stage.context.journal:
                stage.context.journal.flush()

    def _end(self, node: str) -> None:
        stage = self._stages.pop(node)
        self._ended.add(node)
        stage.stop()
        if stage.context.journal:
            stage.context.journal.close()
        if "done" in self._nodes[node].outputs:
            self._job_ended = self.now
        self._exit_code = max(self._exit_code, stage.context.exit_code or 0)
        after_its_last_message = self.now + stage.modelled_delay + 2 * MESSAGE_DELAY
        for output in self._nodes[node].outputs:
            for consumer in self._consumers.get(f"{node}/{output}", ()):
                self.schedule(after_its_last_message, consumer.node, Event(EventKind.CLOSED, consumer.input))


def _through_arrow(stage: Stage, event: Event) -> Event:
    """Sends a message of a user's own stream through Arrow, so that the stage gets just what it would on dora."""
    try:
        message = codec.decode(input_type(stage, event.name), *codec.encode(*event.arguments))
    except ValueError as error:
        raise InputError(f"node {stage.context.node}, input {event.name}: {error}") from error
    return event._replace(arguments=(message,))
