"""How far ahead a plan must start, so that it reaches the joint controller before it is due."""

from collections import deque

from cranestack.files.settings import MpcSettings
from cranestack.link.receiver import MAX_COMMAND_SKEW, MAX_LEAD
from cranestack.messages import JointState

_WINDOW = 40
_OUTLIERS = 2
"""The lead covers the transit times of the last so many cycles, but for the longest few."""
_MARGIN = 0.002
"""s."""
_LIMIT_SHARE = 0.7
"""Of the earliest that the controller accepts a command."""
_RECOVERED_SHARE = 0.8
"""Of the longest lead. A link that was too slow must need less than this before it is used again."""
_FALL_RATE = 0.1
"""In steps a cycle. It rises by up to one."""
_USUAL_STATE_AGE = 0.03
"""s. A state's age when the link adds nothing."""


class Lead:
    """`seconds` is the rig's `mpc.lead` on a quick link, and grows with the delay that is measured.

    A plan that arrives late is not what the MPC predicted over: the swing's feedback then acts with an unknown
    delay, and can pump the swing. A plan that starts late enough has a known delay, which the MPC predicts over.
    """

    def __init__(self, settings: MpcSettings) -> None:
        self._least = settings.lead
        self._step = settings.step
        self._transits = deque([0.0] * _WINDOW, maxlen=_WINDOW)
        self.seconds = settings.lead
        self.falls_short = False
        """The link needs more than the longest lead that is safe."""

    def update(self, now: float, joints: JointState) -> None:
        """Call once a cycle."""
        if joints.reference_position.size:
            self._transits.append(joints.command_transit)
            most = _LIMIT_SHARE * MAX_LEAD
        else:
            # Version 1 does not report it, so the states' delay stands in. The newest state is a quick one.
            self._transits.append(2 * (now - joints.stamp - _USUAL_STATE_AGE))
            most = _LIMIT_SHARE * MAX_COMMAND_SKEW
        needed = sorted(self._transits)[-1 - _OUTLIERS] + _MARGIN
        self.falls_short = needed > max(most * (_RECOVERED_SHARE if self.falls_short else 1.0), self._least)
        wanted = max(self._least, min(needed, most))
        self.seconds = min(max(wanted, self.seconds - _FALL_RATE * self._step), self.seconds + self._step)
