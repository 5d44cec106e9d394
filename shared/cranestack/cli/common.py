"""What the commands share: exit codes, remarks, a run's folder, and the message for a file that cannot be written."""

import contextlib
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from cranestack.errors import InputError

EXIT_DONE = 0
EXIT_FAILED = 1
"""The command ran, but the task or the plan failed, a replay differed, or the computer lacks something."""
EXIT_BAD_INPUT = 2
"""A file or an argument cannot be used, and nothing has moved."""


def tell(note: str) -> None:
    """Prints a remark to standard error, where it stays out of the result."""
    print(f"cranestack: {note}", file=sys.stderr)


def new_run_folder() -> Path:
    """Where a run goes for which the user has named no folder."""
    return Path("out") / f"{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}"


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns a failure to write `path`, which the user chose, into a message about it."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error
