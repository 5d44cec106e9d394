"""`cranestack check`."""

import json
from argparse import Namespace

from cranestack import resources
from cranestack.files.task import load_task
from cranestack.job.check import check_task
from cranestack.model.machine import Machine


def main(options: Namespace) -> int:
    task = load_task(options.task)
    check_task(task, Machine(task.rig), resources.current_project())
    counts = {"blocks": len(task.blocks), "placements": len(task.schedule), "obstacles": len(task.obstacles)}
    if options.json:
        print(json.dumps({"valid": True, **counts}))
    else:
        print(
            f"{options.task} is valid. " + ", ".join(f"{name}: {count}" for name, count in counts.items()).capitalize()
        )
    return 0
