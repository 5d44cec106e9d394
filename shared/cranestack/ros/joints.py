"""Picks a crane's actuated joints out of sensor_msgs/JointState, by their names."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cranestack.errors import InputError
from cranestack.files.ros_names import RosNames
from cranestack.messages import JointState
from cranestack.model.machine import Machine
from cranestack.ros.conventions import RosMessage, UnfitMessage


def ros_joint_names(machine: Machine, names: RosNames) -> list[str]:
    """What ROS calls each actuated joint, in the machine's order."""
    unknown = ", ".join(name for name in names.joints if name not in machine.names)
    if unknown:
        raise InputError(f"the ROS file's joints: the rig has no {unknown}; it has: {', '.join(machine.names)}")
    in_ros = [names.joints.get(machine.names[joint], machine.names[joint]) for joint in machine.actuated]
    twice = next((name for name in in_ros if in_ros.count(name) > 1), None)
    if twice is not None:
        raise InputError(f"the ROS file's joints: {twice} stands for two joints; each needs a name of its own")
    return in_ros


class _Reading(NamedTuple):
    """One joint in one message. What the message lacks is NaN."""

    position: float
    velocity: float
    effort: float


class JointCollector:
    """Gives a state whenever each of the joints called `names` has been heard anew, since publishers may share them."""

    def __init__(self, names: list[str]) -> None:
        self._names = names
        self._heard: dict[str, _Reading] = {}
        self._last: JointState | None = None

    @property
    def unheard(self) -> list[str]:
        """The joints that the next state waits for."""
        return [name for name in self._names if name not in self._heard]

    def add(self, message: RosMessage, stamp: float) -> JointState | None:
        """Velocities that the messages lack come from the change since the last state, and are zero in the first."""
        columns = [_column(message, field) for field in _Reading._fields]
        for name, *values in zip(message.name, *columns, strict=True):
            reading = _Reading(*values)
            if name in self._names and math.isfinite(reading.position):
                self._heard[name] = reading
        if self.unheard:
            return None
        position, velocity, effort = np.array([self._heard.pop(name) for name in self._names]).T.copy()
        last = self._last
        if last is not None and stamp <= last.stamp:
            differences = last.velocity
        else:
            differences = np.zeros_like(position) if last is None else (position - last.position) / (stamp - last.stamp)
        self._last = JointState(
            stamp,
            position,
            np.where(np.isfinite(velocity), velocity, differences),
            clock_offset=0.0,
            command_age=0.0,
            braking=False,
            effort=effort if np.isfinite(effort).all() else np.empty(0),
        )
        return self._last


def _column(message: RosMessage, field: str) -> Sequence[float]:
    values = getattr(message, field)
    if len(values) not in (0, len(message.name)):
        raise UnfitMessage(f"it has {len(message.name)} names, but {len(values)} values of {field}")
    return values if len(values) else [math.nan] * len(message.name)
