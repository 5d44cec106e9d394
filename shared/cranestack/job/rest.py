"""When the gripper counts as at rest. Indoors that is a fraction of a millimetre; in wind it is a lull."""

import math

import numpy as np

from cranestack.geometry import Array, pose_gap
from cranestack.job.feedback import Feedback
from cranestack.job.routine import Condition, Routine, Setback
from cranestack.job.site import Site

_SETTLED_TICKS = 2
"""One is not enough, since a swing is slow too as it turns."""
_STRICT_PERIODS = 1.0
_DOUBLING_PERIODS = 0.5
"""In swings: so long the routine's own bounds are waited for, and from then on they double so often."""
_REMEMBERED_SHARE = 0.6
"""The next wait begins with this share of the bound that the last one needed."""


class Rest:
    """Waits for the grip to come to rest on its reference, and learns how calm it can get."""

    def __init__(self, site: Site, feedback: Feedback) -> None:
        self._feedback = feedback
        self._routine = site.task.rig.routine
        self._yaw_radius = site.task.rig.planner.yaw_radius
        self._period = site.swing_period
        self._length = site.pendulum_length
        self._needed = 0.0
        """m. The bound that the last wait ended with, if the routine's own would not do."""

    def wait_for(self, slack: float, leeway: float, interrupt: Condition) -> Routine[bool]:
        """False if interrupted. Raises `Setback` if even an error of `leeway` (m) is not reached in time."""
        feedback = self._feedback
        strict = slack * self._routine.settled_error
        first = max(strict, _REMEMBERED_SHARE * self._needed)
        strict_time = _STRICT_PERIODS * self._period if first == strict else 0.0
        began = feedback.clock
        settled_ticks = 0
        rest_leans: list[Array] = []
        while True:
            waited = feedback.clock - began
            doublings = max(0.0, waited - strict_time) / (_DOUBLING_PERIODS * self._period)
            widest = max(strict, leeway)
            bound = first * 2 ** min(doublings, math.log2(widest / first))
            settled_ticks = settled_ticks + 1 if self._is_within(bound, strict, slack) else 0
            if settled_ticks == _SETTLED_TICKS:
                self._needed = bound if bound > strict else _REMEMBERED_SHARE * self._needed
                return True
            if interrupt():
                return False
            if waited > self._routine.patience:
                raise Setback(self._why_restless(np.array(rest_leans), widest))
            rest_leans.append(feedback.tracking.rest_lean)
            yield

    def _is_within(self, bound: float, strict: float, slack: float) -> bool:
        """What `bound` (m) has beyond the `strict` one also allows the speed of a swing that wide."""
        tracking = self._feedback.tracking
        distance, turn = pose_gap(tracking.pose, tracking.reference)
        error = max(distance, turn * self._yaw_radius / 2)
        fastest = slack * self._routine.settled_speed + (bound - strict) * math.tau / self._period
        return error < bound and tracking.speed < fastest

    def _why_restless(self, rest_leans: Array, bound: float) -> str:
        restless = "the gripper does not come to rest at its place"
        pushed_about = self._length * float(np.linalg.norm(rest_leans.std(0))) if rest_leans.size else 0.0
        if pushed_about < bound / 2:
            return restless
        return f"{restless}: gusts of wind push it about by {1000 * pushed_about:.0f} mm, and no lull came"
