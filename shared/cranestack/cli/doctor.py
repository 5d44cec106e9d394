"""`cranestack doctor`: is this computer, and its devices, ready? It moves nothing and sends nothing."""

import contextlib
import json
import os
import resource
import shutil
import socket
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path

from cranestack import resources
from cranestack.devices.adis16460 import ImuPair
from cranestack.devices.camera import open_camera
from cranestack.devices.robotiq import Robotiq
from cranestack.errors import CranestackError, SetupError
from cranestack.files.calibration import load_calibration
from cranestack.files.devices import load_devices
from cranestack.files.task import Task, load_task
from cranestack.job.check import check_task
from cranestack.link.protocol import decode_state
from cranestack.model.machine import Machine
from cranestack.planning.sweep import kernel
from cranestack.runtime.launcher import dora_environment
from cranestack.simulation.rendering import open_context

_MEGABYTE = 1024 * 1024


def _toolchain() -> str:
    kernel()
    if not shutil.which(compiler := os.environ.get("CC", "cc").split()[0]):
        raise SetupError(f"no C compiler ({compiler}): install the package build-essential")
    dora_environment(dict(os.environ))
    return "a C compiler and dora are there"


def _rendering() -> str:
    open_context(64, 64).free()
    return "OpenGL works without a screen"


def _shared_memory() -> str:
    locked = resource.getrlimit(resource.RLIMIT_MEMLOCK)[0]
    if 0 <= locked < 8 * _MEGABYTE:
        raise SetupError(f"only {locked // 1024} KiB may be locked, so images would be copied: raise ulimit -l to 8192")
    if Path("/dev/shm").is_dir() and (free := shutil.disk_usage("/dev/shm").free) < 200 * _MEGABYTE:
        raise SetupError(f"/dev/shm has {free // _MEGABYTE} MB free; give it 200 MB (Docker: --shm-size)")
    return "the limits are high enough"


def _calibration(task: Task) -> str:
    check_task(task, Machine(task.rig), resources.current_project())
    calibration = load_calibration(task.rig, resources.current_project())
    pendulum = "measured" if calibration.pendulum else "the URDF's"
    return f"{calibration.hand_eye.place.file.parent} fits the rig; the pendulum is {pendulum}"


def _link(task: Task) -> str:
    host, port = os.environ.get("CRANESTACK_LISTEN", "127.0.0.1"), os.environ.get("CRANESTACK_STATE_PORT", "11000")
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.settimeout(1.0)
        try:
            listener.bind((host, int(port)))
            data, sender = listener.recvfrom(2048)
        except (OSError, ValueError, OverflowError) as error:
            raise SetupError(
                f"no joint states on UDP {host}:{port} ({error}): start the controller, and set CRANESTACK_LISTEN"
            ) from error
    decode_state(data, len(Machine(task.rig).actuated))
    return f"joint states come from {sender[0]}"


def _first(items: Iterator[object]) -> str:
    with contextlib.closing(items):  # type: ignore[type-var]
        next(items)
    return "it delivers"


def main(options: Namespace) -> int:
    task = load_task(options.task or resources.current_project() / "examples" / "wall_crossing.yaml")
    checks: dict[str, Callable[[], str]] = {
        "toolchain": _toolchain,
        "rendering": _rendering,
        "shared memory": _shared_memory,
    }
    checks["calibration"] = lambda: _calibration(task)
    if options.devices:
        devices = load_devices(options.devices)
        checks["camera"] = lambda: _first(open_camera(devices.camera)())
        checks["imus"] = lambda: _first(ImuPair(devices.imus, lambda text: None).samples())
        checks["gripper"] = lambda: f"it answers, with fault code {Robotiq(devices.gripper, 1.0).status().fault}"
        checks["link"] = lambda: _link(task)
    findings = {}
    for name, check in checks.items():
        try:
            findings[name] = {"ok": True, "text": check()}
        except (CranestackError, RuntimeError, OSError) as error:
            findings[name] = {"ok": False, "text": str(error)}
        if not options.json:
            print(f"{'ok  ' if findings[name]['ok'] else 'FAIL'} {name}: {findings[name]['text']}", flush=True)
    if options.json:
        print(json.dumps(findings))
    elif not options.devices:
        print("Devices and the link were not checked: add --devices FILE.")
    return 0 if all(finding["ok"] for finding in findings.values()) else 1
