"""From a block's first touch until its support bears it: lays it flat, and lowers it the rest of the way.

The gripper's lean changes with its load, so a block that stood level when it was gripped hangs askew, and lands on
one edge. Friction holds that edge. If the fingers opened then, the block would tip over it and slam down.
"""

import math

import numpy as np

from cranestack.files.task import Block
from cranestack.geometry import YAW, Array, Z, planar_rotation
from cranestack.model.machine import Machine

CREEP_SHARE = 1 / 20
"""Of the routine's `approach_speed`, how fast a block is lowered by touch. The force on its support grows with it."""

_LEVELLING_PERIODS = 0.6
"""In swings, how long the suspension takes to move over."""
_HARMLESS_FALL = 0.4
"""In tolerances. A block whose middle would fall by less is not laid flat first."""
_DEEPEST = 2.0
"""In tolerances, how far a block is lowered after its first touch, besides what laying it flat takes."""
_HOLDING_SHARE = 0.3
"""An edge that bears this share of the block's weight does not slide."""


class Landing:
    """Moves the MPC's reference and its model's rest together, so that the block turns about its landed edge.

    Attributes:
        lean_shift: How far (rad, along x and y) the support holds the gripper off its free rest.
        has_begun: Whether the block has touched, and has not been given up since.
    """

    def __init__(self, machine: Machine) -> None:
        rig = machine.rig
        self._share_per_step = rig.mpc.step * machine.frequency / (math.tau * _LEVELLING_PERIODS)
        self._creep_per_step = rig.mpc.step * CREEP_SHARE * rig.routine.approach_speed
        self._tolerance = rig.tolerance.position
        self.forget()

    def forget(self) -> None:
        """For a gripper without a block, or with one that it was not seen to grip."""
        self._level_lean: Array | None = None
        self._whole_lean_shift = np.zeros(2)
        self._whole_grip_shift = np.zeros(3)
        self._share = 0.0
        self._crept = 0.0
        self.has_begun = False
        self.lean_shift = np.zeros(2)

    def grip(self, lean: Array, yaw: float) -> None:
        """Notes the gripper's `lean` (rad, base frame) and `yaw` (rad) while its new block still stands."""
        self.forget()
        self._level_lean = planar_rotation(-yaw) @ lean

    @property
    def is_level(self) -> bool:
        """Whether the block is known to lie flat, or as flat as need be."""
        return self.has_begun and (self._share == 1 or not self._whole_lean_shift.any())

    @property
    def is_at_work(self) -> bool:
        return self.has_begun or self._share > 0

    def begin(self, block: Block, grip_from_block: Array, rest_lean: Array, yaw: float) -> None:
        """The `block` has touched, with the gripper at its `rest_lean` (rad) and at `yaw` (rad)."""
        self.has_begun = True
        self._crept = 0.0
        if self._level_lean is None or self._share:
            return
        lean_shift = planar_rotation(yaw) @ self._level_lean - rest_lean
        tilt = planar_rotation(-yaw - grip_from_block[YAW]) @ lean_shift
        fall = float(np.abs(tilt) @ block.size[:2]) / 2
        above_bottom = block.size[Z] / 2 - grip_from_block[Z]
        self._whole_lean_shift = lean_shift if fall > _HARMLESS_FALL * self._tolerance else np.zeros(2)
        self._whole_grip_shift = np.append(above_bottom * lean_shift, -fall)

    def advance(self, borne_share: float) -> Array:
        """How far (m, in the base frame) the reference moves in this cycle, while the support bears that share."""
        shift = np.zeros(3)
        if not self.is_level and borne_share > 0:
            shift = self._turn(self._share_per_step) * self._whole_grip_shift
        if (self.is_level or borne_share < _HOLDING_SHARE) and self._crept < _DEEPEST * self._tolerance:
            self._crept += self._creep_per_step
            shift[Z] -= self._creep_per_step
        return shift

    def give_up(self) -> None:
        """Call it in each cycle in which the block is not to land. Its lean then goes back."""
        self.has_begun = False
        if self._share:
            self._turn(-self._share_per_step)

    def _turn(self, step: float) -> float:
        """Returns the share of the whole turn that this makes. The turn starts and ends smoothly."""
        before = _smooth_step(self._share)
        self._share = min(max(self._share + step, 0.0), 1.0)
        self.lean_shift = _smooth_step(self._share) * self._whole_lean_shift
        return _smooth_step(self._share) - before


def _smooth_step(share: float) -> float:
    return share * share * (3 - 2 * share)
