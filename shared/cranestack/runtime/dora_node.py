"""Runs a stage as a process of a dora graph, paced by the monotonic clock.

The main thread serves dora's events. One more thread writes the journal, and one receives datagrams if the stage
listens for them. A lock, called the turn, makes sure that only one handler runs at a time.
"""

import contextlib
import functools
import inspect
import os
import signal
import socket
import sys
import threading
import traceback
from collections.abc import Iterator
from typing import Any, NoReturn

import pyarrow as pa

from cranestack.errors import CranestackError, InputError
from cranestack.runtime import codec
from cranestack.runtime.dora_context import DoraContext
from cranestack.runtime.events import Event, EventKind, MessageKey
from cranestack.runtime.journal import FLUSH_PERIOD, USAGE_PERIOD, Journal
from cranestack.runtime.process import change_niceness
from cranestack.runtime.remote import CLOCK_QUERY, LONGEST_ROUND_TRIP, LONGEST_SILENCE, TIME_SOURCES, Workstation
from cranestack.runtime.stage import Stage, input_type
from cranestack.runtime.streams import STREAMS
from cranestack.threads import use_one_thread

_LARGEST_DATAGRAM = 2048
"""Bytes."""
_EXIT_FAILED = 1
_EXIT_BAD_INPUT = 2

_DoraEvent = dict[str, Any]


def run(stage_type: type[Stage]) -> NoReturn:
    """Runs a stage as a dora node until the job is over or the graph is stopped, and then ends the process.

    Make this the last statement of a node's file, under `if __name__ == "__main__":`. dora starts the file as a
    script, and so gets here. Lock-step and replay only import the file, and build its one `Stage` themselves.

    It builds the stage, waits for the graph's other nodes, and calls `start`, the handlers and `stop`. It also keeps
    the numerical libraries to one thread, and leaves Ctrl-C to dora. If the stage raises a `CranestackError` before
    it has started, the message is printed without a traceback.

    Args:
        stage_type: The subclass of `Stage` itself, not an instance of it.
    """
    # Ctrl-C reaches every process of the terminal; the nodes wait for dora's orderly stop.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    use_one_thread()
    context = DoraContext()
    threading.excepthook = functools.partial(_exit_with_thread, context)
    try:
        stage = _start(stage_type, context)
    except CranestackError as error:
        _refuse_to_start(stage_type, context, error)

    turn = threading.Lock()
    if context.listener is not None:
        arguments = (stage, context, context.listener, turn)
        threading.Thread(target=_receive_datagrams, args=arguments, name="datagrams", daemon=True).start()
    ending = threading.Event()
    journal_writer = threading.Thread(target=_write_journal, args=(context, ending), name="journal", daemon=True)
    journal_writer.start()
    change_niceness(stage_type.niceness)
    _serve(stage, context, turn)

    turn.acquire()  # for good, so that no datagram is handled after `stop`
    context.now = context.read_clock()
    stage.stop()
    ending.set()
    journal_writer.join()
    _leave(context, context.exit_code or 0)


def _start(stage_type: type[Stage], context: DoraContext) -> Stage:
    try:
        stage = stage_type(context) if stage_type.is_needed(context) else None
    finally:
        context.join()  # even if the stage cannot be built, because the other nodes are waiting for this one
    if stage is None:
        _leave(context, 0)
    context.open_journal()
    stage.start()
    return stage


def _refuse_to_start(stage_type: type[Stage], context: DoraContext, error: CranestackError) -> NoReturn:
    text = f"{context.node} cannot start: {error}"
    bad_input = isinstance(error, InputError)
    has_files_of_its_own = not stage_type.replayable  # such as a device's, perhaps on another computer
    if bad_input and not (stage_type.carries_exit_code or has_files_of_its_own):
        print(text)  # the other nodes all read the same files, and the user is to hear of them once
    else:
        context.log(text)
    if not stage_type.carries_exit_code:
        _leave(context, 0)  # after an error, dora would restart it in vain
    _leave(context, _EXIT_BAD_INPUT if bad_input else _EXIT_FAILED)


def _leave(context: DoraContext, exit_code: int) -> NoReturn:
    context.dora = None  # dropping dora's node closes its outputs in order
    sys.exit(exit_code)


def _serve(stage: Stage, context: DoraContext, turn: threading.Lock) -> None:
    """At each wake-up, handles all waiting messages and then, once, each timer that has fired."""
    has_tick = hasattr(stage, "on_tick")
    is_timer = functools.cache(functools.partial(_is_timer, stage))
    while True:
        events = _wait_for_events(context)
        if stage.takes_only_newest:
            events = _without_superseded(events)
        woke = context.read_clock()
        fired_timers: dict[str, _DoraEvent] = {}
        with turn:
            for event in events:
                if event is None or event["type"] == "STOP":
                    return
                if event["type"] == "INPUT" and is_timer(event["id"]):
                    fired_timers[event["id"]] = event
                else:
                    _dispatch(stage, context, event, is_timer=False)
            for event in fired_timers.values():
                _dispatch(stage, context, event, is_timer=True)
            if context.workstation:
                _keep_in_touch(context, context.workstation)
        del events, event  # an image's shared memory goes back to its sender before the nap
        if context.exit_code is not None:
            return
        if stage.nap and (fired_timers or not has_tick):
            context.sleep_until(woke + stage.nap)


def _keep_in_touch(context: DoraContext, workstation: Workstation) -> None:
    """A remote node asks for the time now and then, and ends if it has been cut off."""
    now = context.read_clock()
    query = workstation.due_query(now)
    if query is not None:
        context.send(CLOCK_QUERY, query)
        if workstation.is_too_slow:
            context.complain(f"cannot set its clock, since a round trip takes over {1000 * LONGEST_ROUND_TRIP:g} ms")
    if workstation.is_gone(now):
        context.log(f"{context.node} ends, since it has not heard from the workstation for {LONGEST_SILENCE:g} s.")
        context.finish()


def _wait_for_events(context: DoraContext) -> list[_DoraEvent | None]:
    events = [context.dora.next()]
    # Once the graph is stopping, drain raises, and next returns None.
    with contextlib.suppress(RuntimeError):
        events += context.dora.drain()
    return events


def _without_superseded(events: list[_DoraEvent | None]) -> list[_DoraEvent | None]:
    newest = {event["id"]: event for event in events if event is not None and event["type"] == "INPUT"}
    return [event for event in events if event is None or event["type"] != "INPUT" or event is newest[event["id"]]]


def _is_timer(stage: Stage, name: str) -> bool:
    """dora delivers a timer like any other input, so it is known by a handler that takes no message."""
    handler = getattr(stage, f"on_{name}", None)
    if handler is None or name in STREAMS:
        return False
    try:
        inspect.signature(handler).bind()
    except TypeError:
        return False
    return True


def _dispatch(stage: Stage, context: DoraContext, event: _DoraEvent, is_timer: bool) -> None:
    if context.exit_code is not None:
        return
    context.now = context.read_clock()
    if event["type"] == "INPUT_CLOSED":
        stage.input_closed(event["id"])
    elif event["type"] == "INPUT":
        if "replayed" in event["metadata"]:
            context.replayed = True
        if is_timer:
            context.handle(stage, Event(EventKind.TIMER, event["id"]))
        else:
            _deliver(stage, context, event["id"], event["value"], event["metadata"])


def _deliver(stage: Stage, context: DoraContext, name: str, array: pa.Array, metadata: codec.Metadata) -> None:
    """Hands a message to the stage. One that it cannot take is reported and dropped, and the node goes on."""
    workstation = context.workstation if name in TIME_SOURCES else None
    if workstation:
        workstation.hear(codec.decode(TIME_SOURCES[name], array, metadata), context.now)
    if hasattr(stage, f"on_{name}"):
        try:
            message = codec.decode(input_type(stage, name), array, metadata)
        except (ValueError, InputError) as error:
            context.complain(f"dropping a message on {name}: {error}")
        else:
            context.handle(stage, Event(EventKind.INPUT, name, (message,), MessageKey.from_metadata(metadata)))
    elif hasattr(stage, "on_any") and not pa.types.is_null(array.type):  # a timer's array has the null type
        stage.on_any(name, array, metadata)
    elif not workstation:
        context.complain(f"ignoring the input {name}, which it does not know")


def _receive_datagrams(stage: Stage, context: DoraContext, listener: socket.socket, turn: threading.Lock) -> None:
    while True:
        data, sender = listener.recvfrom(_LARGEST_DATAGRAM)
        with turn:
            context.now = context.read_clock()
            context.handle(stage, Event.datagram(data, sender))


def _write_journal(context: DoraContext, ending: threading.Event) -> None:
    """A thread of its own, so that a slow disk holds up no handler."""
    journal = context.journal
    if journal is None:
        return
    usage_due = 0.0
    while not ending.wait(FLUSH_PERIOD):
        with _failure_stops_only_the_recording(journal):
            now = context.read_clock()
            if now > usage_due:
                usage_due = now + USAGE_PERIOD
                journal.note_usage(now)
            journal.flush()
    with _failure_stops_only_the_recording(journal):
        journal.note_usage(context.read_clock())
        journal.close()


@contextlib.contextmanager
def _failure_stops_only_the_recording(journal: Journal) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        journal.abandon(repr(error))


def _exit_with_thread(context: DoraContext, failure: threading.ExceptHookArgs) -> NoReturn:
    """A node that has lost a thread may look alive and do nothing, so it exits with an error, and dora restarts it."""
    try:
        thread = failure.thread.name if failure.thread else "unknown"
        context.log(f"{context.node} exits, because its thread '{thread}' has failed: {failure.exc_value!r}")
        traceback.print_exception(failure.exc_value)
    finally:
        os._exit(_EXIT_FAILED)
