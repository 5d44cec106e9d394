"""The stop that ends every plan, for the joint controller to play out if no further plan reaches it.

The joints slow down steadily along the path. That alone would make the load lean and swing off the path, so the
suspension also makes a small horizontal correction. It is the solution of a linear-quadratic problem for a
pendulum, and so a fixed linear map of the first state and of the path's acceleration.
"""

import math

import casadi as ca
import numpy as np
import pinocchio as pin

from cranestack.control.progress import PathProgress
from cranestack.control.reference import ReferencePath
from cranestack.geometry import GRAVITY, Array, Z
from cranestack.model.buffered import BufferedFunction
from cranestack.model.rope import Rope
from cranestack.model.symbolic import LOAD_SIZE, SymbolicModel

_PERIODS = 1.3
"""A stop takes at least so many swings, unless the path ends sooner."""
_BRAKING_MARGIN = 1.5
"""The joints take at least so many times the shortest stop that their limits allow. The rest is for the correction."""
_EFFORT = 1.0
"""An acceleration a of the correction costs as much as this times a / frequency^2 of distance from the path."""
_FINAL_SWING = 5.0
_FINAL_SPEED = 1e5
"""Weights on the swing and on the correction's own speed that are left at the end."""
_ROPE_CHANGE = 0.05
"""When a hoist has changed the pendulum's length by this share, the correction is worked out anew."""


class StopPlanner:
    """A stop has `knots` accelerations of the actuated joints, one for each of the MPC's steps."""

    def __init__(self, symbolic: SymbolicModel, knots: int) -> None:
        machine = symbolic.machine
        self._machine = machine
        self._step = machine.rig.mpc.step
        self._times = np.arange(knots + 1) * self._step
        self._actuated_rates = machine.size + machine.actuated
        self._linearise = _linearisation(symbolic)
        self._rope = Rope(machine)

        hanging = machine.hanging_at_home()
        pivot = machine.model.getFrameId(machine.names[machine.passive[-1]], pin.JOINT)
        self._home = hanging
        self._home_length = float(machine.base_from_frame(hanging, pivot)[2, 3] - machine.grip_pose(hanging)[Z])
        self._hung_at = hanging
        self.carry(np.zeros(LOAD_SIZE))

    def carry(self, load: Array) -> None:
        """`load` is as in `SymbolicModel`."""
        self._load = load
        self._hang_at(self._hung_at)

    def _hang_at(self, joints: Array) -> None:
        """Works the correction out for the present load, and for the rope's length at these `joints`."""
        rope = self._rope
        self._hung_at = joints.copy()
        self._length = self._home_length + (rope.length(joints) - rope.length(self._home))
        stiffness = rope.stiffness(joints)
        mass, _, _, height, about_x, about_y, _ = self._load
        depth = self._length - height
        inertia = stiffness / rope.frequency(joints) ** 2 + mass * depth**2 + (about_x + about_y) / 2
        frequency = math.sqrt((stiffness + mass * GRAVITY * depth) / inertia)
        self._period = math.tau / frequency
        self._correction = correction_map(frequency, self._length, self._step, len(self._times) - 1)

    def accelerations(
        self, reference: ReferencePath, joints_and_rates: Array, progress: PathProgress, rest_lean: Array
    ) -> Array:
        """The stop's knots (knots, actuated joints), from this state and this `progress` on the `reference`.

        The gripper is to end at its `rest_lean` (rad, along x and y).
        """
        if abs(self._rope.length(joints_and_rates) - self._rope.length(self._hung_at)) > _ROPE_CHANGE * self._length:
            self._hang_at(joints_and_rates)
        step = self._step
        limit = self._machine.acceleration_limit
        velocity = joints_and_rates[self._actuated_rates]
        shortest = _BRAKING_MARGIN * float((np.abs(velocity) / limit).max())
        duration = min(max(_PERIODS * self._period, shortest), self._times[-1])
        braking = reference.braking(progress, velocity, duration, self._times)
        plain = np.diff(braking.joint_velocities, axis=0) / step

        # The rows are views of `grip`, each along x and y. The first three become errors against the reference.
        grip, joints_per_metre = self._linearise(joints_and_rates)
        position_error, velocity_error, lean, lean_rate = grip
        lean -= rest_lean
        position_error -= braking.start_xy
        velocity_error -= braking.xy_velocities[0]
        suspension_velocity = velocity_error + self._length * lean_rate
        path_accelerations = np.diff(braking.xy_velocities, axis=0) / step
        correction = self._correction @ np.vstack([grip, path_accelerations])
        # The plain stop lets this velocity fade evenly. The correction takes that over.
        fading = np.diff(np.maximum(1 - self._times / duration, 0.0)) / step
        extra = (correction - np.outer(fading, suspension_velocity)) @ joints_per_metre

        # Any share of it ends at rest, so it is scaled down to what the limits leave.
        room = np.maximum(limit - np.sign(extra) * plain, 0.0)
        share = min(1.0, float((room / (np.abs(extra) + 1e-12)).min()))
        return np.minimum(np.maximum(plain + share * extra, -limit), limit)


def correction_map(frequency: float, length: float, step: float, knots: int) -> Array:
    """The matrix (knots, 4 + knots) that gives the suspension's extra acceleration (m/s^2) in each step.

    It takes, along one horizontal axis, the grip's distance from the reference and its rate, the lean and its rate,
    and then the path's acceleration in each step. The grip hangs `length` (m) below the suspension, and the swing
    has the `frequency` (rad/s).
    """
    # Each quantity below is a row of coefficients on what is given and on the unknown extra accelerations.
    given = np.eye(4 + 2 * knots)
    error, error_rate, lean, lean_rate = given[:4]
    path_acceleration = given[4 : 4 + knots]
    extra = given[4 + knots :]
    offset = error + length * lean
    speed = error_rate + length * lean_rate
    cos = math.cos(frequency * step)
    sin = math.sin(frequency * step)
    residuals = [_EFFORT * extra / frequency**2]
    for knot in range(knots):
        balance = (path_acceleration[knot] + extra[knot]) / GRAVITY
        swing = lean - balance
        lean = balance + cos * swing + sin * lean_rate / frequency
        lean_rate = cos * lean_rate - frequency * sin * swing
        offset = offset + step * (speed + step * extra[knot] / 2)
        speed = speed + step * extra[knot]
        residuals.append(offset - length * lean)
    residuals += [_FINAL_SWING * length * lean, _FINAL_SWING * length * lean_rate / frequency, _FINAL_SWING * offset]
    residuals.append(_FINAL_SPEED * speed / frequency)
    matrix = np.vstack(residuals)
    return -np.linalg.lstsq(matrix[:, 4 + knots :], matrix[:, : 4 + knots], rcond=None)[0]


def _linearisation(symbolic: SymbolicModel) -> BufferedFunction:
    """From a state to the grip's horizontal motion (4, 2), and to how far the actuated joints must move to shift
    the hanging grip by one metre along x and along y (2, actuated)."""
    machine = symbolic.machine
    q = ca.SX.sym("q", machine.size)
    rate = ca.SX.sym("rate", machine.size)
    position, rotation, _ = symbolic.grip(q, rate)
    lean = rotation[:2, 2]
    motion = ca.horzcat(position[:2], ca.jtimes(position[:2], q, rate), lean, ca.jtimes(lean, q, rate))

    # Damped least squares that keeps the height, the yaw and the lean. The passive joints follow at no cost.
    yaw = ca.atan2(rotation[1, 0], rotation[0, 0])
    jacobian = ca.jacobian(ca.vertcat(position, yaw, lean), q)
    ease = ca.diag(ca.DM(machine.join(machine.acceleration_limit, np.full(2, 100.0)) ** 2))
    diagonal, upper, order = ca.ldl(jacobian @ ease @ jacobian.T + 1e-6 * ca.DM.eye(6), False)
    shifts = ease @ jacobian.T @ ca.ldl_solve(ca.SX.eye(6)[:, :2], diagonal, upper, order)
    return BufferedFunction.of([ca.vertcat(q, rate)], [motion, shifts[machine.actuated.tolist(), :]])
