"""A gripper behind a ros2_control controller. Its state comes from its joint alone.

The action's result is of no use: a good grasp ends as `aborted`, unless the controller has `allow_stalling`.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from cranestack.devices import linkage
from cranestack.files.rig import Gripper
from cranestack.files.ros_names import RosGripper
from cranestack.messages import NO_GRIPPER_COMMAND, GripperCommand, GripperState
from cranestack.ros.conventions import RosMessage

GOAL_KINDS = {
    "gripper_action": "control_msgs/action/GripperCommand",
    "parallel_gripper_action": "control_msgs/action/ParallelGripperCommand",
}
FORWARD_KIND = "std_msgs/msg/Float64MultiArray"

_STILL_TIME = 0.12
_STILL_SHARE = 0.006
"""The fingers stand if their width has changed by less than this share of the stroke in so long (s)."""
_TARGET_SHARE = 0.015
"""Of the stroke. Fingers that stand nearer to their target have reached it."""
_REACTION_TIME = 0.5
"""s. Fingers that have not yet set off count as moving for so long after an order."""
_REPEAT_TIME = 1.0
"""s. While the fingers stand short of an order, it is sent again so often, in case it was lost."""


class _Reading(NamedTuple):
    """The fingers' `width` (m) at `stamp` (s)."""

    stamp: float
    width: float


class Fingers:
    """Converts between widths (m) and the joint's positions, and tells when the fingers move, stand or hold."""

    def __init__(self, settings: RosGripper, gripper: Gripper) -> None:
        self._settings = settings
        self._stroke = gripper.stroke
        self._effort = float(settings.effort or gripper.force)
        self._widths: deque[_Reading] = deque()
        """From the last one that is `_STILL_TIME` old."""
        self._command: GripperCommand | None = None
        self._ordered_at = -math.inf
        self._sent_at = -math.inf
        self._has_set_off = False

    def width_at(self, position: float) -> float:
        closure = (position - self._settings.open) / (self._settings.closed - self._settings.open)
        opening = linkage.opening_at(closure) if self._settings.linkage == "2f-85" else np.clip(1 - closure, 0, 1)
        return self._stroke * float(opening)

    def position_for(self, width: float) -> float:
        opening = min(width / self._stroke, 1.0)
        closure = linkage.closure_for(opening) if self._settings.linkage == "2f-85" else 1 - opening
        return self._settings.open + closure * (self._settings.closed - self._settings.open)

    def fill_order(self, order: RosMessage, position: float) -> RosMessage:
        """Fills in an empty goal or message for the gripper's kind of controller, and returns it."""
        settings = self._settings
        if settings.controller == "gripper_action":
            order.command.position = position
            order.command.max_effort = self._effort
        elif settings.controller == "parallel_gripper_action":
            order.command.name = [settings.joint]
            order.command.position = [position]
            order.command.effort = [self._effort]
        else:
            order.data = [position]
        return order

    def hear(self, stamp: float, position: float) -> None:
        widths = self._widths
        if widths and stamp <= widths[-1].stamp:
            return
        widths.append(_Reading(stamp, self.width_at(position)))
        while len(widths) > 1 and widths[1].stamp <= stamp - _STILL_TIME:
            widths.popleft()
        self._has_set_off |= self._are_moving and widths[0].stamp >= self._ordered_at

    def obey(self, command: GripperCommand, now: float) -> float | None:
        """The position to send to the controller now, if any. The job repeats its command for as long as it holds."""
        if self._command is None or command.id > self._command.id:
            self._command = command
            self._ordered_at = now
            self._has_set_off = False
        elif command.id < self._command.id or not self._is_repeat_due(now):
            return None
        self._sent_at = now
        return self.position_for(command.width)

    def state(self) -> GripperState | None:
        """None until the joint has been heard for long enough to tell whether it moves."""
        if not self._widths or self._widths[-1].stamp - self._widths[0].stamp < _STILL_TIME:
            return None
        stamp, width = self._widths[-1]
        if self._command is None:
            return GripperState(stamp, NO_GRIPPER_COMMAND, width, self._are_moving, holding=False)
        is_starting = self._gap != 0 and not self._has_set_off and stamp < self._ordered_at + _REACTION_TIME
        moving = self._are_moving or is_starting
        return GripperState(stamp, self._command.id, width, moving, holding=not moving and self._gap > 0)

    def _is_repeat_due(self, now: float) -> bool:
        stand_short = self._gap != 0 and not self._are_moving
        return stand_short and now >= self._sent_at + _REPEAT_TIME

    @property
    def _are_moving(self) -> bool:
        widths = [width for _, width in self._widths]
        return max(widths) - min(widths) > _STILL_SHARE * self._stroke

    @property
    def _gap(self) -> float:
        """By how much (m) the fingers are wider than ordered. It is 0 if they are near enough, or if nobody knows."""
        if self._command is None or not self._widths:
            return 0.0
        gap = self._widths[-1].width - min(self._command.width, self._stroke)
        return gap if abs(gap) > _TARGET_SHARE * self._stroke else 0.0
