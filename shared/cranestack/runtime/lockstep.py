"""Run a graph's stages in one process and in simulated time, so that one seed gives one result."""

import heapq
import itertools
import math
import runpy
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cranestack.errors import InputError
from cranestack.files.document import read_text
from cranestack.messages import Message
from cranestack.recording.journal import FLUSH_PERIOD
from cranestack.runtime import codec
from cranestack.runtime.graph import Graph, GraphNode
from cranestack.runtime.stage import Address, Context, Stage

MESSAGE_DELAY = 0.0005
DATAGRAM_DELAY = 0.0001
"""s. About what dora and the loopback interface take."""
_TIMER_STAGGER = 0.00037

Observer = Callable[[str, Message], None]


def stage_class(path: Path) -> type[Stage]:
    """The one stage that the node file at `path` defines."""
    if not (path.suffix == ".py" and path.is_file()):
        raise InputError(f"{path}: not a Python file; lock-step runs only nodes built on cranestack's Stage")
    names = runpy.run_path(str(path), run_name=path.stem)
    stages = [v for v in names.values() if isinstance(v, type) and issubclass(v, Stage) and v.__module__ == path.stem]
    if len(stages) != 1:
        raise InputError(f"{path}: defines {len(stages)} stages; lock-step needs exactly one")
    return stages[0]


class _Context(Context):
    lockstep = True

    def __init__(self, runner: "Lockstep", node: GraphNode) -> None:
        super().__init__(node.id, node.environment, runner.graph.path.parent)
        self._runner, self.out, self.run = runner, runner.out, runner.run_name
        self.now = runner.now
        self.delay = 0.0
        self.inputs = tuple(node.inputs)
        self.outputs = node.outputs

    def graph_text(self) -> str:
        return read_text(self._runner.graph.path)

    def send(self, stream: str, message: Message) -> None:
        sent = self.now + self.delay
        self._runner.publish(
            self.node, stream, message, self.number_output(stream, message, sent), sent + MESSAGE_DELAY
        )

    def log(self, text: str) -> None:
        self._runner.log(text)

    def stall(self, node: str, duration: float) -> None:
        self._runner.stall(node, duration)

    def listen(self, address: Address) -> None:
        self._runner.listeners[address[1]] = self.node

    def send_datagram(self, data: bytes, address: Address) -> None:
        if node := self._runner.listeners.get(address[1]):
            self._runner.at(self.now + DATAGRAM_DELAY, node, "datagram", "datagram", (data, address))


class Lockstep:
    """`observe` sees every message as it is sent."""

    def __init__(
        self,
        graph: Graph,
        out: Path,
        run_name: str,
        log: Callable[[str], None],
        observe: Observer | None = None,
    ) -> None:
        self.graph, self.out, self.run_name, self.log, self._observe = graph, out, run_name, log, observe
        self.now = self._flushed = 0.0
        self.listeners: dict[int, str] = {}
        self._nodes = {node.id: node for node in graph.nodes}
        self._consumers: dict[str, list[tuple[str, str]]] = {}
        self._events: list[tuple[float, int, str, str, str, tuple[Any, ...], tuple[int, int]]] = []
        self._order = itertools.count()
        self._stages: dict[str, Stage] = {}
        self._ended: set[str] = set()
        self._stalled_until: dict[str, float] = {}
        self._exit_code = 0
        for index, node in enumerate(graph.nodes):
            for name, source in node.inputs.items():
                self._consumers.setdefault(source, []).append((node.id, name))
            for name, period in node.timers.items():
                self.at(period + index * _TIMER_STAGGER, node.id, "timer", name)
        for node in graph.nodes:
            self.launch(node.id)

    def launch(self, node: str) -> None:
        """Builds and starts a node; after `kill`, that is a restart."""
        kind, context = stage_class(self._nodes[node].path), _Context(self, self._nodes[node])
        context.delay = kind.modelled_delay
        self._stages[node] = kind(context)
        context.begin(self._stages[node])

    def kill(self, node: str) -> None:
        """The node vanishes without a last word, and what is sent to it is lost."""
        del self._stages[node]

    def stall(self, node: str, duration: float) -> None:
        """The node handles nothing for `duration` (s). Then it takes its backlog, and after that each timer once."""
        self._stalled_until[node] = max(self._stalled_until.get(node, 0.0), self.now + duration)

    def at(
        self,
        time: float,
        node: str,
        kind: str,
        name: str,
        arguments: tuple[Any, ...] = (),
        key: tuple[int, int] = (0, 0),
    ) -> None:
        heapq.heappush(self._events, (time, next(self._order), node, kind, name, arguments, key))

    def publish(self, sender: str, stream: str, message: Message, key: tuple[int, int], arrival: float) -> None:
        if self._observe:
            self._observe(stream, message)
        for node, name in self._consumers.get(f"{sender}/{stream}", ()):
            self.at(arrival, node, "input", name, (message,), key)

    def step(self) -> bool:
        """Handles one event. False once every node has ended."""
        self.now, _, node, kind, name, arguments, key = heapq.heappop(self._events)
        if self.now < self._stalled_until.get(node, 0.0):
            self.at(
                self._stalled_until[node] + (MESSAGE_DELAY if kind == "timer" else 0.0),
                node,
                kind,
                name,
                arguments,
                key,
            )
            return True
        if kind == "timer" and node not in self._ended:
            self.at(self.now + self._nodes[node].timers[name], node, kind, name)
        if stage := self._stages.get(node):
            context = stage.context
            context.now = self.now
            if kind == "closed":
                stage.input_closed(name)
            elif hasattr(stage, f"on_{name}"):
                context.handle(stage, kind, name, arguments, key)
            elif not hasattr(stage, "on_any"):
                raise InputError(f"{self.graph.path}: node {node} does not know the input {name}")
            elif context.journal:
                array, metadata = codec.encode(arguments[0])
                stage.on_any(name, array, metadata | {"life": key[0], "seq": key[1]})
            if context.exit_code is not None:
                self._end(node)
        if self.now > self._flushed + FLUSH_PERIOD:
            self._flushed = self.now
            for journal in filter(None, (stage.context.journal for stage in self._stages.values())):
                journal.flush()
        return bool(self._stages and self._events)

    def _end(self, node: str) -> None:
        stage = self._stages.pop(node)
        self._ended.add(node)
        stage.stop()
        if stage.context.journal:
            stage.context.journal.close()
        self._exit_code = max(self._exit_code, stage.context.exit_code or 0)
        for output in self._nodes[node].outputs:
            for consumer, name in self._consumers.get(f"{node}/{output}", ()):
                self.at(self.now + stage.modelled_delay + 2 * MESSAGE_DELAY, consumer, "closed", name)

    def run(self, until: float = math.inf) -> int:
        """Runs to the end, or is interrupted at the time `until` (s), and returns the exit code."""
        try:
            while self.step() and self.now < until:
                pass
        finally:
            for node in list(self._stages):
                self._end(node)
        return self._exit_code
