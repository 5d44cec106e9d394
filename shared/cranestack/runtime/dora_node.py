"""The one module that touches dora: it runs a stage as a node, paced by the monotonic clock."""

import contextlib
import functools
import gc
import os
import signal
import socket
import sys
import threading
import time
import traceback
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

import dora
import yaml

from cranestack.errors import CranestackError, InputError, SetupError, worth_telling
from cranestack.messages import Message
from cranestack.recording.journal import FLUSH_PERIOD, USAGE_PERIOD, Journal
from cranestack.runtime import codec, join_watchdog
from cranestack.runtime.stage import Address, Context, Stage
from cranestack.runtime.streams import STREAMS
from cranestack.threads import use_one_thread

LOG_MARK = "cranestack: "
"""Starts each line that is meant for the user, among dora's own."""
JOIN_MARK = "cranestack-join: "
"""Starts the lines that tell the launcher how far a node has come. A word (joining, joined or refused) and the
node's id follow."""

_LARGEST_DATAGRAM = 2048


class _Context(Context):
    def __init__(self) -> None:
        # The id is needed before joining, and the daemon hands it over in this variable.
        config = yaml.load(os.environ.get("DORA_NODE_CONFIG", "{}"), yaml.BaseLoader)
        project = Path(os.environ.get("CRANESTACK_PROJECT", ".")).absolute()
        super().__init__(config.get("node_id", Path(sys.argv[0]).stem), os.environ, project)
        self.inputs = tuple(config.get("run_config", {}).get("inputs", ()))
        self.outputs = tuple(config.get("run_config", {}).get("outputs", ()))
        self._restarted = config.get("restart_count", "0") != "0"
        self._dataflow = config.get("dataflow_id", "")
        self._joined_marker: socket.socket | None = None
        self.dora: Any = None
        self.listener: socket.socket | None = None
        self._sender: socket.socket | None = None
        self._complaints: Counter[str] = Counter()

    def join(self) -> None:
        """Returns once every node of the graph has joined."""
        if sys.platform == "linux":
            # Each message wakes a chain of threads. Not letting them pre-empt a handler saves a fifth of the
            # graph's processor time, and so makes the loop more punctual, not less.
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        codec.warm_up()
        gc.collect()
        gc.freeze()
        self._tell_launcher("joining")
        last_words = f"{LOG_MARK}{self.node} hangs inside dora as it joins the graph, and is ended."
        try:
            with join_watchdog.watching(self._dataflow, last_words):
                self.dora = dora.Node()
        except RuntimeError as error:
            self._tell_launcher("refused")
            if self._restarted:
                raise  # an exit with an error gets it another try
            raise InputError(f"it could not join the graph, perhaps because another node failed: {error}") from error
        self._tell_launcher("joined")
        self._joined_marker = join_watchdog.mark_as_joined(self._dataflow)
        self.run = os.environ.get("CRANESTACK_RUN") or self.dora.dataflow_id()
        self.out = self.project / (os.environ.get("CRANESTACK_OUT") or f"out/{self.run}")
        self.now = time.monotonic()

    def _tell_launcher(self, step: str) -> None:
        print(f"{JOIN_MARK}{step} {self.node}", flush=True)

    def graph_text(self) -> str:
        return yaml.safe_dump(self.dora.dataflow_descriptor(), sort_keys=False)

    def send(self, stream: str, message: Message) -> None:
        array, metadata = codec.encode(message)
        metadata["life"], metadata["seq"] = self.number_output(stream, message, time.monotonic())
        if self.replayed:
            metadata["replayed"] = True
        self.dora.send_output(stream, array, metadata)

    def log(self, text: str) -> None:
        print("\n".join(LOG_MARK + line for line in text.splitlines()), flush=True)

    def listen(self, address: Address) -> None:
        self.listener = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self.listener.bind(address)
        except OSError as error:
            raise SetupError(
                f"cannot listen on UDP {address[0]}:{address[1]}: {error.strerror}. If another run has the "
                "port, stop it, or set CRANESTACK_COMMAND_PORT and CRANESTACK_STATE_PORT"
            ) from error

    def send_datagram(self, data: bytes, address: Address) -> None:
        if self.replayed:
            self.complain("sends no datagram, because its inputs stem from a recording")
            return
        self._sender = self._sender or socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._sender.sendto(data, address)
        except OSError as error:
            self.complain(f"cannot send to UDP {address[0]}:{address[1]}: {error.strerror}")

    def complain(self, text: str) -> None:
        """Logs `text` the first, tenth, hundredth... time."""
        self._complaints[text] += 1
        if worth_telling(count := self._complaints[text]):
            self.log(f"{self.node}: {text} ({count} so far)")


def run(kind: type[Stage]) -> NoReturn:
    """Runs `kind` until the job is over or the graph is stopped, and ends the process."""
    # Ctrl-C reaches every process of the terminal; the nodes wait for dora's orderly stop.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    use_one_thread()
    context = _Context()
    threading.excepthook = functools.partial(_exit_with_thread, context)
    try:
        try:
            stage = kind(context)
        finally:
            context.join()
        context.begin(stage)
    except CranestackError as error:
        shared = isinstance(error, InputError) and not kind.carries_exit_code
        (print if shared else context.log)(f"{context.node} cannot start: {error}")
        _leave(context, (2 if isinstance(error, InputError) else 1) if kind.carries_exit_code else 0)
    turn, ending = threading.Lock(), threading.Event()
    if context.listener is not None:
        arguments = (stage, context, context.listener, turn)
        threading.Thread(target=_receive, args=arguments, name="datagrams", daemon=True).start()
    scribe = threading.Thread(target=_write_journal, args=(context, ending), name="journal", daemon=True)
    scribe.start()
    os.nice(kind.niceness)
    _serve(stage, context, turn)
    turn.acquire()
    context.now = time.monotonic()
    stage.stop()
    ending.set()
    scribe.join()
    _leave(context, context.exit_code or 0)


def _serve(stage: Stage, context: _Context, turn: threading.Lock) -> None:
    """Handles all waiting messages and then, once, each timer that has fired."""
    timed = hasattr(stage, "on_tick")
    while True:
        events = [context.dora.next()]
        # Once the graph is stopping, drain raises, and next returns None.
        with contextlib.suppress(RuntimeError):
            events += context.dora.drain()
        woke, ticks = time.monotonic(), {}
        with turn:
            for event in events:
                if event is None or event["type"] == "STOP":
                    return
                if event["type"] == "INPUT" and event["id"] not in STREAMS:
                    ticks[event["id"]] = event
                elif context.exit_code is None:
                    _dispatch(stage, context, event)
            for event in ticks.values():
                if context.exit_code is None:
                    _dispatch(stage, context, event)
        del events, event
        if context.exit_code is not None:
            return
        if stage.nap and (ticks or not timed):
            time.sleep(max(0.0, woke + stage.nap - time.monotonic()))


def _leave(context: _Context, exit_code: int) -> NoReturn:
    context.dora = None
    sys.exit(exit_code)


def _dispatch(stage: Stage, context: _Context, event: dict[str, Any]) -> None:
    context.now = time.monotonic()
    if event["type"] == "INPUT_CLOSED":
        stage.input_closed(event["id"])
    elif event["type"] == "INPUT":
        name, metadata = event["id"], event["metadata"]
        context.replayed = context.replayed or "replayed" in metadata
        if name in STREAMS and not hasattr(stage, f"on_{name}") and hasattr(stage, "on_any"):
            stage.on_any(name, event["value"], metadata)
        elif not hasattr(stage, f"on_{name}"):
            context.complain(f"ignoring the input {name}, which it does not know")
        elif name not in STREAMS:
            context.handle(stage, "timer", name)
        else:
            try:
                message = codec.decode(STREAMS[name].message, event["value"], metadata)
            except ValueError as error:
                context.complain(f"dropping a message on {name}: {error}")
            else:
                context.handle(stage, "input", name, (message,), (metadata.get("life", 0), metadata.get("seq", 0)))


def _receive(stage: Stage, context: _Context, listener: socket.socket, turn: threading.Lock) -> None:
    while True:
        received = listener.recvfrom(_LARGEST_DATAGRAM)
        with turn:
            context.now = time.monotonic()
            context.handle(stage, "datagram", "datagram", received)


def _write_journal(context: _Context, ending: threading.Event) -> None:
    """A thread of its own, so that a slow disk holds up no handler."""
    journal = context.journal
    if journal is None:
        return
    usage_due = 0.0
    while not ending.wait(FLUSH_PERIOD):
        with _failure_stops_only_the_recording(journal):
            now = time.monotonic()
            if now > usage_due:
                usage_due = now + USAGE_PERIOD
                journal.note_usage(now)
            journal.flush()
    with _failure_stops_only_the_recording(journal):
        journal.note_usage(time.monotonic())
        journal.close()


@contextlib.contextmanager
def _failure_stops_only_the_recording(journal: Journal) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        journal.abandon(repr(error))


def _exit_with_thread(context: _Context, failure: threading.ExceptHookArgs) -> NoReturn:
    """A node that has lost a thread may look alive and do nothing, so it exits with an error, and dora restarts it."""
    try:
        thread = failure.thread.name if failure.thread else "unknown"
        context.log(f"{context.node} exits, because its thread '{thread}' has failed: {failure.exc_value!r}")
        traceback.print_exception(failure.exc_value)
    finally:
        os._exit(1)
