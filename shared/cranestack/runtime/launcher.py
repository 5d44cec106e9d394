"""Starts a graph on dora, passes on what its nodes say, and sees it end."""

import copy
import dataclasses
import os
import shutil
import signal
import socket
import stat
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import yaml

from cranestack.errors import InputError, SetupError
from cranestack.runtime.budget import CAP_VARIABLE, RESERVE_VARIABLE, Budget
from cranestack.runtime.chosen_calibration import CALIBRATION_VARIABLE
from cranestack.runtime.deployment import absent_machines, for_coordinator, is_deployed
from cranestack.runtime.graph import Graph
from cranestack.runtime.process import interrupter_at_parents_death, release_free_memory
from cranestack.runtime.run_folder import Run
from cranestack.runtime.transcript import Transcript

START_ATTEMPTS = 3
_COORDINATOR_PATIENCE = 20.0
"""s."""


def run_variables(run: Run, folder: Path) -> dict[str, str]:
    """The shell's variables, with those that the graph's `env` reads for this run.

    Ports that the user has not chosen are free ones, so that several runs can share a computer.
    """
    this_run = {
        "CRANESTACK_TASK": run.task,
        "CRANESTACK_SEED": str(run.seed),
        "CRANESTACK_OUT": str(folder.absolute()),
        "CRANESTACK_RUN": run.name,
        "CRANESTACK_PROJECT": str(Path(run.graph).parent),
        CALIBRATION_VARIABLE: run.calibration,
    }
    return _free_ports() | dict(os.environ) | this_run


def _free_ports() -> dict[str, str]:
    ports = {}
    # Both sockets are open at once, so that the two ports differ.
    with socket.socket(type=socket.SOCK_DGRAM) as command, socket.socket(type=socket.SOCK_DGRAM) as state:
        for variable, probe in (("CRANESTACK_COMMAND_PORT", command), ("CRANESTACK_STATE_PORT", state)):
            probe.bind(("127.0.0.1", 0))
            _, port = probe.getsockname()
            ports[variable] = str(port)
    return ports


def with_recording_budget(graph: Graph, variables: dict[str, str]) -> Graph:
    """On dora a node inherits the shell's variables. This gives it the recording's budget in lock-step too."""
    inherited = {name: variables[name] for name in (CAP_VARIABLE, RESERVE_VARIABLE) if name in variables}
    nodes = tuple(dataclasses.replace(node, environment=inherited | node.environment) for node in graph.nodes)
    for node in nodes:
        Budget.from_environment(node.environment)  # refuses a bad value before anything starts
    return dataclasses.replace(graph, nodes=nodes)


def with_chosen_calibration(graph: Graph, run: Run) -> Graph:
    """Gives the run's calibration to the nodes in lock-step too, if the graph's `env` does not list its variable."""
    if not run.calibration:
        return graph
    inherited = {CALIBRATION_VARIABLE: run.calibration}
    nodes = tuple(dataclasses.replace(node, environment=inherited | node.environment) for node in graph.nodes)
    for node in nodes:
        fixed = node.environment[CALIBRATION_VARIABLE]
        if (graph.path.parent / fixed).resolve() != Path(run.calibration).resolve():
            raise InputError(
                f"{graph.path}: sets {CALIBRATION_VARIABLE} to {fixed!r} for the node {node.id}, "
                f"which would override {run.calibration}; remove that line"
            )
    return dataclasses.replace(graph, nodes=nodes)


def dora_environment(variables: dict[str, str]) -> dict[str, str]:
    """`variables`, with what dora needs to find this Python and to stay on loopback."""
    path = os.pathsep.join([str(Path(sys.executable).parent), variables.get("PATH", os.defpath)])
    if shutil.which("dora", path=path) is None:
        raise SetupError("the dora command is missing: pip install dora-rs-cli")
    return variables | {
        "PATH": path,
        "DORA_ZENOH_MULTICAST": "off",
        "NO_COLOR": "1",
        "RUST_BACKTRACE": "0",
        "UV_PYTHON": sys.executable,
        "VIRTUAL_ENV": sys.prefix,
    }


def _with_absolute_paths(graph: Graph) -> dict[str, Any]:
    document = copy.deepcopy(graph.document)
    for entry, node in zip(document["nodes"], graph.nodes, strict=True):
        if node.path.is_file():
            entry["path"] = str(node.path.absolute())
    return document


def check_machines(graph: Graph, variables: dict[str, str]) -> None:
    """Raises `SetupError` unless dora's coordinator answers, and has a daemon for each machine of the graph."""
    address = variables.get("DORA_COORDINATOR_ADDR", "127.0.0.1")
    no_coordinator = SetupError(
        f"{graph.path}: is deployed to several machines, but no dora coordinator answers at {address}. Start it and "
        "the daemons as docs/hardware.md shows, and put its address into DORA_COORDINATOR_ADDR"
    )
    try:
        status = subprocess.run(
            ["dora", "cluster", "status"],
            env=dora_environment(variables),
            capture_output=True,
            text=True,
            timeout=_COORDINATOR_PATIENCE,
            check=True,
        )
    except (subprocess.CalledProcessError, subprocess.TimeoutExpired) as error:
        raise no_coordinator from error
    absent = absent_machines(graph, status.stdout)
    if absent:
        raise SetupError(
            f"{graph.path}: the coordinator at {address} has no daemon for {' or '.join(absent)}. "
            f"Start one there with: dora daemon --machine-id {absent[0]}"
        )


def keep_logs_private(folder: Path) -> None:
    """For a run whose nodes print a secret, as the console does its address."""
    (folder / "dora").mkdir(exist_ok=True)
    (folder / "dora").chmod(stat.S_IRWXU)


def start_dora(graph: Graph, folder: Path, variables: dict[str, str]) -> "subprocess.Popen[str]":
    """Starts a copy of the graph in the run's `folder`, since dora writes its logs beside the graph.

    The graph stops in order if this process dies, so that no crane works on unwatched. `dora start` stops its graph
    only at SIGINT, and any other signal would leave the nodes to their daemons. So it gets a session of its own,
    which a closing terminal does not reach.
    """
    dora_folder = folder.absolute() / "dora"
    dora_folder.mkdir(exist_ok=True)
    if is_deployed(graph):
        document = for_coordinator(graph, dora_folder, variables)
        command = ["dora", "start", "dataflow.yml", "--attach"]
    else:
        document = _with_absolute_paths(graph)
        command = ["dora", "run", "dataflow.yml"]
    (dora_folder / "dataflow.yml").write_text(yaml.safe_dump(document, sort_keys=False))
    return subprocess.Popen(
        command,
        cwd=dora_folder,
        env=dora_environment(variables),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        start_new_session=is_deployed(graph),
        preexec_fn=interrupter_at_parents_death(),
    )


def follow(dora: "subprocess.Popen[str]", log: Callable[[str], None]) -> Transcript:
    """Reads dora's output until it ends. Meanwhile Ctrl-C and SIGTERM stop the graph in order."""
    transcript = Transcript()

    def stop_graph(number: int, frame: object) -> None:
        transcript.interrupted = True
        log("Stopping.")
        # Ctrl-C at a terminal has reached dora already, and a second signal would make it abort.
        if not (number == signal.SIGINT and _in_terminal_foreground(dora)):
            dora.send_signal(signal.SIGINT)

    earlier_handlers = {number: signal.signal(number, stop_graph) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        for line in dora.stdout or ():
            transcript.read(line, log)
    except BaseException:
        dora.send_signal(signal.SIGINT)  # at SIGTERM, `dora start` would leave the graph running
        raise
    finally:
        dora.wait()
        for number, handler in earlier_handlers.items():
            signal.signal(number, handler)
    return transcript


def _in_terminal_foreground(dora: "subprocess.Popen[str]") -> bool:
    try:
        return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgid(dora.pid)
    except OSError:
        return False


def run_on_dora(graph: Graph, folder: Path, variables: dict[str, str], log: Callable[[str], None]) -> list[str]:
    """Runs the graph to its end, and returns dora's last lines. A start at which a node hung is repeated."""
    if is_deployed(graph):
        check_machines(graph, variables)
    release_free_memory()
    transcript = follow(start_dora(graph, folder, variables), log)
    for _ in range(START_ATTEMPTS - 1):
        if not transcript.worth_another_start:
            break
        hung = ", ".join(sorted(transcript.joining))
        log(f"Starting the graph again, because {hung} did not join. Nothing has moved.")
        transcript = follow(start_dora(graph, folder, variables), log)
    return list(transcript.last_lines)
