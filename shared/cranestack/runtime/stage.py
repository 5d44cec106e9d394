"""What a node or operator is to the code that runs it, on dora or in lock-step."""

import contextlib
import json
import os
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from cranestack.errors import InputError
from cranestack.files.calibration import Calibration, load_calibration
from cranestack.files.task import Task, load_task
from cranestack.messages import Message
from cranestack.model.machine import Machine
from cranestack.recording.budget import Budget
from cranestack.recording.journal import Journal
from cranestack.runtime.stall import suspend_node

Address = tuple[str, int]

STATE_VERSION = 1


def write_atomically(path: Path, data: bytes, durable: bool = True) -> None:
    """A reader finds the old content or the new, whenever the writer dies; if `durable`, the power too."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.draft")
    with draft.open("wb") as stream:
        stream.write(data)
        if durable:
            stream.flush()
            os.fsync(stream.fileno())
    draft.replace(path)


class Context(ABC):
    """A stage's whole view of the outside. `now` (s) is when the event being handled arrived."""

    lockstep: ClassVar[bool] = False

    def __init__(self, node: str, environment: Mapping[str, str], project: Path) -> None:
        self.node, self.project, self._environment = node, project, environment
        self.now = 0.0
        self.out = Path()
        """The run's folder; known from `Stage.start` on."""
        self.run = ""
        """Names the run. A resumed job keeps the name, and so finds its saved state."""
        self.exit_code: int | None = None
        self.inputs: tuple[str, ...] = ()
        self.outputs: tuple[str, ...] = ()
        """The names of those that the graph gives this node."""
        self.life = time.time_ns() // 1_000_000
        """Tells this life of the node from its others. Later lives have higher numbers."""
        self.replayed = False
        """Whether an input stemmed from a recording. From then on the node sends no datagram."""
        self.journal: Journal | None = None
        self._counts: Counter[str] = Counter()

    def begin(self, stage: "Stage") -> None:
        if self.recording_mode != "none":
            budget = Budget.from_environment(self._environment)
            self.journal = Journal(self.out / "recording", self.node, self.life, budget, self.log)
            self.journal.note("start", self.now, self.restore())
        stage.start()

    def handle(
        self, stage: "Stage", kind: str, name: str, arguments: tuple[Any, ...] = (), key: tuple[int, int] = (0, 0)
    ) -> None:
        """Calls the stage's `on_<name>`, and notes that in the journal. `key` is the input's life and number."""
        began = time.perf_counter()
        getattr(stage, f"on_{name}")(*arguments)
        if self.journal:
            stamp = arguments[0].stamp if kind == "input" else 0.0
            self.journal.add((kind, name, self.now, time.perf_counter() - began, *key, stamp, None))

    def number_output(self, stream: str, message: Message, sent: float) -> tuple[int, int]:
        """The life and the sequence number with which `message` goes out at the time `sent`."""
        key = self.life, self._counts[stream]
        self._counts[stream] += 1
        if self.journal:
            self.journal.add(("output", stream, sent, 0.0, *key, message.stamp, None))
        return key

    @property
    def recording_mode(self) -> str:
        if (mode := self._environment.get("CRANESTACK_RECORD", "none")) not in ("all", "no-images", "none"):
            raise InputError(f"CRANESTACK_RECORD: got {mode!r}; accepted: all, no-images, none")
        return mode

    def graph_text(self) -> str:
        """The running graph as YAML."""
        raise NotImplementedError

    def setting(self, name: str, default: str | None = None) -> str:
        """The value of CRANESTACK_`name` in the graph's `env`."""
        if (value := self._environment.get(f"CRANESTACK_{name}", default)) is None:
            raise InputError(f"node {self.node}: CRANESTACK_{name} is missing from the graph's env")
        return value

    def number(self, name: str, high: int) -> int:
        text = self.setting(name)
        if not (text.isascii() and text.isdigit() and int(text) <= high):
            raise InputError(f"CRANESTACK_{name}: got {text!r}; accepted: a whole number from 0 to {high}")
        return int(text)

    @property
    def seed(self) -> int:
        return self.number("SEED", 2**32 - 1)

    @cached_property
    def task(self) -> Task:
        return load_task(self.project / self.setting("TASK"))

    @cached_property
    def machine(self) -> Machine:
        return Machine(self.task.rig)

    @cached_property
    def calibration(self) -> Calibration:
        return load_calibration(self.task.rig, self.project)

    def save(self, state: Any, durable: bool = True) -> None:
        """Keeps `state`, plain values, for this node's next life in this run."""
        text = json.dumps({"version": STATE_VERSION, "run": self.run, "state": state})
        try:
            write_atomically(self.out / "state" / f"{self.node}.json", text.encode(), durable)
        except OSError as error:
            if not self._counts["failed saves"]:
                self.log(f"{self.node} cannot save its state, so it could not rejoin after a restart: {error}")
            self._counts["failed saves"] += 1
            # A stale state is worse than none.
            with contextlib.suppress(OSError):
                (self.out / "state" / f"{self.node}.json").write_bytes(b"")

    def restore(self) -> Any:
        """What was last saved in this run, or None."""
        path = self.out / "state" / f"{self.node}.json"
        try:
            saved = json.loads(path.read_bytes())
            if saved["version"] != STATE_VERSION:
                raise InputError(f"{path}: has version {saved['version']}; this cranestack reads {STATE_VERSION}")
            return saved["state"] if saved["run"] == self.run else None
        except FileNotFoundError:
            return None
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path}: the saved state is damaged ({error}); start the job afresh") from error

    def stall(self, node: str, duration: float) -> None:
        """Gives `node` of this graph no processor time for `duration` (s), to rehearse that fault."""
        if node == self.node:
            time.sleep(duration)
        elif not suspend_node(node, duration):
            self.log(f"The node {node} is not running on this computer, so it is not stalled.")

    def finish(self, exit_code: int = 0) -> None:
        """Ends this node once the present event is handled."""
        self.exit_code = exit_code

    @abstractmethod
    def send(self, stream: str, message: Message) -> None: ...

    @abstractmethod
    def log(self, text: str) -> None: ...

    @abstractmethod
    def listen(self, address: Address) -> None:
        """Hands the datagrams that arrive at `address` to `Stage.on_datagram`."""

    @abstractmethod
    def send_datagram(self, data: bytes, address: Address) -> None: ...


class Stage:
    """Does its slow set-up when built. The input `x` goes to the method `on_x`; a timer passes no message.

    An input without such a method goes, still as Arrow, to `on_any(name, array, metadata)` if there is one.
    """

    modelled_delay: ClassVar[float] = 0.0
    """s. In lock-step, how long after an input the outputs leave."""
    nap: float = 0.0
    """s. On dora it sleeps so long after each tick, or each input if it has no timer. Waking a process costs
    several times what one more message does."""
    niceness: ClassVar[int] = 0
    """Above 0 for work that can wait while the control loop needs the processor."""
    carries_exit_code: ClassVar[bool] = False
    """dora restarts a node that exits with an error, so only a node without a restart policy can report one."""

    def __init__(self, context: Context) -> None:
        self.context = context

    def start(self) -> None:
        """The graph is up, and `context.out` is known."""

    def on_datagram(self, data: bytes, sender: Address) -> None:
        raise NotImplementedError

    def on_done(self, done: Any) -> None:
        self.context.finish()

    def input_closed(self, name: str) -> None:
        """The sender of the input `name` has ended for good."""
        if name == "done":
            self.context.finish()

    def stop(self) -> None:
        """The last call, whether the job is over or the graph was interrupted."""
