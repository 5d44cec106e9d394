"""ros2_control's JointTrajectoryController, as its documents and source describe it on humble and jazzy.

It shares nothing with cranestack's end, so that a mistake in one shows against the other.
"""

import bisect
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

_FLOAT32_EPSILON = 1.2e-7


def seconds(time: Any) -> float:
    """Of a builtin_interfaces/Time or Duration."""
    return time.sec + 1e-9 * time.nanosec


class TrajectoryController:
    """Takes the place of a `Plant`'s receiver. It checks no limit and no following error, as by default.

    `names` are the joints' in the plant's order. Times are the plant's (s).

    Attributes:
        rejections: Why each trajectory that was ignored was.
    """

    def __init__(self, names: list[str], position: Sequence[float]) -> None:
        self.position = np.array(position)
        self.velocity = np.zeros(len(names))
        self.acceleration = np.zeros(len(names))
        self.trims = np.zeros((3, len(names)))
        self.rejections: list[str] = []
        self._names = names
        self._measured = [self.position, self.velocity]
        self._arriving: deque[tuple[float, float, Any]] = deque()
        self._times: list[float] = []
        self._cubics = np.empty((0, 4, len(names)))
        self._end = self.position

    def receive(self, message: Any, arrival: float, epoch: float) -> None:
        """It is seen from its `arrival` on, however far the plant trails. ROS's clock is `epoch` (s) ahead."""
        self._arriving.append((arrival, epoch, message))

    def _take_over(self, message: Any, now: float, epoch: float) -> None:
        """A new trajectory discards the old one."""
        start = seconds(message.header.stamp) - epoch if seconds(message.header.stamp) else now
        times = [start + seconds(point.time_from_start) for point in message.points]
        objection = self._objection(message, times, now)
        if objection:
            self.rejections.append(objection)
            return
        order = [list(message.joint_names).index(name) for name in self._names]
        states = np.array([[point.positions, point.velocities] for point in message.points])[..., order]
        if now < times[0]:  # it is approached from the measured state, and not from the last command
            times = [now, *times]
            states = np.concatenate([[self._measured], states])
        self._times = times
        self._cubics = _cubics(times, states)
        self._end = states[-1, 0]

    def _objection(self, message: Any, times: list[float], now: float) -> str:
        if sorted(message.joint_names) != sorted(self._names):
            return "its joints are not the controller's"
        if not times or times[-1] < now:
            return "it ends in the past"
        if (np.diff(times) <= 0).any():
            return "its times do not rise"
        if any(len(point.velocities) != len(self._names) or len(point.accelerations) for point in message.points):
            return "only positions with velocities are emulated"
        if np.abs(message.points[-1].velocities).max() > _FLOAT32_EPSILON:
            return "its last point moves"
        return ""

    def measure(self, now: float, position: Sequence[float], velocity: Sequence[float]) -> None:
        self._measured = [position, velocity]

    def cycle(self, now: float) -> None:
        """Samples the cubic between the two points around `now`. After the last point it holds that."""
        while self._arriving and self._arriving[0][0] <= now:
            _, epoch, message = self._arriving.popleft()
            self._take_over(message, now, epoch)
        if not self._times:
            return
        index = max(1, bisect.bisect_right(self._times, now))
        if index == len(self._times):
            self.position = self._end
            self.velocity = self.acceleration = np.zeros(len(self._names))
            return
        time = now - self._times[index - 1]
        square = time * time
        powers = np.array([[1, time, square, square * time], [0, 1, 2 * time, 3 * square], [0, 0, 2, 6 * time]])
        self.position, self.velocity, self.acceleration = powers @ self._cubics[index - 1]


def _cubics(times: list[float], states: np.ndarray) -> np.ndarray:
    """Each segment's coefficients, from the constant one up: (segments, 4, joints)."""
    spans = np.diff(times)[:, None]
    positions, velocities = states.transpose(1, 0, 2)
    mean_speeds = np.diff(positions, axis=0) / spans
    squares = (3 * mean_speeds - 2 * velocities[:-1] - velocities[1:]) / spans
    cubes = (velocities[:-1] + velocities[1:] - 2 * mean_speeds) / spans**2
    return np.stack([positions[:-1], velocities[:-1], squares, cubes], axis=1)
