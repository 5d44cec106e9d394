"""Speaks to a run's console as its page does. `cranestack operate` is built on it."""

import contextlib
import itertools
import json
import secrets
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from websockets.exceptions import WebSocketException
from websockets.sync.client import connect
from websockets.sync.connection import Connection

from cranestack.console.access import Access
from cranestack.console.requests import Refused
from cranestack.errors import SetupError

_PATIENCE = 60.0
"""s for each frame. They come ten times a second, but a simulation may be starved."""


@contextlib.contextmanager
def visit(run_folder: Path) -> Iterator["Visit"]:
    """Raises `SetupError` if the run has no open console, or the connection is lost."""
    access = Access.read(run_folder)
    if access is None:
        raise SetupError(
            f"{run_folder}: no job with a console is running there; start it with cranestack run --console"
        )
    address = f"{access.url.replace('http', 'ws', 1)}panel/{secrets.token_hex(8)}"
    try:
        with connect(address, proxy=None, open_timeout=_PATIENCE, max_size=None) as connection:
            yield Visit(connection)
    except (OSError, WebSocketException) as error:
        raise SetupError(f"{run_folder}: its console does not answer, so the run may have ended ({error})") from error


class Visit:
    """`frame` is the newest that the console has sent."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._tickets = itertools.count(1)
        self.frame: dict[str, Any] = {}
        self.next_frame()

    def next_frame(self) -> None:
        self.frame = json.loads(self._connection.recv(_PATIENCE))

    def ask(self, kind: str, **details: Any) -> None:
        """Waits for the answer to a request. Raises `Refused`."""
        ticket = next(self._tickets)
        self._send(kind, ticket=ticket, **details)
        while self.frame["reply"]["ticket"] != ticket:
            self.next_frame()
        if self.frame["reply"]["refusal"]:
            raise Refused(self.frame["reply"]["refusal"])

    def hold(self, jog: Sequence[float] = (0, 0, 0, 0), go: bool = False) -> None:
        """Holds a control down until the next frame. Raises `Refused`."""
        self._send("hold", jog=list(jog), go=go)
        self.next_frame()
        if self.frame["reply"]["refusal"]:
            raise Refused(self.frame["reply"]["refusal"])

    def _send(self, kind: str, **details: Any) -> None:
        self._connection.send(json.dumps({"kind": kind, "seen": self.frame["time"], **details}))
