"""Tells the torque that a turned IMU feigns from that of gusts."""

import math

from cranestack.geometry import Array

_LEAST_COHERENCE = 0.6
_MEMORY_PERIODS = 1.0
"""The time constant of the means, in swings."""


class Echo:
    """An IMU that has turned about the vertical shows the swing turned, and so the crane's own acceleration too.

    The torque that the model cannot explain is then a turned and scaled copy of the inertial torque, which a gust's is
    not. With both as complex numbers, that is their coherence.
    """

    def __init__(self, period: float) -> None:
        self._memory = _MEMORY_PERIODS * period
        self._stamp = -math.inf
        self._means: tuple[complex, complex] | None = None
        self._cross = 0j
        self._unexplained_power = 0.0
        self._inertial_power = 0.0

    def add(self, stamp: float, unexplained: Array, inertial: Array) -> None:
        """Takes the two torques on the passive joints, in any one unit."""
        weight = min((stamp - self._stamp) / self._memory, 1 / 8)
        if weight <= 0:
            return
        self._stamp = stamp
        torques = complex(*unexplained), complex(*inertial)
        unexplained_mean, inertial_mean = self._means or torques
        effect = torques[0] - unexplained_mean
        cause = torques[1] - inertial_mean
        self._means = unexplained_mean + weight * effect, inertial_mean + weight * cause
        self._cross += weight * (effect * cause.conjugate() - self._cross)
        self._unexplained_power += weight * (abs(effect) ** 2 - self._unexplained_power)
        self._inertial_power += weight * (abs(cause) ** 2 - self._inertial_power)

    @property
    def is_heard(self) -> bool:
        return abs(self._cross) ** 2 > _LEAST_COHERENCE * self._unexplained_power * self._inertial_power
