"""Start a graph on dora, pass on what its nodes say, and see it end."""

import contextlib
import copy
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
from cranestack.runtime.dora_node import LOG_MARK
from cranestack.runtime.graph import Graph
from cranestack.runtime.run_folder import Run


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


def follow(dora: "subprocess.Popen[str]", log: Callable[[str], None]) -> list[str]:
    """Waits for the end, and returns dora's last lines. Ctrl-C and SIGTERM stop the graph in order."""

    def pass_on(number: int, frame: object) -> None:
        log("Stopping.")
        # Ctrl-C at a terminal has reached dora already, and a second signal would make it abort.
        with contextlib.suppress(OSError):
            if number == signal.SIGINT and os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp():
                return
        dora.send_signal(signal.SIGINT)

    handlers = {number: signal.signal(number, pass_on) for number in (signal.SIGINT, signal.SIGTERM)}
    tail: deque[str] = deque(maxlen=25)
    try:
        for line in dora.stdout or ():
            if LOG_MARK in line:
                log(line.split(LOG_MARK, 1)[1].rstrip())
            else:
                tail.append(line.rstrip())
    except BaseException:
        dora.terminate()
        raise
    finally:
        dora.wait()
        for number, handler in handlers.items():
            signal.signal(number, handler)
    return list(tail)
