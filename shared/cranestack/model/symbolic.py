"""The machine in CasADi: forward kinematics and a recursive Newton-Euler pass over Pinocchio's tree."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
import pinocchio as pin
from numpy.typing import ArrayLike

from cranestack.geometry import GRAVITY
from cranestack.model.machine import Machine

LOAD_SIZE = 7
"""A load is mass (kg), centre (m) and diagonal inertia about that centre (kg m^2), in the grip frame."""


@dataclass(frozen=True)
class _Link:
    parent: int
    rotation: ca.DM
    translation: ca.DM
    linear_axis: ca.DM
    angular_axis: ca.DM
    mass: float
    center: ca.DM
    inertia: ca.DM


def _constant(values: ArrayLike) -> ca.DM:
    """Rounds away what a URDF's right angles leave, so that zeros and ones simplify."""
    return ca.sparsify(ca.DM(np.round(np.asarray(values), 14)))


class SymbolicModel:
    def __init__(self, machine: Machine) -> None:
        self.machine = machine
        model = machine.model
        self._links = []
        for index in range(1, model.njoints):
            joint_data = model.joints[index].createData()
            model.joints[index].calc(joint_data, pin.neutral(model))
            axis = np.asarray(joint_data.S).ravel()
            placement, body = model.jointPlacements[index], model.inertias[index]
            self._links.append(
                _Link(
                    model.parents[index] - 1,
                    _constant(placement.rotation),
                    _constant(placement.translation),
                    _constant(axis[:3]),
                    _constant(axis[3:]),
                    body.mass,
                    _constant(body.lever),
                    _constant(body.inertia),
                )
            )
        grip = model.frames[machine.grip_frame]
        self._grip_link = grip.parentJoint - 1
        self._link_from_grip = _constant(grip.placement.rotation), _constant(grip.placement.translation)

    def _placements(self, q: ca.SX) -> list[tuple[ca.SX, ca.SX]]:
        """Each link's rotation and origin in its parent."""
        placements = []
        for index, link in enumerate(self._links):
            along = link.angular_axis @ link.angular_axis.T
            turn = ca.SX.eye(3)
            if link.angular_axis.nnz():
                across = ca.sparsify(ca.DM.eye(3) - along)
                turn = along + ca.cos(q[index]) * across + ca.sin(q[index]) * ca.skew(link.angular_axis)
            slide = link.rotation @ link.linear_axis * q[index]
            placements.append((link.rotation @ turn, link.translation + slide))
        return placements

    def grip(self, q: ca.SX, rate: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
        """The grip frame's position (m), rotation and angular velocity (rad/s) in the base frame."""
        placements = self._placements(q)
        rotation, position, spin = ca.SX.eye(3), ca.SX(3, 1), ca.SX(3, 1)
        for index in self.machine.joints_above(self.machine.grip_frame):
            position = position + rotation @ placements[index][1]
            rotation = rotation @ placements[index][0]
            spin = spin + rotation @ self._links[index].angular_axis * rate[index]
        return position + rotation @ self._link_from_grip[1], rotation @ self._link_from_grip[0], spin

    def pose_error(self, q: ca.SX, pose: ca.SX) -> ca.SX:
        """The grip's pose minus `pose`, with the yaw difference taken the short way."""
        position, rotation, _ = self.grip(q, ca.SX(q.numel(), 1))
        cos, sin, x, y = ca.cos(pose[3]), ca.sin(pose[3]), rotation[0, 0], rotation[1, 0]
        return ca.vertcat(position - pose[:3], ca.atan2(cos * y - sin * x, cos * x + sin * y))

    def inverse_dynamics(self, q: ca.SX, rate: ca.SX, acceleration: ca.SX, load: ca.SX) -> ca.SX:
        """M(q) acceleration + C(q, rate) rate + g(q), without joint friction (paper, eq. 1)."""
        placements = self._placements(q)
        zero = ca.SX(3, 1)
        motion = {-1: (zero, zero, ca.SX(_constant([0, 0, GRAVITY])))}
        forces, moments = [], []
        for index, (link, (rotation, origin)) in enumerate(zip(self._links, placements, strict=True)):
            spin, spin_rate, linear = motion[link.parent]
            linear = rotation.T @ _point_acceleration(spin, spin_rate, linear, origin)
            spin, spin_rate = rotation.T @ spin, rotation.T @ spin_rate
            linear += link.linear_axis * acceleration[index] + 2 * ca.cross(spin, link.linear_axis * rate[index])
            spin_rate += link.angular_axis * acceleration[index] + ca.cross(spin, link.angular_axis * rate[index])
            spin += link.angular_axis * rate[index]
            motion[index] = spin, spin_rate, linear
            bodies = [(link.mass, link.center, link.inertia)]
            if index == self._grip_link:
                turn, shift = self._link_from_grip
                bodies.append((load[0], shift + turn @ load[1:4], turn @ ca.diag(load[4:7]) @ turn.T))
            force, moment = zero, zero
            for mass, center, inertia in bodies:
                push = mass * _point_acceleration(spin, spin_rate, linear, center)
                force = force + push
                moment = moment + inertia @ spin_rate + ca.cross(spin, inertia @ spin) + ca.cross(center, push)
            forces.append(force)
            moments.append(moment)
        efforts = []
        for index, link in reversed(list(enumerate(self._links))):
            efforts.append(link.angular_axis.T @ moments[index] + link.linear_axis.T @ forces[index])
            if link.parent >= 0:
                rotation, origin = placements[index]
                force = rotation @ forces[index]
                forces[link.parent] = forces[link.parent] + force
                moments[link.parent] = moments[link.parent] + rotation @ moments[index] + ca.cross(origin, force)
        return ca.vertcat(*reversed(efforts))

    def passive_gravity(self, q: ca.SX) -> ca.SX:
        """g_u(q) of the empty gripper (N m)."""
        zero = ca.SX(q.numel(), 1)
        return self.inverse_dynamics(q, zero, zero, ca.SX(LOAD_SIZE, 1))[self.machine.passive.tolist()]

    def acceleration(
        self, q: ca.SX, rate: ca.SX, drive: ca.SX, load: ca.SX, torque: ca.SX, coriolis: bool = True
    ) -> ca.SX:
        """Every joint's acceleration when the actuated ones follow `drive` (paper, eq. 3; eq. 4 without
        `coriolis`). `torque` (N m) acts on the passive joints."""
        passive = self.machine.passive.tolist()
        unknown = ca.SX.sym("passive_acceleration", len(passive))
        full = ca.SX.zeros(q.numel())
        full[self.machine.actuated.tolist()], full[passive] = drive, unknown
        effort = self.inverse_dynamics(q, rate if coriolis else ca.SX(q.numel(), 1), full, load)[passive]
        bias = ca.substitute(effort, unknown, ca.SX.zeros(len(passive)))
        friction = self.machine.model.damping[passive] * rate[passive]
        full[passive] = ca.solve(ca.jacobian(effort, unknown), torque - friction - bias)
        return full

    def advance(
        self, q: ca.SX, rate: ca.SX, drive: ca.SX, load: ca.SX, torque: ca.SX, duration: ca.SX | float
    ) -> tuple[ca.SX, ca.SX]:
        """One leapfrog step (s): exact for the actuated joints, and it adds no energy to a swing."""
        middle_rate = ca.SX(rate)
        middle_rate[self.machine.actuated.tolist()] += duration / 2 * drive
        change = duration * self.acceleration(q + duration / 2 * rate, middle_rate, drive, load, torque)
        return q + duration * (rate + change / 2), rate + change


def _point_acceleration(spin: ca.SX, spin_rate: ca.SX, linear: ca.SX, point: ca.SX) -> ca.SX:
    return linear + ca.cross(spin_rate, point) + ca.cross(spin, ca.cross(spin, point))
