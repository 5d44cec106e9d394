"""`cranestack doctor`: are this computer and its devices ready? It moves nothing and sends nothing.

Each check returns what it found in a few words, or raises an error that says how to mend the fault.
"""

import contextlib
import json
import os
import resource
import shutil
import socket
import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeAlias

from cranestack import resources
from cranestack.cli.common import EXIT_DONE, EXIT_FAILED
from cranestack.devices.adis16460 import ImuPair
from cranestack.devices.camera import open_camera
from cranestack.devices.robotiq import Robotiq
from cranestack.errors import CranestackError, DeviceError, SetupError
from cranestack.files.calibration import load_calibration
from cranestack.files.devices import Devices, load_devices
from cranestack.files.ros_names import RosNames, load_ros_names
from cranestack.files.task import Task, load_task
from cranestack.job.check import check_task
from cranestack.link.protocol import decode_state
from cranestack.model.machine import Machine
from cranestack.native import run_compiler
from cranestack.ros.checkup import Checkup
from cranestack.ros.live import RosNode
from cranestack.runtime.chosen_calibration import chosen_folder, with_calibration
from cranestack.runtime.launcher import dora_environment
from cranestack.runtime.process import CONTROL_NICENESS, can_favour_control
from cranestack.simulation.rendering import open_context

_Check: TypeAlias = Callable[[], str]

_KIB = 1024
_MIB = 1024 * _KIB
_LEAST_LOCKED_MEMORY = 8 * _MIB
_LEAST_SHARED_MEMORY = 200 * _MIB
_TRIAL_IMAGE_SIDE = 64
"""px."""
_TRIAL_PROGRAM = "#include <math.h>\ndouble trial(double x) { return sin(x); }\n"
_LINK_TIMEOUT = 1.0
"""s."""
_LONGEST_DATAGRAM = 2048
"""Bytes."""
_IMU_SAMPLES = 100
"""Enough to show that one of the two is frozen."""


class _Finding(NamedTuple):
    """Whether one part of the computer works, and what to tell the user about it."""

    ok: bool
    text: str


def main(options: Namespace) -> int:
    """Runs every check, also after one has failed, and prints each finding as it comes."""
    task = load_task(options.task or resources.default_task())
    checks: dict[str, _Check] = {
        "toolchain": _toolchain,
        "rendering": _rendering,
        "shared memory": _shared_memory,
        "priority": _priority,
        "calibration": lambda: _calibration(task, options.calibration),
    }
    if options.devices:
        checks |= _device_checks(load_devices(options.devices), task)
    ros_names = load_ros_names(options.ros) if options.ros else None
    findings = {}
    for name, finding in _findings(checks, ros_names, task):
        findings[name] = finding
        if not options.json:
            verdict = "ok  " if finding.ok else "FAIL"
            print(f"{verdict} {name}: {finding.text}", flush=True)
    if options.json:
        print(json.dumps({name: finding._asdict() for name, finding in findings.items()}))
    elif not (options.devices or options.ros):
        print("Devices and the link were not checked: add --devices FILE, or --ros FILE.")
    return EXIT_DONE if all(finding.ok for finding in findings.values()) else EXIT_FAILED


def _findings(checks: dict[str, _Check], ros_names: RosNames | None, task: Task) -> Iterator[tuple[str, _Finding]]:
    yield from ((name, _run(check)) for name, check in checks.items())
    if ros_names is not None:
        yield from _ros_findings(ros_names, task).items()


def _run(check: _Check) -> _Finding:
    try:
        return _Finding(ok=True, text=check())
    except (CranestackError, RuntimeError, OSError) as error:
        return _Finding(ok=False, text=str(error))


def _toolchain() -> str:
    """The MPC's solver is compiled on first use, so the compiler must be able to build a library."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "trial.c").write_text(_TRIAL_PROGRAM)
        run_compiler(["-shared", "trial.c", "-o", "trial.so", "-lm"], folder)
    dora_environment(dict(os.environ))
    return "a C compiler and dora are there"


def _rendering() -> str:
    open_context(_TRIAL_IMAGE_SIDE, _TRIAL_IMAGE_SIDE).free()
    return "OpenGL works without a screen"


def _shared_memory() -> str:
    lockable, _ = resource.getrlimit(resource.RLIMIT_MEMLOCK)
    if lockable != resource.RLIM_INFINITY and lockable < _LEAST_LOCKED_MEMORY:
        raise SetupError(
            f"only {lockable // _KIB} KiB may be locked, so images would be copied: "
            f"raise ulimit -l to {_LEAST_LOCKED_MEMORY // _KIB}"
        )
    if Path("/dev/shm").is_dir():
        free = shutil.disk_usage("/dev/shm").free
        if free < _LEAST_SHARED_MEMORY:
            raise SetupError(
                f"/dev/shm has {free // _MIB} MB free; give it {_LEAST_SHARED_MEMORY // _MIB} MB (Docker: --shm-size)"
            )
    return "the limits are high enough"


def _priority() -> str:
    """The graph works without it, so its lack is no failure."""
    if can_favour_control():
        return "the control loop's nodes get a raised priority"
    return (
        "the control loop's nodes run at an ordinary priority; for fewer late cycles on a busy computer, "
        f"allow this user a nice value of {CONTROL_NICENESS} in /etc/security/limits.conf"
    )


def _calibration(task: Task, given: Path | None) -> str:
    project = resources.current_project()
    task = with_calibration(task, project, chosen_folder(given, project))
    check_task(task, Machine(task.rig), project)
    calibration = load_calibration(task.rig, project)
    folder = calibration.hand_eye.place.file.parent
    pendulum = "measured" if calibration.pendulum else "the URDF's"
    machine = "commissioned" if calibration.machine else "as drawn"
    return f"{folder} fits the rig; the pendulum is {pendulum}, and the machine is {machine}"


def _device_checks(devices: Devices, task: Task) -> dict[str, _Check]:
    return {
        "camera": lambda: _camera(devices),
        "imus": lambda: _imus(devices),
        "gripper": lambda: _gripper(devices),
        "link": lambda: _link(task),
    }


def _ros_findings(names: RosNames, task: Task) -> dict[str, _Finding]:
    try:
        with contextlib.closing(RosNode("doctor", names.discovery)) as node:
            return {name: _run(check) for name, check in Checkup(task, names, node).checks.items()}
    except SetupError as error:
        return {"ros": _Finding(ok=False, text=str(error))}


def _camera(devices: Devices) -> str:
    frames = open_camera(devices.camera)
    return _take(frames())


def _imus(devices: Devices) -> str:
    imus = ImuPair(devices.imus, lambda message: None)
    return _take(imus.samples(), _IMU_SAMPLES)


def _take(readings: Iterator[object], count: int = 1) -> str:
    with contextlib.closing(readings):  # type: ignore[type-var]
        for _ in range(count):
            next(readings)
    return "it delivers"


def _gripper(devices: Devices) -> str:
    any_stroke = 1.0  # It only scales the fingers' width, which is not shown.
    status = Robotiq(devices.gripper, any_stroke).status()
    if status.trouble:
        raise DeviceError(f"it answers, but with fault code {status.fault}: {status.trouble}")
    return f"it answers, with fault code {status.fault}"


def _link(task: Task) -> str:
    host = os.environ.get("CRANESTACK_LISTEN", "127.0.0.1")
    port = os.environ.get("CRANESTACK_STATE_PORT", "11000")
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.settimeout(_LINK_TIMEOUT)
        try:
            listener.bind((host, int(port)))
            datagram, (sender, _) = listener.recvfrom(_LONGEST_DATAGRAM)
        except (OSError, ValueError, OverflowError) as error:
            raise SetupError(
                f"no joint states on UDP {host}:{port} ({error}): start the controller, and set CRANESTACK_LISTEN"
            ) from error
    decode_state(datagram, len(Machine(task.rig).actuated))
    controller = os.environ.get("CRANESTACK_CONTROLLER", "127.0.0.1")
    if sender != controller:
        raise SetupError(f"joint states come from {sender}, but a run takes only CRANESTACK_CONTROLLER's, {controller}")
    return f"joint states come from {sender}"
