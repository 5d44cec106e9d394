"""Slow motion: a simulated graph on dora with every clock running slower, for a computer that cannot keep up."""

import copy
import dataclasses

from cranestack.runtime.graph import Graph

SLOWDOWN_VARIABLE = "CRANESTACK_LAUNCHER_SLOWDOWN"
"""How the launcher tells the nodes. It is not for the shell, since the graph's timers must be slowed too."""


def slowed_down(graph: Graph, factor: float) -> Graph:
    """`graph` for dora, with a second of its time taking `factor` real ones."""
    document = copy.deepcopy(graph.document)
    document["env"] = (document.get("env") or {}) | {SLOWDOWN_VARIABLE: str(factor)}
    for entry, node in zip(document["nodes"], graph.nodes, strict=True):
        for name, period in node.timers.items():
            entry["inputs"][name] = f"dora/timer/millis/{round(1000 * period * factor)}"
    return dataclasses.replace(graph, document=document)
