"""The one owner of the blocks' poses and status."""

import dataclasses
import math
from typing import Literal

import numpy as np

from cranestack.files.task import Task
from cranestack.geometry import Array, Box, rotation_from_quaternion, wrap, yaw_of
from cranestack.messages import BlockState, Hidden, Job, Sighting, Sightings, World

STEADY_VIEWS = 3
"""An estimate from fewer images is a glimpse."""
_UPRIGHT = math.cos(math.radians(12))
"""A block whose up axis has a smaller z than this stands on no face of its own, whatever its `tilt` says."""
_SNAP_SHARE = 0.35
"""A block whose underside is within this share of its height from a surface stands on that surface."""
_STACK_SHARE = 0.15
"""One that is within this share of a whole number of its own heights above a surface stands on its like."""


def _uncovers(box: Box, part: Hidden) -> bool:
    """Whether the block in `box` is the top of that hidden part."""
    hidden = Box("", part.pose, part.size)
    return abs(box.top - hidden.top) < box.size[2] / 2 and box.side_gap(hidden) < -box.size[:2].min() / 4


class WorldModel:
    def __init__(self, task: Task, saved: World | None = None) -> None:
        self._task = task
        # A saved pose is a memory, and may come from another boot's clock: it is not a recent sighting.
        self._blocks = {b.id: dataclasses.replace(b, seen=-1.0, count=0) for b in (saved.blocks if saved else ())}
        self._hidden = list(saved.hidden if saved else ())
        self._stamp = -1.0
        self._between_fingers: tuple[int, ...] = ()

    @property
    def world(self) -> World:
        return World(self._stamp, tuple(self._blocks.values()), tuple(self._hidden), self._between_fingers)

    def see(self, estimates: Sightings) -> None:
        if estimates.stamp >= self._stamp:
            self._stamp = estimates.stamp
            self._between_fingers = estimates.between_fingers
        for marker in sorted(estimates.markers, key=lambda marker: marker.position[2]):
            if marker.id not in self._task.blocks:
                continue
            before = self._blocks.get(marker.id)
            if before is not None and estimates.stamp <= before.seen:
                continue
            status = before.status if before else "loose"
            rotation = rotation_from_quaternion(marker.quaternion)
            upright = bool(rotation[2, 2] > _UPRIGHT)
            level = upright and marker.tilt <= self._task.rig.tolerance.yaw
            if before is not None and marker.count < STEADY_VIEWS and (status == "placed" or level < before.level):
                continue  # a glimpse of a half-covered marker is no reason to think that a block has moved
            center = marker.position - rotation[:, 2] * self._task.blocks[marker.id].size[2] / 2
            measured = np.append(center, yaw_of(rotation))
            pose = self._standing(marker, measured) if upright and status != "held" else measured
            self._blocks[marker.id] = BlockState(
                id=marker.id,
                status=status,
                pose=pose,
                seen=estimates.stamp,
                count=marker.count,
                level=level,
                rise=float(measured[2] - pose[2]),
                tilt=marker.tilt,
            )

    def _standing(self, marker: Sighting, pose: Array) -> Array:
        """`pose`, slid along the line of sight onto the surface below: one camera judges distance poorly.

        A block that is well above every known surface tops a stack, which the crane must keep clear of.
        """
        box = self._task.blocks[marker.id].box(pose)
        others = [
            self._task.blocks[other.id].box(other.pose)
            for other in self._blocks.values()
            if other.id != marker.id and other.status != "held" and other.level
        ]
        tops = [other.top for other in (*self._task.obstacles, *others) if box.near(other) and box.side_gap(other) < 0]
        tops.append(self._task.rig.floor)
        height, doubt = box.size[2], 3 * math.sqrt(marker.covariance[2, 2])
        lift, ground = min((top - box.bottom for top in tops), key=abs), None
        on_a_surface = abs(lift) <= max(_SNAP_SHARE * height, doubt)
        tops_a_stack = any(part.under == marker.id for part in self._hidden)
        if not on_a_surface and marker.id in self._between_fingers and not tops_a_stack:
            return pose  # the fingers may be all that holds it up
        if not on_a_surface:
            ground = max((top for top in tops if top < box.bottom), default=None)
            lift = 0.0 if ground is None else -wrap(box.bottom - ground, height)
            lift = lift if abs(lift) < max(_STACK_SHARE * height, doubt) else 0.0
        pose = pose + np.append(marker.covariance[2] / marker.covariance[2, 2] * lift, 0.0)
        self._hidden = [part for part in self._hidden if part.under != marker.id and not _uncovers(box, part)]
        if ground is not None:
            depth = box.bottom + lift - ground
            center = np.array([*pose[:2], ground + depth / 2, pose[3]])
            self._hidden.append(Hidden(marker.id, center, np.array([*box.size[:2], depth])))
        return pose

    def follow(self, job: Job) -> bool:
        """Takes each block's status from the job. True if one changed."""
        placed = {item.id: item for item in job.placed}
        changed = False
        for id, block in self._blocks.items():
            status: Literal["loose", "held", "placed"] = "placed" if id in placed else "loose"
            status = "held" if id == job.held else status
            if status != block.status:
                changed = True
                self._hidden = [Hidden(-1, part.pose, part.size) if part.under == id else part for part in self._hidden]
                pose = placed[id].pose if status == "placed" else block.pose
                self._blocks[id] = BlockState(id, status, pose, job.stamp, 0, True)
        return changed
