"""Steady-state inverse kinematics: joints that put the freely hanging gripper at a pose (paper, eq. 6).

Of the many such postures, the one wanted keeps the joints marked `stay_home` near home and all joints
off their limits. Ipopt finds it from afar; a Newton step follows it along a path.
"""

from functools import cached_property

import casadi as ca
import numpy as np

from cranestack.geometry import Array
from cranestack.model.buffered import BufferedFunction
from cranestack.model.symbolic import SymbolicModel

_LIMIT_ZONE = 0.04
"""The share of a joint's range, at each end, in which the posture cost rises steeply."""
_FREE_JOINT_WEIGHT = 1e-4
_LARGEST_STEP = 0.4
_TOLERANCE = 1e-5


class InverseKinematics:
    def __init__(self, symbolic: SymbolicModel) -> None:
        self._machine = machine = symbolic.machine
        q, pose = ca.SX.sym("q", machine.size), ca.SX.sym("pose", 4)
        zone = _LIMIT_ZONE * (machine.upper - machine.lower)
        depth = ca.fmax(0, ca.fmax(machine.lower + zone - q, q - machine.upper + zone)) / zone
        cost = ca.dot(machine.stay_home + _FREE_JOINT_WEIGHT, (q - machine.home) ** 2) + 0.3 * ca.sum1(depth**3)
        stiffness = float(
            ca.norm_fro(ca.evalf(ca.substitute(ca.jacobian(symbolic.passive_gravity(q), q), q, ca.DM(machine.home))))
        )
        residual = ca.vertcat(symbolic.pose_error(q, pose), symbolic.passive_gravity(q) / stiffness)
        self._problem = {"x": q, "p": pose, "f": cost, "g": residual}

        hessian, gradient = ca.hessian(cost, q)
        ease, jacobian = 1 / (ca.diag(hessian) + 0.02), ca.jacobian(residual, q)
        normal = jacobian @ ca.diag(ease) @ jacobian.T + 1e-7 * ca.DM.eye(residual.numel())
        diagonal, upper, order = ca.ldl(normal, False)
        multiplier = ca.ldl_solve(jacobian @ (ease * gradient) - residual, diagonal, upper, order)
        step = ease * (jacobian.T @ multiplier - gradient)
        step *= ca.fmin(1, _LARGEST_STEP / (ca.norm_inf(step) + 1e-12))
        self._step = BufferedFunction.of([q, pose], [q + step, ca.norm_inf(residual)])

    @cached_property
    def _ipopt(self) -> ca.Function:
        options = {"print_level": 0, "sb": "yes", "max_iter": 100, "tol": 1e-9}
        return ca.nlpsol("inverse_kinematics", "ipopt", self._problem, {"ipopt": options, "print_time": False})

    def solve(self, pose: Array, guess: Array | None = None) -> Array | None:
        """The posture for `pose` within the joint limits, or None. A `guess` is tried first."""
        machine = self._machine
        for start in self._starts(pose, guess):
            result = self._ipopt(x0=start, p=pose, lbx=machine.lower, ubx=machine.upper, lbg=0, ubg=0)
            q = np.array(result["x"]).ravel()
            # g_u(q) = 0 also holds with the gripper balanced upside down.
            if self._ipopt.stats()["success"] and machine.base_from_frame(q, machine.grip_frame)[2, 2] > 0:
                return q
        return None

    def _starts(self, pose: Array, guess: Array | None) -> list[Array]:
        machine = self._machine
        starts = [guess, self.approach(pose), machine.home]
        return [np.clip(start, machine.lower, machine.upper) for start in starts if start is not None]

    def approach(self, pose: Array) -> Array | None:
        """The posture for `pose` that is reached by slewing from home, or None. Far quicker than `solve`."""
        machine = self._machine
        home = machine.grip_pose(machine.home)
        ends = np.array([home, pose])
        bearing = np.unwrap(np.arctan2(ends[:, 1], ends[:, 0]))
        radius = np.hypot(ends[:, 0], ends[:, 1])
        heading = np.unwrap(ends[:, 3] - bearing)
        count = 3 + int((abs(bearing[1] - bearing[0]) + abs(heading[1] - heading[0])) / 0.3)
        first, last = np.column_stack([bearing, radius, ends[:, 2], heading])
        b, r, z, h = np.linspace(first, last, count).T
        q = machine.home
        for between in np.column_stack([r * np.cos(b), r * np.sin(b), z, b + h])[1:]:
            q = self._step(q, between)[0]
        joints = self.follow(pose[None], q, iterations=30)
        return joints[0] if len(joints) else None

    def follow(self, poses: Array, q: Array, iterations: int = 8, tolerance: float = _TOLERANCE) -> Array:
        """The postures along `poses` (n, 4), starting near `q`. Ends before the first that is out of reach.

        A step is taken from within `tolerance` (m or rad) of each pose, so the result is closer still.
        """
        machine = self._machine
        (now, pose), (after, error) = self._step.inputs, self._step.outputs
        joints = np.empty((len(poses), machine.size))
        now[:] = q
        count = 0
        for count, pose[:] in enumerate(poses, 1):
            for _ in range(iterations):
                self._step()
                now[:] = after
                if error[0] < tolerance:
                    break
            else:
                count -= 1
                break
            joints[count - 1] = now
        inside = ((joints[:count] >= machine.lower) & (joints[:count] <= machine.upper)).all(1)
        return joints[: count if inside.all() else int(inside.argmin())]
