"""The one owner of the blocks' poses and status: the world model of the paper's section VI.

A block's pose is the (x, y, z, yaw) of its centre in the base frame, in m and rad.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from cranestack.files.task import Task
from cranestack.geometry import UP, XY, XYZ, Array, Box, Z, compose, rotation_from_quaternion, yaw_of
from cranestack.job.seating import find_seat, full_covariance, made_room, slide
from cranestack.job.site_frame import Height, SiteFrame
from cranestack.messages import NO_BLOCK, BlockState, Hidden, Job, Sighting, Sightings, World
from cranestack.perception.marker_scale import Scale

STEADY_VIEWS = 3
"""An estimate from fewer images is a glimpse."""
_UPRIGHT = math.cos(math.radians(12))
"""A block whose up axis has a smaller z than this stands on no face of its own, whatever its `tilt` says."""
_HEIGHT_ERROR = 1 / 3
"""The standard deviation of a block's real height, as a share of the rig's tolerance."""
_NEVER = -1.0
"""A time (s) before every stamp."""
_TAKEN = -1
"""`Hidden.under`, once the block on top has been taken."""


class _Memory(NamedTuple):
    """An `estimate` from the image of `stamp` (s)."""

    estimate: Sighting
    stamp: float


class WorldModel:
    """Keeps where each block is, from the camera's estimates, and whether it is loose, held or placed, from the job.

    It also keeps what the camera cannot see: whatever a block that lies high up must be standing on. And it
    keeps where the site is: the floor and the obstacles are at `base_from_site` from where the task lists them.
    """

    def __init__(self, task: Task, saved: World | None = None, report: Callable[[str], None] = lambda _: None) -> None:
        """Starts with no blocks, or with those of a world that was `saved` before a restart.

        `report` is called with a sentence for the log when a landmark is not as it is listed.
        """
        self._task = task
        self._blocks: dict[int, BlockState] = {}
        self._hidden: list[Hidden] = []
        # The newest message of each kind that the task needs, by its `by_shape`.
        kinds = [False] * task.needs_markers + [True] * bool(task.unmarked_ids)
        self._newest = {by_shape: Sightings(_NEVER, ()) for by_shape in kinds}
        self._range_trouble = ""
        self._worked_on = NO_BLOCK
        self._pick: Box | None = None
        self._site = SiteFrame(task, saved, report)
        self._ground_lift = float(self._site.base_from_site[Z])
        self._unscaled: dict[int, _Memory] = {}
        self._saved_misfit = 0.0
        if saved is not None:
            self._saved_misfit = saved.misfit
            # A saved pose is a memory, and may come from another boot's clock: it is not a recent sighting.
            self._blocks = {
                block.id: dataclasses.replace(block, seen=_NEVER, count=0, in_grip=np.empty(0))
                for block in saved.blocks
            }
            self._hidden = list(saved.hidden)

    @property
    def world(self) -> World:
        """All that is known at present, as a message."""
        return World(
            stamp=min(newest.stamp for newest in self._newest.values()),
            blocks=tuple(self._clear_of_the_pick(block) for block in self._blocks.values()),
            hidden=tuple(self._hidden),
            between_fingers=self._between_fingers,
            base_from_site=self._site.base_from_site,
            landmarks=self._site.landmarks,
            misfit=self._misfit,
            range_stamp=self._newest[True].stamp if True in self._newest else _NEVER,
            range_trouble=self._range_trouble,
        )

    def _clear_of_the_pick(self, block: BlockState) -> BlockState:
        """Where touching blocks seem to overlap, the one that is being picked up is right: it is seen from close by."""
        listed = self._task.blocks[block.id]
        if self._pick is None or listed.marker or block.status != "loose" or block.id == self._worked_on:
            return block
        block_pose = made_room(listed.box(block.pose), self._pick, self._task.rig.planner.touch / 2)
        return dataclasses.replace(block, pose=block_pose)

    @property
    def _between_fingers(self) -> tuple[int, ...]:
        """A range sensor also sees a marked block there, but as `NO_BLOCK`."""
        ids = sorted({id for newest in self._newest.values() for id in newest.between_fingers})
        return tuple(id for id in ids if id != NO_BLOCK) or tuple(ids)

    @property
    def _misfit(self) -> float:
        return max(self._site.misfit, self._saved_misfit, *(newest.drift for newest in self._newest.values()))

    def see(self, estimates: Sightings) -> None:
        """Takes the filtered poses of one image, from the lowest block up, so that each finds its support in place."""
        if estimates.by_shape:
            self._range_trouble = estimates.trouble
        if estimates.trouble:
            return
        # A project of an earlier release runs its markers stage for every task.
        newest = self._newest.get(estimates.by_shape)
        if newest is not None and estimates.stamp >= newest.stamp:
            self._newest[estimates.by_shape] = estimates
        for id in estimates.withdrawn:
            if id in self._blocks and self._blocks[id].status == "loose":
                del self._blocks[id]
        # A load bends the crane by more than its joints tell.
        if not estimates.between_fingers and all(block.status != "held" for block in self._blocks.values()):
            self._site.see_landmarks(estimates.landmarks)
            self._follow_ground()
        news = [_Memory(seen, estimates.stamp) for seen in estimates.markers if self._is_news(seen, estimates.stamp)]
        for estimate, stamp in sorted(news + self._revised(estimates), key=lambda memory: memory.estimate.position[Z]):
            self._see_block(estimate, stamp)
        self._follow_ground()

    def follow(self, job: Job) -> bool:
        """Takes each block's status from the job, and a placed block's pose too. True if a status changed."""
        if job.block != self._worked_on:
            self._worked_on = job.block
            self._pick = None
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
            self._unscaled.pop(id, None)
            self._hidden = [
                dataclasses.replace(part, under=_TAKEN) if part.under == id else part for part in self._hidden
            ]
            block_pose = placed_poses[id] if status == "placed" else block.pose
            self._blocks[id] = BlockState(id, status, block_pose, seen=job.stamp, count=0, level=True)
        return changed

    def _revised(self, estimates: Sightings) -> list[_Memory]:
        """The blocks last seen with an unknown scale, at the scale of the best marker in this image."""
        known = [estimate for estimate in estimates.markers if _has_known_scale(estimate)]
        if not known or estimates.by_shape:
            return []
        best = min(known, key=lambda estimate: estimate.scale_error)
        in_sight = {estimate.id for estimate in estimates.markers}
        revised = []
        for id, (estimate, stamp) in self._unscaled.items():
            if id not in in_sight:
                position = estimate.position + (best.scale - estimate.scale) * estimate.scale_lever
                rescaled = dataclasses.replace(
                    estimate, position=position, scale=best.scale, scale_error=best.scale_error
                )
                revised.append(_Memory(rescaled, stamp))
        return revised

    def _is_news(self, estimate: Sighting, stamp: float) -> bool:
        before = self._blocks.get(estimate.id)
        if before is None:
            return estimate.id in self._task.blocks
        return stamp > before.seen and not _is_doubtful_glimpse(estimate, self._is_level(estimate), before)

    def _is_level(self, estimate: Sighting) -> bool:
        return _is_upright(estimate) and estimate.tilt <= self._task.rig.tolerance.yaw

    def _see_block(self, estimate: Sighting, stamp: float) -> None:
        id = estimate.id
        status = self._blocks[id].status if id in self._blocks else "loose"
        base_from_face = rotation_from_quaternion(estimate.quaternion)
        # A tilt that is not proven is mostly noise, unless the gripper may cause it.
        may_lean = estimate.tilt > 0 or id in self._between_fingers or not _is_upright(estimate)
        normal = base_from_face[:, Z] if may_lean else UP[XYZ]
        height = self._task.blocks[id].size[Z]
        measured_pose = np.append(estimate.position - normal * height / 2, yaw_of(base_from_face))
        is_standing = _is_upright(estimate) and status != "held"
        block_pose = self._put_on_support(estimate, measured_pose, status) if is_standing else measured_pose
        self._blocks[id] = BlockState(
            id=id,
            status=status,
            pose=block_pose,
            seen=stamp,
            count=estimate.count,
            level=self._is_level(estimate),
            rise=float(measured_pose[Z] - block_pose[Z]),
            tilt=estimate.tilt,
            in_grip=estimate.in_grip,
        )
        if id == self._worked_on and status == "loose":
            self._pick = self._task.blocks[id].box(block_pose)
        self._unscaled.pop(id, None)
        if estimate.scale and not _has_known_scale(estimate):
            self._unscaled[id] = _Memory(estimate, stamp)

    def _put_on_support(self, estimate: Sighting, measured_pose: Array, status: str) -> Array:
        """The block's pose on the surface below it, by the listed heights.

        A block that is well above every known surface tops a stack, which the crane must keep clear of. That stack
        is kept as a hidden part.
        """
        id = estimate.id
        box = self._task.blocks[id].box(measured_pose)
        covariance = full_covariance(estimate, self._misfit)
        lift, stack_base = find_seat(box, self._surface_heights(id, box), covariance[Z, Z])
        is_gripped = id in self._between_fingers
        is_on_a_surface = lift is not None and stack_base is None
        if is_gripped and not is_on_a_surface and not any(part.under == id for part in self._hidden):
            return measured_pose  # the fingers may be all that holds it up

        block_pose = measured_pose.copy()
        if lift is not None:
            courses = max(1.0, (box.top + lift - self._floor) / box.size[Z])
            height_variance = courses * (_HEIGHT_ERROR * self._task.rig.tolerance.position) ** 2
            block_pose[XY] += slide(covariance, lift, height_variance + self._site.ground_variance)
            block_pose[Z] += lift
            is_steady = estimate.count >= STEADY_VIEWS and estimate.tilt == 0
            if status == "loose" and is_steady and not is_gripped and _has_known_scale(estimate):
                self._site.see_ground(id, Height(self._ground_lift - lift, height_variance + covariance[Z, Z]))

        self._hidden = [part for part in self._hidden if part.under != id and not _is_top_of(box, part)]
        if stack_base is not None:
            stack_height = block_pose[Z] - box.size[Z] / 2 - stack_base
            x, y, _, yaw = block_pose
            stack_pose = np.array([x, y, stack_base + stack_height / 2, yaw])
            self._hidden.append(Hidden(id, stack_pose, np.array([*box.size[XY], stack_height])))
        return block_pose

    @property
    def _floor(self) -> float:
        return self._task.rig.floor + self._ground_lift

    def _surface_heights(self, id: int, box: Box) -> list[float]:
        """The z (m) of the floor, and of the top of each obstacle and other level block that overlaps the footprint."""
        base_from_site = self._site.base_from_site.copy()
        base_from_site[Z] = self._ground_lift
        obstacles = [
            dataclasses.replace(listed, pose=compose(base_from_site, listed.pose)) for listed in self._task.obstacles
        ]
        other_blocks = [
            self._task.blocks[other.id].box(other.pose)
            for other in self._blocks.values()
            if other.id != id and other.status != "held" and other.level
        ]
        tops = [other.top for other in (*obstacles, *other_blocks) if box.near(other) and box.side_gap(other) < 0]
        return [*tops, self._floor]

    def _follow_ground(self) -> None:
        """Raises all that stands on the ground by as much as that is now known to lie higher."""
        lift = float(self._site.base_from_site[Z]) - self._ground_lift
        if not lift:
            return
        self._ground_lift = float(self._site.base_from_site[Z])
        self._hidden = [dataclasses.replace(part, pose=part.pose + UP * lift) for part in self._hidden]
        for id, block in self._blocks.items():
            if block.status != "held":
                rise = block.rise - lift if block.count else block.rise
                self._blocks[id] = dataclasses.replace(block, pose=block.pose + UP * lift, rise=rise)


def _is_upright(estimate: Sighting) -> bool:
    return bool(rotation_from_quaternion(estimate.quaternion)[Z, Z] > _UPRIGHT)


def _has_known_scale(estimate: Sighting) -> bool:
    return estimate.scale > 0 and Scale(estimate.scale, estimate.scale_error).is_known


def _is_doubtful_glimpse(estimate: Sighting, is_level: bool, before: BlockState) -> bool:
    """A glimpse of a half-covered marker is no reason to think that a placed block has moved, or a level one tipped."""
    seems_tipped = before.level and not is_level
    return estimate.count < STEADY_VIEWS and (before.status == "placed" or seems_tipped)


def _is_top_of(box: Box, part: Hidden) -> bool:
    """Whether the block in `box` is the top of that hidden part, which is then hidden no more."""
    hidden = Box("", part.pose, part.size)
    least_overlap = box.size[:2].min() / 4
    return abs(box.top - hidden.top) < box.size[2] / 2 and box.side_gap(hidden) < -least_overlap
