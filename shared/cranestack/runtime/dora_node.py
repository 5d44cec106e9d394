"""The one module that touches dora: it runs a stage as a node, paced by the monotonic clock."""

import gc
import os
import signal
import socket
import sys
import threading
import time
import traceback
from collections import Counter
from pathlib import Path
from typing import Any, NoReturn

import dora

from cranestack.errors import CranestackError, InputError, SetupError
from cranestack.messages import Message
from cranestack.runtime import codec
from cranestack.runtime.stage import Address, Context, Stage
from cranestack.runtime.streams import STREAMS

LOG_MARK = "cranestack: "
"""Starts each line that is meant for the user, among dora's own."""

_LARGEST_DATAGRAM = 2048


class _Context(Context):
    def __init__(self, node: str) -> None:
        super().__init__(node, os.environ, Path(os.environ.get("CRANESTACK_PROJECT", ".")).absolute())
        self.dora: Any = None
        self.listener: socket.socket | None = None
        self._sender: socket.socket | None = None
        self._counts: Counter[str] = Counter()

    def join(self) -> None:
        """Returns once every node of the graph has joined."""
        if sys.platform == "linux":
            # Each message wakes a chain of threads. Not letting them pre-empt a handler saves a fifth of the
            # graph's processor time, and so makes the loop more punctual, not less.
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        gc.collect()
        gc.freeze()
        self.dora = dora.Node()
        self.run = os.environ.get("CRANESTACK_RUN") or self.dora.dataflow_id()
        self.out = self.project / (os.environ.get("CRANESTACK_OUT") or f"out/{self.run}")
        self.now = time.monotonic()

    def send(self, stream: str, message: Message) -> None:
        array, metadata = codec.encode(message)
        metadata["seq"] = self._counts[stream]
        self._counts[stream] += 1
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
        self._sender = self._sender or socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._sender.sendto(data, address)
        except OSError as error:
            self.complain(f"cannot send to UDP {address[0]}:{address[1]}: {error.strerror}")

    def complain(self, text: str) -> None:
        """Logs `text` the first, tenth, hundredth... time."""
        self._counts[text] += 1
        if str(count := self._counts[text]).rstrip("0") == "1":
            self.log(f"{self.node}: {text} ({count} so far)")


def run(kind: type[Stage]) -> NoReturn:
    """Runs `kind` until the job is over or the graph is stopped, and ends the process."""
    # Ctrl-C reaches every process of the terminal; the nodes wait for dora's orderly stop.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    context = _Context(Path(sys.argv[0]).stem)
    try:
        try:
            stage = kind(context)
        finally:
            context.join()
        stage.start()
    except CranestackError as error:
        if kind.carries_exit_code or not isinstance(error, InputError):
            context.log(f"error: {error}")
        else:
            print(f"{context.node} does not start: {error}", flush=True)
        _leave(context, (2 if isinstance(error, InputError) else 1) if kind.carries_exit_code else 0)
    turn = threading.Lock()
    if context.listener is not None:
        threading.Thread(target=_receive, args=(stage, context, context.listener, turn), daemon=True).start()
    os.nice(kind.niceness)
    _serve(stage, context, turn)
    turn.acquire()
    context.now = time.monotonic()
    stage.stop()
    _leave(context, context.exit_code or 0)


def _serve(stage: Stage, context: _Context, turn: threading.Lock) -> None:
    """Handles all waiting messages and then, once, each timer that has fired."""
    timed = hasattr(stage, "on_tick")
    while True:
        events = [context.dora.next(), *context.dora.drain()]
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
        name = event["id"]
        if (handler := getattr(stage, f"on_{name}", None)) is None:
            context.complain(f"ignoring the input {name}, which it does not know")
        elif name not in STREAMS:
            handler()
        else:
            try:
                message = codec.decode(STREAMS[name].message, event["value"], event["metadata"])
            except ValueError as error:
                context.complain(f"dropping a message on {name}: {error}")
            else:
                handler(message)


def _receive(stage: Stage, context: _Context, listener: socket.socket, turn: threading.Lock) -> None:
    try:
        while True:
            data, sender = listener.recvfrom(_LARGEST_DATAGRAM)
            with turn:
                context.now = time.monotonic()
                stage.on_datagram(data, sender)
    except Exception:
        traceback.print_exc()
        os._exit(1)
