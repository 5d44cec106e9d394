"""Serves the console's page, its panel's socket and viser's 3D view on one port, all behind one gate.

viser has no way to check a request: it lets anybody in. So the server that it would open is replaced by ours, which
hands viser only what the gate has admitted. Everything here but `take_news`, `send` and `close` runs in viser's thread.
"""

import asyncio
import contextlib
import contextvars
import dataclasses
import io
import json
import logging
import queue
import re
import socket
from collections.abc import Awaitable, Callable, Iterator
from http import HTTPStatus
from pathlib import Path
from typing import Any

import viser
import websockets.asyncio.server
from websockets.asyncio.server import ServerConnection
from websockets.datastructures import Headers, MultipleValuesError
from websockets.exceptions import ConnectionClosed
from websockets.http11 import Request, Response

from cranestack.console.access import LOOPBACK, Access
from cranestack.console.requests import JOINED, LEFT, News
from cranestack.errors import SetupError

_PAGE = Path(__file__).with_name("page")
_CONTENT_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_ROUTE = re.compile(r"/(?P<part>panel|scene)/(?P<visitor>[\w-]{8,40})/?", re.ASCII)
"""A page makes up its visitor's id, and gives it on both of its sockets."""
_LARGEST_MESSAGE = 16 * 1024
"""Bytes."""
_CLOSING_TIME = 0.3
"""s."""

_OWN_POLICY = "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
_VISER_POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' blob: data:; frame-ancestors 'self'"
"""Neither page can load anything from, or send anything to, another site."""

_visitor: contextvars.ContextVar[str] = contextvars.ContextVar("visitor")
_log = logging.getLogger(__name__)
_log.setLevel(logging.CRITICAL)  # websockets logs each plain HTTP request as a failed handshake


class _ViserWithoutSharing(viser.ViserServer):
    """viser would open a tunnel through an outside service for any page that asks."""

    def request_share_url(self, verbose: bool = True) -> None:
        return None


class _Mailbox:
    """Holds a page's newest frame, so that a slow page skips frames and holds nobody up."""

    def __init__(self) -> None:
        self._text = ""
        self._is_full = asyncio.Event()

    def put(self, text: str) -> None:
        self._text = text
        self._is_full.set()

    async def deliver_to(self, connection: ServerConnection) -> None:
        with contextlib.suppress(ConnectionClosed):
            while await self._is_full.wait():
                self._is_full.clear()
                await connection.send(self._text)


class ConsoleServer:
    """It serves on the `listener` from the moment it is built.

    Attributes:
        viser: Draw the scene with this.
    """

    def __init__(self, listener: socket.socket, access: Access) -> None:
        self._listener = listener
        self._access = access
        self._news: queue.SimpleQueue[News] = queue.SimpleQueue()
        self._mailboxes: dict[str, _Mailbox] = {}
        self._open_scenes: list[str] = []
        self._is_gated = False
        with self._in_place_of_visers_server(), contextlib.redirect_stdout(io.StringIO()):
            self.viser = _ViserWithoutSharing(host=LOOPBACK, port=0, verbose=False)
        if not self._is_gated:
            self.close()
            raise SetupError(f"viser {viser.__version__} cannot be put behind the console's gate; install viser 1.1")
        self.viser.gui.configure_theme(show_logo=False, show_share_button=False)

    def take_news(self) -> Iterator[News]:
        """All that has happened since the last call, in order."""
        for _ in range(self._news.qsize()):
            yield self._news.get()

    def tell(self, request: dict[str, Any]) -> None:
        """For viser's `async` callbacks: passes a gesture in the scene on, as a request of the page that made it."""
        self._news.put(News(_visitor.get(), request))

    def send(self, visitor: str, frame: dict[str, Any]) -> None:
        """It never waits."""
        mailbox = self._mailboxes.get(visitor)
        if mailbox is not None:
            text = json.dumps(frame | {"scene_is_open": visitor in self._open_scenes})
            self.viser.get_event_loop().call_soon_threadsafe(mailbox.put, text)

    def close(self) -> None:
        with contextlib.redirect_stdout(io.StringIO()):
            self.viser.stop()

    @contextlib.contextmanager
    def _in_place_of_visers_server(self) -> Iterator[None]:
        module: Any = websockets.asyncio.server
        plain_serve = module.serve

        def gated_serve(handler: Any, *_address: object, process_request: Any, **options: Any) -> Any:
            self._serve_scene: Callable[[ServerConnection], Awaitable[None]] = handler
            self._scene_page: Callable[[ServerConnection, Request], Response] = process_request
            self._is_gated = True
            options |= {"max_size": _LARGEST_MESSAGE, "close_timeout": _CLOSING_TIME, "logger": _log}
            return plain_serve(self._serve_socket, sock=self._listener, process_request=self._gate, **options)

        module.serve = gated_serve
        try:
            yield
        finally:
            module.serve = plain_serve

    def _admitted_path(self, request: Request) -> str | None:
        try:
            return self._access.admitted_path(request.path, request.headers)
        except MultipleValuesError:
            return None

    def _gate(self, connection: ServerConnection, request: Request) -> Response | None:
        """None lets a socket open."""
        path = self._admitted_path(request)
        if path is None:
            return connection.respond(HTTPStatus.FORBIDDEN, "Open the address that cranestack has printed.\n")
        route = _ROUTE.fullmatch(path)
        if "Upgrade" in request.headers:
            is_taken = route is not None and route["part"] == "panel" and route["visitor"] in self._mailboxes
            return None if route and not is_taken else connection.respond(HTTPStatus.NOT_FOUND, "No such socket.\n")
        if route:
            return _hardened(self._scene_page(connection, dataclasses.replace(request, path="/")), _VISER_POLICY)
        if not path:
            response = connection.respond(HTTPStatus.FOUND, "")
            response.headers["Location"] = f"/{self._access.token}/"
            return response
        name = path.removeprefix("/") or "index.html"
        file = next((file for file in _PAGE.iterdir() if file.name == name), None)
        if file is None:
            return connection.respond(HTTPStatus.NOT_FOUND, "No such file.\n")
        body = file.read_bytes()
        headers = {"Content-Type": f"{_CONTENT_TYPES[file.suffix]}; charset=utf-8", "Content-Length": str(len(body))}
        return _hardened(Response(HTTPStatus.OK, "OK", Headers(headers), body), _OWN_POLICY)

    async def _serve_socket(self, connection: ServerConnection) -> None:
        assert connection.request is not None
        route = _ROUTE.fullmatch(self._admitted_path(connection.request) or "")
        assert route is not None
        if route["part"] == "scene":
            _visitor.set(route["visitor"])
            self._open_scenes.append(route["visitor"])
            try:
                await self._serve_scene(connection)
            finally:
                self._open_scenes.remove(route["visitor"])
        else:
            await self._serve_panel(connection, route["visitor"])

    async def _serve_panel(self, connection: ServerConnection, visitor: str) -> None:
        mailbox = self._mailboxes[visitor] = _Mailbox()
        delivery = asyncio.create_task(mailbox.deliver_to(connection))
        self._news.put(News(visitor, JOINED))
        try:
            with contextlib.suppress(ConnectionClosed):
                async for text in connection:
                    self._news.put(News(visitor, _parsed(text)))
        finally:
            delivery.cancel()
            del self._mailboxes[visitor]
            self._news.put(News(visitor, LEFT))


def _parsed(text: str | bytes) -> dict[str, Any]:
    """What is no JSON object becomes an empty request, which is refused like any other that is unknown."""
    try:
        request = json.loads(text)
    except (ValueError, RecursionError):
        return {}
    return request if isinstance(request, dict) else {}


def _hardened(response: Response, policy: str) -> Response:
    response.headers["Content-Security-Policy"] = policy
    response.headers["Referrer-Policy"] = "same-origin"
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers["Cache-Control"] = "no-store"
    response.headers["Connection"] = "close"
    return response
