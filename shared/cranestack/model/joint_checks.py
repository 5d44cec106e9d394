"""Checks the joints that a rig's weights and its calibration name. Each fault is an `InputError` with its line."""

from cranestack.files.keys import file_keys
from cranestack.files.measured import WIDEST_DEAD_BAND, MeasuredJoint, MeasuredMachine
from cranestack.files.rig import Rig


def check_weighted_joints(rig: Rig, names: list[str]) -> None:
    """The MPC's weights by joint name must be for joints with these `names`."""
    for weights in (rig.mpc.weights, rig.mpc.paper_weights):
        for section in map(weights.place.find, ("joint_posture", "joint_speed")):
            if section is None or not isinstance(section.value, dict):
                continue
            for name, entry in section.value.items():
                if name not in names:
                    raise entry.error(f"{rig.urdf} has no such moving joint; it has: {', '.join(names)}")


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
