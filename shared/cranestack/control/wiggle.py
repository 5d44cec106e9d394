"""The small move of the wiggle test. It is open-loop, so it is safe whatever the IMUs say."""

import numpy as np
import pinocchio as pin

from cranestack.geometry import GRAVITY, Array
from cranestack.model.machine import Machine
from cranestack.perception.imu_check import wiggle_pulse

_PULSES = (1.0, -1.0, -1.0, 1.0)
"""Out and back to rest."""
_LEAN = 0.035
"""rad. The suspension accelerates by this share of gravity, far above the IMUs' noise."""
_LIMIT_SHARE = 0.7
_ENVELOPE_SHARE = 0.1
"""At most, of the joints' acceleration limits and of the rig's envelope."""
_DAMPING = 1e-6


def wiggle_knots(machine: Machine, joints: Array, number: int) -> Array:
    """Accelerations (knots, actuated joints) that take the suspension out and back, radially and level.

    `joints` holds all of them. Each `number` sets off against the one before, so their swings cancel.
    """
    step = machine.rig.mpc.step
    pulse = wiggle_pulse(machine)
    pivot = int(machine.passive[0]) + 1
    data = machine.model.createData()
    pin.computeJointJacobians(machine.model, data, joints)
    jacobian = pin.getJointJacobian(machine.model, data, pivot, pin.LOCAL_WORLD_ALIGNED)[:3, machine.actuated]
    bearing = np.arctan2(*data.oMi[pivot].translation[1::-1])
    size = min(_LEAN * GRAVITY, _ENVELOPE_SHARE * machine.rig.envelope / pulse**2)
    wanted = (-1) ** number * size * np.array([np.cos(bearing), np.sin(bearing), 0.0])

    scaled = jacobian * machine.acceleration_limit
    shares = scaled.T @ np.linalg.solve(scaled @ scaled.T + _DAMPING * np.eye(3), wanted)
    shares /= max(1.0, np.abs(shares).max() / _LIMIT_SHARE)
    profile = np.concatenate([[0.0], np.repeat(_PULSES, round(pulse / step)), [0.0]])
    return np.outer(profile, shares * machine.acceleration_limit)
