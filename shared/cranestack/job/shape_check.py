"""Whether the rig's range sensor can make out a task's unmarked blocks."""

import math

import numpy as np

from cranestack.files.task import Task
from cranestack.geometry import XY, XYZ, Z
from cranestack.model.machine import Machine

_LEAST_RAYS = 5
"""So many rays must fall across a block's shortest edge."""


def check_unmarked_sizes(task: Task, machine: Machine) -> None:
    """Raises `InputError` for an unmarked block that is too small to be found in the pickup area."""
    if not task.unmarked_ids or task.pickup_area is None:
        return
    least_edge = _LEAST_RAYS * _ray_spacing(task, machine, np.array(task.pickup_area.center))
    for id in task.unmarked_ids:
        block = task.blocks[id]
        if min(block.size) < least_edge:
            raise block.place["size"].error(
                f"block {id} is too small for the range sensor to find; "
                f"accepted: edges from {least_edge:.2g} m, or a marker"
            )


def _ray_spacing(task: Task, machine: Machine, spot: np.ndarray) -> float:
    """How far apart (m) the sensor's rays are on the floor at `spot` (x, y), when the crane searches there."""
    rig = task.rig
    lidar = rig.lidar
    if lidar is not None:
        base_from_lidar = machine.base_from_frame(machine.home, machine.frame(lidar.parent)) @ lidar.parent_from_lidar
        position = base_from_lidar[XYZ, 3]
        distance = math.hypot(math.hypot(*spot) - math.hypot(*position[XY]), position[Z] - rig.floor)
        return distance * math.sqrt(math.prod(lidar.field_of_view) / (lidar.columns * lidar.lines))
    stereo = rig.camera.depth
    assert stereo is not None
    camera_height = machine.base_from_frame(machine.home, machine.frame(rig.camera.frame))[Z, 3]
    above_grip = float(camera_height - machine.grip_pose(machine.home)[Z])
    return (rig.routine.view_height + above_grip) * stereo.stride / stereo.focal
