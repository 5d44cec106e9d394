"""Autonomous block assembly for cranes with a swinging gripper.

    task = cranestack.load_task("examples/one_block.yaml")
    result = cranestack.simulate(task, seed=3, out="out/try")
    table = cranestack.open_recording("out/try").stream("tracking")

`__all__` lists all that is public, and docs/python.md describes it. Each name is imported when it is first used, so
a node pays only for what it needs.
"""

import importlib
import os
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cranestack import messages
    from cranestack.api.mpc import Mpc, MpcStep
    from cranestack.api.result import BlockResult, Result
    from cranestack.api.runs import open_recording, simulate
    from cranestack.api.tasks import load_task
    from cranestack.errors import CranestackError, InputError, SetupError
    from cranestack.files.task import Task
    from cranestack.geometry import Box
    from cranestack.model.machine import Machine
    from cranestack.planning.planner import NoPath, Outcome, Planner
    from cranestack.recording.reader import Recording
    from cranestack.runtime.dora_node import run as run_stage
    from cranestack.runtime.stage import Context, Stage

__all__ = [
    "BlockResult",
    "Box",
    "Context",
    "CranestackError",
    "InputError",
    "Machine",
    "Mpc",
    "MpcStep",
    "NoPath",
    "Outcome",
    "Planner",
    "Recording",
    "Result",
    "SetupError",
    "Stage",
    "Task",
    "load_task",
    "messages",
    "open_recording",
    "run_stage",
    "simulate",
]

_NAMES_BY_MODULE = {
    "api.mpc": ("Mpc", "MpcStep"),
    "api.result": ("BlockResult", "Result"),
    "api.runs": ("open_recording", "simulate"),
    "api.tasks": ("load_task",),
    "errors": ("CranestackError", "InputError", "SetupError"),
    "files.task": ("Task",),
    "geometry": ("Box",),
    "model.machine": ("Machine",),
    "planning.planner": ("NoPath", "Outcome", "Planner"),
    "recording.reader": ("Recording",),
    "runtime.stage": ("Context", "Stage"),
}


def _module(name: str) -> ModuleType:
    """OpenCV and threadpoolctl set environment variables as they are imported. That is undone here."""
    before = dict(os.environ)
    module = importlib.import_module(f"cranestack.{name}")
    for variable in os.environ.keys() - before.keys():
        del os.environ[variable]
    os.environ.update(before)
    return module


def __getattr__(name: str) -> Any:
    if name == "messages":
        return _module("messages")
    if name == "run_stage":
        return _module("runtime.dora_node").run
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(_module(module), name)
    raise AttributeError(f"module 'cranestack' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
