"""What each of an operator's commands does to the job, and when it is refused. docs/console.md lists them."""

from collections.abc import Callable

from cranestack.job.build_plan import BuildPlan
from cranestack.job.phases import BEFORE_THE_GRASP
from cranestack.job.workcell import Workcell
from cranestack.messages import SLOWEST_SHARE, Command

_OLDEST_COMMAND = 1.5
"""s. After that the crane may be in another state than the one which its operator saw."""


class _Refused(Exception):
    """The text says why a command cannot be carried out now."""


class Commands:
    """Carries out each command once. `begin_anew` makes the job start its present phase afresh."""

    def __init__(self, cell: Workcell, plan: BuildPlan, begin_anew: Callable[[], None]) -> None:
        self._cell = cell
        self._plan = plan
        self._progress = cell.progress
        self._operator = cell.operator
        self._choices = cell.operator.choices
        self._begin_anew = begin_anew
        self._actions: dict[str, Callable[[float], None]] = {
            "pause": self._pause,
            "resume": self._resume,
            "set_down": self._set_down,
            "retry": self._retry,
            "skip": self._skip,
            "confirm": self._confirm,
            "speed": self._set_speed,
            "ask": self._set_asking,
            "damping": self._set_damping,
        }

    def obey(self, command: Command, now: float) -> None:
        """The console repeats a command until the job's state shows its id."""
        if command.id <= self._choices.last_command:
            return
        self._choices.last_command = command.id
        try:
            if command.verb not in self._actions:
                raise _Refused(f"it is none of {', '.join(self._actions)}")
            if self._progress.outcome != "running":
                raise _Refused("the job has ended")
            if command.verb != "pause" and not now - command.stamp < _OLDEST_COMMAND:
                raise _Refused("it arrived too late")
            self._actions[command.verb](command.value)
        except _Refused as refusal:
            self._operator.refusal = str(refusal)
        else:
            self._operator.refusal = ""

    def _pause(self, _: float) -> None:
        if not self._choices.paused:
            self._cell.log("Paused by the operator.")
            self._operator.pause()

    def _resume(self, _: float) -> None:
        if self._choices.paused:
            self._cell.log("Resumed by the operator.")
            self._go_on()

    def _set_down(self, _: float) -> None:
        progress = self._progress
        self._require_idle_fingers()
        if not progress.holding:
            raise _Refused("the gripper holds nothing")
        if not self._choices.setting_down:
            self._cell.log(f"The operator has block {progress.held} set down.")
            self._choices.setting_down = True
            self._begin_anew()
        self._go_on()

    def _retry(self, _: float) -> None:
        self._require_a_waiting_step()
        self._cell.log(f"The operator has {self._plan.current_name} tried again.")
        self._progress.setbacks = 0
        self._begin_anew()
        self._go_on()

    def _skip(self, _: float) -> None:
        self._require_a_waiting_step()
        if self._progress.holding:
            raise _Refused("the block is in the gripper; set it down first")
        if self._progress.phase not in BEFORE_THE_GRASP:
            raise _Refused("the block has been set down already")
        skipped = ", ".join(self._plan.skip())
        self._cell.log(f"The operator skips {skipped}.")
        self._progress.doubt(f"the operator skipped {skipped}")
        if self._progress.phase == "search" and self._progress.step == self._plan.length:
            self._progress.enter("approach")  # the phase in which every step ends
        self._begin_anew()
        self._go_on()

    def _confirm(self, _: float) -> None:
        if self._operator.mode != "asking":
            raise _Refused("nothing is waiting to be confirmed")
        self._operator.question = ""

    def _set_speed(self, share: float) -> None:
        if not SLOWEST_SHARE <= share <= 1:
            raise _Refused(f"got {100 * share:g} %; accepted: {100 * SLOWEST_SHARE:g} to 100 %")
        self._choices.speed = share

    def _set_asking(self, value: float) -> None:
        """A question that is open stays so."""
        self._choices.asks = bool(value)

    def _set_damping(self, value: float) -> None:
        if not value and not self._choices.paused:
            raise _Refused("the job is running; pause it first")
        self._operator.damping = bool(value)

    def _go_on(self) -> None:
        choices = self._choices
        if choices.stuck:
            self._progress.setbacks = 0
        choices.paused = False
        choices.stuck = ""
        self._operator.driving = "idle"
        self._operator.notice = ""

    def _require_idle_fingers(self) -> None:
        if self._cell.fingers.are_at_work:
            raise _Refused("the fingers are moving; wait until they have finished")

    def _require_a_waiting_step(self) -> None:
        """So a second click does not hit the next block."""
        if self._operator.mode not in ("paused", "stuck", "asking"):
            raise _Refused("the job is running; pause it first")
        self._require_idle_fingers()
        if self._choices.setting_down:
            raise _Refused("the block is being set down; resume to finish that")
        if self._progress.step >= self._plan.length:
            raise _Refused("no block is left to place")
