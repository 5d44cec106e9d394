"""A dataflow file, read as far as the launcher and the lock-step runner need it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from cranestack.errors import InputError
from cranestack.files.document import read_document, read_text

_VARIABLE = re.compile(r"\$\{(\w+)(?::-([^}]*))?\}")
_PER_SECOND = {"nanos": 1e9, "micros": 1e6, "millis": 1e3, "secs": 1}
_TIMER = re.compile(r"dora/timer/(nanos|micros|millis|secs|hz)/([\d.]+)")


@dataclass(frozen=True)
class GraphNode:
    """`inputs` maps each input to `node/output`; `timers` maps each timer input to its period (s)."""

    id: str
    path: Path
    inputs: dict[str, str]
    timers: dict[str, float]
    outputs: tuple[str, ...]
    environment: dict[str, str]


@dataclass(frozen=True)
class Graph:
    path: Path
    document: dict[str, Any]
    nodes: tuple[GraphNode, ...]


def load_graph(path: Path, variables: Mapping[str, str]) -> Graph:
    """`variables` fill the `${NAME:-default}` in `env` values, as dora fills them from the shell."""
    root = read_document(path)
    try:
        document = yaml.safe_load(read_text(path))
        nodes = tuple(_node(path, node, document.get("env") or {}, variables) for node in document["nodes"])
    except (AttributeError, KeyError, TypeError, ValueError, yaml.YAMLError) as error:
        raise root["nodes"].error(f"expected nodes with id, path, inputs and outputs ({error!r})") from error
    sources = {f"{node.id}/{output}" for node in nodes for output in node.outputs}
    for node in nodes:
        for name, source in node.inputs.items():
            if source not in sources:
                raise InputError(f"{path}: node {node.id}, input {name}: no node has the output {source}")
    return Graph(path, document, nodes)


def _node(path: Path, node: dict[str, Any], shared: dict[str, Any], variables: Mapping[str, str]) -> GraphNode:
    inputs, timers = {}, {}
    for name, source in node.get("inputs", {}).items():
        source = source["source"] if isinstance(source, dict) else source
        if timer := _TIMER.fullmatch(source):
            number = float(timer[2])
            timers[name] = 1 / number if timer[1] == "hz" else number / _PER_SECOND[timer[1]]
        else:
            inputs[name] = source
    environment = {
        name: _VARIABLE.sub(lambda match: variables.get(match[1], match[2] or ""), str(value))
        for name, value in (shared | (node.get("env") or {})).items()
    }
    outputs = tuple(node.get("outputs", ()))
    return GraphNode(node["id"], path.parent / node["path"], inputs, timers, outputs, environment)


def with_listener(graph: Graph, id: str, path: Path, streams: Sequence[str], environment: dict[str, str]) -> Graph:
    """`graph` with one more node, which takes those of `streams` that the graph has, and `done`."""
    sources = {name: f"{node.id}/{name}" for node in graph.nodes for name in node.outputs if name in (*streams, "done")}
    entry = {
        "id": id,
        "path": str(path),
        "restart_policy": "on-failure",
        "max_restarts": 3,
        "startup_timeout": 180,
        "inputs": sources,
        "env": environment,
    }
    node = GraphNode(id, path, sources, {}, (), graph.nodes[0].environment | environment)
    return Graph(graph.path, graph.document | {"nodes": [*graph.document["nodes"], entry]}, (*graph.nodes, node))
