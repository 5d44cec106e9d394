"""`cranestack view`: shows a recorded run in Rerun."""

from argparse import Namespace

from cranestack.cli.common import EXIT_DONE
from cranestack.errors import InputError
from cranestack.model.machine import Machine
from cranestack.recording.reader import Recording
from cranestack.recording.view import STREAMS, View, open_window


def main(options: Namespace) -> int:
    """Sends the whole recording to a new window, or to a file that Rerun can open later."""
    recording = Recording(options.folder)
    if options.save and not (options.save.parent.is_dir() and options.save.suffix == ".rrd"):
        raise InputError(f"--save: got {options.save}; accepted: an .rrd file in a folder that exists")
    view = View(recording.task, Machine(recording.task.rig), options.save or open_window())
    for item in recording.merged(list(STREAMS)):
        view.show(item.message)
    view.close()
    return EXIT_DONE
