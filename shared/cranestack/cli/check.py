"""`cranestack check`."""

import json
import math
from argparse import Namespace

from cranestack import resources
from cranestack.errors import InputError
from cranestack.files.task import load_task
from cranestack.job import drawing
from cranestack.job.check import check_task
from cranestack.model.machine import Machine


def main(options: Namespace) -> int:
    task = load_task(options.task)
    if options.picture and not (task.slots and options.picture.suffix == ".svg"):
        raise InputError(f"--picture: got {options.picture}; accepted: an .svg file, for a task with a structure")
    boxes = [slot.box for slot in check_task(task, Machine(task.rig), resources.current_project())]
    if options.picture:
        try:
            options.picture.write_text(drawing.as_svg(boxes))
        except OSError as error:
            raise InputError(f"{options.picture}: cannot be written: {error.strerror}") from error
    counts = {"blocks": len(task.blocks), "placements": len(boxes or task.schedule), "obstacles": len(task.obstacles)}
    if options.json:
        order = [
            {
                "name": box.name,
                "at": box.pose[:3].tolist(),
                "yaw_deg": math.degrees(box.pose[3]),
                "size": box.size.tolist(),
            }
            for box in boxes
        ]
        print(json.dumps({"valid": True, **counts, "order": order}))
        return 0
    print(f"{options.task} is valid. " + ", ".join(f"{name}: {count}" for name, count in counts.items()).capitalize())
    if boxes:
        print("The blocks go on in this order:", *drawing.as_text(boxes), sep="\n")
    return 0
