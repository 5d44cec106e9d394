"""How each node of the graph is doing, by its process and by what it sends."""

from collections import Counter
from collections.abc import Collection
from typing import Literal, NamedTuple

import yaml

from cranestack.console.situation import STREAMS as WATCHED_STREAMS
from cranestack.console.situation import Situation
from cranestack.files.task import Task
from cranestack.runtime.needs import needs
from cranestack.runtime.streams import STREAMS

_SILENT_AFTER = 0.8
"""s. The slowest of the watched streams comes five times a second."""
_ONLY_ON_NEED = {"scan", "boxes", "site_map"}


class NodeHealth(NamedTuple):
    """`remark` is for the operator, and is empty if there is nothing to say."""

    node: str
    state: Literal["well", "silent", "down"]
    remark: str


class Health:
    """`outputs` has those of each node that the task has a use for."""

    def __init__(self, task: Task, graph_text: str, watched: Collection[str] = WATCHED_STREAMS) -> None:
        self._watched = watched
        unused = _ONLY_ON_NEED - {need.stream for need in needs(task)}
        if not task.needs_markers:
            unused.add("sightings")
        outputs = {node["id"]: set(node.get("outputs") or ()) for node in yaml.safe_load(graph_text)["nodes"]}
        self.outputs = {node: streams for node, streams in outputs.items() if not streams or not streams <= unused}
        self._lives: dict[str, int] = {}
        self._restarts: Counter[str] = Counter()

    def of_all(self, situation: Situation, running: dict[str, int]) -> list[NodeHealth]:
        """`running` is as `Context.running_nodes` gives it, or empty for a recording.

        A node is left out if it neither has run on this computer nor sends a stream that the console watches.
        """
        for node, life in running.items():
            self._restarts[node] += self._lives.setdefault(node, life) != life
            self._lives[node] = life
        found = (self._of(node, situation, running) for node in self.outputs)
        return [health for health in found if health is not None]

    def _of(self, node: str, situation: Situation, running: dict[str, int]) -> NodeHealth | None:
        if node in self._lives and node not in running:
            return NodeHealth(node, "down", "down")
        steady = [name for name in self.outputs[node] if name in self._watched and STREAMS[name].rate]
        if not steady and node not in running:
            return None
        age = min((situation.age(name) for name in steady), default=0.0)
        if age == float("inf"):
            return NodeHealth(node, "silent", "has sent nothing")
        if age > _SILENT_AFTER:
            return NodeHealth(node, "silent", f"silent for {age:.0f} s")
        restarts = self._restarts[node]
        return NodeHealth(node, "well", f"restarted {restarts} times" if restarts > 1 else "restarted" * restarts)
