"""What a page or `cranestack operate` asks of the console, and the checks on it."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from cranestack.geometry import Array

Request = dict[str, Any]

JOINED: Request = {"kind": "joined"}
LEFT: Request = {"kind": "left"}
"""The server's own requests, which are told from a page's by their identity."""


class News(NamedTuple):
    """The id of a `visitor`, and what they have asked for. Nobody has checked that yet."""

    visitor: str
    request: Request


class Refused(Exception):
    """The text tells the visitor why their request is not carried out."""


def number(request: Request, key: str, low: float, high: float) -> float:
    value = request.get(key)
    if not (isinstance(value, int | float) and low <= value <= high):
        raise Refused(f"{key}: got {_shown(value)}; accepted: a number from {low:g} to {high:g}")
    return float(value)


def vector(request: Request, key: str, lengths: Collection[int], largest: float) -> Array:
    """A list of finite numbers, none beyond `largest` in size."""
    values = request.get(key)
    is_list = isinstance(values, list) and len(values) in lengths
    if not (is_list and all(isinstance(value, int | float) and abs(value) <= largest for value in values or ())):
        counts = " or ".join(map(str, lengths))
        raise Refused(f"{key}: got {_shown(values)}; accepted: {counts} numbers from {-largest:g} to {largest:g}")
    return np.array(values, float)


def word(request: Request, key: str, accepted: Collection[str]) -> str:
    value = request.get(key)
    if not (isinstance(value, str) and value in accepted):
        raise Refused(f"{key}: got {_shown(value)}; accepted: {', '.join(accepted) or 'none'}")
    return value


def _shown(value: object) -> str:
    return f"{value!r:.60}"
