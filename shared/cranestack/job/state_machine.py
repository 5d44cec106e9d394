"""The whole job as a state machine. `phases.py` lists its transitions, and docs/routine.md draws them.

Each phase can begin anew from wherever the crane stands, so a restarted sequencer carries on in its saved phase.
A `Routine` is a generator, in which each `yield` waits for the sequencer's next tick.
"""

from collections.abc import Callable

import numpy as np

from cranestack.errors import JobError
from cranestack.job.build_plan import BuildPlan
from cranestack.job.camera_check import CameraCheck
from cranestack.job.delivery import Delivery
from cranestack.job.parking import Parking
from cranestack.job.phases import BEFORE_THE_GRASP
from cranestack.job.pickup import Pickup
from cranestack.job.routine import Routine, Setback
from cranestack.job.search import Search
from cranestack.job.startup import Startup
from cranestack.job.verification import Verification
from cranestack.job.workcell import Workcell
from cranestack.messages import DAMP_IN_PLACE, Phase

_PAUSE_AFTER_SETBACK = 1 / 10
"""Of the routine's patience."""


class StateMachine:
    """`run` is the job. Call `camera_check.watch` every tick while that check is pending."""

    def __init__(self, cell: Workcell) -> None:
        self._cell = cell
        self._progress = cell.progress
        self.plan = BuildPlan(cell)
        self.camera_check = CameraCheck(cell)
        self.startup = Startup(cell)
        self._search = Search(cell, self.plan)
        self._verification = Verification(cell, self.plan)
        self._pickup: Pickup | None = None

    @property
    def must_go_slowly(self) -> bool:
        return self.camera_check.pending or (self._pickup is not None and self._pickup.fingertips_may_land)

    def run(self) -> Routine[None]:
        """Raises `JobError` if the job cannot be finished."""
        task = self._cell.task
        yield from self._begin()
        if self.plan.length and self._progress.phase in ("start", "search"):
            yield from self._search.look_at_landmarks()
        # A look at a block counts for the verdict only if nothing can have moved the block since.
        last_change = yield from self._place_all_blocks()
        if task.tour:
            # A tour ends where the task wants the crane to be, so the blocks are measured before it.
            if not self._progress.waypoint:
                yield from self._verification.look_at_all(since=last_change)
            yield from self._tour()
        if task.hold:
            yield from self._hold(task.hold)
            last_change = self._cell.feedback.now
        if not task.tour:
            yield from self._verification.look_at_all(since=last_change)
        self._verification.conclude()

    def _begin(self) -> Routine[None]:
        """What comes before the saved phase: at the start, after a restart, and after an operator has stepped in."""
        cell = self._cell
        choices = cell.operator.choices
        self._pickup = None
        yield from cell.mover.halt() if self.startup.is_done else self.startup.prepare()
        is_first_start = not choices.has_started
        choices.has_started = True
        if is_first_start and cell.task.wait_for_operator:
            cell.log("Waiting for the operator.")
            yield from cell.operator.hand_over("The crane is ready.")
        if choices.setting_down:
            yield from self._park_the_block()
        yield from self.startup.take_bearings()

    def _park_the_block(self) -> Routine[None]:
        """Ends with the job paused, whether or not the block could be set down."""
        cell = self._cell
        choices = cell.operator.choices
        placement = self.plan.current
        assert placement is not None
        parking = Parking(cell, self.plan, self.startup, self._verification)
        outcome = yield from parking.run(cell.task.blocks[placement.block])
        choices.setting_down = False
        choices.parking_spot = np.empty(0)
        cell.log(outcome)
        yield from cell.operator.hand_over(outcome)

    def _place_all_blocks(self) -> Routine[float]:
        """Returns when the last block was let go."""
        progress = self._progress
        feedback = self._cell.feedback
        last_release = feedback.now
        while progress.step < self.plan.length:
            try:
                yield from self._attempt_placement()
            except Setback as setback:
                yield from self._prepare_to_try_again(setback)
            else:
                last_release = min(progress.placed[-1].time, feedback.now)
                self.plan.next_step()
                progress.enter("approach")
        return last_release

    def _attempt_placement(self) -> Routine[None]:
        """Takes the present step's block from the saved phase through to its retreat. Raises `Setback`."""
        cell = self._cell
        progress = self._progress
        placement = yield from self._search.choose_placement()
        pickup = Pickup(cell, placement, self.plan, self._search, self.startup, self.camera_check)
        delivery = Delivery(cell, placement, self.plan, self.startup, self._verification)
        self._pickup = pickup
        states: dict[Phase, Callable[[], Routine[Phase]]] = {
            "approach": pickup.approach,
            "descend": pickup.descend,
            "grasp": pickup.grasp,
        }

        # A descent is never resumed, but begun again from the hover.
        if progress.phase in BEFORE_THE_GRASP:
            if progress.phase != "descend":  # beside a block there is no room to wiggle
                yield from self.startup.test_imus()
            yield from self._search.find_blocks_of(placement)
            progress.enter("approach")

        while progress.phase in states:
            next_phase = yield from states[progress.phase]()
            progress.enter(next_phase)
        yield from delivery.set_down()
        yield from delivery.retreat()  # the last phase of a step, which has no next one

    def _prepare_to_try_again(self, setback: Setback) -> Routine[None]:
        """Once the attempts are used up, it leaves the choice to an operator. Without one it raises `JobError`."""
        cell = self._cell
        progress = self._progress
        operator = cell.operator
        progress.setbacks += 1
        if self.camera_check.pending and cell.feedback.world.blocks and not progress.holding:
            yield from self.camera_check.test()
        is_stuck = progress.setbacks >= cell.settings.attempts
        failure = f"{self.plan.current_name}: {setback} ({progress.setbacks} attempts)"
        if is_stuck and not operator.is_present:
            raise JobError(failure) from None
        way_on = "Waiting for the operator" if is_stuck else "Trying again"
        cell.log(f"{self.plan.current_name.capitalize()}: {setback}. {way_on}.")
        self.plan.give_up_choice()
        progress.enter("carry" if progress.holding else "approach")
        if is_stuck:
            operator.choices.stuck = failure
            yield from operator.hand_over()
        yield from cell.mover.halt()
        yield from cell.feedback.pause(cell.settings.patience * _PAUSE_AFTER_SETBACK)

    def _tour(self) -> Routine[None]:
        progress = self._progress
        for waypoint in self._cell.task.tour[progress.waypoint :]:
            progress.enter("tour")
            try:
                yield from self._cell.mover.go([waypoint.base_from_grip])
            except Setback as setback:
                raise JobError(f"the tour's stop on line {waypoint.place.line}: {setback}") from None
            progress.waypoint += 1

    def _hold(self, duration: float) -> Routine[None]:
        self._progress.enter("hold")
        self._cell.mover.order = DAMP_IN_PLACE
        yield from self._cell.feedback.pause(duration)
