"""A field profile for any rig, from those of the two bundled ones."""

import math
from typing import NamedTuple

from cranestack.files.keys import file_keys
from cranestack.files.plant import Imperfections
from cranestack.geometry import XYZ
from cranestack.model.machine import Machine


class _Measures(NamedTuple):
    """What a rig's errors go with.

    Attributes:
        size: The distance (m) from the first joint to the grip, with the crane at home.
        block: The blocks' shortest edge (m).
        tolerance: That of a block's position (m).
        stiffness: Gravity's restoring torque on the pendulum (N m/rad).
    """

    size: float
    block: float
    tolerance: float
    stiffness: float


_GOES_WITH = {
    "joint_zero_deg": "size",
    "passive_friction": "stiffness",
    "passive_spring": "stiffness",
    "hand_eye_error": "tolerance",
    "base_tilt_deg": "size",
    "floor_error": "tolerance",
    "block_size_error": "block",
    "block_com_offset": "block",
    "label_offset": "block",
}
"""The keys that both bundled rigs have at different sizes, and the measure that each goes with."""


def field_profile(machine: Machine) -> dict[str, float]:
    """A rig file's `plant.field`, in the file's keys and units.

    An error that grows with the rig follows the power law of its measure that passes through both bundled rigs. The
    others are the boom's for a hydraulic crane, which works outdoors and sags, and the lab rig's for any other.
    """
    lab = Machine.load("lab")
    boom = Machine.load("boom")
    measures, lab_measures, boom_measures = (_measure(crane)._asdict() for crane in (machine, lab, boom))
    lab_errors = _errors(lab)
    boom_errors = _errors(boom)
    errors = dict(boom_errors if machine.rig.hydraulics else lab_errors)
    for name, measure in _GOES_WITH.items():
        exponent = math.log(boom_errors[name] / lab_errors[name], boom_measures[measure] / lab_measures[measure])
        errors[name] = lab_errors[name] * (measures[measure] / lab_measures[measure]) ** exponent
    errors["sag"] *= measures["size"] / boom_measures["size"]
    return {name: error for name, error in errors.items() if error}


def _measure(machine: Machine) -> _Measures:
    first_joint = machine.model.jointPlacements[1].translation  # Pinocchio's joint 0 is the world
    size = math.dist(first_joint, machine.grip_pose(machine.home)[XYZ])
    stiffness = machine.stiffness(machine.hanging_at_home()).diagonal().mean()
    return _Measures(size, min(machine.rig.blocks.size), machine.rig.tolerance.position, stiffness)


def _errors(machine: Machine) -> dict[str, float]:
    """The rig's own field profile, in the file's keys and units."""
    field = machine.rig.plant.field
    return {name: getattr(field, key.field.name) / key.scale for name, key in file_keys(Imperfections).items()}
