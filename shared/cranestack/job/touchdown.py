"""The last stretch of `lower`: down slowly, until the drives' efforts show that a support has taken the load."""

import math

from cranestack.control.landing import CREEP_SHARE
from cranestack.geometry import UP, XY, Array, Z
from cranestack.job.routine import Condition, Routine, Setback
from cranestack.job.workcell import Workcell
from cranestack.messages import NO_BLOCK

_SLOW_FROM = 1.5
_SLOW_TO = 2.0
"""In tolerances: how far above its expected height a block is lowered slowly, and how far below that at most."""
_HIGHEST_SUPPORT = 3.0
"""In tolerances. Whatever takes the load above that is not the block's support."""
LEEWAY = 0.35
"""In tolerances, how far beside its place a block may be as the slow stretch begins."""
_LANDING_ERRORS = (0.5, 0.65, 0.8)
"""And when it has landed, at each try. A support that rocks takes the block aside every time."""
_CONFIRMING_TIME = 0.1
"""s. The support must be felt for so long."""
_WEIGHING_WAIT = 2.0
"""s. Weighing the free load takes the MPC a tenth of that."""
_LANDING_WAIT = 1 / 4
"""Of the routine's patience."""


class Touchdown:
    """Lowers the held block to the `goal` of the grip. It gives up when `seems_lost` comes true."""

    def __init__(self, cell: Workcell, goal: Array, seems_lost: Condition, tries: int) -> None:
        """`tries` counts the block's earlier descents."""
        self._cell = cell
        self._feedback = cell.feedback
        self._goal = goal
        self._landing_error = _LANDING_ERRORS[min(tries, len(_LANDING_ERRORS) - 1)] * cell.rig.tolerance.position
        self._seems_lost = seems_lost
        self._tolerance = cell.rig.tolerance.position

    def run(self) -> Routine[bool]:
        """True once the block stands at its place, and False if it must rise and come again.

        Raises `Setback` if there is no support at about the expected height.
        """
        cell = self._cell
        if self._feedback.tracking.touch == "unavailable":
            if not cell.progress.placed:
                cell.log("The joint controller reports no efforts, so blocks are set down by sight and not by touch.")
            goal = self._goal + UP * cell.settings.release_gap
            return (yield from cell.mover.descend(goal, NO_BLOCK, self._seems_lost, LEEWAY * self._tolerance))
        if not (yield from self._feedback.wait(lambda: not self._is("ready"), _WEIGHING_WAIT)):
            raise Setback("the MPC cannot weigh it, since the joint states come too seldom")
        above = self._goal + UP * _SLOW_FROM * self._tolerance
        is_above = yield from cell.mover.descend(above, NO_BLOCK, self._has_met_something, LEEWAY * self._tolerance)
        cell.progress.pressing = True
        if is_above:
            yield from self._creep()
        objection = "it was disturbed on the way down"
        if self._is("touching") or self._is("felt"):
            is_borne = yield from self._await_support()
            objection = self._accept_support() if is_borne else "it touched something that did not take its weight"
        if objection:
            cell.log(f"Block {cell.progress.held} is raised again: {objection}.")
        return not objection

    def _await_support(self) -> Routine[bool]:
        """From the first touch on, the MPC lowers the block by itself."""
        feedback = self._feedback
        give_up = feedback.clock + self._cell.settings.patience * _LANDING_WAIT
        while feedback.clock < give_up and not (
            self._seems_lost() or feedback.permit.braking or self._is("unavailable")
        ):
            if self._is("felt") and not (yield from feedback.wait(lambda: not self._is("felt"), _CONFIRMING_TIME)):
                return True
            yield
        return False

    def _is(self, touch: str) -> bool:
        return self._feedback.tracking.touch == touch

    def _has_met_something(self) -> bool:
        """Or it could no longer tell."""
        return not self._is("feeling") or self._seems_lost()

    def _creep(self) -> Routine[None]:
        mover = self._cell.mover
        depth = min(_SLOW_TO * self._tolerance, self._room_under_the_fingers())
        lowest = self._goal - UP * depth
        speed = CREEP_SHARE * self._cell.settings.approach_speed
        upset = mover.watch_for_upset(self._has_met_something, leeway=0.0)
        if (yield from mover.go([lowest], straight=True, interrupt=upset, speed=speed)) is not None:
            raise Setback(f"no support takes its weight, even {1000 * depth:.0f} mm below where one should be")

    def _room_under_the_fingers(self) -> float:
        """How far (m) the held block reaches below their tips."""
        cell = self._cell
        half_height = cell.task.blocks[cell.progress.held].size[Z] / 2
        return max(0.0, half_height - float(cell.progress.held_offset[Z]) - cell.rig.gripper.tip)

    def _accept_support(self) -> str:
        """Notes the support's height, or returns why the block must not stay where it has landed."""
        tracking = self._feedback.tracking
        height = tracking.pose[Z] - self._goal[Z]
        if height > _HIGHEST_SUPPORT * self._tolerance:
            raise Setback(f"it lands on something {1000 * height:.0f} mm above its place")
        aside = math.dist(tracking.pose[XY], tracking.reference[XY])
        if aside > self._landing_error:
            return f"it landed {1000 * aside:.1f} mm beside its place"
        self._cell.progress.support_height = (float(tracking.pose[Z]),)
        return ""
