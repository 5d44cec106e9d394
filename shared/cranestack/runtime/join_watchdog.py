"""Ends a node that hangs inside `dora.Node()`, as about one does in a hundred starts of the graph.

That call keeps Python's interpreter lock, so the watchdog is a process of its own: this file, run as a script with the
standard library alone. It needs Linux's /proc. Without that, the graph's `startup_timeout` ends the node much later.

Time alone proves no hang: the call returns only when every node has joined, which may take minutes while one compiles
or the computer is busy. So the watchdog counts only the polls at which the node could have gone on, and did not.
"""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

POLL_PERIOD = 0.1
"""The time between two looks at the node (s)."""
POLLS_AT_A_LOCK = 30
"""A healthy node waits at a lock for up to 0.5 s, while it looks for its peers."""
POLLS_AT_THE_DAEMON = 80
"""Once the graph is running, dora's daemon answers a node at once."""

_LOCK_WAITS = ("futex", "nanosleep")
"""Parts of the names of the kernel's functions. A node that waits for the others does so at the daemon's socket."""
_BUSY_STATES = ("R", "D")
"""A thread that runs, waits for a processor, or waits for the disk."""


@dataclass(frozen=True)
class Observation:
    """A joining node at one poll."""

    wakeups: int
    """How often its main thread has slept so far. A change is progress."""
    asleep: bool
    """No thread of it is busy, and it has not been frozen."""
    at_a_lock: bool
    """Its main thread waits for something inside the process, and so not for the other nodes."""
    graph_running: bool
    """Another node of its graph has joined, so nothing is left to wait for."""


class HangDetector:
    """Judges a series of observations, one for each poll."""

    def __init__(self) -> None:
        self._wakeups: int | None = None
        self._idle_polls = 0

    def is_hung(self, seen: Observation) -> bool:
        """Takes the next observation, and says whether the node has now been idle for too long."""
        if seen.wakeups != self._wakeups:
            self._wakeups = seen.wakeups
            self._idle_polls = 0
        if seen.asleep and (seen.at_a_lock or seen.graph_running):
            self._idle_polls += 1
        limit = POLLS_AT_A_LOCK if seen.at_a_lock else POLLS_AT_THE_DAEMON
        return self._idle_polls >= limit


def _marker_prefix(dataflow: str) -> str:
    return f"cranestack-joined-{dataflow}-"


def mark_as_joined(dataflow: str) -> socket.socket:
    """Shows other nodes' watchdogs that the graph is running, for as long as the result is kept.

    The marker is a name in Linux's abstract socket namespace, which vanishes with the process. Nothing listens there.
    """
    marker = socket.socket(socket.AF_UNIX)
    if sys.platform == "linux":
        marker.bind(f"\0{_marker_prefix(dataflow)}{os.getpid()}")
    return marker


def observe(pid: int, dataflow: str) -> Observation:
    """Looks at a joining node through /proc. Raises OSError if it, or one of its threads, ends meanwhile."""
    process = Path("/proc", str(pid))
    main_thread = _status(process)
    states = [_status(thread)["State"][0] for thread in (process / "task").iterdir()]
    kernel_function = (process / "wchan").read_text()
    return Observation(
        wakeups=int(main_thread["voluntary_ctxt_switches"]),
        asleep=main_thread["State"].startswith("S") and not any(state in _BUSY_STATES for state in states),
        at_a_lock=any(name in kernel_function for name in _LOCK_WAITS),
        graph_running=_marker_prefix(dataflow).encode() in Path("/proc/net/unix").read_bytes(),
    )


def _status(thread: Path) -> dict[str, str]:
    lines = (line.partition(":") for line in (thread / "status").read_text(errors="replace").splitlines())
    return {name: value.strip() for name, _, value in lines}


@contextlib.contextmanager
def watching(dataflow: str, last_words: str) -> Iterator[None]:
    """If this process hangs inside the block, `last_words` are printed and it is killed."""
    watchdog = subprocess.Popen([sys.executable, "-I", "-S", __file__, str(os.getpid()), dataflow, last_words])
    try:
        yield
    finally:
        watchdog.kill()
        watchdog.wait()


def _watch(pid: int, dataflow: str, last_words: str) -> None:
    detector = HangDetector()
    while os.getppid() == pid:
        try:
            seen = observe(pid, dataflow)
        except OSError:
            pass  # a poll without evidence does not count
        else:
            if detector.is_hung(seen):
                print(last_words, flush=True)
                os.kill(pid, signal.SIGKILL)
                return
        time.sleep(POLL_PERIOD)


if __name__ == "__main__":
    _watch(pid=int(sys.argv[1]), dataflow=sys.argv[2], last_words=sys.argv[3])
