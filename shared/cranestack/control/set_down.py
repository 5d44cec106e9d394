"""The MPC's part in placing by touch: it feels for the support, and lands the block on it."""

import numpy as np

from cranestack.control.active_path import ActivePath
from cranestack.control.estimator import Estimate
from cranestack.control.landing import Landing
from cranestack.control.touch import TouchSensor
from cranestack.files.task import Task
from cranestack.geometry import XY, YAW, Array, Z, yaw_of
from cranestack.messages import KEEP_JOINTS_STILL, Job, JointState, TouchState
from cranestack.model.machine import Machine


class SetDown:
    """Call `hear` with every joint state, and `update` once a cycle. The sequencer would answer a touch too late.

    Attributes:
        touch: What the support was last felt to do.
    """

    def __init__(self, task: Task, calibrated: Machine, path: ActivePath) -> None:
        self._task = task
        self._machine = calibrated.described
        self._path = path
        self._sensor = TouchSensor(calibrated)
        self._landing = Landing(self._machine)
        self._joints = np.empty(0)
        self.touch: TouchState = "unavailable"

    @property
    def lean_shift(self) -> Array:
        """How far (rad, along x and y) the support holds the gripper off its free rest."""
        return self._landing.lean_shift

    @property
    def hangs_free(self) -> bool:
        """False while a support acts on the load, with forces that the MPC must not learn."""
        return self.touch not in ("touching", "felt") and not self._landing.is_at_work

    def hear(self, joints: JointState) -> None:
        self._sensor.hear(joints)

    def change_block(self, still_stands: bool) -> None:
        """The gripper has let a block go, or holds a new one. One that `still_stands` shows how it lies level."""
        self._landing.forget()
        if still_stands and self._joints.size:
            base_from_grip = self._machine.base_from_frame(self._joints, self._machine.grip_frame)
            self._landing.grip(lean=base_from_grip[XY, Z], yaw=yaw_of(base_from_grip))

    def update(self, job: Job | None, estimate: Estimate, may_move: bool) -> bool:
        """Returns whether it has ended the path, and moves the reference itself from now on."""
        landing = self._landing
        self._joints = estimate.measured[: self._machine.size]
        block = self._task.blocks.get(job.held) if job is not None and job.feel else None
        mass = None if block is None else block.mass
        self.touch = self._sensor.feel(mass, self._joints[self._machine.passive], landing.is_level)
        if job is None or job.motion == KEEP_JOINTS_STILL:
            return False
        if block is None or self.touch == "unavailable":
            landing.give_up()
            return False
        if job.landing and self.touch in ("touching", "felt") and not landing.has_begun:
            landing.begin(block, job.held_offset, estimate.rest_lean, estimate.grip_pose[YAW])
        if not (landing.has_begun or self.touch == "felt"):
            return False
        if self.touch == "feeling":
            self.touch = "touching"  # an edge that is relieved for a moment has still landed
        self._path.end_here()
        if may_move and self.touch != "felt":
            self._path.shift(landing.advance(self._sensor.borne_share))
        return True
