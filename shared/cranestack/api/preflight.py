"""What is checked before a graph starts."""

from collections.abc import Callable

from cranestack.control.controller import Controller
from cranestack.files.calibration import load_calibration
from cranestack.files.devices import load_devices
from cranestack.files.task import Task
from cranestack.job.check import check_task
from cranestack.model.machine import Machine
from cranestack.ros.preflight import check_ros_nodes
from cranestack.runtime.graph import Graph
from cranestack.runtime.needs import check_needs
from cranestack.simulation.layout import start_poses
from cranestack.simulation.rendering import open_context

_TRIAL_IMAGE_SIDE = 64
"""px."""
_DRIVERS = ("camera.py", "imu.py", "gripper.py")


def is_simulated(graph: Graph) -> bool:
    return any("true_scene" in node.outputs for node in graph.nodes)


def check_before_start(task: Task, graph: Graph, seed: int, log: Callable[[str], None]) -> None:
    """Finds what is wrong with the task or this computer here, with one message, and not in a dozen nodes."""
    project = graph.path.parent
    machine = Machine(task.rig)
    check_task(task, machine, project)
    check_needs(task, graph)
    check_ros_nodes(machine, graph)
    _check_device_files(graph)
    if is_simulated(graph):
        # Both are tried only for their errors: the blocks may not fit in the pickup area, and OpenGL may be missing.
        start_poses(task, machine, seed)
        open_context(_TRIAL_IMAGE_SIDE, _TRIAL_IMAGE_SIDE).free()
    for node in graph.nodes:
        if node.timers and "done" not in (*node.inputs, *node.outputs):
            log(f"The node {node.id} has a timer but no input `done`, so on dora it will not end when the job does.")
    # Making a controller compiles its solver, which the MPC's node then finds in the cache.
    calibration = load_calibration(task.rig, project)
    Controller(task, Machine(task.rig, calibration.pendulum), log)


def _check_device_files(graph: Graph) -> None:
    """A driver on another computer has a file of its own there, and reports on that itself."""
    for node in graph.nodes:
        devices_file = node.environment.get("CRANESTACK_DEVICES")
        if devices_file and node.path.name in _DRIVERS and node.environment.get("CRANESTACK_REMOTE") != "yes":
            load_devices(graph.path.parent / devices_file)
