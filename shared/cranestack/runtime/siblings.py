"""Suspends the process of another node of the same dora graph for a while. Linux only."""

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


def suspend_node(node: str, duration: float) -> bool:
    """Stops the node's process, and lets it go on after `duration` (s). Returns False if there is no such process."""
    caller = _identity(os.getpid())
    if caller is None:
        return False
    wanted = _NodeIdentity(caller.dataflow, node)
    for process in _siblings():
        if _identity(process) == wanted:
            _signal(process, signal.SIGSTOP)
            threading.Timer(duration, _signal, (process, signal.SIGCONT)).start()
            return True
    return False


def _signal(process: int, number: signal.Signals) -> None:
    with contextlib.suppress(ProcessLookupError):
        os.kill(process, number)


def _siblings() -> list[int]:
    """The processes that the same dora daemon started."""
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
