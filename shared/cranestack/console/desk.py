"""Who has control of the crane, and what their requests become: commands, held controls and disturbances."""

import math
import typing
from collections import deque
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cranestack.console.requests import JOINED, LEFT, News, Refused, Request, number, vector, word
from cranestack.files.rig import Rig
from cranestack.geometry import POSE_SIZE
from cranestack.messages import Command, Controls, Disturbance, Job, Verb

LARGEST_SHOVE = math.radians(20)

_VERBS: tuple[Verb, ...] = typing.get_args(Verb)
_FURTHEST = 1000.0
"""m."""
_ANSWER_TIME = 3.0
"""s. By then the sequencer would refuse a command as too old. Only a pause is repeated for longer."""
_WIND_ON_A_METRE = 16.0
"""m/s, for a rig whose blocks are 1 m long."""
_MOST_WAITING = 8
_NEVER = -1.0
"""As `Controls.held_at`."""


def strongest_wind(rig: Rig) -> float:
    """m/s. It grows with the root of the rig's size, so that it leans any rig's gripper about equally."""
    return round(_WIND_ON_A_METRE * math.sqrt(max(rig.blocks.size)))


class Reply(NamedTuple):
    """The answer to the request that a visitor has given this `ticket`. An empty `refusal` means that it was done."""

    ticket: int
    refusal: str


class Playthings(NamedTuple):
    """What may be disturbed in a simulation: the ids of `blocks` and `nodes`, how far (m) a block may be moved, and
    the strongest `wind` (m/s)."""

    blocks: Collection[str]
    nodes: Collection[str]
    reach: float
    wind: float


@dataclass(eq=False)
class _Waiting:
    """A command on its way. It gets its `id` when it is first sent."""

    visitor: str
    ticket: int
    seen: float
    since: float
    verb: Verb
    value: float
    id: int | None = None


class Desk:
    """Hand it all `News` and the newest `Job`, and send what it gives. Without `playthings`, the crane is real.

    One visitor is the `holder` of control. The first to ask for anything becomes that, and keeps it until they give it
    up or leave, or another takes it over on purpose. Anybody may pause.

    Attributes:
        replies: The newest for each visitor who is here.
    """

    def __init__(self, playthings: Playthings | None, log: Callable[[str], None]) -> None:
        self._playthings = playthings
        self._log = log
        self.replies: dict[str, Reply] = {}
        self.holder: str | None = None
        self._waiting: deque[_Waiting] = deque()
        self._last_id = 0
        self._must_let_go: str | None = None
        self._disturbances: list[Disturbance] = []
        self._goal = np.empty(0)
        self._let_go()

    def hear(self, news: News, now: float) -> None:
        visitor, request = news
        if request is JOINED:
            self.replies[visitor] = Reply(0, "")
        elif request is LEFT:
            self.replies.pop(visitor, None)
            self._give_up_control(visitor)
        elif visitor in self.replies:
            ticket = request["ticket"] if type(request.get("ticket")) is int else self.replies[visitor].ticket
            try:
                self._carry_out(visitor, request, ticket, now)
            except Refused as refusal:
                self.replies[visitor] = Reply(ticket, str(refusal))

    def command(self, job: Job | None, now: float) -> Command | None:
        """The one to send now, or to send again. Its stamp is the time of the picture that its operator acted on."""
        while self._waiting:
            first = self._waiting[0]
            if job is not None and job.operator.command == first.id:
                self._answer(self._waiting.popleft(), job.operator.refusal)
            elif first.verb != "pause" and now > first.since + _ANSWER_TIME:
                self._answer(self._waiting.popleft(), "the sequencer does not answer")
            elif job is None:
                return None
            else:
                if first.id is None:
                    first.id = self._last_id = max(self._last_id, job.operator.command) + 1
                return Command(first.seen, first.id, first.verb, first.value)
        return None

    def controls(self, job: Job | None, now: float) -> Controls | None:
        """None while nobody is here."""
        if job is not None and job.operator.mode not in ("paused", "stuck"):
            self._goal = np.empty(0)
        return Controls(now, self._held_at, self._jog, self._goal, self._go) if self.replies else None

    def take_disturbances(self) -> list[Disturbance]:
        disturbances, self._disturbances = self._disturbances, []
        return disturbances

    def _carry_out(self, visitor: str, request: Request, ticket: int, now: float) -> None:
        kind = word(request, "kind", ("command", "hold", "goal", "take_over", "give_up", "disturb"))
        if kind == "command":
            self._queue_command(visitor, request, ticket, now)
            return
        if kind == "hold":
            self._hold(visitor, request, now)
            return
        if kind == "take_over":
            self._stop_the_driver()
            self._give_up_control(self.holder)
        self._claim_control(visitor)
        if kind == "give_up":
            self._give_up_control(visitor)
        elif kind == "goal":
            self._goal = vector(request, "goal", (0, 2, POSE_SIZE), _FURTHEST)
            self._let_go()
        elif kind == "disturb":
            self._disturbances.append(self._disturbance(request, now))
        self.replies[visitor] = Reply(ticket, "")

    def _queue_command(self, visitor: str, request: Request, ticket: int, now: float) -> None:
        verb: Any = word(request, "verb", _VERBS)
        value = number({"value": 0} | request, "value", 0, 1)
        if verb == "pause":
            self._stop_everything()
            self._waiting.append(_Waiting(visitor, ticket, now, now, verb, value))
            return
        if verb == "damping" and self._playthings is None:
            raise Refused("the MPC can be switched off only in simulation")
        seen = number(request, "seen", 0, now)
        self._claim_control(visitor)
        if len(self._waiting) >= _MOST_WAITING:
            raise Refused("too many commands are waiting")
        self._waiting.append(_Waiting(visitor, ticket, seen, now, verb, value))

    def _stop_everything(self) -> None:
        """For a pause. It overtakes other commands, and whoever is driving must let go before they can go on."""
        for waiting in [waiting for waiting in self._waiting if waiting.verb != "pause"]:
            self._waiting.remove(waiting)
            doubt = "" if waiting.id is None else ", perhaps after it was carried out"
            self._answer(waiting, f"a pause has overtaken it{doubt}")
        self._stop_the_driver()
        self._goal = np.empty(0)

    def _stop_the_driver(self) -> None:
        if self._go or self._jog.any():
            self._must_let_go = self.holder
        self._let_go()

    def _hold(self, visitor: str, request: Request, now: float) -> None:
        """A page sends this for each frame while a control is held, and once when it is let go."""
        if visitor == self.holder:
            self._let_go()
        jog = vector(request, "jog", (POSE_SIZE,), 1)
        go = request.get("go") is True
        if not (jog.any() or go):
            if visitor == self._must_let_go:
                self._must_let_go = None
            return
        if visitor == self._must_let_go:
            raise Refused("somebody has stopped the crane; let go before you drive on")
        seen = number(request, "seen", 0, now)
        self._claim_control(visitor)
        self._held_at = seen
        self._jog = jog
        self._go = go

    def _disturbance(self, request: Request, now: float) -> Disturbance:
        playthings = self._playthings
        if playthings is None:
            raise Refused("this crane is not simulated")
        what = word(request, "what", ("shove", "move_block", "wind", "kill"))
        if what == "shove":
            swing = number(request, "amplitude", 0, LARGEST_SHOVE), number(request, "heading", -math.tau, math.tau)
            return Disturbance(now, "shove", np.array(swing), "")
        if what == "wind":
            return Disturbance(now, "wind", np.array([number(request, "speed", 0, playthings.wind)]), "")
        if what == "kill":
            node = word(request, "node", playthings.nodes)
            self._log(f"The operator kills the node {node}.")
            return Disturbance(now, "kill", np.empty(0), node)
        block = word(request, "block", playthings.blocks)
        return Disturbance(now, "move_block", vector(request, "by", (2,), playthings.reach), block)

    def _claim_control(self, visitor: str) -> None:
        if self.holder not in (None, visitor):
            raise Refused("somebody else has control")
        self.holder = visitor

    def _give_up_control(self, visitor: str | None) -> None:
        if visitor == self.holder:
            self.holder = None
            self._goal = np.empty(0)
            self._let_go()

    def _let_go(self) -> None:
        self._held_at = _NEVER
        self._jog = np.zeros(POSE_SIZE)
        self._go = False

    def _answer(self, waiting: _Waiting, refusal: str) -> None:
        if waiting.visitor in self.replies:
            self.replies[waiting.visitor] = Reply(waiting.ticket, refusal)
