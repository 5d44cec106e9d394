"""The finger linkage of a Robotiq 2F-85. Its closure and its opening are both shares of the stroke, from 0 to 1."""

import math

import numpy as np

_ANGLES = (0.872, 1.667)
"""rad, open and closed. The closure is linear in the angle of each finger's link, and the opening in its cosine."""
_COSINES = (math.cos(_ANGLES[1]), math.cos(_ANGLES[0]))
_SHARES = (0.0, 1.0)


def opening_at(closure: float) -> float:
    """The gap between the fingers when the motor has gone this far."""
    angle = np.interp(closure, _SHARES, _ANGLES)
    return float(np.interp(math.cos(angle), _COSINES, _SHARES))


def closure_for(opening: float) -> float:
    """How far the motor must go to leave this gap."""
    angle = math.acos(np.interp(opening, _SHARES, _COSINES))
    return float(np.interp(angle, _ANGLES, _SHARES))
