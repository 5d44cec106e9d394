"""The person at the console, as the job knows them: what they have chosen, and what they hold down right now."""

import numpy as np

from cranestack.job.feedback import Feedback
from cranestack.job.progress import Progress
from cranestack.job.routine import Condition, Routine, never
from cranestack.messages import Controls, DrivingState, OperatorMode, OperatorState

HOLD_TIMEOUT = 0.5
"""s. A control counts as let go once the last picture that its operator has answered is this old."""
_PRESENCE_TIMEOUT = 1.0
"""s without `Controls`, after which nobody is taken to be watching."""


class Operator:
    """Without a console, none of this ever changes, and the job runs by itself.

    Attributes:
        choices: What must outlast a restart.
        controls: The newest word from the console.
        question: What the job is waiting to have confirmed.
        notice: What came of the last thing that the operator set off, in words.
        refusal: Why the last command was not carried out.
        damping: False while the MPC is switched off to show the free swing.
        driving: How far a jog or a move to `goal` has come.
    """

    def __init__(self, progress: Progress, feedback: Feedback) -> None:
        self._feedback = feedback
        self.choices = progress.choices
        self.controls: Controls | None = None
        self.question = ""
        self.notice = ""
        self.refusal = ""
        self.damping = True
        self.driving: DrivingState = "busy" if self.choices.paused else "idle"
        self.goal = np.empty(0)

    @property
    def is_present(self) -> bool:
        return self.controls is not None and self._feedback.now - self.controls.stamp < _PRESENCE_TIMEOUT

    @property
    def held_controls(self) -> Controls | None:
        """The controls, but only while one of them is being held."""
        controls = self.controls
        if controls is None or not 0 <= self._feedback.now - controls.held_at < HOLD_TIMEOUT:
            return None
        return controls if controls.go or controls.jog.any() else None

    @property
    def mode(self) -> OperatorMode:
        choices = self.choices
        if choices.paused:
            return "stuck" if choices.stuck else "paused"
        if self.question:
            return "asking"
        return "setting_down" if choices.setting_down else "working"

    @property
    def state(self) -> OperatorState:
        choices = self.choices
        return OperatorState(
            mode=self.mode,
            notice=self.question if self.mode == "asking" else choices.stuck or self.notice,
            command=choices.last_command,
            refusal=self.refusal,
            speed=choices.speed,
            asks=choices.asks,
            parks=choices.setting_down,
            damping=self.damping,
            driving=self.driving,
            goal=self.goal,
        )

    def ask(self, question: str, is_void: Condition = never) -> Routine[bool]:
        """Waits for a confirmation, for however long. False if the question `is_void` first."""
        self.question = question
        try:
            while self.question and not is_void():
                yield
        finally:
            self.question = ""
        return not is_void()

    def pause(self, notice: str = "") -> None:
        self.choices.paused = True
        self.notice = notice
        self.driving = "busy"

    def hand_over(self, notice: str = "") -> Routine[None]:
        """Pauses the job from within. It returns when the operator has resumed it."""
        self.pause(notice)
        yield
