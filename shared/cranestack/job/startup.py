"""What every start finds out before the crane travels: whether it holds something, and whether its IMUs are right."""

import math
from collections.abc import Callable

from cranestack.errors import JobError
from cranestack.files.task import Task
from cranestack.job.crane import Crane, Routine
from cranestack.messages import GripperState

_ZEROING_TIME = 1.6
"""s."""
_END_OF_STROKE = 0.03
"""The share of the stroke within which the fingers count as being at a given width."""
_GENTLE_SWING = math.radians(0.7)
"""The IMUs can be zeroed through a swing of this amplitude."""
_WIGGLES_PER_ATTEMPT = 2
_CLOSE_QUARTERS = ("descend", "grasp", "lower", "release", "retreat")
"""Phases in which the gripper or its load is beside something, and so does not wiggle."""


class Startup:
    """`period` (s) is the swing's."""

    def __init__(self, task: Task, crane: Crane, period: float, log: Callable[[str], None]) -> None:
        self._task = task
        self._crane = crane
        self._progress = crane.progress
        self._routine = task.rig.routine
        self._period = period
        self._zeroing_time = max(_ZEROING_TIME, 2.4 * period)
        self._log = log
        self._imus_tested = False

    def run(self) -> Routine[None]:
        """Raises `JobError` if the crane must not move."""
        crane = self._crane
        if not crane.tracking.zeroed:
            crane.motion = "still"
        yield from self._find_out_what_is_held()
        yield from crane.wait(lambda: crane.tracking.zeroed or bool(crane.tracking.imu_fault), self._zeroing_time)
        if not self._task.rig.mpc.enabled:
            return
        if crane.tracking.imu_fault and not crane.tracking.zeroed:
            raise JobError(crane.tracking.imu_fault)
        if self._progress.phase not in _CLOSE_QUARTERS:
            yield from self.test_imus()
        yield from self._zero_imus()
        if self._progress.phase not in ("grasp", "release"):
            crane.motion = "hold"

    def _find_out_what_is_held(self) -> Routine[None]:
        """A job that knows of a block in the fingers checks that later. Any other must find them empty."""
        crane = self._crane
        progress = self._progress
        interlock = crane.interlock
        if progress.held >= 0 or progress.phase in ("grasp", "release"):
            return
        yield from crane.wait(lambda: interlock.steadily(lambda state: not state.moving), self._routine.patience)
        if not interlock.steadily(self._is_plainly_empty):
            # Closing cannot drop anything, and fingers that meet nothing are empty.
            crane.motion = "still"
            yield from crane.close_fingers()
            yield from crane.wait(lambda: not interlock.unless_empty(), self._routine.patience / 10)
            if interlock.unless_empty():
                yield from self._let_go_if_supported()
        crane.may_open = interlock.unless_empty

    def _is_plainly_empty(self, state: GripperState) -> bool:
        """They are wide open, or shut, or have freely gone to the width that this job ordered."""
        stroke = self._task.rig.gripper.stroke
        widths = [stroke, 0.0, *([self._progress.width] if self._progress.last_grip else [])]
        return not state.holding and any(abs(state.width - width) < _END_OF_STROKE * stroke for width in widths)

    def _let_go_if_supported(self) -> Routine[None]:
        crane = self._crane
        ids = crane.world.between_fingers
        block = self._task.blocks.get(ids[0]) if len(ids) == 1 else None

        def evidence() -> str:
            if block is None:
                return "the camera cannot tell whether it is supported"
            return crane.interlock.unless_seen_down(block, crane.world, crane.now)

        if not (yield from crane.wait(lambda: not evidence(), self._routine.patience / 10)):
            raise JobError(
                f"the gripper already holds something {1000 * crane.gripper.width:.0f} mm wide, and {evidence()}. "
                "It stays held: resume the run that picked it up with --resume, or secure it and take it out"
            )
        opening = min(crane.gripper.width + self._routine.finger_room / 2, self._task.rig.gripper.stroke)
        yield from crane.open_fingers(opening, evidence)

    def test_imus(self) -> Routine[None]:
        """The wiggle test, unless the IMUs have passed it. Until then the MPC gets no feedback from them."""
        crane = self._crane
        if crane.tracking.imu_check != "pending":
            if crane.tracking.imu_check == "unavailable" and not self._imus_tested:
                self._log("This graph's nodes cannot make the wiggle test, so the IMUs' mounts are taken on trust.")
            self._imus_tested = True
            return
        yield from crane.halt()
        crane.motion = "still"
        yield
        for attempt in range(_WIGGLES_PER_ATTEMPT * self._routine.attempts):
            self._progress.wiggles += 1
            # A whole period apart, the swings that they leave cancel.
            pause = self._period * math.ceil(0.6 / self._period)
            if not crane.tracking.imu_fault:
                # While nothing is proved either way, a poor link or a shove is given time to pass.
                pause *= max(1, attempt**2)
            if (yield from crane.wait(lambda: crane.tracking.imu_check == "passed", pause)):
                crane.motion = "hold"
                return
        fault = crane.tracking.imu_fault or "the IMUs' readings do not match the joints' motion; keep the gripper free"
        raise JobError(f"the wiggle test failed: {fault}")

    def _zero_imus(self) -> Routine[None]:
        """That needs rest, so a gripper that swings is damped first."""
        crane = self._crane
        for _ in range(2 * self._routine.attempts):
            if crane.tracking.zeroed:
                return
            crane.motion = "hold"
            yield from self._damp()
            crane.motion = "still"
            yield from crane.wait(lambda: crane.tracking.zeroed, self._zeroing_time)
        if not crane.tracking.zeroed:
            raise JobError(
                crane.tracking.imu_fault or "the gripper does not come to rest, so the IMUs cannot be zeroed"
            )

    def _damp(self) -> Routine[None]:
        """No longer than it must: with biased IMUs the MPC lets the crane wander."""
        crane = self._crane
        gentle_rate = _GENTLE_SWING * math.tau / self._period
        end = crane.clock + self._routine.patience / 3
        while crane.clock < end:
            if not (yield from crane.wait(lambda: crane.tracking.swing_rate > gentle_rate, self._period / 3)):
                return
            yield
