"""`cranestack check`: finds what is wrong with a task, without moving and without building the MPC."""

import json
import math
from argparse import Namespace
from typing import Any

from cranestack import resources
from cranestack.cli.common import EXIT_DONE, writing
from cranestack.errors import InputError
from cranestack.files.task import load_task
from cranestack.geometry import Box
from cranestack.job import drawing
from cranestack.job.check import check_task
from cranestack.model.machine import Machine
from cranestack.runtime.chosen_calibration import chosen_folder, with_calibration


def main(options: Namespace) -> int:
    """Checks the task and, for a structure, shows the order in which its blocks go on."""
    project = resources.current_project()
    task = with_calibration(load_task(options.task), project, chosen_folder(options.calibration, project))
    if options.picture and not (task.slots and options.picture.suffix == ".svg"):
        raise InputError(f"--picture: got {options.picture}; accepted: an .svg file, for a task with a structure")
    slots = check_task(task, Machine(task.rig), project)
    order = [slot.box for slot in slots]
    if options.picture:
        with writing(options.picture):
            options.picture.write_text(drawing.as_svg(order))
    counts = {"blocks": len(task.blocks), "placements": len(order or task.schedule), "obstacles": len(task.obstacles)}
    if options.json:
        print(json.dumps({"valid": True, **counts, "order": [_as_json(box) for box in order]}))
        return EXIT_DONE
    summary = ", ".join(f"{name}: {count}" for name, count in counts.items())
    print(f"{options.task} is valid. {summary.capitalize()}")
    if order:
        print("The blocks go on in this order:", *drawing.as_text(order), sep="\n")
    return EXIT_DONE


def _as_json(box: Box) -> dict[str, Any]:
    x, y, z, yaw = box.pose.tolist()
    return {"name": box.name, "at": [x, y, z], "yaw_deg": math.degrees(yaw), "size": box.size.tolist()}
