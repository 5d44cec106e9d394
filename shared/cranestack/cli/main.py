"""The `cranestack` command. Exit 0: done. 1: it ran, but the task or the plan failed. 2: bad input."""

import contextlib
import ctypes
import importlib
import os
import sys
from collections.abc import Iterator, Sequence

from cranestack.cli.arguments import parser
from cranestack.errors import CranestackError, InputError
from cranestack.threads import use_one_thread


@contextlib.contextmanager
def _only_print_reaches_stdout() -> Iterator[None]:
    """What C libraries and child processes write goes to standard error, and so stays out of the JSON."""
    with os.fdopen(os.dup(1), "w") as stdout, contextlib.redirect_stdout(stdout):
        os.dup2(2, 1)
        try:
            yield
        finally:
            ctypes.CDLL(None).fflush(None)
            os.dup2(stdout.fileno(), 1)


def main(arguments: Sequence[str] | None = None) -> int:
    options = parser().parse_args(arguments)
    use_one_thread()
    try:
        with _only_print_reaches_stdout() if getattr(options, "json", False) else contextlib.nullcontext():
            return importlib.import_module(f"cranestack.cli.{options.command}").main(options)
    except CranestackError as error:
        print(f"cranestack: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("cranestack: interrupted", file=sys.stderr)
        return 1
