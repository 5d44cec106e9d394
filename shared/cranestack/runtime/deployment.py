"""A graph whose nodes are deployed to several computers, as the launcher hands it to dora's coordinator."""

import copy
import re
from pathlib import Path
from typing import Any

from cranestack.errors import InputError
from cranestack.runtime.graph import Graph

DEPTH_STRIDE_VARIABLE = "CRANESTACK_DEPTH_STRIDE"
"""Tells a camera on another computer, which lacks the task's file, how to thin its depth out. 0 means no depth."""

_DAEMON_ID = re.compile(r"^(\S+)-[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}\b", re.MULTILINE)
"""A machine's name, and then a UUID."""
_RUN_VARIABLE = "CRANESTACK_RUN"
_PROJECT_VARIABLE = "CRANESTACK_PROJECT"


def is_deployed(graph: Graph) -> bool:
    """Whether the graph needs a coordinator and daemons that are running already."""
    return any("deploy" in entry for entry in graph.document["nodes"])


def _machine(entry: dict[str, Any]) -> str | None:
    return (entry.get("deploy") or {}).get("machine")


def absent_machines(graph: Graph, cluster_status: str) -> list[str]:
    """The graph's machines that have no daemon, going by what `dora cluster status` prints."""
    machines = {_machine(entry) for entry in graph.document["nodes"]}
    present = set(_DAEMON_ID.findall(cluster_status))
    return sorted(name for name in machines if name and name not in present)


def own_machine(graph: Graph) -> str | None:
    """The launcher reads the result from the disk, so it runs where the node that sends `done` does."""
    for entry, node in zip(graph.document["nodes"], graph.nodes, strict=True):
        if "done" in node.outputs:
            return _machine(entry)
    raise InputError(f"{graph.path}: no node has the output done, so the run would have no result")


def for_coordinator(graph: Graph, working_folder: Path, variables: dict[str, str]) -> dict[str, Any]:
    """The graph's document for `dora start`.

    This computer's nodes come from the graph's own project, and run in `working_folder`. So does a node that names no
    machine. The others stay as the graph gives them. A daemon's nodes do not inherit our `variables`, so each node
    gets those that the graph's `env` may not list.
    """
    document = copy.deepcopy(graph.document)
    here = own_machine(graph)
    for entry, node in zip(document["nodes"], graph.nodes, strict=True):
        inherited = [_RUN_VARIABLE]
        if _machine(entry) in (here, None):
            inherited.append(_PROJECT_VARIABLE)
            entry["deploy"] = (entry.get("deploy") or {}) | {"machine": here, "working_dir": str(working_folder)}
            if node.path.is_file():
                entry["path"] = str(node.path.absolute())
        elif "depth" in node.outputs:
            inherited.append(DEPTH_STRIDE_VARIABLE)
        entry["env"] = {name: variables[name] for name in inherited} | (entry.get("env") or {})
    return document
