"""`cranestack rig`: checks a crane and proposes its settings, without building the MPC."""

import json
import math
from argparse import Namespace
from pathlib import Path
from typing import Any

import yaml

from cranestack import resources
from cranestack.cli.common import EXIT_DONE
from cranestack.files.document import Entry
from cranestack.files.rig import find_rig, load_rig
from cranestack.job.check import check_rig
from cranestack.link.following import FollowingLimits
from cranestack.model.machine import Machine
from cranestack.model.proposed_settings import proposal, reach


class _Dumper(yaml.SafeDumper):
    """Writes YAML as the rig files have it: a line for each key, and each list on one line."""

    def represent_sequence(self, tag: str, sequence: Any, flow_style: bool | None = None) -> yaml.SequenceNode:
        return super().represent_sequence(tag, sequence, flow_style=True)


def main(options: Namespace) -> int:
    """Prints the proposed settings as YAML, under the crane's figures as comments, ready to paste into a rig file."""
    # Messages name the argument where they would name a file, and paths start from the working folder.
    argument = Entry(Path("rig"), line=0, name="")
    machine = Machine(load_rig(find_rig(options.rig, argument)))
    check_rig(machine, resources.current_project())
    figures = _figures(machine)
    if options.json:
        print(json.dumps(figures))
        return EXIT_DONE
    for line in _summary(figures):
        print(f"# {line}")
    print(yaml.dump(figures["settings"], Dumper=_Dumper, sort_keys=False), end="")
    return EXIT_DONE


def _figures(machine: Machine) -> dict[str, Any]:
    """The command's JSON document."""
    hanging_at_home = machine.hanging_at_home()
    periods = math.tau / machine.swing_frequencies(hanging_at_home)
    x, y, z, _ = machine.grip_pose(machine.home).tolist()
    following = FollowingLimits(machine)
    joint_names = [machine.names[joint] for joint in machine.actuated]
    return {
        "sway_periods_s": periods.tolist(),
        "home": [x, y, z],
        "reach_m": reach(machine),
        "following": {
            "limit": dict(zip(joint_names, following.limit, strict=True)),
            "delay": following.delay,
            "anticipation": following.anticipation,
        },
        "notes": machine.urdf.notes,
        "settings": proposal(machine),
    }


def _summary(figures: dict[str, Any]) -> list[str]:
    first_period, second_period = figures["sway_periods_s"]
    x, y, z = figures["home"]
    following = figures["following"]
    lines = [
        *figures["notes"],
        f"{len(following['limit'])} actuated joints.",
        f"The gripper swings with periods of {first_period:.2f} and {second_period:.2f} s.",
        f"From its home at ({x:.2f}, {y:.2f}, {z:.2f}) it reaches",
    ]
    for axis, (low, high) in figures["reach_m"].items():
        where = "" if axis == "z" else " at the floor"
        lines.append(f"  {axis} from {low:.2f} to {high:.2f} m{where}")
    lines.append(
        "The joint controller's following limits (rad or m), with a delay of "
        f"{following['delay']:g} s and an anticipation of {following['anticipation']:g} s:"
    )
    for name, limit in following["limit"].items():
        lines.append(f"  {name}: {limit:.3g}")
    lines.append("Proposed for the rig file:")
    return lines
