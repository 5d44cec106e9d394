"""A dataflow file, read as far as the launcher and the lock-step runner need it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from cranestack.errors import InputError
from cranestack.files.document import read_document, read_text

_VARIABLE = re.compile(r"\$\{(?P<name>\w+)(?::-(?P<default>[^}]*))?\}")
_TIMER = re.compile(r"dora/timer/(?P<unit>nanos|micros|millis|secs|hz)/(?P<number>[\d.]+)")
_PER_SECOND = {"nanos": 1e9, "micros": 1e6, "millis": 1e3, "secs": 1}


@dataclass(frozen=True)
class GraphNode:
    """One entry under `nodes`."""

    id: str
    path: Path
    """The node's program."""
    inputs: dict[str, str]
    """The source of each input that carries messages, as `node/output`."""
    timers: dict[str, float]
    """The period (s) of each input that is a timer."""
    outputs: tuple[str, ...]
    environment: dict[str, str]
    """The graph's `env` and the node's own, with their variables filled in."""


@dataclass(frozen=True)
class Graph:
    """A dataflow file. `document` is its YAML as parsed, with the keys that only dora reads."""

    path: Path
    document: dict[str, Any]
    nodes: tuple[GraphNode, ...]


def load_graph(path: Path, variables: Mapping[str, str]) -> Graph:
    """Reads a dataflow file, and checks that every input has a source.

    `variables` fill the `${NAME:-default}` in `env` values, as dora fills them from the shell.
    """
    root = read_document(path)
    try:
        document = yaml.safe_load(read_text(path))
        nodes = tuple(_node(path.parent, entry, document.get("env") or {}, variables) for entry in document["nodes"])
    except (AttributeError, KeyError, TypeError, ValueError, yaml.YAMLError) as error:
        raise root["nodes"].error(f"expected nodes with id, path, inputs and outputs ({error!r})") from error
    sources = {f"{node.id}/{output}" for node in nodes for output in node.outputs}
    for node in nodes:
        for name, source in node.inputs.items():
            if source not in sources:
                raise InputError(f"{path}: node {node.id}, input {name}: no node has the output {source}")
    return Graph(path, document, nodes)


def _node(folder: Path, entry: dict[str, Any], graph_env: dict[str, Any], variables: Mapping[str, str]) -> GraphNode:
    inputs = {}
    timers = {}
    for name, wiring in entry.get("inputs", {}).items():
        source = wiring["source"] if isinstance(wiring, dict) else wiring
        period = _timer_period(source)
        if period is None:
            inputs[name] = source
        else:
            timers[name] = period
    env = graph_env | (entry.get("env") or {})
    environment = {name: _filled_in(str(value), variables) for name, value in env.items()}
    outputs = tuple(entry.get("outputs", ()))
    return GraphNode(entry["id"], folder / entry["path"], inputs, timers, outputs, environment)


def _timer_period(source: str) -> float | None:
    """In seconds; None if `source` is not one of dora's timers."""
    timer = _TIMER.fullmatch(source)
    if timer is None:
        return None
    number = float(timer["number"])
    return 1 / number if timer["unit"] == "hz" else number / _PER_SECOND[timer["unit"]]


def _filled_in(text: str, variables: Mapping[str, str]) -> str:
    return _VARIABLE.sub(lambda variable: variables.get(variable["name"], variable["default"] or ""), text)


def with_listener(graph: Graph, id: str, path: Path, streams: Sequence[str], environment: dict[str, str]) -> Graph:
    """`graph` with one more node, which takes those of `streams` that the graph has, and `done`."""
    wanted = (*streams, "done")
    sources = {name: f"{node.id}/{name}" for node in graph.nodes for name in node.outputs if name in wanted}
    entry = {
        "id": id,
        "path": str(path),
        "restart_policy": "on-failure",
        "max_restarts": 3,
        "startup_timeout": 180,
        "inputs": sources,
        "env": environment,
    }
    listener = GraphNode(id, path, sources, timers={}, outputs=(), environment=graph.nodes[0].environment | environment)
    document = graph.document | {"nodes": [*graph.document["nodes"], entry]}
    return Graph(graph.path, document, (*graph.nodes, listener))
