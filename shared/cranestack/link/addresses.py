"""Where the joint controller is. It is on loopback unless the graph's `env` says otherwise."""

import ipaddress
from typing import Protocol

from cranestack.errors import InputError

LOOPBACK = "127.0.0.1"


class NodeSettings(Protocol):
    """The `CRANESTACK_` variables of a node, as its `Context` gives them."""

    def setting(self, name: str, default: str | None = None) -> str: ...


def host(context: NodeSettings, name: str) -> str:
    """The IPv4 address in the setting `name`. Raises `InputError`."""
    text = context.setting(name, LOOPBACK)
    try:
        address = ipaddress.IPv4Address(text)
    except ValueError as error:
        raise InputError(f"CRANESTACK_{name}: got {text!r}; accepted: an IPv4 address") from error
    if address.is_unspecified or address.is_multicast:
        raise InputError(f"CRANESTACK_{name}: got {text}; accepted: the address of one machine")
    return text


def enabled(context: NodeSettings) -> bool:
    """Whether anything may move. Only a graph that has no such setting and stays on loopback needs no `yes`."""
    simulated = ipaddress.IPv4Address(host(context, "CONTROLLER")).is_loopback
    return context.setting("ENABLE", "yes" if simulated else "no") == "yes"
