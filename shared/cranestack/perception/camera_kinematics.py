"""Where the camera and the gripper were when an image was exposed, from the joints' recent past."""

import math
from collections.abc import Callable

import numpy as np

from cranestack.files.calibration import CameraMount
from cranestack.geometry import Array
from cranestack.messages import PassiveState
from cranestack.model.machine import Machine
from cranestack.perception.history import History

_SWING_TILT_BOUND = math.radians(0.25)
"""The most by which sound passive angles miss the vertical."""
_MOUNT_ERROR = 0.0012
_SWING_ERROR = 0.0015
_PLUMB_ERROR = 0.003
"""rad. The lasting errors of a good mount, of passive angles whose lean was learnt, and of ones taken for plumb."""
LEAST_LEAN_DOUBT = 0.004
"""rad. A camera that swings surveys the site only once the doubt about the gripper's lean is down to this."""
_COMMISSIONED_SHARE = 0.7
"""So much of those is left on a rig that was commissioned, which shows in a measured lens."""


class CameraKinematics:
    """The forward kinematics and the hand-eye calibration of the paper's equation (13), at a time in the past.

    The paper chains the camera through the tool frame. Here the calibration names the camera's parent link, which
    may be above or below the passive joints. Times are in s, and transforms are (4, 4).

    Attributes:
        arm: The actuated joints' recent positions.
        passive: The passive joints' recent angles.
        camera_swings: Whether the camera hangs below the passive joints.
        bearing_error: The standard deviation (rad) of the camera's attitude that no number of images removes.
    """

    def __init__(self, machine: Machine, hand_eye: CameraMount, report: Callable[[str], None]) -> None:
        self._machine = machine
        self._report = report
        self._parent_frame = machine.frame(hand_eye.parent, hand_eye.place["parent"])
        self._parent_from_camera = hand_eye.parent_from_sensor
        self._passive_sound_since = math.inf
        self._has_assumed_hanging = False
        self.arm = History()
        self.passive = History()
        self.camera_swings = not set(machine.passive).isdisjoint(machine.joints_above(self._parent_frame))
        self._can_learn_lean = machine.can_turn_suspension
        swing_error = _SWING_ERROR if self._can_learn_lean else _PLUMB_ERROR
        self.bearing_error = math.hypot(_MOUNT_ERROR, swing_error if self.camera_swings else 0.0)
        self._lean_doubt = 0.0
        if hand_eye.lens is not None:
            self.bearing_error *= _COMMISSIONED_SHARE

    def add_passive(self, state: PassiveState) -> None:
        """Keeps the passive angles, and notes since when they have been sound: zeroed and not saturated."""
        self.passive.add(state.stamp, state.angle)
        self._lean_doubt = state.lean_doubt
        is_sound = state.zeroed and not state.saturated
        self._passive_sound_since = min(self._passive_sound_since, state.stamp) if is_sound else math.inf

    def reaches(self, time: float) -> bool:
        """Whether all joints that move the camera are known up to `time`."""
        if not self.arm.reaches(time):
            return False
        return not self.camera_swings or self.passive.reaches(time)

    def base_from_camera(self, time: float) -> Array | None:
        """The paper's H_0^T(q) H_T^C. None if a joint that moves the camera is not known at `time`."""
        machine = self._machine
        arm = self.arm.at(time)
        passive = self.passive.at(time) if self.camera_swings else machine.home[machine.passive]
        if arm is None or passive is None:
            return None
        joints = machine.join(arm, passive)
        if not np.isfinite(joints).all():
            return None
        return machine.base_from_frame(joints, self._parent_frame) @ self._parent_from_camera

    def knows_grip(self, time: float) -> bool:
        """Whether the passive angles at `time` were measured."""
        passive = self.passive.at(time)
        return passive is not None and bool(np.isfinite(passive).all())

    def base_from_grip(self, time: float) -> Array:
        """The grip frame at a time that `arm` covers. While the IMUs are silent, it is taken to hang straight down."""
        machine = self._machine
        arm = self.arm.at(time)
        assert arm is not None
        passive = self.passive.at(time)
        if passive is not None and self.knows_grip(time):
            return machine.base_from_frame(machine.join(arm, passive), machine.grip_frame)
        if not self._has_assumed_hanging:
            self._has_assumed_hanging = True
            self._report("An image came without passive angles; taking the gripper to hang straight down in it.")
        return machine.base_from_frame(machine.hanging(arm), machine.grip_frame)

    def knows_vertical(self, time: float) -> bool:
        """False while the camera hangs below passive angles that are not sound."""
        return math.isfinite(self.swing_error_bound(time))

    def can_survey(self, time: float) -> bool:
        """Whether the camera's attitude is as good as `bearing_error` says, so that views may be compared."""
        is_learning = self.camera_swings and self._can_learn_lean and self._lean_doubt > LEAST_LEAN_DOUBT
        return self.knows_vertical(time) and not is_learning

    def swing_error_bound(self, time: float) -> float:
        """The most (rad) by which the passive angles can make `base_from_camera` wrong about the vertical."""
        if not self.camera_swings:
            return 0.0
        if time >= self._passive_sound_since:
            return max(_SWING_TILT_BOUND, self._lean_doubt) if self._can_learn_lean else _SWING_TILT_BOUND
        return math.inf
