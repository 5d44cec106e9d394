"""What the job's routines are made of.

A routine is a generator. Each `yield` waits for the sequencer's next tick, and `yield from` calls another routine.
"""

from collections.abc import Callable, Generator
from typing import TypeAlias, TypeVar

T = TypeVar("T")
Routine: TypeAlias = Generator[None, None, T]
Condition: TypeAlias = Callable[[], bool]

LONG_WAIT = 6.0
"""The job fails after waiting so many times the routine's patience for data, for a stage, or for the guard."""


class Setback(Exception):
    """An attempt failed, and another may succeed. The text says what happened."""


def never() -> bool:
    """The condition of a wait that nothing cuts short."""
    return False
