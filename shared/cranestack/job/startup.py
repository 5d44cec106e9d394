"""What every start finds out before the crane travels: whether it holds something, and whether its IMUs are right."""

import math

import numpy as np

from cranestack.errors import JobError
from cranestack.geometry import XY, Array, X, Y, compose
from cranestack.job.fingers import CLOSED
from cranestack.job.routine import Routine, Setback
from cranestack.job.weather import wait_out_the_wind
from cranestack.job.workcell import Workcell
from cranestack.messages import DAMP_IN_PLACE, KEEP_JOINTS_STILL, GripperState
from cranestack.perception.camera_kinematics import LEAST_LEAN_DOUBT

_ZEROING_TIME = 1.6
_ZEROING_PERIODS = 2.4
"""The IMUs get the longer of these, in seconds and in swings, to be zeroed."""
_END_OF_STROKE = 0.03
"""The share of the stroke within which the fingers count as being at a given width."""
_GENTLE_SWING = math.radians(0.7)
"""The IMUs can be zeroed through a swing of this amplitude."""
_TRIES_PER_ATTEMPT = 2
"""Of the wiggle test, and of the zeroing."""
_LEAST_WIGGLE_PAUSE = 0.6
"""s."""
_EVIDENCE_WAIT = 1 / 10
_LONGEST_DAMPING = 1 / 3
"""Of the routine's patience."""
_DOUBT_SHARE = 0.5
"""A doubt about the lean matters if it moves the grip by this share of the envelope."""
_SURVEY_MARGIN = 0.8
"""The doubt must stay under the camera's bound for a while."""
_PLUMB_TURN = 0.5
"""rad. A turn about the vertical that shows the lean well."""

_CLOSE_QUARTERS = ("descend", "grasp", "lower", "release", "retreat")
"""Phases in which the gripper or its load is beside something, and so does not wiggle."""
_FINGERS_AT_A_BLOCK = ("grasp", "release")


class Startup:
    """The phase `start`, which a restarted sequencer also goes through before it carries on."""

    def __init__(self, cell: Workcell) -> None:
        self._cell = cell
        self._feedback = cell.feedback
        self._mover = cell.mover
        self._progress = cell.progress
        self._settings = cell.settings
        self._period = cell.site.swing_period
        self._zeroing_time = max(_ZEROING_TIME, _ZEROING_PERIODS * self._period)
        self._imus_tested = False
        self.is_done = False
        """Whether the crane has been found fit to travel."""

    @property
    def _has_room(self) -> bool:
        return self._progress.phase not in _CLOSE_QUARTERS and not self._progress.pressing

    def take_bearings(self) -> Routine[None]:
        """After `prepare`, and before the job's first move. The crane may have to turn for this."""
        task = self._cell.task
        if task.rig.mpc.enabled and self._has_room and (task.handled_ids or task.tour):
            yield from wait_out_the_wind(self._cell)
            yield from self._find_the_vertical()

    def prepare(self) -> Routine[None]:
        """The checks for which the crane does not travel. Raises `JobError` if it must not move."""
        feedback = self._feedback
        if not feedback.tracking.zeroed:
            self._mover.order = KEEP_JOINTS_STILL
        yield from self._find_out_what_is_held()
        yield from feedback.wait(
            lambda: feedback.tracking.zeroed or bool(feedback.tracking.imu_fault), self._zeroing_time
        )
        if not self._cell.rig.mpc.enabled:
            return
        if feedback.tracking.imu_fault and not feedback.tracking.zeroed:
            raise JobError(feedback.tracking.imu_fault)
        if self._has_room:
            yield from self.test_imus()
        yield from self._zero_imus()
        if self._progress.phase not in _FINGERS_AT_A_BLOCK:
            self._mover.order = DAMP_IN_PLACE
        self.is_done = True

    def _find_the_vertical(self) -> Routine[None]:
        """Turns about the vertical until the gripper's lean is known well enough for what the job will do."""
        cell = self._cell
        site = cell.site
        feedback = self._feedback
        allowed = _DOUBT_SHARE * cell.rig.envelope / site.pendulum_length
        if site.camera_swings and cell.task.landmarks and not self._progress.tied:
            allowed = min(allowed, _SURVEY_MARGIN * LEAST_LEAN_DOUBT)

        def is_known() -> bool:
            return feedback.tracking.lean_doubt < allowed

        if not site.can_turn_suspension:
            return
        for goals in self._turns(feedback.tracking.reference):
            if is_known():
                break
            try:
                yield from self._mover.go(goals)
            except Setback as setback:
                cell.log(f"The gripper may be leaning, and the crane cannot turn here to find out: {setback}.")

    def _turns(self, here: Array) -> list[list[Array]]:
        """The goals of each move. It turns on the spot if that turns the IMUs, and else slews, at last towards the
        pickup area."""
        if self._cell.site.yaw_turns_the_imus:
            return [[here + (0, 0, 0, turn) for turn in (_PLUMB_TURN, -_PLUMB_TURN)]]
        area = self._cell.task.pickup_area
        x, y = here[XY] if area is None else area.center
        towards = math.copysign(_PLUMB_TURN, here[X] * y - here[Y] * x)
        away, back = (compose(np.array([0, 0, 0, turn]), here) for turn in (-towards, towards))
        return [[away], [back], [away], [back]]

    def test_imus(self) -> Routine[None]:
        """The wiggle test, unless the IMUs have passed it. Until then the MPC gets no feedback from them."""
        feedback = self._feedback
        if feedback.tracking.imu_check != "pending":
            if feedback.tracking.imu_check == "unavailable" and not self._imus_tested:
                self._cell.log(
                    "This graph's nodes cannot make the wiggle test, so the IMUs' mounts are taken on trust."
                )
            self._imus_tested = True
            return
        yield from self._mover.halt()
        self._mover.order = KEEP_JOINTS_STILL
        yield
        for attempt in range(_TRIES_PER_ATTEMPT * self._settings.attempts):
            self._progress.wiggles += 1
            # A whole period apart, the swings that they leave cancel.
            pause = self._period * math.ceil(_LEAST_WIGGLE_PAUSE / self._period)
            if not feedback.tracking.imu_fault:
                # While nothing is proved either way, a poor link or a shove is given time to pass.
                pause *= max(1, attempt**2)
            if (yield from feedback.wait(lambda: feedback.tracking.imu_check == "passed", pause)):
                self._mover.order = DAMP_IN_PLACE
                return
        inconclusive = "the IMUs' readings do not match the joints' motion; keep the gripper free"
        raise JobError(f"the wiggle test failed: {feedback.tracking.imu_fault or inconclusive}")

    def _find_out_what_is_held(self) -> Routine[None]:
        """A job that knows of a block in the fingers checks that later. Any other must find them empty."""
        feedback = self._feedback
        interlock = self._cell.interlock
        patience = self._settings.patience
        if self._progress.holding or self._progress.phase in _FINGERS_AT_A_BLOCK:
            return
        yield from feedback.wait(lambda: interlock.steadily(lambda state: not state.moving), patience)
        if not interlock.steadily(self._is_plainly_empty):
            # Closing cannot drop anything, and fingers that meet nothing are empty.
            self._mover.order = KEEP_JOINTS_STILL
            yield from self._cell.fingers.close()
            yield from feedback.wait(lambda: not interlock.unless_empty(), patience * _EVIDENCE_WAIT)
            if interlock.unless_empty():
                yield from self._let_go_if_supported()
        self._cell.fingers.objection_to_opening = interlock.unless_empty

    def _is_plainly_empty(self, state: GripperState) -> bool:
        """They are wide open, or shut, or have freely gone to the width that this job ordered."""
        stroke = self._cell.rig.gripper.stroke
        widths = [stroke, CLOSED]
        if self._progress.last_grip:
            widths.append(self._progress.width)
        return not state.holding and any(abs(state.width - width) < _END_OF_STROKE * stroke for width in widths)

    def _let_go_if_supported(self) -> Routine[None]:
        cell = self._cell
        feedback = self._feedback
        ids = feedback.world.between_fingers
        block = cell.task.blocks.get(ids[0]) if len(ids) == 1 else None

        def objection() -> str:
            if block is None:
                return "the camera cannot tell whether it is supported"
            return cell.interlock.unless_seen_down(block, feedback.world, feedback.now)

        if not (yield from feedback.wait(lambda: not objection(), self._settings.patience * _EVIDENCE_WAIT)):
            raise JobError(
                f"the gripper already holds something {1000 * feedback.gripper.width:.0f} mm wide, and {objection()}. "
                "It stays held: resume the run that picked it up with --resume, or secure it and take it out"
            )
        opening = min(feedback.gripper.width + self._settings.finger_room / 2, cell.rig.gripper.stroke)
        yield from cell.fingers.open(opening, objection)

    def _zero_imus(self) -> Routine[None]:
        """That needs rest, so a gripper that swings is damped first."""
        feedback = self._feedback
        for _ in range(_TRIES_PER_ATTEMPT * self._settings.attempts):
            if feedback.tracking.zeroed:
                return
            self._mover.order = DAMP_IN_PLACE
            yield from self._await_gentle_swing()
            self._mover.order = KEEP_JOINTS_STILL
            yield from feedback.wait(lambda: feedback.tracking.zeroed, self._zeroing_time)
        if not feedback.tracking.zeroed:
            restless = "the gripper does not come to rest, so the IMUs cannot be zeroed"
            raise JobError(feedback.tracking.imu_fault or restless)

    def _await_gentle_swing(self) -> Routine[None]:
        """No longer than it must: with biased IMUs the MPC lets the crane wander."""
        feedback = self._feedback
        gentle_rate = _GENTLE_SWING * math.tau / self._period
        give_up = feedback.clock + self._settings.patience * _LONGEST_DAMPING
        while feedback.clock < give_up:
            swings = yield from feedback.wait(lambda: feedback.tracking.swing_rate > gentle_rate, self._period / 3)
            if not swings:
                return
            yield
