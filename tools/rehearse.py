"""Runs the graphs that are meant for real devices, on this computer alone. Linux only.

python tools/rehearse.py hardware DIR       the real drivers on emulated devices; the gripper is shoved
python tools/rehearse.py two-machines DIR   the wall crossing on two dora daemons, with simulated sensors
"""

import contextlib
import math
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import emulators
import numpy as np
import yaml

from cranestack import resources
from cranestack.files.task import load_task
from cranestack.model.machine import Machine
from cranestack.recording.reader import Recording
from cranestack.runtime import launcher, run_folder
from cranestack.simulation.camera import SimulatedCamera
from cranestack.simulation.rig import SimulatedRig

PROJECT = resources.PROJECT
TASK = """version: 1
pickup_area: {center: [0.58, -0.1], size: [0.12, 0.12]}
blocks: [{id: 1}]
hold: 7
settings: {routine: {patience: 30}}
simulation: {events: [{phase: hold, time: 1, push_deg: 5}]}
"""


def nodes_of(name: str) -> tuple[dict, dict[str, dict]]:
    document = yaml.safe_load((PROJECT / name).read_text())
    for node in document["nodes"]:
        node["path"] = str(PROJECT / node["path"])
    return document, {node["id"]: node for node in document["nodes"]}


def write_devices_file(folder: Path, task_path: Path) -> Path:
    """Its camera is a recording of the task's first scene, and its other devices are the emulators."""
    task = load_task(task_path)
    machine = Machine(task.rig)
    camera = SimulatedCamera(task, machine, 0)
    scene = SimulatedRig(task, machine, 0, print).scene()
    emulators.record_camera(folder / "camera.db3", [np.dstack([camera.expose(scene).pixels] * 3) for _ in range(30)])
    camera.close()
    devices = {
        "version": 1,
        "camera": {"source": "camera.db3"},
        "imus": {name: str(folder / name) for name in ("upper", "lower")},
        "gripper": {"port": str(folder / "port")},
    }
    path = folder / "devices.yaml"
    path.write_text(yaml.safe_dump(devices))
    return path


def write_hardware_graph(folder: Path) -> Path:
    """dataflow.hardware.yml as it is, and beside it the simulator as the joint controller, and the emulators."""
    document, nodes = nodes_of("dataflow.hardware.yml")

    # Only the IMU node loads the library that leads its spidev calls to the emulator.
    preload = {"LD_PRELOAD": str(emulators.spi_library(folder))}
    driver = [sys.executable, nodes["imus"]["path"]]
    (folder / "imu.py").write_text(f"import os\nos.execve({sys.executable!r}, {driver!r}, os.environ | {preload!r})\n")
    nodes["imus"]["path"] = str(folder / "imu.py")

    _, simulated_nodes = nodes_of("dataflow.yml")
    simulator = simulated_nodes["simulator"]
    del simulator["inputs"]["finger_drive"]
    simulator["inputs"]["done"] = "supervisor/done"
    nodes["recorder"]["inputs"]["true_scene"] = {"source": "simulator/true_scene", "queue_size": 1000}
    devices = {
        "id": "devices",
        "path": str(PROJECT / "tools" / "emulated_devices.py"),
        "inputs": {"true_motion": {"source": "simulator/true_motion", "queue_size": 100}, "done": "supervisor/done"},
    }
    document["nodes"] += [simulator, devices]
    path = folder / "dataflow.yml"
    path.write_text(yaml.safe_dump(document, sort_keys=False))
    return path


def run_hardware_graph(folder: Path) -> int:
    """Returns the exit code of the run, which is left in `folder`/run."""
    task = folder / "task.yaml"
    task.write_text(TASK)
    environment = os.environ | {
        "CRANESTACK_DEVICES": str(write_devices_file(folder, task)),
        "CRANESTACK_ENABLE": "yes",
        "CRANESTACK_CONTROLLER": "127.0.0.1",
    }
    arguments = ["run", task, "--graph", write_hardware_graph(folder), "--out", folder / "run"]
    return subprocess.run([sys.executable, "-m", "cranestack", *arguments], env=environment, check=False).returncode


def hardware(folder: Path) -> int:
    """Returns 0 if the job finished, and the shove was felt and damped."""
    exit_code = run_hardware_graph(folder)
    if exit_code:
        return exit_code
    scenes = [item.message for item in Recording(folder / "run").messages("true_scene")]
    leans = [math.degrees(math.hypot(*scene.swing[:2])) for scene in scenes]
    peak = max(leans)
    in_the_last_second = max(leans[-30:])
    print(f"The gripper leaned by up to {peak:.1f} degrees, and by {in_the_last_second:.1f} in the last second.")
    return 0 if peak > 2.5 and in_the_last_second < 1 else 1


def free_port() -> str:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return str(probe.getsockname()[1])


def two_machines(folder: Path) -> int:
    """The simulated graph, with each node on the machine that dataflow.two-machines.yml gives it."""
    document, nodes = nodes_of("dataflow.yml")
    _, placed = nodes_of("dataflow.two-machines.yml")
    for id, node in nodes.items():
        node["deploy"] = {"machine": placed.get(id, placed["mpc"])["deploy"]["machine"], "working_dir": str(folder)}
    (folder / "dataflow.yml").write_text(yaml.safe_dump(document, sort_keys=False))
    run = run_folder.describe(PROJECT / "examples" / "wall_crossing.yaml", PROJECT / "dataflow.yml", 0)
    variables = launcher.dora_environment(launcher.run_variables(run, folder))
    port = free_port()
    variables["DORA_COORDINATOR_PORT"] = port
    with contextlib.ExitStack() as stack:
        log = stack.enter_context((folder / "dora.txt").open("w"))
        services = [["coordinator", "--store", "memory", "--interface", "127.0.0.1", "--port", port]]
        for machine in ("workstation", "pi"):
            services.append(
                ["daemon", "--machine-id", machine, "--coordinator-port", port, "--local-listen-port", free_port()]
            )
        for arguments in services:
            service = stack.enter_context(
                subprocess.Popen(["dora", *arguments], cwd=folder, env=variables, stdout=log, stderr=log)
            )
            stack.callback(service.terminate)
            time.sleep(1.5)
        start = ["dora", "start", "dataflow.yml", "--attach", "--coordinator-port", port]
        code = subprocess.run(
            start, cwd=folder, env=variables, stdout=log, stderr=log, timeout=300, check=False
        ).returncode
    print((folder / "result.json").read_text() if (folder / "result.json").exists() else f"See {folder / 'dora.txt'}")
    return code


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in ("hardware", "two-machines"):
        sys.exit(__doc__)
    target = Path(sys.argv[2]).absolute()
    target.mkdir(parents=True)
    sys.exit(hardware(target) if sys.argv[1] == "hardware" else two_machines(target))
