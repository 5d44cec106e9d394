"""`cranestack report`: one web page about a recorded run."""

from argparse import Namespace

from cranestack.cli.common import EXIT_DONE, writing
from cranestack.recording.reader import Recording
from cranestack.recording.report import report
from cranestack.runtime.stage import write_atomically


def main(options: Namespace) -> int:
    """Writes the page into the run's folder, and prints its path."""
    page = report(Recording(options.folder))
    path = options.folder / "report.html"
    with writing(path):
        write_atomically(path, page.encode(errors="replace"))
    print(path)
    return EXIT_DONE
