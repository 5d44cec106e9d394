"""`cranestack profile`: where the time of a recorded run went."""

import json
from argparse import Namespace

from cranestack.cli.common import EXIT_DONE, writing
from cranestack.recording.profile import profile, tables, write_trace
from cranestack.recording.reader import Recording
from cranestack.text_table import table


def main(options: Namespace) -> int:
    """Prints the figures of each node and stream, and names the busiest node."""
    recording = Recording(options.folder)
    figures = profile(recording)
    if options.trace:
        with writing(options.trace), options.trace.open("w") as stream:
            write_trace(recording, stream)
    if options.json:
        print(json.dumps({"version": 1, **figures}))
        return EXIT_DONE
    for title, rows in tables(figures).items():
        print("\n".join(table(title, rows)), end="\n\n")
    name = figures["bottleneck"]
    if name:
        node = figures["nodes"][name]
        print(f"The bottleneck is {name}: busy {node['busy_percent']} % of the time, mostly with {node['handler']}.")
    return EXIT_DONE
