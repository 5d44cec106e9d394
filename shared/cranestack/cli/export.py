"""`cranestack export`: writes a recorded run as a ROS 2 bag."""

import json
from argparse import Namespace

from cranestack.cli.common import EXIT_DONE, writing
from cranestack.errors import InputError
from cranestack.recording.reader import Recording
from cranestack.ros.export import export


def main(options: Namespace) -> int:
    """Writes the bag, and prints how many messages each topic has."""
    recording = Recording(options.folder)
    if options.mcap.suffix != ".mcap" or options.mcap.is_dir():
        raise InputError(f"--mcap: got {options.mcap}; accepted: a file whose name ends in .mcap")
    with writing(options.mcap):
        counts = dict(sorted(export(recording, options.mcap).items()))
    if options.json:
        print(json.dumps({"topics": counts}))
    else:
        for topic, count in counts.items():
            print(f"{count:8}  {topic}")
        print(f"Wrote {options.mcap}")
    return EXIT_DONE
