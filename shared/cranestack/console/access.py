"""Where a console listens, and who is let in."""

import hmac
import importlib.util
import ipaddress
import json
import os
import secrets
import socket
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from cranestack.errors import InputError, SetupError
from cranestack.runtime.run_folder import read_json

CONSOLE_VARIABLE = "CRANESTACK_CONSOLE"
LOOPBACK = "127.0.0.1"
ACCESS_FILE = "console.json"
"""In a run's folder, for as long as its console is open."""

_ACCESS_VERSION = 1
_TOKEN_BYTES = 24
_HIGHEST_PORT = 65535
_OWNER_ONLY = 0o600
_EVERY_INTERFACE = "0.0.0.0"


class Endpoint(NamedTuple):
    """An IPv4 address of this computer, and a TCP port. Port 0 is any free one."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str, source: str) -> "Endpoint":
        """From PORT or ADDRESS:PORT. `source` names the flag or the variable for a refusal."""
        host, _, port = text.strip().rpartition(":")
        host = LOOPBACK if host in ("", "localhost") else host
        try:
            ipaddress.IPv4Address(host)
            if not (port.isascii() and port.isdigit() and int(port) <= _HIGHEST_PORT):
                raise ValueError(port)
        except ValueError:
            raise InputError(
                f"{source}: got {text!r}; accepted: a port, such as 8080 or 0 for any free one, or an IPv4 address of "
                "this computer with a port, such as 192.0.2.1:8080"
            ) from None
        return cls(host, int(port))

    def bind(self) -> socket.socket:
        """A listening socket. Raises `SetupError` if the port is taken."""
        try:
            return socket.create_server(self)
        except OSError as error:
            cause = os.strerror(error.errno or 0)
            raise SetupError(f"the console cannot listen on {self.host}:{self.port}: {cause}") from error


@dataclass(frozen=True)
class Access:
    """All that it takes to reach one console. Whoever has the `token` can move the crane."""

    host: str
    port: int
    token: str
    run: str
    """The name of the run that it belongs to."""

    @classmethod
    def new(cls, listener: socket.socket, run: str) -> "Access":
        host, port = listener.getsockname()
        return cls(host, port, secrets.token_urlsafe(_TOKEN_BYTES), run)

    @classmethod
    def read(cls, run_folder: Path) -> "Access | None":
        """None if the run has no open console."""
        path = run_folder / ACCESS_FILE
        if not path.exists():
            return None
        try:
            return cls(**read_json(path, _ACCESS_VERSION))
        except TypeError as error:
            raise InputError(f"{path}: damaged ({error})") from error

    def write(self, run_folder: Path) -> None:
        """Only the file's owner can read it."""
        run_folder.mkdir(parents=True, exist_ok=True)
        draft = run_folder / f".{ACCESS_FILE}.draft"
        draft.unlink(missing_ok=True)
        draft.touch(_OWNER_ONLY, exist_ok=False)
        draft.write_text(json.dumps({"version": _ACCESS_VERSION, **asdict(self)}))
        draft.replace(run_folder / ACCESS_FILE)

    @property
    def url(self) -> str:
        host = LOOPBACK if self.host == _EVERY_INTERFACE else self.host
        return f"http://{host}:{self.port}/{self.token}/"

    @property
    def is_local(self) -> bool:
        """Whether only this computer can connect."""
        return ipaddress.IPv4Address(self.host).is_loopback

    def admitted_path(self, target: str, headers: Mapping[str, str]) -> str | None:
        """What a request asks for behind the token, as in "/console.js". None if the request is refused.

        Browsers name the page that makes a request in `Origin`, and only the console's own may. A console on loopback
        also refuses any name but loopback's, by which a hostile site could pose as that page.
        """
        path, _, _ = target.partition("?")
        token, slash, rest = path.removeprefix("/").partition("/")
        if not hmac.compare_digest(token.encode(errors="replace"), self.token.encode()):
            return None
        host = headers.get("Host", "")
        if headers.get("Origin") not in (None, f"http://{host}", f"https://{host}"):
            return None
        if headers.get("Sec-Fetch-Site") in ("cross-site", "same-site") and headers.get("Sec-Fetch-Dest") != "document":
            return None
        if self.is_local and _name_in(host) not in (self.host, LOOPBACK, "localhost"):
            return None
        return slash + rest


def _name_in(host_header: str) -> str | None:
    try:
        return urlsplit(f"//{host_header}").hostname
    except ValueError:
        return None


def require_the_extra() -> None:
    """Raises `SetupError`, with the way to install it, if the console's libraries are missing."""
    if importlib.util.find_spec("viser") is None:
        raise SetupError("the console needs the package viser: pip install -c constraints.txt '.[console]'")
