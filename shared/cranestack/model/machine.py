"""The rig's URDF in Pinocchio, with the rig file's joint roles and limits."""

import math

import numpy as np
import pinocchio as pin

from cranestack.files.calibration import Pendulum
from cranestack.files.document import Entry
from cranestack.files.rig import Rig
from cranestack.geometry import GRAVITY, Array, yaw_of
from cranestack.model.urdf import load_urdf


class Machine:
    """Joint vectors `q` hold every joint, actuated and passive, in Pinocchio's order."""

    def __init__(self, rig: Rig, pendulum: Pendulum | None = None) -> None:
        """With a measured `pendulum`, the model swings as that does, and not as the URDF says."""
        self.rig = rig
        self.urdf = load_urdf(rig)
        self.model = self.urdf.model
        self._data = self.model.createData()
        self.names: list[str] = list(self.model.names)[1:]
        self._check_joint_names()
        joints = [rig.joints[name] for name in self.names]
        self.size = len(joints)
        self.passive = np.flatnonzero([joint.passive for joint in joints])
        self.actuated = np.flatnonzero([not joint.passive for joint in joints])
        built = np.column_stack([self.model.lowerPositionLimit, self.model.upperPositionLimit])
        self.lower, self.upper = np.array([j.range or ends for j, ends in zip(joints, built, strict=True)]).T
        self.speed_limit = np.array([j.speed or v for j, v in zip(joints, self.model.velocityLimit, strict=True)])
        self.acceleration_limit = np.array([joint.acceleration for joint in joints])[self.actuated]
        self.home = np.array([joint.home for joint in joints])
        self.stay_home = np.array([joint.stay_home for joint in joints])
        self.rotor_inertia = np.array([joint.rotor_inertia for joint in joints])
        self.grip_frame = self.frame(rig.gripper.frame, rig.gripper.place["frame"])
        self._check_roles(built)
        if pendulum is not None:
            self._swing_like(pendulum)

    @property
    def frequency(self) -> float:
        """The empty gripper's swing at home (rad/s), averaged over both axes."""
        return float(self.swing_frequencies(self.hanging(self.home[self.actuated])).mean())

    def _swing_like(self, pendulum: Pendulum) -> None:
        """Moves the swinging masses along the pendulum."""
        joints = [j for j in range(1, self.model.njoints) if int(self.passive[-1]) + 1 in self.model.supports[j]]
        pin.forwardKinematics(self.model, self._data, self.hanging(self.home[self.actuated]))
        pivot = self._data.oMi[joints[0]].translation
        levers = {j: self.model.inertias[j].lever.copy() for j in joints}
        arms = {j: levers[j] - self._data.oMi[j].actInv(pivot) for j in joints}
        low, high, wanted = -0.4, 1.0, math.sqrt(GRAVITY / pendulum.length)
        for _ in range(24):
            stretch = (low + high) / 2
            for j in joints:
                self.model.inertias[j].lever = levers[j] + stretch * arms[j]
            low, high = (stretch, high) if self.frequency > wanted else (low, stretch)
        if abs(self.frequency / wanted - 1) > 1e-3:
            raise pendulum.place["length"].error(f"too far from what {self.rig.urdf} gives; correct its masses first")
        inertia = pin.crba(self.model, self._data, self.hanging(self.home[self.actuated])).diagonal()
        self.model.damping[self.passive] = 2 * pendulum.decay * inertia[self.passive]

    def frame(self, name: str, asked_at: Entry) -> int:
        """The index of the link `name`."""
        if not self.model.existBodyName(name):
            links = ", ".join(frame.name for frame in self.model.frames if frame.type == pin.BODY)
            raise asked_at.error(f"{self.rig.urdf} has no link {name!r}; it has: {links}")
        return self.model.getBodyId(name)

    def joints_above(self, frame: int) -> list[int]:
        """The indices in `q` of the joints between the base and `frame`."""
        return [joint - 1 for joint in self.model.supports[self.model.frames[frame].parentJoint] if joint]

    def base_from_frame(self, q: Array, frame: int) -> Array:
        pin.forwardKinematics(self.model, self._data, q)
        return pin.updateFramePlacement(self.model, self._data, frame).homogeneous

    def grip_pose(self, q: Array) -> Array:
        base_from_grip = self.base_from_frame(q, self.grip_frame)
        return np.append(base_from_grip[:3, 3], yaw_of(base_from_grip))

    def join(self, actuated: Array, passive: Array) -> Array:
        """One joint vector from its two parts."""
        q = np.empty(self.size)
        q[self.actuated], q[self.passive] = actuated, passive
        return q

    def hanging(self, actuated: Array) -> Array:
        """`q` with the passive joints where gravity leaves an empty gripper."""
        q = self.join(actuated, self.home[self.passive])
        for _ in range(30):
            torque = pin.computeGeneralizedGravity(self.model, self._data, q)[self.passive]
            q[self.passive] -= np.clip(np.linalg.solve(self.stiffness(q), torque), -0.3, 0.3)
        return q

    def swing_frequencies(self, q: Array) -> Array:
        """The natural frequencies (rad/s) of small swings about the hanging state `q`."""
        mass = pin.crba(self.model, self._data, q)[np.ix_(self.passive, self.passive)]
        return np.sqrt(np.sort(np.linalg.eigvals(np.linalg.solve(mass, self.stiffness(q))).real))

    def stiffness(self, q: Array) -> Array:
        """Gravity's restoring torque on the passive joints (N m/rad), (2, 2)."""
        derivative = pin.computeGeneralizedGravityDerivatives(self.model, self._data, q)
        return derivative[np.ix_(self.passive, self.passive)]

    def _check_joint_names(self) -> None:
        rig, known = self.rig, ", ".join(self.names)
        sections = [rig.place["joints"]]
        for weights in (rig.mpc.weights, rig.mpc.paper_weights):
            sections += [
                weights.place[part]
                for part in ("joint_posture", "joint_speed")
                if weights.place[part] is not weights.place
            ]
        for section in sections:
            for name in section.value if isinstance(section.value, dict) else ():
                if name not in self.names:
                    raise section[name].error(f"{rig.urdf} has no such moving joint; it has: {known}")
        for name, joint in zip(self.names, list(self.model.joints)[1:], strict=True):
            if name not in rig.joints:
                raise rig.place["joints"].error(f"joint {name} of {rig.urdf} is missing; list all of: {known}")
            if joint.nq != 1:
                raise rig.joints[name].place.error("must be revolute or prismatic in the URDF")

    def _check_roles(self, built: Array) -> None:
        rig = self.rig
        for name, low, home, high, ends in zip(self.names, self.lower, self.home, self.upper, built, strict=True):
            if not ends[0] - 1e-5 <= low < high <= ends[1] + 1e-5:
                raise rig.joints[name].place.error(
                    f"the range must rise and lie within the URDF's {ends[0]:.4g} to {ends[1]:.4g} (rad or m)"
                )
            if not low <= home <= high:
                raise rig.joints[name].place.error(f"home lies outside the range {low:.4g} to {high:.4g} (rad or m)")
        for name, speed in zip(self.names, self.speed_limit, strict=True):
            if not speed > 0:
                raise rig.joints[name].place.error("the URDF gives no velocity limit; give a speed here")
        if len(self.passive) != 2 or not set(self.passive) <= set(self.joints_above(self.grip_frame)):
            raise rig.place["joints"].error("mark as passive the two joints that the gripper hangs from")
        if len(self.actuated) < 4:
            raise rig.place["joints"].error("x, y, z and yaw need four or more actuated joints")
        if np.linalg.eigvalsh(self.stiffness(self.home)).min() <= 0:
            raise rig.place["joints"].error(
                "the rest pose is unstable: at home, the centre of mass must lie below both passive joints"
            )
        if self.base_from_frame(self.hanging(self.home[self.actuated]), self.grip_frame)[2, 2] < 0.99:
            raise rig.gripper.place["frame"].error("this frame's z axis must point up when the gripper hangs")
