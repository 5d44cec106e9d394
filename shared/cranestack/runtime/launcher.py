"""Start a graph on dora, pass on what its nodes say, and see it end."""

import contextlib
import copy
import dataclasses
import os
import shutil
import signal
import socket
import subprocess
import sys
from collections import deque
from collections.abc import Callable
from pathlib import Path

import yaml

from cranestack.errors import SetupError
from cranestack.recording.budget import CAP_VARIABLE, RESERVE_VARIABLE, Budget
from cranestack.runtime.dora_node import JOIN_MARK, LOG_MARK
from cranestack.runtime.graph import Graph
from cranestack.runtime.run_folder import Run

START_ATTEMPTS = 3
_KEPT_LINES = 25


@dataclasses.dataclass
class Transcript:
    """What dora and the nodes have said during one start of the graph."""

    last_lines: deque[str] = dataclasses.field(default_factory=lambda: deque(maxlen=_KEPT_LINES))
    """Those that were not meant for the user."""
    joining: set[str] = dataclasses.field(default_factory=set)
    """The nodes that have called dora to join, and have had no answer."""
    began: bool = False
    """Whether any node has joined. Until then no stage has started, so nothing has moved or been saved."""
    interrupted: bool = False

    def read(self, line: str, log: Callable[[str], None]) -> None:
        if LOG_MARK in line:
            log(line.split(LOG_MARK, 1)[1].rstrip())
        elif JOIN_MARK in line:
            step, _, node = line.split(JOIN_MARK, 1)[1].strip().partition(" ")
            if step == "joining":
                self.joining.add(node)
            else:
                self.joining.discard(node)
            self.began = self.began or step == "joined"
        else:
            self.last_lines.append(line.rstrip())

    @property
    def worth_another_start(self) -> bool:
        """Once dora has ended: a node that it does not restart was ended as it joined, and nothing has happened."""
        return bool(self.joining) and not self.began and not self.interrupted


def run_variables(run: Run, folder: Path) -> dict[str, str]:
    """What the graph's `env` reads from the shell. Ports that the user has not chosen are free ones."""
    with socket.socket(type=socket.SOCK_DGRAM) as first, socket.socket(type=socket.SOCK_DGRAM) as second:
        ports = {}
        for name, probe in (("COMMAND", first), ("STATE", second)):
            probe.bind(("127.0.0.1", 0))
            ports[f"CRANESTACK_{name}_PORT"] = str(probe.getsockname()[1])
    ours = {"TASK": run.task, "SEED": str(run.seed), "OUT": str(folder.absolute()), "RUN": run.name}
    ours["PROJECT"] = str(Path(run.graph).parent)
    return ports | dict(os.environ) | {f"CRANESTACK_{name}": value for name, value in ours.items()}


def with_recording_budget(graph: Graph, variables: dict[str, str]) -> Graph:
    """On dora a node inherits the shell's variables. This gives it the recording's budget in lock-step too."""
    inherited = {name: variables[name] for name in (CAP_VARIABLE, RESERVE_VARIABLE) if name in variables}
    nodes = tuple(dataclasses.replace(node, environment=inherited | node.environment) for node in graph.nodes)
    for node in nodes:
        Budget.from_environment(node.environment)  # refuses a bad value before anything starts
    return dataclasses.replace(graph, nodes=nodes)


def dora_environment(variables: dict[str, str]) -> dict[str, str]:
    """`variables`, with what dora needs to find this Python and to stay on loopback."""
    path = os.pathsep.join([str(Path(sys.executable).parent), variables.get("PATH", os.defpath)])
    if shutil.which("dora", path=path) is None:
        raise SetupError("the dora command is missing: pip install dora-rs-cli")
    environment = variables | {"PATH": path, "DORA_ZENOH_MULTICAST": "off", "NO_COLOR": "1", "RUST_BACKTRACE": "0"}
    return environment | {"UV_PYTHON": sys.executable, "VIRTUAL_ENV": sys.prefix}


def start_dora(graph: Graph, folder: Path, variables: dict[str, str]) -> "subprocess.Popen[str]":
    """dora writes its logs beside the graph, so it gets a copy in the run's folder."""
    document, home = copy.deepcopy(graph.document), folder.absolute() / "dora"
    for entry, node in zip(document["nodes"], graph.nodes, strict=True):
        if node.path.is_file():
            entry["path"] = str(node.path.absolute())
    home.mkdir(exist_ok=True)
    (home / "dataflow.yml").write_text(yaml.safe_dump(document, sort_keys=False))
    return subprocess.Popen(
        ["dora", "run", "dataflow.yml"],
        cwd=home,
        env=dora_environment(variables),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    )


def follow(dora: "subprocess.Popen[str]", log: Callable[[str], None]) -> Transcript:
    """Waits for the end. Ctrl-C and SIGTERM stop the graph in order."""
    transcript = Transcript()

    def pass_on(number: int, frame: object) -> None:
        transcript.interrupted = True
        log("Stopping.")
        # Ctrl-C at a terminal has reached dora already, and a second signal would make it abort.
        with contextlib.suppress(OSError):
            if number == signal.SIGINT and os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp():
                return
        dora.send_signal(signal.SIGINT)

    handlers = {number: signal.signal(number, pass_on) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        for line in dora.stdout or ():
            transcript.read(line, log)
    except BaseException:
        dora.terminate()
        raise
    finally:
        dora.wait()
        for number, handler in handlers.items():
            signal.signal(number, handler)
    return transcript


def run_on_dora(graph: Graph, folder: Path, variables: dict[str, str], log: Callable[[str], None]) -> list[str]:
    """Runs the graph to its end, and returns dora's last lines. A start at which a node hung is repeated."""
    transcript = follow(start_dora(graph, folder, variables), log)
    for _ in range(START_ATTEMPTS - 1):
        if not transcript.worth_another_start:
            break
        hung = ", ".join(sorted(transcript.joining))
        log(f"Starting the graph again, because {hung} did not join. Nothing has moved.")
        transcript = follow(start_dora(graph, folder, variables), log)
    return list(transcript.last_lines)
