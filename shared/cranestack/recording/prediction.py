"""Where the MPC's plan takes the grip, for the viewer and the console to draw."""

import numpy as np

from cranestack.geometry import XYZ, Array
from cranestack.messages import JointState, Plan
from cranestack.model.machine import Machine

_STRIDE = 3
"""The line goes through every third step of the plan."""


def predicted_grip_points(machine: Machine, plan: Plan, joints: JointState, passive_angles: Array) -> Array:
    """(n, 3), in m in the base frame, with the swing left as it is now."""
    knots = plan.accelerations.reshape(-1, len(joints.position))
    mean_accelerations = (knots[1:] + knots[:-1]) / 2
    velocities = joints.velocity + plan.step * np.cumsum(mean_accelerations, axis=0)
    positions = joints.position + plan.step * np.cumsum(velocities, axis=0)
    postures = [machine.join(actuated, passive_angles) for actuated in (joints.position, *positions[::_STRIDE])]
    return np.array([machine.grip_pose(posture)[XYZ] for posture in postures])
