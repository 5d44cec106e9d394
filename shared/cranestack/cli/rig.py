"""`cranestack rig`: checks and draws a crane, and proposes its settings, without building the MPC."""

import json
import math
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from cranestack import resources
from cranestack.cli import draft
from cranestack.cli.common import EXIT_DONE, writing
from cranestack.errors import InputError
from cranestack.files.document import Entry
from cranestack.files.rig import find_rig, load_rig
from cranestack.job.check import check_rig
from cranestack.link.following import FollowingLimits
from cranestack.model.machine import Machine
from cranestack.model.proposed_settings import proposal, reach
from cranestack.simulation.rig_trial import RigTrial

_DEFAULT_PICTURE = Path("out/rig.png")
_DESCRIPTION_SUFFIXES = (".urdf", ".xacro", ".xml", ".mjcf")


class _Dumper(yaml.SafeDumper):
    """Writes YAML as the rig files have it: a line for each key, and each list on one line."""

    def represent_sequence(self, tag: str, sequence: Any, flow_style: bool | None = None) -> yaml.SequenceNode:
        return super().represent_sequence(tag, sequence, flow_style=True)


class _Checked(NamedTuple):
    """A `machine` that can work, its `trial` in the simulator, and the `settings` that are proposed for it."""

    machine: Machine
    trial: RigTrial
    settings: dict[str, Any]


def main(options: Namespace) -> int:
    """Prints the proposed settings as YAML, under the crane's figures as comments, ready to paste into a rig file."""
    if options.draft is not None:
        return draft.main(options)
    if options.arg:
        raise InputError("--arg goes with --draft; a rig file gives its own under xacro_args")
    # Messages name the argument where they would name a file, and paths start from the working folder.
    path = find_rig(options.rig, Entry(Path("rig"), line=0, name=""))
    if path.suffix.lower() in _DESCRIPTION_SUFFIXES:
        raise InputError(f"{path}: is a description, not a rig file; add --draft DIR to get a first rig file for it")
    checked = _check(path)
    figures = _figures(checked)
    if options.picture is not None:
        figures["picture"] = _draw(options.picture, checked)
    elif not options.json:
        try:
            figures["picture"] = _draw(_DEFAULT_PICTURE, checked)
        except InputError as error:
            figures["notes"].append(f"There is no picture: {error}.")
    if options.json:
        print(json.dumps(figures))
        return EXIT_DONE
    settings = dict(checked.settings)
    if checked.machine.rig.place.find("plant") is not None:
        # A second one could not be appended to the file.
        del settings["plant"]
        figures["notes"].append("The rig file has a `plant` already, so only --json proposes a field profile.")
    for line in _summary(figures):
        print("#", " ".join(line.splitlines()))
    print(yaml.dump(settings, Dumper=_Dumper, sort_keys=False), end="")
    return EXIT_DONE


def _check(path: Path) -> _Checked:
    """Raises the `InputError` of a rig file that cannot work."""
    machine = Machine(load_rig(path))
    check_rig(machine, resources.current_project())
    settings = proposal(machine)
    # The camera is judged by the patch that the rig file gives, or else by the proposed one.
    rig = machine.rig
    has_a_patch = rig.place["routine"].find("view_size") is not None
    routine = rig.routine if has_a_patch else replace(rig.routine, **settings["routine"])
    return _Checked(machine, RigTrial(machine, routine), settings)


def _draw(path: Path, checked: _Checked) -> str:
    # Matplotlib takes long to import.
    from cranestack.simulation.rig_picture import draw_rig

    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        draw_rig(path, checked.machine, checked.trial)
    return str(path)


def _figures(checked: _Checked) -> dict[str, Any]:
    """The command's JSON document."""
    machine = checked.machine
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
        "notes": machine.urdf.notes + checked.trial.notes,
        "picture": None,
        "settings": checked.settings,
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
    if figures["picture"]:
        lines.append(f"Its frames, its reach and its camera's view are drawn in {figures['picture']}.")
    lines.append("Proposed for the rig file:")
    return lines
