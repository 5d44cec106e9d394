"""`cranestack profile`."""

import json
from argparse import Namespace

from cranestack.errors import InputError
from cranestack.recording.profile import profile, tables, write_trace
from cranestack.recording.reader import Recording
from cranestack.text_table import table


def main(options: Namespace) -> int:
    recording = Recording(options.folder)
    figures = profile(recording)
    if options.trace:
        try:
            with options.trace.open("w") as stream:
                write_trace(recording, stream)
        except OSError as error:
            raise InputError(f"{options.trace}: cannot be written: {error.strerror}") from error
    if options.json:
        print(json.dumps({"version": 1, **figures}))
        return 0
    for title, rows in tables(figures).items():
        print("\n".join(table(title, rows)), end="\n\n")
    if name := figures["bottleneck"]:
        node = figures["nodes"][name]
        print(f"The bottleneck is {name}: busy {node['busy_percent']} % of the time, mostly with {node['handler']}.")
    return 0
