"""What the console knows of a run at one moment. It is made from messages alone, live or from a recording."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from cranestack import messages
from cranestack.console.camera_picture import CameraPicture, Picture
from cranestack.console.outlook import Outlook, Prospect
from cranestack.files.calibration import Calibration
from cranestack.files.task import Task
from cranestack.geometry import XY, Array, Z
from cranestack.model.machine import Machine

STREAMS = (
    "joint_state",
    "passive_state",
    "gripper_state",
    "imu",
    "image",
    "sightings",
    "boxes",
    "estimates",
    "world",
    "site_map",
    "job",
    "path",
    "plan",
    "tracking",
    "guard",
    "true_scene",
)
"""The streams that the console shows, or by which it knows that their senders are well."""

_PLOTTED_PERIODS = 6
_SHORTEST_PLOT = 10.0
"""s."""
_PLOTTED_POINTS = 200


@dataclass(frozen=True)
class Situation:
    """One moment, at the time `now` (s).

    Attributes:
        newest: The newest message of each stream, but for the images.
        heard_at: When that arrived (s).
        joints: All of the crane's, as measured; None until they have been.
        leans: Rows of a time (s) and the gripper's lean along x and y (rad), over the last `plotted_time` (s).
    """

    now: float
    newest: dict[str, Any]
    heard_at: dict[str, float]
    joints: Array | None
    leans: Array
    plotted_time: float
    picture: Picture | None
    prospect: Prospect

    @property
    def job(self) -> messages.Job | None:
        return self.newest.get("job")

    @property
    def tracking(self) -> messages.Tracking | None:
        return self.newest.get("tracking")

    def age(self, stream: str) -> float:
        """s since its newest message arrived; infinite before the first."""
        return self.now - self.heard_at.get(stream, -math.inf)


class Watcher:
    """Give it each message of `STREAMS`, and ask it for the `situation`."""

    def __init__(self, task: Task, machine: Machine, calibration: Calibration) -> None:
        self._machine = machine
        self._camera = CameraPicture(task, machine, calibration)
        self._outlook = Outlook(len(task.slots or task.schedule))
        self._newest: dict[str, Any] = {}
        self._heard_at: dict[str, float] = {}
        self._plotted_time = max(_SHORTEST_PLOT, _PLOTTED_PERIODS * math.tau / machine.frequency)
        self._leans: deque[tuple[float, float, float]] = deque(maxlen=2 * _PLOTTED_POINTS)

    @property
    def job(self) -> messages.Job | None:
        return self._newest.get("job")

    def hear(self, stream: str, message: messages.Message, now: float) -> None:
        self._heard_at[stream] = now
        self._camera.hear(stream, message)
        if not isinstance(message, messages.Image):
            self._newest[stream] = message
        if isinstance(message, messages.Job):
            self._outlook.follow(message)
        elif isinstance(message, messages.PassiveState):
            self._note_lean(now)

    def situation(self, now: float) -> Situation:
        leans = np.array([row for row in self._leans if row[0] > now - self._plotted_time]).reshape(-1, 3)
        return Situation(
            now=now,
            newest=dict(self._newest),
            heard_at=dict(self._heard_at),
            joints=self._joints(),
            leans=leans,
            plotted_time=self._plotted_time,
            picture=self._camera.picture(),
            prospect=self._outlook.prospect,
        )

    def _joints(self) -> Array | None:
        """They come from the sensors, so that the picture goes on while the MPC is down."""
        if "joint_state" not in self._newest or "passive_state" not in self._newest:
            return None
        machine = self._machine
        joints = machine.join(self._newest["joint_state"].position, self._newest["passive_state"].angle)
        return joints if np.isfinite(joints).all() else None

    def _note_lean(self, now: float) -> None:
        if self._leans and now - self._leans[-1][0] < 0.8 * self._plotted_time / _PLOTTED_POINTS:
            return
        joints = self._joints()
        if joints is not None:
            upwards = self._machine.base_from_frame(joints, self._machine.grip_frame)[:, Z]
            x, y = -np.arcsin(np.clip(upwards[XY], -1, 1))
            self._leans.append((now, x, y))
