"""The one owner of the blocks' poses and status."""

import dataclasses
import math
from typing import Literal

import numpy as np

from cranestack.files.task import Task
from cranestack.geometry import Array, rotation_from_quaternion, yaw_of
from cranestack.messages import BlockState, Job, Sighting, Sightings, World

_LEVEL = math.cos(math.radians(12))
_SNAP_SHARE = 0.35
"""A block whose underside is within this share of its height from a surface stands on that surface."""


class WorldModel:
    def __init__(self, task: Task, saved: World | None = None) -> None:
        self._task = task
        # A saved pose is a memory, and may come from another boot's clock: it is not a recent sighting.
        self._blocks = {b.id: dataclasses.replace(b, seen=-1.0, count=0) for b in (saved.blocks if saved else ())}
        self._stamp = -1.0

    @property
    def world(self) -> World:
        return World(self._stamp, tuple(self._blocks.values()))

    def see(self, estimates: Sightings) -> None:
        self._stamp = max(self._stamp, estimates.stamp)
        for marker in sorted(estimates.markers, key=lambda marker: marker.position[2]):
            if marker.id not in self._task.blocks:
                continue
            before = self._blocks.get(marker.id)
            if before is not None and estimates.stamp <= before.seen:
                continue
            status = before.status if before else "loose"
            rotation = rotation_from_quaternion(marker.quaternion)
            level = bool(rotation[2, 2] > _LEVEL)
            center = marker.position - rotation[:, 2] * self._task.blocks[marker.id].size[2] / 2
            pose = np.append(center, yaw_of(rotation))
            if level and status != "held":
                pose = self._standing(marker, pose)
            self._blocks[marker.id] = BlockState(marker.id, status, pose, estimates.stamp, marker.count, level)

    def _standing(self, marker: Sighting, pose: Array) -> Array:
        """`pose`, slid along the line of sight onto the surface below: one camera judges distance poorly."""
        box = self._task.blocks[marker.id].box(pose)
        others = [
            self._task.blocks[other.id].box(other.pose)
            for other in self._blocks.values()
            if other.id != marker.id and other.status != "held" and other.level
        ]
        tops = [other.top for other in (*self._task.obstacles, *others) if box.side_gap(other) < 0]
        rise = min((top - box.bottom for top in (self._task.rig.floor, *tops)), key=abs)
        if abs(rise) > max(_SNAP_SHARE * box.size[2], 3 * math.sqrt(marker.covariance[2, 2])):
            return pose
        return pose + np.append(marker.covariance[2] / marker.covariance[2, 2] * rise, 0.0)

    def follow(self, job: Job) -> bool:
        """Takes each block's status from the job. True if one changed."""
        placed = {item.id: item for item in job.placed}
        changed = False
        for id, block in self._blocks.items():
            status: Literal["loose", "held", "placed"] = "placed" if id in placed else "loose"
            status = "held" if id == job.held else status
            if status != block.status:
                changed = True
                pose = placed[id].pose if status == "placed" else block.pose
                self._blocks[id] = BlockState(id, status, pose, job.stamp, 0, True)
        return changed
