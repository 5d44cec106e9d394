"""The one owner of the blocks' poses and status: the world model of the paper's section VI.

A block's pose is the (x, y, z, yaw) of its centre in the base frame, in m and rad.
"""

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
_HEIGHT_SIGMAS = 3
"""Both of those margins are at least so many standard deviations of the measured height."""
_NEVER = -1.0
"""A time (s) before every stamp."""
_TAKEN = -1
"""`Hidden.under`, once the block on top has been taken."""


class WorldModel:
    """Keeps where each block is, from the camera's estimates, and whether it is loose, held or placed, from the job.

    It also keeps what the camera cannot see: whatever a block that lies high up must be standing on.
    """

    def __init__(self, task: Task, saved: World | None = None) -> None:
        """Starts with no blocks, or with those of a world that was `saved` before a restart."""
        self._task = task
        self._blocks: dict[int, BlockState] = {}
        self._hidden: list[Hidden] = []
        self._stamp = _NEVER
        self._between_fingers: tuple[int, ...] = ()
        if saved is not None:
            # A saved pose is a memory, and may come from another boot's clock: it is not a recent sighting.
            self._blocks = {block.id: dataclasses.replace(block, seen=_NEVER, count=0) for block in saved.blocks}
            self._hidden = list(saved.hidden)

    @property
    def world(self) -> World:
        """All that is known at present, as a message."""
        return World(self._stamp, tuple(self._blocks.values()), tuple(self._hidden), self._between_fingers)

    def see(self, estimates: Sightings) -> None:
        """Takes the filtered poses of one image, from the lowest block up, so that each finds its support in place."""
        if estimates.stamp >= self._stamp:
            self._stamp = estimates.stamp
            self._between_fingers = estimates.between_fingers
        for estimate in sorted(estimates.markers, key=lambda estimate: estimate.position[2]):
            if estimate.id in self._task.blocks:
                self._see_block(estimate, estimates.stamp)

    def follow(self, job: Job) -> bool:
        """Takes each block's status from the job, and a placed block's pose too. True if a status changed."""
        placed_poses = {placed.id: placed.pose for placed in job.placed}
        changed = False
        for id, block in self._blocks.items():
            status: Literal["loose", "held", "placed"] = "loose"
            if id == job.held:
                status = "held"
            elif id in placed_poses:
                status = "placed"
            if status == block.status:
                continue
            changed = True
            self._hidden = [
                dataclasses.replace(part, under=_TAKEN) if part.under == id else part for part in self._hidden
            ]
            block_pose = placed_poses[id] if status == "placed" else block.pose
            self._blocks[id] = BlockState(id, status, block_pose, seen=job.stamp, count=0, level=True)
        return changed

    def _see_block(self, estimate: Sighting, stamp: float) -> None:
        before = self._blocks.get(estimate.id)
        if before is not None and stamp <= before.seen:
            return
        base_from_marker = rotation_from_quaternion(estimate.quaternion)
        normal = base_from_marker[:, 2]
        is_upright = bool(normal[2] > _UPRIGHT)
        is_level = is_upright and estimate.tilt <= self._task.rig.tolerance.yaw
        if before is not None and _is_doubtful_glimpse(estimate, is_level, before):
            return

        status = "loose" if before is None else before.status
        height = self._task.blocks[estimate.id].size[2]
        measured_pose = np.append(estimate.position - normal * height / 2, yaw_of(base_from_marker))
        block_pose = self._put_on_support(estimate, measured_pose) if is_upright and status != "held" else measured_pose
        self._blocks[estimate.id] = BlockState(
            id=estimate.id,
            status=status,
            pose=block_pose,
            seen=stamp,
            count=estimate.count,
            level=is_level,
            rise=float(measured_pose[2] - block_pose[2]),
            tilt=estimate.tilt,
            in_grip=estimate.in_grip,
        )

    def _put_on_support(self, estimate: Sighting, measured_pose: Array) -> Array:
        """The block's pose, slid along the line of sight onto the surface below: one camera judges distance poorly.

        A block that is well above every known surface tops a stack, which the crane must keep clear of. That stack
        is kept as a hidden part.
        """
        box = self._task.blocks[estimate.id].box(measured_pose)
        surfaces = self._surface_heights(estimate.id, box)
        height_error = _HEIGHT_SIGMAS * math.sqrt(estimate.covariance[2, 2])
        lift = min((surface - box.bottom for surface in surfaces), key=abs)
        is_on_a_surface = abs(lift) <= max(_SNAP_SHARE * box.size[2], height_error)
        stack_base = None
        if not is_on_a_surface:
            tops_a_known_stack = any(part.under == estimate.id for part in self._hidden)
            if estimate.id in self._between_fingers and not tops_a_known_stack:
                return measured_pose  # the fingers may be all that holds it up
            stack_base = max((surface for surface in surfaces if surface < box.bottom), default=None)
            lift = 0.0 if stack_base is None else _lift_onto_stack(box, stack_base, height_error)

        # The covariance is longest along the line of sight, so this is the likeliest shift that gives that lift.
        shift = estimate.covariance[2] / estimate.covariance[2, 2] * lift
        block_pose = measured_pose + np.append(shift, 0.0)
        self._hidden = [part for part in self._hidden if part.under != estimate.id and not _is_top_of(box, part)]
        if stack_base is not None:
            stack_height = box.bottom + lift - stack_base
            x, y, _, yaw = block_pose
            stack_pose = np.array([x, y, stack_base + stack_height / 2, yaw])
            self._hidden.append(Hidden(estimate.id, stack_pose, np.array([*box.size[:2], stack_height])))
        return block_pose

    def _surface_heights(self, id: int, box: Box) -> list[float]:
        """The z (m) of the floor, and of the top of each obstacle and other level block that overlaps the footprint."""
        other_blocks = [
            self._task.blocks[other.id].box(other.pose)
            for other in self._blocks.values()
            if other.id != id and other.status != "held" and other.level
        ]
        others = (*self._task.obstacles, *other_blocks)
        tops = [other.top for other in others if box.near(other) and box.side_gap(other) < 0]
        return [*tops, self._task.rig.floor]


def _is_doubtful_glimpse(estimate: Sighting, is_level: bool, before: BlockState) -> bool:
    """A glimpse of a half-covered marker is no reason to think that a placed block has moved, or a level one tipped."""
    seems_tipped = before.level and not is_level
    return estimate.count < STEADY_VIEWS and (before.status == "placed" or seems_tipped)


def _lift_onto_stack(box: Box, stack_base: float, height_error: float) -> float:
    """The lift (m) that puts a block on a whole number of its like above `stack_base` (m); 0 if that is too far."""
    height = box.size[2]
    lift = -wrap(box.bottom - stack_base, height)
    return lift if abs(lift) < max(_STACK_SHARE * height, height_error) else 0.0


def _is_top_of(box: Box, part: Hidden) -> bool:
    """Whether the block in `box` is the top of that hidden part, which is then hidden no more."""
    hidden = Box("", part.pose, part.size)
    least_overlap = box.size[:2].min() / 4
    return abs(box.top - hidden.top) < box.size[2] / 2 and box.side_gap(hidden) < -least_overlap
