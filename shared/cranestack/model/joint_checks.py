"""Checks that the joints of a rig file agree with its URDF. Each fault is an `InputError` that names its line."""

import pinocchio as pin

from cranestack.files.document import Entry
from cranestack.files.keys import file_keys
from cranestack.files.measured import WIDEST_DEAD_BAND, MeasuredJoint, MeasuredMachine
from cranestack.files.rig import Rig
from cranestack.geometry import Array

_ROUNDING = 1e-5
"""rad or m. A range that is given in degrees may pass the URDF's by this much."""


def moving_joint_names(model: pin.Model) -> list[str]:
    """The joints' names in the order of `q`. Pinocchio's joint 0 is the fixed world, and is left out."""
    return list(model.names)[1:]


def check_joint_names(rig: Rig, model: pin.Model) -> None:
    """The rig file must list all of the URDF's moving joints and no others, and each must have one coordinate."""
    names = moving_joint_names(model)
    known = ", ".join(names)
    for section in _sections_keyed_by_joint(rig):
        if not isinstance(section.value, dict):
            continue
        for name in section.value:
            if name not in names:
                raise section[name].error(f"{rig.urdf} has no such moving joint; it has: {known}")
    for name, joint in zip(names, list(model.joints)[1:], strict=True):
        if name not in rig.joints:
            raise rig.place["joints"].error(f"joint {name} of {rig.urdf} is missing; list all of: {known}")
        if joint.nq != 1:
            raise rig.joints[name].place.error("must be revolute or prismatic in the URDF")


def _sections_keyed_by_joint(rig: Rig) -> list[Entry]:
    sections = [rig.place["joints"]]
    for weights in (rig.mpc.weights, rig.mpc.paper_weights):
        for key in ("joint_posture", "joint_speed"):
            # For a key that the file leaves out, an entry answers with itself.
            if weights.place[key] is not weights.place:
                sections.append(weights.place[key])
    return sections


def check_joint_limits(rig: Rig, model: pin.Model, lower: Array, upper: Array, speed_limit: Array) -> None:
    """Each joint's range must lie within the URDF's and hold its home position, and its speed must have a limit."""
    joints = [rig.joints[name] for name in moving_joint_names(model)]
    for index, joint in enumerate(joints):
        low = lower[index]
        high = upper[index]
        urdf_low = model.lowerPositionLimit[index]
        urdf_high = model.upperPositionLimit[index]
        if not urdf_low - _ROUNDING <= low < high <= urdf_high + _ROUNDING:
            raise joint.place.error(
                f"the range must rise and lie within the URDF's {urdf_low:.4g} to {urdf_high:.4g} (rad or m)"
            )
        if not low <= joint.home <= high:
            raise joint.place.error(f"home lies outside the range {low:.4g} to {high:.4g} (rad or m)")
    for joint, speed in zip(joints, speed_limit, strict=True):
        if not speed > 0:
            raise joint.place.error("the URDF gives no velocity limit; give a speed here")


def check_measured_joints(rig: Rig, measured: MeasuredMachine, top_speeds: dict[str, float]) -> None:
    """Each joint of machine.yaml must be one of the rig's, with only such keys as suit it."""
    for name, joint in measured.joints.items():
        if name not in top_speeds:
            raise joint.place.error(f"{rig.urdf} has no such moving joint; it has: {', '.join(top_speeds)}")
        if rig.joints[name].passive:
            accepted = ["torque", "spring"]
        else:
            accepted = ["zero", "extra_lag", *(("gain_error", "dead_band") if rig.hydraulics else ())]
        for key in file_keys(MeasuredJoint).values():
            if joint.place.find(key.name) and key.field.name not in accepted and getattr(joint, key.field.name):
                raise joint.place[key.name].error(f"means nothing for this joint; accepted: {', '.join(accepted)}")
        widest = WIDEST_DEAD_BAND * top_speeds[name]
        if joint.dead_band > widest:
            raise joint.place["dead_band"].error(f"too wide to make up for; accepted: up to {widest:g}")
