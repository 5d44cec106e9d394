"""Each node's timing, rates, losses and use of the computer, from its journal."""

import itertools
import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import IO, Any

from cranestack.histogram import Histogram
from cranestack.recording.reader import Recording
from cranestack.runtime.graph import load_graph
from cranestack.runtime.streams import STREAMS

LATE = 1.5
"""A timer's deadline is missed if its handler ends this many periods after the one before began."""

_EVENTS = ("input", "timer", "datagram")
_SCAFFOLDING = ("simulator", "camera", "imus", "gripper", "referee", "recorder")
_OVERLOADED = 50.0


def _spread(histogram: Histogram) -> dict[str, Any]:
    return {name: histogram.milliseconds(share) for name, share in (("p50_ms", 0.5), ("p99_ms", 0.99), ("max_ms", 1))}


def _node(recording: Recording, node: str, periods: dict[str, float]) -> dict[str, Any]:
    handlers, ages = defaultdict[str, Histogram](Histogram), defaultdict[str, Histogram](Histogram)
    busy, sent, lost = defaultdict[str, float](float), Counter[str](), Counter[str]()
    last: dict[str, tuple[int, int]] = {}
    ticks: dict[str, float] = {}
    misses, starts, alive, cpu, before = 0, 0, 0.0, 0.0, 0.0
    usage: dict[str, float] = {}
    memory: list[float] = []
    for entry in recording.journal(node):
        if entry.kind == "start":
            starts, ticks, usage, before = starts + 1, {}, {}, entry.time
        elif entry.kind == "output":
            sent[entry.name] += 1
        elif entry.kind == "usage":
            now = json.loads(entry.detail or "{}")
            cpu, usage = cpu + now["cpu_s"] - usage.get("cpu_s", now["cpu_s"]), now
            memory[:] = max([*memory[:1], now["memory_mb"]]), now["memory_mb"]
        elif entry.kind in _EVENTS:
            handlers[entry.name].add(entry.duration)
            busy[entry.name] += entry.duration
            alive, before = alive + entry.time - before, entry.time
        if entry.kind == "input":
            ages[entry.name].add(entry.time - entry.stamp)
            if (seen := last.get(entry.name)) and seen[0] == entry.life:
                lost[entry.name] += max(0, entry.seq - seen[1] - 1)
            last[entry.name] = entry.life, entry.seq
        elif entry.kind == "timer" and entry.name in periods:
            misses += entry.time + entry.duration - ticks.get(entry.name, entry.time) > LATE * periods[entry.name]
            ticks[entry.name] = entry.time
    main, alive = max(busy, key=busy.__getitem__, default=""), max(alive, 1e-9)
    return {
        "handler": main or None,
        "calls": handlers[main].count,
        **_spread(handlers[main]),
        "busy_percent": round(100 * sum(busy.values()) / alive, 1),
        "cpu_percent": round(100 * cpu / alive, 1) if memory else None,
        "memory_mb": round(memory[0]) if memory else None,
        "lost": sum(lost.values()),
        "deadline_misses": misses,
        "restarts": starts - 1,
        "inputs": {
            name: {"calls": times.count, **_spread(times), "age_p50_ms": ages[name].milliseconds(0.5)}
            | {"age_p99_ms": ages[name].milliseconds(0.99), "lost": lost[name]}
            for name, times in handlers.items()
            if name
        },
        "outputs": {
            name: {"rate_hz": round(count / alive, 1), "declared_hz": STREAMS[name].rate if name in STREAMS else None}
            for name, count in sent.items()
        },
    }


def _sent_after(recording: Recording, node: str, output: str, source: str) -> Iterator[tuple[Any, float]]:
    """Each journal entry of an `output`, with the stamp of the newest `source` that the node had then."""
    newest = None
    for entry in recording.journal(node):
        if entry.kind == "input" and entry.name == source:
            newest = entry.stamp
        elif entry.kind == "output" and entry.name == output and newest is not None:
            yield entry, newest


def _latencies(recording: Recording) -> dict[str, Any]:
    to_datagram, to_goal = Histogram(), Histogram()
    sends = (entry for entry in recording.journal("udp_sink") if entry.kind == "input" and entry.name == "plan")
    send = next(sends, None)
    for plan, sampled in _sent_after(recording, "mpc", "plan", "passive_state"):
        while send and (send.life, send.seq) < (plan.life, plan.seq):
            send = next(sends, None)
        if send and (send.life, send.seq) == (plan.life, plan.seq):
            to_datagram.add(send.time + (0.0 if recording.facts["lockstep"] else send.duration) - sampled)
    repeats = itertools.groupby(recording.messages("move"), lambda item: item.message.id)
    firsts = {next(items).key for _, items in repeats}
    for move, exposed in _sent_after(recording, "sequencer", "move", "world"):
        if (move.life, move.seq) in firsts:
            to_goal.add(move.time - exposed)
    return {"imu_to_datagram": _spread(to_datagram), "exposure_to_goal": _spread(to_goal)}


def profile(recording: Recording) -> dict[str, Any]:
    """A node's headline times are those of the handler that it spends most time in.

    The bottleneck is the busiest node. The simulated rig's nodes count only if they are overloaded.
    """
    graph = recording.folder / "setup" / "dataflow.yml"
    timers = {node.id: node.timers for node in load_graph(graph, {}).nodes} if graph.is_file() else {}
    nodes = {node: _node(recording, node, timers.get(node, {})) for node in recording.nodes}
    rivals = [id for id, node in nodes.items() if id not in _SCAFFOLDING or node["busy_percent"] > _OVERLOADED]
    return {
        "nodes": nodes,
        "latency": _latencies(recording),
        "bottleneck": max(rivals, key=lambda id: nodes[id]["busy_percent"], default=None),
        "recorder_missed": recording.facts.get("missed"),
    }


def tables(figures: dict[str, Any]) -> dict[str, dict[str, dict[str, Any]]]:
    """A profile as flat tables, by title."""
    nodes = figures["nodes"]
    return {
        "node": {id: {k: v for k, v in node.items() if not isinstance(v, dict)} for id, node in nodes.items()},
        "input": {f"{id}/{name}": row for id, node in nodes.items() for name, row in node["inputs"].items()},
        "output": {f"{id}/{name}": row for id, node in nodes.items() for name, row in node["outputs"].items()},
        "latency": figures["latency"],
    }


def write_trace(recording: Recording, stream: IO[str]) -> None:
    """Every handler call in the Trace Event format, which Perfetto opens."""
    stream.write('{"traceEvents": [\n{"ph": "M", "pid": 1, "name": "process_name", "args": {"name": "cranestack"}}')
    for thread, node in enumerate(recording.nodes, 1):
        name = {"ph": "M", "pid": 1, "tid": thread, "name": "thread_name", "args": {"name": node}}
        stream.write(f",\n{json.dumps(name)}")
        for entry in recording.journal(node):
            if entry.kind in _EVENTS:
                times = {"ts": round(1e6 * entry.time, 1), "dur": round(1e6 * entry.duration, 1)}
                stream.write(f",\n{json.dumps({'ph': 'X', 'pid': 1, 'tid': thread, 'name': entry.name} | times)}")
    stream.write("\n]}\n")
