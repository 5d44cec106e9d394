"""The wiggle test's part for the camera: a block that lies still must seem to, while the camera moves."""

import math
from typing import NamedTuple

import numpy as np

from cranestack.errors import JobError
from cranestack.geometry import XY, XYZ, Array, rotation_about_z
from cranestack.job.routine import Routine, Setback
from cranestack.job.workcell import Workcell

_BASELINE = 1.5
_SIDESTEP = 2.5
"""In envelopes: how far sideways the grip must have moved between two views, and how far it moves for the test."""
_LARGEST_DRIFT = 0.3
"""The share of the grip's travel by which a block may seem to have moved."""
_FIRST_VIEW_TIME = 10.0
"""s. An older view is not compared with, since the block may really have been moved."""


class _View(NamedTuple):
    """Where the `grip` point and a `block` were (m) at `stamp`."""

    stamp: float
    grip: Array
    block: Array


class CameraCheck:
    """The crane's first moves are slow, and usually settle it in passing. If not, `test` makes moves of its own.

    It finds a camera that is turned against its calibration, and a picture that is frozen. It cannot find a
    mount that is only shifted.
    """

    def __init__(self, cell: Workcell) -> None:
        self._cell = cell
        self._first_views: dict[int, _View] = {}
        self.fault = ""

    @property
    def pending(self) -> bool:
        """A task that handles no block does not rely on the camera."""
        return bool(self._cell.task.handled_ids) and not self._cell.progress.camera_checked

    def watch(self) -> None:
        """Call every tick while it is `pending`."""
        feedback = self._cell.feedback
        for block in feedback.world.blocks:
            grip = feedback.grip_position_at(block.seen)
            if self._says_nothing_of_the_camera(block.id):
                continue
            if block.status == "held" or not block.count or grip is None:
                continue
            view = _View(block.seen, grip, block.pose[XYZ])
            first = self._first_views.setdefault(block.id, view)
            travel = math.dist(first.grip[XY], grip[XY])
            if travel >= _BASELINE * self._cell.rig.envelope:
                self._compare(block.id, travel, drift=math.dist(first.block[XY], view.block[XY]))
                self._first_views[block.id] = view
            elif view.stamp > first.stamp + _FIRST_VIEW_TIME:
                self._first_views[block.id] = view

    def _says_nothing_of_the_camera(self, id: int) -> bool:
        """A block that the lidar sees settles the check only if the camera guides the fingers to no block."""
        task = self._cell.task
        by_lidar = task.rig.lidar is not None and not task.blocks[id].marker
        return by_lidar and any(task.blocks[handled].marker for handled in task.handled_ids)

    def _compare(self, id: int, travel: float, drift: float) -> None:
        if drift < _LARGEST_DRIFT * travel:
            self._cell.progress.camera_checked = True
        else:
            self.fault = (
                f"block {id} seems to move by {1000 * drift:.0f} mm when the camera moves by {1000 * travel:.0f} mm"
            )

    def test(self) -> Routine[None]:
        """Steps aside and back, twice at most. Raises `JobError` if the camera is wrong more than once."""
        cell = self._cell
        yield from cell.mover.halt()
        here = cell.feedback.tracking.reference
        *_, yaw = here
        directions = [rotation_about_z(yaw + quarter * math.pi / 2)[:, 1] for quarter in range(4)]
        aside = [here + np.append(_SIDESTEP * cell.rig.envelope * direction, 0.0) for direction in directions]
        faults = []
        for goals in (aside, [here], aside, [here]):
            if not self.pending:
                return
            self.fault = ""
            self._first_views.clear()
            yield from cell.feedback.glance()
            try:
                yield from cell.mover.go(goals)
            except Setback:
                break
            yield from cell.feedback.glance(lambda: not self.pending)
            if self.fault:
                faults.append(self.fault)
        self.fault = ""
        if self.pending and len(faults) > 1:
            raise JobError(f"the wiggle test failed: {faults[-1]}; check that the picture is live, and hand_eye.yaml")
