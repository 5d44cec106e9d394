"""The processes of the other nodes of the same dora graph on this computer. Linux only."""

import contextlib
import os
import signal
import threading
from pathlib import Path
from typing import NamedTuple

import yaml

_CONFIG = b"DORA_NODE_CONFIG="
_FAST_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


class _NodeIdentity(NamedTuple):
    """The ids by which dora knows a process."""

    dataflow: str
    node: str


class Siblings:
    """Finds them among the processes that the same daemon started. Outside dora there are none."""

    def __init__(self) -> None:
        self._identities: dict[int, _NodeIdentity] = {}

    def by_node(self) -> dict[str, int]:
        """The process id of each node, this one's included."""
        found = {process: self._identities.get(process) or _identity(process) for process in _children_of_the_parent()}
        self._identities = {process: identity for process, identity in found.items() if identity}
        own = self._identities.get(os.getpid())
        if own is None:
            return {}
        return {other.node: process for process, other in self._identities.items() if other.dataflow == own.dataflow}

    def suspend(self, node: str, duration: float) -> bool:
        """Stops the node's process, and lets it go on after `duration` (s). False if there is no such process."""
        process = self.by_node().get(node)
        if process is not None:
            _signal(process, signal.SIGSTOP)
            threading.Timer(duration, _signal, (process, signal.SIGCONT)).start()
        return process is not None

    def kill(self, node: str) -> bool:
        """False if the node has no process."""
        process = self.by_node().get(node)
        if process is not None:
            _signal(process, signal.SIGKILL)
        return process is not None


def _signal(process: int, number: signal.Signals) -> None:
    with contextlib.suppress(ProcessLookupError):
        os.kill(process, number)


def _children_of_the_parent() -> list[int]:
    found: list[int] = []
    for children in Path(f"/proc/{os.getppid()}/task").glob("*/children"):
        with contextlib.suppress(OSError):
            found += map(int, children.read_text().split())
    return found


def _identity(process: int) -> _NodeIdentity | None:
    """None if the process is no dora node."""
    with contextlib.suppress(OSError):
        for variable in Path(f"/proc/{process}/environ").read_bytes().split(b"\0"):
            if variable.startswith(_CONFIG):
                config = yaml.load(variable.removeprefix(_CONFIG), _FAST_LOADER)
                return _NodeIdentity(config["dataflow_id"], config["node_id"])
    return None
