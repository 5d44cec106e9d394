"""`cranestack report`."""

from argparse import Namespace

from cranestack.errors import InputError
from cranestack.recording.reader import Recording
from cranestack.recording.report import report
from cranestack.runtime.stage import write_atomically


def main(options: Namespace) -> int:
    page, path = report(Recording(options.folder)), options.folder / "report.html"
    try:
        write_atomically(path, page.encode(errors="replace"))
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error
    print(path)
    return 0
