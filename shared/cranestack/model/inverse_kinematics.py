"""Steady-state inverse kinematics: the joints that put the freely hanging gripper at a pose (paper, eq. 6).

The paper minimises the pose error subject to g_u(q) = 0. Here both are constraints, and the cost picks one of the
many postures that meet them: it keeps the joints marked `stay_home` near home, and all joints off their limits.
Ipopt finds that posture from afar. A Newton step on the same problem follows it along a path.
"""

from functools import cached_property

import casadi as ca
import numpy as np

from cranestack.geometry import POSE_SIZE, YAW, Array, X, Y, Z
from cranestack.model.buffered import BufferedFunction
from cranestack.model.machine import Machine
from cranestack.model.symbolic import SymbolicModel

# The posture cost.
_LIMIT_ZONE = 0.04
"""The share of a joint's range, at each end, in which the cost rises steeply."""
_LIMIT_WEIGHT = 0.3
_FREE_JOINT_WEIGHT = 1e-4
"""Every joint is drawn home at least this much, so that there is one best posture."""

# The Newton step.
_JOINT_DAMPING = 0.02
"""Added to the cost's curvature, so that joints which cost next to nothing take no huge steps."""
_CONSTRAINT_DAMPING = 1e-7
"""Keeps the step finite at a singular posture."""
_LARGEST_STEP = 0.4
"""rad or m, for any one joint."""
_TINY = 1e-12
_TOLERANCE = 1e-5
"""m or rad."""

# The way from home in `approach`.
_TURN_PER_WAYPOINT = 0.3
"""rad."""
_FEWEST_WAYPOINTS = 3
_FINAL_ITERATIONS = 30


class InverseKinematics:
    """Finds postures: joint vectors `q` at which the gripper hangs at rest at a given (x, y, z, yaw).

    Attributes:
        torque: A standing torque (N m) on each passive joint, under which the gripper hangs. It is zero unless it is
            changed in place.
    """

    def __init__(self, symbolic: SymbolicModel) -> None:
        self._machine = symbolic.machine
        q = ca.SX.sym("q", self._machine.size)
        grip_pose = ca.SX.sym("pose", POSE_SIZE)
        cost = _posture_cost(self._machine, q)
        torque = ca.SX.sym("torque", len(self._machine.passive))
        constraints = ca.vertcat(symbolic.pose_error(q, grip_pose), _lean(symbolic, q, torque))
        self._problem = {"x": q, "p": ca.vertcat(grip_pose, torque), "f": cost, "g": constraints}
        improved = q + _newton_step(q, cost, constraints)
        self._newton = BufferedFunction.of([q, grip_pose, torque], [improved, ca.norm_inf(constraints)])
        *_, self.torque = self._newton.inputs

    def solve(self, grip_pose: Array, guess: Array | None = None) -> Array | None:
        """The best posture for `grip_pose` within the joint limits, by Ipopt, or None. A `guess` is tried first."""
        machine = self._machine
        given = np.concatenate([grip_pose, self.torque])
        for start in (guess, self.approach(grip_pose), machine.home):
            if start is None:
                continue
            within_limits = np.clip(start, machine.lower, machine.upper)
            result = self._ipopt(x0=within_limits, p=given, lbx=machine.lower, ubx=machine.upper, lbg=0, ubg=0)
            q = np.array(result["x"]).ravel()
            # g_u(q) = 0 also holds with the gripper balanced upside down.
            if self._ipopt.stats()["success"] and machine.base_from_frame(q, machine.grip_frame)[Z, Z] > 0:
                return q
        return None

    def approach(self, grip_pose: Array) -> Array | None:
        """The posture for `grip_pose` that is reached by slewing from home, or None. Far quicker than `solve`."""
        q = self._machine.home
        for waypoint in _slewing_path(self._machine.grip_pose(q), grip_pose)[1:]:
            q, _ = self._newton(q, waypoint)
        postures = self.follow(grip_pose[None], q, iterations=_FINAL_ITERATIONS)
        return postures[0] if len(postures) else None

    def follow(self, poses: Array, q: Array, iterations: int = 8, tolerance: float = _TOLERANCE) -> Array:
        """The postures along the grip's `poses` (n, 4), starting near `q`. They end before the first out of reach.

        Each pose gets up to `iterations` Newton steps. The last is taken from within `tolerance` (m or rad) of the
        pose, so the result is closer still.
        """
        # This loop is hot, so it works in the function's own arrays.
        current, target, _ = self._newton.inputs
        improved, error = self._newton.outputs
        current[:] = q
        postures = np.empty((len(poses), self._machine.size))
        for index, grip_pose in enumerate(poses):
            target[:] = grip_pose
            for _ in range(iterations):
                self._newton()
                current[:] = improved
                if error[0] < tolerance:
                    break
            else:
                return self._up_to_a_limit(postures[:index])
            postures[index] = current
        return self._up_to_a_limit(postures)

    def _up_to_a_limit(self, postures: Array) -> Array:
        """Those of `postures` that come before the first with a joint outside its range."""
        inside = ((postures >= self._machine.lower) & (postures <= self._machine.upper)).all(1)
        return postures if inside.all() else postures[: inside.argmin()]

    @cached_property
    def _ipopt(self) -> ca.Function:
        options = {"print_level": 0, "sb": "yes", "max_iter": 100, "tol": 1e-9}
        return ca.nlpsol("inverse_kinematics", "ipopt", self._problem, {"ipopt": options, "print_time": False})


def _posture_cost(machine: Machine, q: ca.SX) -> ca.SX:
    """Rises with each joint's distance from home, and steeply near its limits."""
    away_from_home = ca.dot(machine.stay_home + _FREE_JOINT_WEIGHT, (q - machine.home) ** 2)
    zone = _LIMIT_ZONE * (machine.upper - machine.lower)
    depth_in_zone = ca.fmax(0, ca.fmax(machine.lower + zone - q, q - machine.upper + zone)) / zone
    return away_from_home + _LIMIT_WEIGHT * ca.sum1(depth_in_zone**3)


def _lean(symbolic: SymbolicModel, q: ca.SX, torque: ca.SX) -> ca.SX:
    """g_u(q) less the `torque`, over the pendulum's stiffness. That is a lean (rad), so one tolerance suits all."""
    derivative = ca.jacobian(symbolic.passive_gravity(q), q)
    at_home = ca.evalf(ca.substitute(derivative, q, ca.DM(symbolic.machine.home)))
    return (symbolic.passive_gravity(q) - torque) / float(ca.norm_fro(at_home))


def _newton_step(q: ca.SX, cost: ca.SX, constraints: ca.SX) -> ca.SX:
    """The change in `q` that minimises the cost's quadratic model subject to the linearised `constraints` = 0.

    The cost's Hessian is diagonal, so the optimality conditions reduce to one small system for the multipliers.
    """
    hessian, gradient = ca.hessian(cost, q)
    inverse_hessian = 1 / (ca.diag(hessian) + _JOINT_DAMPING)
    jacobian = ca.jacobian(constraints, q)
    damping = _CONSTRAINT_DAMPING * ca.DM.eye(constraints.numel())
    schur_complement = jacobian @ ca.diag(inverse_hessian) @ jacobian.T + damping
    factors = ca.ldl(schur_complement, False)
    multipliers = ca.ldl_solve(jacobian @ (inverse_hessian * gradient) - constraints, *factors)
    step = inverse_hessian * (jacobian.T @ multipliers - gradient)
    return step * ca.fmin(1, _LARGEST_STEP / (ca.norm_inf(step) + _TINY))


def _slewing_path(start: Array, goal: Array) -> Array:
    """Poses (n, 4) that lead round the base from `start` to `goal`: a straight line in cylindrical coordinates."""
    ends = np.array([start, goal])
    end_bearings = np.unwrap(np.arctan2(ends[:, Y], ends[:, X]))
    end_radii = np.hypot(ends[:, X], ends[:, Y])
    # A heading is the yaw against the direction from the base.
    end_headings = np.unwrap(ends[:, YAW] - end_bearings)
    turn = abs(end_bearings[1] - end_bearings[0]) + abs(end_headings[1] - end_headings[0])
    count = _FEWEST_WAYPOINTS + int(turn / _TURN_PER_WAYPOINT)
    first, last = np.column_stack([end_bearings, end_radii, ends[:, Z], end_headings])
    bearing, radius, height, heading = np.linspace(first, last, count).T
    return np.column_stack([radius * np.cos(bearing), radius * np.sin(bearing), height, bearing + heading])
