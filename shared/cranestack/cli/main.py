"""The entry point of the `cranestack` command."""

import contextlib
import ctypes
import importlib
import os
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence

from cranestack.cli.arguments import parser
from cranestack.cli.common import EXIT_BAD_INPUT, EXIT_FAILED
from cranestack.errors import CranestackError, InputError
from cranestack.threads import use_one_thread

_STDOUT_DESCRIPTOR = 1
_STDERR_DESCRIPTOR = 2


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs the command that `arguments`, or else the process's arguments, name. Returns the exit code."""
    options = parser().parse_args(arguments)
    use_one_thread()
    wants_json = getattr(options, "json", False)
    try:
        with _only_print_reaches_stdout() if wants_json else contextlib.nullcontext():
            code = _run_command(options)
            sys.stdout.flush()
            return code
    except BrokenPipeError:
        # The reader of a pipe has gone, as `head` does. Python flushes once more at its exit, and must not fail there.
        os.dup2(os.open(os.devnull, os.O_WRONLY), _STDOUT_DESCRIPTOR)
        return EXIT_FAILED
    except CranestackError as error:
        print(f"cranestack: {error}", file=sys.stderr)
        return EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILED
    except KeyboardInterrupt:
        print("cranestack: interrupted", file=sys.stderr)
        return EXIT_FAILED


def _run_command(options: Namespace) -> int:
    # Only the chosen command is imported, so that none waits for another's libraries.
    command = importlib.import_module(f"cranestack.cli.{options.command}")
    return command.main(options)


@contextlib.contextmanager
def _only_print_reaches_stdout() -> Iterator[None]:
    """Sends what C libraries and child processes write to standard error, so that it stays out of the JSON."""
    with os.fdopen(os.dup(_STDOUT_DESCRIPTOR), "w") as stdout, contextlib.redirect_stdout(stdout):
        os.dup2(_STDERR_DESCRIPTOR, _STDOUT_DESCRIPTOR)
        try:
            yield
        finally:
            # What the C library still buffers must go out before standard output is put back.
            ctypes.CDLL(None).fflush(None)
            os.dup2(stdout.fileno(), _STDOUT_DESCRIPTOR)
