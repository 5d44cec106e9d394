"""`cranestack rig`: checks a crane, and proposes its settings."""

import json
import math
from argparse import Namespace
from pathlib import Path
from typing import Any

import yaml

from cranestack import resources
from cranestack.files.document import Entry
from cranestack.files.rig import find_rig, load_rig
from cranestack.job.check import check_rig
from cranestack.link.following import FollowingLimits
from cranestack.model.machine import Machine
from cranestack.model.proposed_settings import proposal, reach


class _Dumper(yaml.SafeDumper):
    """Lists on one line, and a line for each key."""

    def represent_sequence(self, tag: str, sequence: Any, flow_style: bool | None = None) -> yaml.SequenceNode:
        return super().represent_sequence(tag, sequence, True)


def main(options: Namespace) -> int:
    machine = Machine(load_rig(find_rig(options.rig, Entry(Path("rig"), 0, ""))))
    check_rig(machine, resources.current_project())
    periods = (math.tau / machine.swing_frequencies(machine.hanging(machine.home[machine.actuated]))).tolist()
    home, spans, settings = machine.grip_pose(machine.home)[:3].tolist(), reach(machine), proposal(machine)
    following = FollowingLimits(machine)
    names = [machine.names[joint] for joint in machine.actuated]
    limits = dict(zip(names, following.limit, strict=True))
    if options.json:
        figures: dict[str, Any] = {"sway_periods_s": periods, "home": home, "reach_m": spans}
        figures["following"] = {"limit": limits, "delay": following.delay, "anticipation": following.anticipation}
        print(json.dumps(figures | {"notes": machine.urdf.notes, "settings": settings}))
        return 0
    lines = [
        *machine.urdf.notes,
        f"{len(machine.actuated)} actuated joints.",
        f"The gripper swings with periods of {periods[0]:.2f} and {periods[1]:.2f} s.",
        "From its home at ({:.2f}, {:.2f}, {:.2f}) it reaches".format(*home),
        *(
            f"  {axis} from {low:.2f} to {high:.2f} m" + " at the floor" * (axis != "z")
            for axis, (low, high) in spans.items()
        ),
        "The joint controller's following limits (rad or m), with a delay of "
        f"{following.delay:g} s and an anticipation of {following.anticipation:g} s:",
        *(f"  {name}: {limit:.3g}" for name, limit in limits.items()),
        "Proposed for the rig file:",
    ]
    print("\n".join(f"# {line}" for line in lines))
    print(yaml.dump(settings, Dumper=_Dumper, sort_keys=False), end="")
    return 0
