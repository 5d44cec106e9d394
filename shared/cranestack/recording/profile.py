"""Each node's timing, rates, losses and use of the computer, from its journal."""

import itertools
import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import IO, Any

from cranestack.histogram import Histogram
from cranestack.recording.cursor import Cursor
from cranestack.recording.reader import Recording
from cranestack.runtime.events import EventKind, MessageKey
from cranestack.runtime.journal import Entry, NoteKind
from cranestack.runtime.streams import STREAMS

LATE = 1.5
"""A timer's deadline is missed if its handler ends this many periods after the one before began."""

_HANDLER_CALLS = (EventKind.INPUT, EventKind.TIMER, EventKind.DATAGRAM)
_OUTSIDE_THE_STACK = ("simulator", "camera", "imus", "gripper", "referee", "recorder")
"""These nodes count as the bottleneck only if they are busy for more than `_OVERLOADED_PERCENT` of the time."""
_OVERLOADED_PERCENT = 50.0
_PLAN_SENDERS = ("udp_sink", "arm")
"""The node that passes plans to the joint controller, on the UDP link and in the ROS 2 graph."""
_SHORTEST_LIFE = 1e-9
"""Keeps the rates finite for a node that handled nothing (s)."""


def _percentiles(durations: Histogram) -> dict[str, Any]:
    return {
        "p50_ms": durations.milliseconds(0.5),
        "p99_ms": durations.milliseconds(0.99),
        "max_ms": durations.milliseconds(1),
    }


class _HandlerProfile:
    """Sums up the calls of one handler. Times are in seconds."""

    def __init__(self) -> None:
        self.durations = Histogram()
        self.busy_time = 0.0
        self.lost = 0
        self._ages = Histogram()
        self._last_key: MessageKey | None = None

    def add(self, call: Entry) -> None:
        self.durations.add(call.duration)
        self.busy_time += call.duration
        if call.kind == EventKind.INPUT:
            self._ages.add(call.time - call.stamp)
            self.lost += call.key.lost_since(self._last_key)
            self._last_key = call.key

    def figures(self) -> dict[str, Any]:
        return {
            "calls": self.durations.count,
            **_percentiles(self.durations),
            "age_p50_ms": self._ages.milliseconds(0.5),
            "age_p99_ms": self._ages.milliseconds(0.99),
            "lost": self.lost,
        }


class _NodeProfile:
    """Sums up one node's journal, over all its lives. `periods` has the period of each timer. Times are in seconds."""

    def __init__(self, periods: dict[str, float]) -> None:
        self._periods = periods
        self._handlers = defaultdict[str, _HandlerProfile](_HandlerProfile)
        self._sent = Counter[str]()
        self._starts = 0
        self._deadline_misses = 0
        self._time_alive = 0.0
        self._processor_time = 0.0
        self._peak_memory_mb: float | None = None
        # These three hold for the present life only.
        self._last_event_time = 0.0
        self._last_ticks: dict[str, float] = {}
        self._last_processor_time: float | None = None

    def add(self, entry: Entry) -> None:
        if entry.kind == NoteKind.START:
            self._add_start(entry)
        elif entry.kind == NoteKind.OUTPUT:
            self._sent[entry.name] += 1
        elif entry.kind == NoteKind.USAGE:
            self._add_usage(json.loads(entry.detail or "{}"))
        elif entry.kind in _HANDLER_CALLS:
            self._add_call(entry)

    def _add_start(self, start: Entry) -> None:
        self._starts += 1
        self._last_event_time = start.time
        self._last_ticks = {}
        self._last_processor_time = None

    def _add_usage(self, usage: dict[str, float]) -> None:
        # A life's first reading only sets the zero, which leaves the set-up out.
        if self._last_processor_time is not None:
            self._processor_time = self._processor_time + usage["cpu_s"] - self._last_processor_time
        self._last_processor_time = usage["cpu_s"]
        self._peak_memory_mb = max(self._peak_memory_mb or 0.0, usage["memory_mb"])

    def _add_call(self, call: Entry) -> None:
        self._handlers[call.name].add(call)
        self._time_alive = self._time_alive + call.time - self._last_event_time
        self._last_event_time = call.time
        if call.kind == EventKind.TIMER and call.name in self._periods:
            last_tick = self._last_ticks.get(call.name, call.time)
            if call.time + call.duration - last_tick > LATE * self._periods[call.name]:
                self._deadline_misses += 1
            self._last_ticks[call.name] = call.time

    def figures(self) -> dict[str, Any]:
        handlers = self._handlers
        time_alive = max(self._time_alive, _SHORTEST_LIFE)
        busy_time = sum(handler.busy_time for handler in handlers.values())
        busiest = max(handlers, key=lambda name: handlers[name].busy_time, default=None)
        durations = Histogram() if busiest is None else handlers[busiest].durations
        memory_mb = self._peak_memory_mb  # lock-step notes no usage, since its nodes share one process
        return {
            "handler": busiest,
            "calls": durations.count,
            **_percentiles(durations),
            "busy_percent": round(100 * busy_time / time_alive, 1),
            "cpu_percent": None if memory_mb is None else round(100 * self._processor_time / time_alive, 1),
            "memory_mb": None if memory_mb is None else round(memory_mb),
            "lost": sum(handler.lost for handler in handlers.values()),
            "deadline_misses": self._deadline_misses,
            "restarts": self._starts - 1,
            "inputs": {name: handler.figures() for name, handler in handlers.items()},
            "outputs": {
                name: {"rate_hz": round(count / time_alive, 1), "declared_hz": _declared_rate(name)}
                for name, count in self._sent.items()
            },
        }


def _declared_rate(stream: str) -> float | None:
    return STREAMS[stream].rate if stream in STREAMS else None


def _sent_after(recording: Recording, node: str, output: str, source: str) -> Iterator[tuple[Entry, float]]:
    """Each journal entry of an `output`, with the stamp of the newest message that the node had from `source` then."""
    newest_stamp = None
    for entry in recording.journal(node):
        if entry.kind == EventKind.INPUT and entry.name == source:
            newest_stamp = entry.stamp
        elif entry.kind == NoteKind.OUTPUT and entry.name == output and newest_stamp is not None:
            yield entry, newest_stamp


def _imu_to_datagram(recording: Recording) -> Histogram:
    """From the IMU sample on which a plan is based, until that plan leaves for the joint controller."""
    latencies = Histogram()
    sender = next((node for node in _PLAN_SENDERS if node in recording.nodes), None)
    if sender is None:
        return latencies
    journal = recording.journal(sender)
    handled_plans = Cursor(entry for entry in journal if entry.kind == EventKind.INPUT and entry.name == "plan")
    for plan, sampled in _sent_after(recording, "mpc", output="plan", source="passive_state"):
        handled = handled_plans.find(plan.key)
        if handled is not None:
            handling_time = 0.0 if recording.facts["lockstep"] else handled.duration  # simulated time stands still
            latencies.add(handled.time + handling_time - sampled)
    return latencies


def _exposure_to_goal(recording: Recording) -> Histogram:
    """From the exposure of the newest image, until the sequencer first sends a move. It repeats each move."""
    latencies = Histogram()
    repeats_by_move = itertools.groupby(recording.messages("move"), lambda item: item.message.id)
    first_keys = {next(repeats).key for _, repeats in repeats_by_move}
    for move, exposed in _sent_after(recording, "sequencer", output="move", source="world"):
        if move.key in first_keys:
            latencies.add(move.time - exposed)
    return latencies


def _node_figures(recording: Recording) -> dict[str, dict[str, Any]]:
    has_graph = (recording.folder / "setup" / "dataflow.yml").is_file()
    timers = {node.id: node.timers for node in recording.graph.nodes} if has_graph else {}
    figures = {}
    for node in recording.nodes:
        summary = _NodeProfile(timers.get(node, {}))
        for entry in recording.journal(node):
            summary.add(entry)
        figures[node] = summary.figures()
    return figures


def profile(recording: Recording) -> dict[str, Any]:
    """The figures that `cranestack profile --json` prints.

    A node's headline times are those of the handler that it spends most time in. The bottleneck is the busiest node;
    the simulated rig's nodes and the recorder count only if they are overloaded.
    """
    nodes = _node_figures(recording)
    load = {id: node["busy_percent"] for id, node in nodes.items()}
    candidates = [id for id in nodes if id not in _OUTSIDE_THE_STACK or load[id] > _OVERLOADED_PERCENT]
    return {
        "nodes": nodes,
        "latency": {
            "imu_to_datagram": _percentiles(_imu_to_datagram(recording)),
            "exposure_to_goal": _percentiles(_exposure_to_goal(recording)),
        },
        "bottleneck": max(candidates, key=lambda id: load[id], default=None),
        "recorder_missed": recording.facts.get("missed"),
    }


def tables(figures: dict[str, Any]) -> dict[str, dict[str, dict[str, Any]]]:
    """The figures of `profile` as flat tables, by title."""
    nodes = figures["nodes"]
    return {
        "node": {id: _headline(node) for id, node in nodes.items()},
        "input": {f"{id}/{name}": row for id, node in nodes.items() for name, row in node["inputs"].items()},
        "output": {f"{id}/{name}": row for id, node in nodes.items() for name, row in node["outputs"].items()},
        "latency": figures["latency"],
    }


def _headline(node: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in node.items() if name not in ("inputs", "outputs")}


def write_trace(recording: Recording, stream: IO[str]) -> None:
    """Writes every handler call in the Trace Event format, which Perfetto opens. Each node is shown as a thread."""
    stream.write('{"traceEvents": [\n')
    stream.write(json.dumps({"ph": "M", "pid": 1, "name": "process_name", "args": {"name": "cranestack"}}))
    for event in _trace_events(recording):
        stream.write(f",\n{json.dumps(event)}")
    stream.write("\n]}\n")


def _trace_events(recording: Recording) -> Iterator[dict[str, Any]]:
    """In that format, the phase M gives a name, the phase X is a whole call, and times are in microseconds."""
    for thread, node in enumerate(recording.nodes, start=1):
        yield {"ph": "M", "pid": 1, "tid": thread, "name": "thread_name", "args": {"name": node}}
        for entry in recording.journal(node):
            if entry.kind in _HANDLER_CALLS:
                start = round(1e6 * entry.time, 1)
                duration = round(1e6 * entry.duration, 1)
                yield {"ph": "X", "pid": 1, "tid": thread, "name": entry.name, "ts": start, "dur": duration}
