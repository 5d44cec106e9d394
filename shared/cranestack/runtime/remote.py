"""What is different for a node on a second computer: its clock, its journal, and that it can be cut off."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

from cranestack.clock import ClockOffset
from cranestack.messages import Job, Message
from cranestack.runtime.bulk import Metadata
from cranestack.runtime.journal import Journal, as_batch

CLOCK_QUERY = "clock_query"
CLOCK_REPLY = "clock_reply"
"""The output and the input through which a remote node asks the node `clock` for the time."""
JOURNAL_OUTPUT = "journal"
"""A remote node that has this output sends its journal there, for the recorder to write."""
JOURNAL_OWNER = "journal_of"
"""The key in such a message's metadata that has the node's id."""
LONGEST_SILENCE = 30.0
"""s. By then dora's coordinator has given up on this computer too."""
LONGEST_ROUND_TRIP = 0.05
"""s. A slower exchange is not used, since its offset may be wrong by half of that time."""

_QUERY_PERIOD = 0.05
"""s."""
_KEPT_EXCHANGES = 100
"""In the time that they take, two crystals that differ by 100 ppm drift apart by half a millisecond."""
_LEAST_EXCHANGES = 10
"""The first few are slow, since the graph has only just started."""


@dataclass(frozen=True)
class ClockQuery(Message):
    """The node `asker` wants the workstation's time. Unlike any other message's, the stamp is on its own clock."""

    asker: str


@dataclass(frozen=True)
class ClockReply(Message):
    """The stamp is the answer to the query that `asker` stamped `asked` (s)."""

    asker: str
    asked: float


TIME_SOURCES: dict[str, type[Message]] = {CLOCK_REPLY: ClockReply, "job": Job}
"""The inputs from which a remote node learns the workstation's time. Its stage needs no handler for them."""


class _Exchange(NamedTuple):
    """A query and its reply. The `offset` (s) is exact if both took the same share of the `round_trip` (s)."""

    round_trip: float
    offset: float


class Workstation:
    """The workstation as the remote `node` knows it. Times are in seconds, and `now` is on the node's own clock.

    The offset is that of the quickest recent exchange, as in NTP. They are kept by count and not by age, so the
    offset outlasts an outage or a congested link.

    Attributes:
        offset: What to add to this computer's times to get the workstation's. None until that is known.
    """

    def __init__(self, node: str, now: float, can_ask: bool) -> None:
        self.offset: float | None = None
        self._node = node
        self._can_ask = can_ask
        self._exchanges: deque[_Exchange] = deque(maxlen=_KEPT_EXCHANGES)
        self._slow_in_a_row = 0
        self._one_way = ClockOffset()
        self._last_heard = now
        self._next_query = now

    def due_query(self, now: float) -> ClockQuery | None:
        if not self._can_ask or now < self._next_query:
            return None
        self._next_query = now + _QUERY_PERIOD
        return ClockQuery(now, self._node)

    def hear(self, message: Message, now: float) -> None:
        """Takes a `ClockReply`, or in a graph without the node `clock`, a `Job`.

        A job's stamp gives an offset that is short by the link's delay.
        """
        self._last_heard = now
        if not self._can_ask:
            self.offset = -self._one_way.update(message.stamp, now)
        elif isinstance(message, ClockReply) and message.asker == self._node:
            self._note(_Exchange(now - message.asked, message.stamp - (message.asked + now) / 2))

    def _note(self, exchange: _Exchange) -> None:
        if exchange.round_trip > LONGEST_ROUND_TRIP:
            self._slow_in_a_row += 1
            return
        self._slow_in_a_row = 0
        self._exchanges.append(exchange)
        if len(self._exchanges) >= _LEAST_EXCHANGES:
            self.offset = min(self._exchanges).offset

    @property
    def is_too_slow(self) -> bool:
        """Whether no exchange has been of use for a long run of them."""
        return self._slow_in_a_row >= _KEPT_EXCHANGES

    def is_gone(self, now: float) -> bool:
        """Whether it has been silent for so long that its `done` will never come."""
        return now - self._last_heard > LONGEST_SILENCE


class ForwardedJournal(Journal):
    """Sends its entries to the recorder, with their times on the workstation's clock."""

    def __init__(
        self,
        node: str,
        life: int,
        workstation: Workstation,
        send: Callable[[pa.Array, Metadata], None],
        log: Callable[[str], None],
    ) -> None:
        super().__init__()
        self._node = node
        self._life = life
        self._workstation = workstation
        self._send = send
        self._log = log
        self._batches = 0
        self._is_abandoned = False

    def flush(self) -> None:
        """Entries wait until the workstation's clock is known."""
        offset = self._workstation.offset
        if offset is None:
            return
        entries = [entry._replace(time=entry.time + offset) for entry in self._take_waiting()]
        if entries and not self._is_abandoned:
            details = {JOURNAL_OWNER: self._node, "life": self._life, "seq": self._batches}
            self._batches += 1
            self._send(as_batch(entries).to_struct_array(), details)

    def abandon(self, cause: str) -> None:
        if not self._is_abandoned:
            self._log(f"The journal of {self._node} stops here, and the job goes on: {cause}")
        self._is_abandoned = True
