"""machine.yaml, the calibration file that says how a machine differs from its drawing. See docs/calibration.md."""

import math
from dataclasses import dataclass, field

from cranestack.files.keys import Angle, Located, key

LONGEST_EXTRA_LAG = 0.25
"""s."""
LARGEST_GAIN_ERROR = 0.6
WIDEST_DEAD_BAND = 0.1
"""As a share of the joint's top speed."""


@dataclass(frozen=True, kw_only=True)
class MeasuredJoint(Located):
    """One joint. Its values are in rad if it turns, and in m if it slides."""

    zero: float = key(0.0, low=-0.2, high=0.2, angle=Angle.EITHER)
    """For an actuated joint: added to its encoder's reading, it gives the true position."""
    extra_lag: float = key(0.0, low=-LONGEST_EXTRA_LAG, high=LONGEST_EXTRA_LAG, unit="s")
    """For an actuated joint: the time constant of its drive, beyond the rig file's."""
    gain_error: float = key(0.0, low=-LARGEST_GAIN_ERROR, high=LARGEST_GAIN_ERROR)
    """For a hydraulic joint: the share by which its valve gives more speed than it is asked for."""
    dead_band: float = key(0.0, low=0, high=1)
    """For a hydraulic joint: the speed, per second, up to which its valve stays shut."""
    torque: float = key(0.0, unit="N m")
    """For a passive joint: the torque of the cables or hoses across it, with the joint at home."""
    spring: float = key(0.0, low=0, unit="N m/rad")
    """For a passive joint: how fast that torque falls as the joint's angle rises."""


@dataclass(frozen=True, kw_only=True)
class MeasuredMachine(Located):
    """The content of machine.yaml, which `cranestack commission` writes."""

    downhill: tuple[float, ...] = key((0.0, 0.0), low=-math.radians(15), high=math.radians(15), length=2)
    """The x and y of gravity's unit vector in the base frame: the tilt of the base, in rad."""
    joints: dict[str, MeasuredJoint] = field(default_factory=dict)
    """The joints, by name. One that is left out is as its drawing says."""

    def joint(self, name: str) -> MeasuredJoint:
        return self.joints.get(name, MeasuredJoint())
