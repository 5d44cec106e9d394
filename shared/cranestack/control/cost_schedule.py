"""Gain scheduling: how the cost's weights follow the size of the swing and the loop's delay."""

import math

import numpy as np

from cranestack.geometry import GRAVITY, Array
from cranestack.model.machine import Machine

_TRAVEL_LEAN_MARGIN = 1.5
"""While the crane travels, so many times the lean of its own acceleration is no disturbance."""
_DELAY_FORGETTING = 0.05
"""Seconds of delay that are forgotten each second. A computer that was slow a moment ago will be so again."""
_GUST_MARGIN = 8.0
"""So many times the usual gust is no shove."""
_GUST_PERIODS = 3.0
"""The time constant, in swings, with which gusts are measured."""
_STILL_AIR = 0.004
"""rad. Friction and the sensors' noise move the learnt rest by this much."""
_SHARPNESS = 4
"""The power with which the swing takes priority as it passes the rig's `calm_swing`."""


class CostSchedule:
    """After a shove the swing comes first, since holding the position would spend the inputs that damp it.

    The position then returns slowly, because going back briskly would lean the gripper again.
    """

    def __init__(self, machine: Machine) -> None:
        settings = machine.rig.mpc
        hydraulics = machine.rig.hydraulics
        self._settings = settings
        self._frequency = machine.frequency
        self._usual_delay = settings.step + settings.lead + (hydraulics.dead_time if hydraulics else 0.0)
        self._recent_extra_delay = 0.0
        self._travel_lean = _TRAVEL_LEAN_MARGIN * settings.acceleration / GRAVITY
        self._decay = math.exp(-settings.step / settings.calming)
        self._recent_disturbance = 0.0
        self._share_of_period = settings.step * self._frequency / math.tau
        self._slow_rest_lean: Array | None = None
        self._gusts = 0.0

    def scales(self, swing_amplitude: float, travelling: bool, delay: float, rest_lean: Array) -> Array:
        """The factors on the residuals of the pose, the swing rate and the lean. Call it once a cycle.

        `swing_amplitude` is in rad, and `delay` (s) runs from the oldest measurement to the plan's start. Errors grow
        over a long prediction, and brisk feedback would amplify them into an oscillation, so all three then shrink.
        A `rest_lean` (rad) that keeps changing means gusts, whose swing is no reason to give up the position.
        """
        settings = self._settings
        disturbance = swing_amplitude - self._travel_lean if travelling else swing_amplitude
        disturbance -= _GUST_MARGIN * self._measure_gusts(rest_lean)
        self._recent_disturbance = max(disturbance, self._recent_disturbance * self._decay)
        calm = 1 / (1 + (self._recent_disturbance / settings.calm_swing) ** _SHARPNESS)
        shoved = 1 - calm
        pose_weight = calm + shoved * settings.shoved_position
        swing_rate_weight = calm + shoved * settings.shoved_swing_rate

        fading_delay = self._recent_extra_delay - _DELAY_FORGETTING * settings.step
        self._recent_extra_delay = max(delay - self._usual_delay, fading_delay, 0.0)
        gentleness = 1 / (1 + (self._recent_extra_delay * self._frequency) ** 2)
        return gentleness * np.sqrt((pose_weight, swing_rate_weight, shoved))

    def _measure_gusts(self, rest_lean: Array) -> float:
        """How far (rad) the rest usually is from its mean over the last swing."""
        slow = rest_lean if self._slow_rest_lean is None else self._slow_rest_lean
        self._slow_rest_lean = slow + self._share_of_period * (rest_lean - slow)
        change = max(0.0, math.dist(rest_lean, slow) - _STILL_AIR)
        self._gusts += self._share_of_period / _GUST_PERIODS * (change - self._gusts)
        return self._gusts
