"""A `cranestack run` on dora as a child process: its phase, and the processes of its own nodes. Linux only."""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

_PHASE = re.compile(r"\s*[\d.]+ s  (?:block (?P<block>\d+): )?(?P<phase>\w+)")


class GraphProcess:
    """It takes the arguments of `cranestack run`, or of a like `command`. Its attributes follow what that prints."""

    def __init__(self, *arguments: str | Path, command: str = "run") -> None:
        program = [sys.executable, "-m", "cranestack", command, *map(str, arguments)]
        self.process = subprocess.Popen(program, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        self.lines: list[str] = []
        self.phase = ""
        self.block = -1
        self.holding = False
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self) -> None:
        for line in self.process.stdout or ():
            self.lines.append(line.rstrip())
            match = _PHASE.match(line)
            if match:
                self.block = int(match["block"] or -1)
                self.phase = match["phase"]
            if line.startswith(("Holding", "Going on")):
                self.holding = line.startswith("Holding")

    @property
    def running(self) -> bool:
        return self.process.poll() is None

    def descendants(self) -> list[int]:
        found = []
        waiting = [self.process.pid]
        while waiting:
            for children in Path(f"/proc/{waiting.pop()}/task").glob("*/children"):
                with contextlib.suppress(OSError):
                    new = list(map(int, children.read_text().split()))
                    found += new
                    waiting += new
        return found

    def nodes(self) -> dict[str, int]:
        """The process of each node that is alive."""
        nodes = {}
        for pid in self.descendants():
            with contextlib.suppress(OSError):
                match = re.search(rb"node_id: (\w+)", Path(f"/proc/{pid}/environ").read_bytes())
                if match and Path(f"/proc/{pid}/cmdline").read_bytes().rstrip(b"\0").endswith(b".py"):
                    nodes[match[1].decode()] = pid
        return nodes

    def wait_for(self, condition: Callable[[], object], limit: float = 120.0) -> bool:
        """False if the run ends, or `limit` (s) passes, first."""
        end = time.monotonic() + limit
        while self.running and time.monotonic() < end:
            if condition():
                return True
            time.sleep(0.01)
        return False

    def kill_all(self) -> None:
        for pid in [*self.descendants(), self.process.pid]:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        self.process.wait()

    def finish(self, folder: Path, limit: float = 300.0) -> dict[str, Any]:
        """The run's result, with the command's `exit_code`. A run that takes longer than `limit` (s) is killed."""
        try:
            self.process.wait(limit)
        except subprocess.TimeoutExpired:
            self.kill_all()
        self._reader.join(5)
        path = folder / "result.json"
        result = json.loads(path.read_text()) if path.exists() else {"success": False, "reason": "no result"}
        return result | {"exit_code": self.process.returncode}
