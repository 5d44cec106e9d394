"""The crane's equations of motion as CasADi expressions, with the passive dynamics (paper, section II).

The whole machine obeys

    M(q) q'' + C(q, q') q' + g(q) + D q' = tau.                                      (eq. 1)

The joints are either actuated, q_a, or passive, q_u. Joint controllers make the actuated ones follow whatever
acceleration is asked for, so the model's input is u = q_a''. No motor acts on the passive joints, so their two rows
of eq. 1 have tau_u = 0 (eq. 2). Solved for q_u'', those rows are the *passive dynamics*:

    q_u'' = M_u^-1 (-M_ua u - C_ua q_a' - C_u q_u' - g_u - D_u q_u').                (eq. 3)

M_ua u is how the crane's acceleration sets the gripper swinging, and also the MPC's only means to calm it. Gravity,
g_u, pulls the gripper back to the vertical, and D_u is the bearings' friction. The paper drops both Coriolis terms:

    q_u'' = M_u^-1 (-M_ua u - g_u - D_u q_u').                                       (eq. 4)

Beyond the paper, the model has the block in the gripper as a `load`, and an outside `torque` on the passive joints.

    eq. 1           SymbolicModel.inverse_dynamics
    eq. 2, 3 and 4  SymbolicModel.passive_acceleration
    eq. 5           SymbolicModel.acceleration, and SymbolicModel.advance in discrete time
    g_u             SymbolicModel.passive_gravity

Here `q`, `rate` and `acceleration` are columns over all joints, in the order of `Machine.names`, in rad or m and s.
`drive` is the input u, a column over the actuated joints.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from cranestack.geometry import XYZ, YAW, X, Y
from cranestack.model.machine import Machine
from cranestack.model.rigid_bodies import Body, constant_placement, links_of, newton_euler

LOAD_SIZE = 7
"""A load is mass (kg), centre (m) and diagonal inertia about that centre (kg m^2), in the grip frame."""
LOAD_MASS = 0
LOAD_CENTER = slice(1, 4)
LOAD_INERTIA = slice(4, 7)


class GripMotion(NamedTuple):
    """The grip frame's `position` (m), `rotation` (3, 3) and `angular_velocity` (rad/s), all in the base frame."""

    position: ca.SX
    rotation: ca.SX
    angular_velocity: ca.SX


class JointMotion(NamedTuple):
    """The paper's state x: every joint's position `q` and its `rate`."""

    q: ca.SX
    rate: ca.SX


class SymbolicModel:
    """Builds the kinematics and dynamics of a `Machine` as expressions, for optimisers to differentiate and compile."""

    def __init__(self, machine: Machine) -> None:
        self.machine = machine
        self._actuated = machine.actuated.tolist()
        self._passive = machine.passive.tolist()
        self._links = links_of(machine.coupling.uncoupled_model())
        # Takes the coordinates to all joints, coupled ones too. Its transpose gathers their efforts.
        self._spreading = ca.sparsify(ca.DM(machine.coupling.spread(np.eye(machine.size)).T))
        grip_frame = machine.model.frames[machine.grip_frame]
        self._grip_link = grip_frame.parentJoint - 1
        self._link_from_grip = constant_placement(grip_frame.placement)

    # Dynamics

    def inverse_dynamics(self, q: ca.SX, rate: ca.SX, acceleration: ca.SX, load: ca.SX) -> ca.SX:
        """M(q) q'' + C(q, q') q' + g(q) for every joint (N m or N): eq. 1 without its friction."""
        positions, rates, accelerations = (self._spreading @ values for values in (q, rate, acceleration))
        efforts = newton_euler(self._links, positions, rates, accelerations, {self._grip_link: self._load_body(load)})
        return self._spreading.T @ efforts

    def passive_acceleration(
        self, q: ca.SX, rate: ca.SX, drive: ca.SX, load: ca.SX, torque: ca.SX, coriolis: bool = True
    ) -> ca.SX:
        """The passive dynamics: q_u'' (rad/s^2) by eq. 3, or by eq. 4 without `coriolis`.

        `torque` (N m) acts on the passive joints from outside, as wind or a cable does. In the paper it is zero.
        """
        passive = self._passive
        unknown = ca.SX.sym("passive_acceleration", len(passive))
        # With the rates at zero, C(q, q') q' vanishes and nothing else changes.
        coriolis_rate = rate if coriolis else ca.SX(q.numel(), 1)
        # The passive rows of eq. 2 are linear in the unknown: effort = M_u q_u'' + bias.
        effort = self.inverse_dynamics(q, coriolis_rate, self._join(drive, unknown), load)[passive]
        inertia = ca.jacobian(effort, unknown)  # M_u
        bias = ca.substitute(effort, unknown, ca.SX.zeros(len(passive)))  # M_ua u + C_ua q_a' + C_u q_u' + g_u
        friction = self.machine.model.damping[passive] * rate[passive]  # D_u q_u'
        return ca.solve(inertia, torque - friction - bias)

    def acceleration(
        self, q: ca.SX, rate: ca.SX, drive: ca.SX, load: ca.SX, torque: ca.SX, coriolis: bool = True
    ) -> ca.SX:
        """Every joint's acceleration, the lower half of eq. 5: `drive`, and the passive joints' answer to it."""
        return self._join(drive, self.passive_acceleration(q, rate, drive, load, torque, coriolis))

    def advance(
        self, q: ca.SX, rate: ca.SX, drive: ca.SX, load: ca.SX, torque: ca.SX, duration: ca.SX | float
    ) -> JointMotion:
        """The state after `duration` (s) with a constant `drive`, by one leapfrog step of eq. 3.

        The step evaluates the dynamics once, at its middle. It is exact for the actuated joints, and it adds no
        energy to a swing.
        """
        middle_q = q + duration / 2 * rate
        middle_rate = ca.SX(rate)
        middle_rate[self._actuated] += duration / 2 * drive
        rate_change = duration * self.acceleration(middle_q, middle_rate, drive, load, torque)
        return JointMotion(q + duration * (rate + rate_change / 2), rate + rate_change)

    def passive_gravity(self, q: ca.SX) -> ca.SX:
        """g_u(q): gravity's torque (N m) on the passive joints with an empty gripper. It is zero where that hangs."""
        at_rest = ca.SX(q.numel(), 1)
        no_load = ca.SX(LOAD_SIZE, 1)
        return self.inverse_dynamics(q, at_rest, at_rest, no_load)[self._passive]

    # Kinematics

    def grip(self, q: ca.SX, rate: ca.SX) -> GripMotion:
        """Forward kinematics: where the grip frame is and how fast it turns."""
        position = ca.SX(3, 1)
        rotation = ca.SX.eye(3)
        angular_velocity = ca.SX(3, 1)
        positions = self._spreading @ q
        rates = self._spreading @ rate
        for index in self.machine.chain_to(self.machine.grip_frame):
            link = self._links[index]
            parent_from_link = link.parent_from_link(positions[index])
            position = position + rotation @ parent_from_link.origin
            rotation = rotation @ parent_from_link.rotation
            angular_velocity = angular_velocity + rotation @ link.turn_axis * rates[index]
        grip = self._link_from_grip
        return GripMotion(position + rotation @ grip.origin, rotation @ grip.rotation, angular_velocity)

    def pose_error(self, q: ca.SX, target_pose: ca.SX) -> ca.SX:
        """The grip's (x, y, z, yaw) minus `target_pose`, in m and rad, with the yaw difference taken the short way."""
        grip = self.grip(q, ca.SX(q.numel(), 1))
        cos = ca.cos(target_pose[YAW])
        sin = ca.sin(target_pose[YAW])
        # The grip's x axis, seen from above, is turned into the target's frame.
        heading_x = grip.rotation[X, X]
        heading_y = grip.rotation[Y, X]
        yaw_error = ca.atan2(cos * heading_y - sin * heading_x, cos * heading_x + sin * heading_y)
        return ca.vertcat(grip.position - target_pose[XYZ], yaw_error)

    def _join(self, actuated: ca.SX, passive: ca.SX) -> ca.SX:
        """One column over all joints from its two parts."""
        joined = ca.SX.zeros(self.machine.size)
        joined[self._actuated] = actuated
        joined[self._passive] = passive
        return joined

    def _load_body(self, load: ca.SX) -> Body:
        """The `load` in the frame of the link that the gripper is part of."""
        rotation, origin = self._link_from_grip
        center = origin + rotation @ load[LOAD_CENTER]
        inertia = rotation @ ca.diag(load[LOAD_INERTIA]) @ rotation.T
        return Body(load[LOAD_MASS], center, inertia)
