"""While the job is paused, its operator may drive the crane: by jogging, or to a place that they have picked."""

import math

import numpy as np

from cranestack.errors import JobError
from cranestack.geometry import POSE_SIZE, XYZ, YAW, Array, X, Y, Z
from cranestack.job.held_block import load_has_slipped, load_of
from cranestack.job.mover import Refusal
from cranestack.job.routine import Routine, Setback
from cranestack.job.startup import Startup
from cranestack.job.workcell import Workcell
from cranestack.messages import DAMP_IN_PLACE, KEEP_JOINTS_STILL

_JOG_SPEED = 0.4
"""Of the rig's top speed."""
_LONGEST_TURN = 0.9 * math.pi
"""rad, in one jog. A straight move turns the short way round."""
_SAME_DIRECTION = math.cos(math.radians(15))
"""A stick that wavers by less goes on with its jog."""
_QUARTER_TURNS = np.array([0, 1, -1, 2]) * math.pi / 2


def _deflection(stick: Array) -> float:
    """How far a stick is pushed, from 0 to 1."""
    return min(1.0, float(np.linalg.norm(stick)))


class ManualDriving:
    """One pause. Its `run` never ends, and is dropped when the job goes on.

    Attributes:
        has_the_crane: Whether it has given orders of its own, so that the job must begin its phase anew.
    """

    def __init__(self, cell: Workcell, startup: Startup) -> None:
        self._cell = cell
        self._startup = startup
        self._operator = cell.operator
        self._mover = cell.mover
        self._feedback = cell.feedback
        self._stick = 1.0
        self.has_the_crane = False

    @property
    def may_travel(self) -> bool:
        """The sequencer asks this at every tick, whatever `run` is doing."""
        return self._operator.driving == "moving" and self._operator.held_controls is not None

    @property
    def speed_share(self) -> float:
        """How far a gamepad's stick is pushed."""
        return self._stick if self.may_travel else 1.0

    def run(self) -> Routine[None]:
        operator = self._operator
        # The move stays in force while the crane brakes, so that a blow on the way still counts as one in transit.
        yield from self._feedback.wait(lambda: self._mover.is_at_rest, self._cell.settings.patience)
        self._mover.stop()
        if operator.choices.has_started and not self._startup.is_done:
            operator.notice = "checking the sensors, which moves the arm by about a millimetre"
            yield from self._startup.prepare()
            operator.notice = ""
        self._announce_readiness()
        # A control that was held before this began is no order to move.
        yield from self._await_release()
        while True:
            self._announce_readiness()
            try:
                yield from self._obey_the_controls()
            except (Setback, JobError) as hindrance:
                operator.driving = "blocked"
                operator.notice = hindrance.reason if isinstance(hindrance, Refusal) else str(hindrance)
                yield from self._mover.halt()
                yield from self._await_release()
            yield

    def _announce_readiness(self) -> None:
        if self._operator.driving == "busy":
            self._operator.driving = "idle"

    def _obey_the_controls(self) -> Routine[None]:
        operator = self._operator
        held = operator.held_controls
        picked = operator.controls.goal if operator.controls and operator.is_present else np.empty(0)
        if not np.array_equal(picked, operator.goal):
            yield from self._plan_to(picked)
        elif held is not None and held.jog.any():
            yield from self._jog(held.jog)
        elif held is not None and picked.size and operator.driving != "arrived":
            yield from self._go_to(picked)
        elif not operator.damping:
            yield from self._swing_freely()

    def _jog(self, stick: Array) -> Routine[None]:
        operator = self._operator
        rig = self._cell.rig
        direction = stick / np.linalg.norm(stick)

        def must_stop() -> bool:
            held = operator.held_controls
            if held is None or not held.jog.any() or load_has_slipped(self._cell):
                return True
            self._stick = _deflection(held.jog)
            return bool(held.jog @ direction < _SAME_DIRECTION * np.linalg.norm(held.jog))

        self._set_off()
        self._stick = _deflection(stick)
        here = self._feedback.tracking.reference
        distance = 2 * float(np.linalg.norm(self._cell.site.home[XYZ]))
        if direction[YAW]:
            distance = min(distance, _LONGEST_TURN * rig.planner.yaw_radius / abs(direction[YAW]))
        far_end = here + distance * direction / (1, 1, 1, rig.planner.yaw_radius)
        yield from self._mover.head_for(far_end, _JOG_SPEED * rig.mpc.speed, must_stop)
        yield from self._come_to_rest()
        operator.driving = "idle"

    def _plan_to(self, picked: Array) -> Routine[None]:
        """Shows the operator a path, on which nothing moves yet."""
        operator = self._operator
        operator.goal = picked
        operator.driving = "idle"
        operator.notice = ""
        if not picked.size:
            return
        self._take_the_crane()
        objection = yield from self._mover.preview(self._poses_for(picked))
        if objection:
            raise Refusal(objection)
        operator.driving = "planned"

    def _go_to(self, picked: Array) -> Routine[None]:
        operator = self._operator

        def must_stop() -> bool:
            held = operator.held_controls
            is_let_go = held is None or not held.go or not np.array_equal(held.goal, picked)
            return is_let_go or load_has_slipped(self._cell)

        self._set_off()
        self._stick = 1.0
        reached = yield from self._mover.go_directly(self._poses_for(picked), must_stop)
        yield from self._come_to_rest()
        operator.driving = "planned" if reached is None else "arrived"

    def _come_to_rest(self) -> Routine[None]:
        """Raises `Setback` if the load has slipped. The next move allows for where it now hangs."""
        load = load_of(self._cell)
        has_slipped = load_has_slipped(self._cell)
        yield from self._mover.halt()
        if load is None or not has_slipped:
            return
        if load.seems_lost():
            raise Setback("the block seems to have left the fingers; resume, and the job will see to it")
        yield from load.measure()
        raise Setback("the block has slipped in the fingers")

    def _poses_for(self, picked: Array) -> list[Array]:
        """A whole pose is taken as it is. Over a spot (x, y), the grip keeps its height unless it must rise."""
        if len(picked) == POSE_SIZE:
            return [picked]
        cell = self._cell
        here = self._feedback.tracking.reference
        # The gripper may keep its heading against the slewing crane, if it cannot keep it on the site.
        slew = math.atan2(picked[Y], picked[X]) - math.atan2(here[Y], here[X])
        yaws = [here[YAW], *(here[YAW] + slew + _QUARTER_TURNS)]
        height = max(here[Z], cell.site.ground(picked))
        load = self._feedback.gripper.width, cell.task.blocks.get(cell.progress.held), cell.progress.held_offset
        return [cell.site.clear_above(np.array([*picked, height, yaw]), self._feedback.boxes(), *load) for yaw in yaws]

    def _swing_freely(self) -> Routine[None]:
        operator = self._operator
        try:
            self._take_the_crane()
        except Setback:
            operator.damping = True
            raise
        self._mover.order = KEEP_JOINTS_STILL
        while not operator.damping and operator.held_controls is None:
            yield
        operator.damping = True
        self._mover.order = DAMP_IN_PLACE

    def _set_off(self) -> None:
        self._take_the_crane()
        self._operator.driving = "moving"
        self._operator.notice = ""
        if self._operator.choices.stuck:
            self._operator.choices.stuck = ""
            self._cell.progress.setbacks = 0

    def _take_the_crane(self) -> None:
        """Raises `Setback` if the crane may not be driven from where it is."""
        progress = self._cell.progress
        if not self._startup.is_done:
            raise Setback("the start-up checks are not finished; resume, and pause after them")
        if progress.pressing or progress.phase in ("grasp", "release"):
            raise Setback("the block is on its support; resume, retry or set it down")
        progress.leave_descent()
        self.has_the_crane = True

    def _await_release(self) -> Routine[None]:
        """Until the controls are let go or changed."""
        first = self._operator.held_controls
        while first is not None:
            held = self._operator.held_controls
            if held is None or held.go != first.go or not np.array_equal(np.sign(held.jog), np.sign(first.jog)):
                return
            yield
