"""The crane as numbers: the rig's URDF in Pinocchio, with the rig file's joint roles and limits."""

import math
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pinocchio as pin
from numpy.typing import ArrayLike

from cranestack.errors import InputError
from cranestack.files.calibration import Pendulum
from cranestack.files.document import Entry
from cranestack.files.measured import MeasuredMachine
from cranestack.files.rig import Rig, find_rig, load_rig
from cranestack.geometry import GRAVITY, POSE_SIZE, XYZ, Array, Z, yaw_of
from cranestack.model.coupling import Coupling
from cranestack.model.joint_checks import check_measured_joints, check_weighted_joints
from cranestack.model.shapes import as_vector
from cranestack.model.urdf import load_urdf

_PASSIVE_JOINTS = 2
_UPRIGHT = 0.99
"""The cosine of the largest tilt, about 8 degrees, at which the grip frame may hang."""

# Newton's method for the hanging state.
_HANGING_ITERATIONS = 30
_HANGING_TOLERANCE = 1e-12
_LARGEST_HANGING_STEP = 0.3
"""rad."""

# The bisection that fits the model to a measured pendulum.
_STRETCH_RANGE = (-0.4, 1.0)
"""The swinging masses may move by these shares of their distance from the pivot."""
_BISECTIONS = 24
_FREQUENCY_TOLERANCE = 1e-3
"""As a share of the measured frequency."""


class Machine:
    """A crane's kinematics, limits and swing. The planner, the MPC and the simulator are all built on one.

    A crane has four or more actuated joints, and two passive ones from which the gripper hangs. A joint vector `q`
    holds all of them in the order of `names`: in rad for a joint that turns, and in m for one that slides. The
    passive ones need not come last, so pick them out with `q[machine.passive]`. A joint that is coupled to
    another has no place in `q`, and neither has a locked one.

    Example:
        >>> machine = Machine.load("lab")
        >>> q = machine.hanging(machine.home[machine.actuated])
        >>> x, y, z, yaw = machine.grip_pose(q)

    Args:
        rig: A loaded rig file, such as a task's `rig`. `Machine.load` takes a name or a path instead.
        pendulum: A measured free swing. With one, the model swings as that does, and not as the URDF says.

    Attributes:
        rig: The rig file, with the gripper's dimensions and all settings.
        urdf: The description as it was read, with what the rig file adds.
        model: The Pinocchio model.
        coupling: How `q` moves the coupled joints.
        names: The names of the joints in `q`.
        size: Their number.
        joint_ids: Pinocchio's number for each of them.
        actuated, passive: The indices in `q` of the joints of each kind: the paper's q_a and q_u.
        lower, upper: Each joint's range (rad or m), (size,).
        speed_limit: Each joint's top speed (rad/s or m/s), (size,).
        acceleration_limit: Each *actuated* joint's largest acceleration (rad/s^2 or m/s^2).
        home: The `q` at which a job starts.
        stay_home: For each joint, the weight with which the inverse kinematics keeps it near `home`.
        rotor_inertia: What each joint's drive adds to its inertia (kg m^2 or kg), (size,).
        zeros: What each *actuated* joint's true position is above its encoder's. A `q` holds the encoders' readings.
        cable_spring: The measured stiffness (N m/rad) of the cables across each passive joint.
        grip_frame: The index of the frame between the fingers, for `base_from_frame`.

    Raises:
        InputError: The rig file and its URDF do not describe such a crane. The message names the line at fault.
    """

    def __init__(self, rig: Rig, pendulum: Pendulum | None = None) -> None:
        if not isinstance(rig, Rig):
            raise InputError(f"rig: got a {type(rig).__name__}; accepted: a Rig. Machine.load takes a name or a path")
        self.rig = rig
        self.urdf = load_urdf(rig)
        self.model = self.urdf.model
        self._data = self.model.createData()
        self.coupling = Coupling(self.urdf)
        self._uncoupled_data = self.urdf.uncoupled_model.createData()

        self.names = [self.coupling.joint_names[joint] for joint in self.coupling.leaders]
        # Pinocchio's joint 0 is the world.
        self.joint_ids: list[int] = (self.coupling.leaders + 1).tolist()
        check_weighted_joints(rig, self.names)
        joints = [rig.joints[name] for name in self.names]
        self.size = len(joints)
        self.passive = np.flatnonzero([joint.passive for joint in joints])
        self.actuated = np.flatnonzero([not joint.passive for joint in joints])
        self.home = np.array([joint.home for joint in joints])
        self.stay_home = np.array([joint.stay_home for joint in joints])
        self.grip_frame = self.frame(rig.gripper.frame, rig.gripper.place["frame"])

        # What the rig file leaves out is the description's.
        armatures = [self.urdf.tree.joints[name].armature for name in self.names]
        self.rotor_inertia = np.array(
            [joint.rotor_inertia or own for joint, own in zip(joints, armatures, strict=True)]
        )
        urdf_ranges = np.column_stack([self.model.lowerPositionLimit, self.model.upperPositionLimit])
        ranges = [joint.range or urdf_range for joint, urdf_range in zip(joints, urdf_ranges, strict=True)]
        speeds = [joint.speed or speed for joint, speed in zip(joints, self.model.velocityLimit, strict=True)]
        self.lower, self.upper = np.array(ranges).T
        self.speed_limit = np.array(speeds)
        self.acceleration_limit = np.array([joint.acceleration for joint in joints])[self.actuated]

        self.zeros = np.zeros(len(self.actuated))
        self._cable_torque = np.zeros(len(self.passive))
        self.cable_spring = np.zeros(len(self.passive))
        self._check_suspension()
        if pendulum is not None:
            self._fit_frequency(pendulum)
            self._fit_damping(pendulum)
        self._is_as_described = pendulum is None and rig.measured is None
        if rig.measured is not None:
            self._take_measurements(rig.measured)

    @classmethod
    def load(cls, rig: str | Path = "lab") -> "Machine":
        """The crane of a bundled rig, "lab", "boom" or "tower", or of a rig file or the folder that holds one."""
        return cls(load_rig(find_rig(str(rig), Entry(Path("rig"), 0, ""))))

    @cached_property
    def described(self) -> "Machine":
        """The crane as its URDF and rig file have it, without what was measured on it."""
        return self if self._is_as_described else Machine(replace(self.rig, measured=None))

    # Kinematics

    def grip_pose(self, q: ArrayLike) -> Array:
        """The grip's (x, y, z, yaw) in the base frame, in m and rad, with the joints at `q`."""
        base_from_grip = self.base_from_frame(q, self.grip_frame)
        return np.append(base_from_grip[XYZ, 3], yaw_of(base_from_grip))

    def base_from_frame(self, q: ArrayLike, frame: int) -> Array:
        """The transform (4, 4) from the frame with the index `frame` to the base frame, with the joints at `q`."""
        pin.forwardKinematics(self.model, self._data, self.joint_vector(q))
        return pin.updateFramePlacement(self.model, self._data, frame).homogeneous

    def frame(self, name: str, asked_at: Entry | None = None) -> int:
        """The index of the frame of the URDF's link `name`. If there is none, the error points at `asked_at`."""
        if not self.model.existBodyName(name):
            links = ", ".join(frame.name for frame in self.model.frames if frame.type == pin.BODY)
            cause = f"{self.rig.urdf} has no link {name!r}; it has: {links}"
            raise InputError(cause) if asked_at is None else asked_at.error(cause)
        return self.model.getBodyId(name)

    def joints_above(self, frame: int) -> list[int]:
        """The indices in `q` of the joints that lead from the base to `frame`, in that order."""
        return list(dict.fromkeys(self.coupling.coordinates[self.chain_to(frame)].tolist()))

    def chain_to(self, frame: int) -> list[int]:
        """The same with the coupled joints too, as indices among `coupling.joint_names`."""
        _world, *chain = self.model.supports[self.model.frames[frame].parentJoint]
        return [joint - 1 for joint in chain]

    @property
    def passive_ids(self) -> list[int]:
        """Pinocchio's numbers for the upper and the lower passive joint."""
        return [self.joint_ids[joint] for joint in self.passive]

    def join(self, actuated: ArrayLike, passive: ArrayLike) -> Array:
        """One vector over all joints from its two parts. It serves for rates as well as for positions."""
        q = np.empty(self.size)
        q[self.actuated] = actuated
        q[self.passive] = passive
        return q

    def joint_vector(self, values: ArrayLike, name: str = "q") -> Array:
        """`values` as an array with a number for each joint. If they are not that, the error calls them `name`."""
        return as_vector(values, self.size, name, "one for each joint, the passive ones too")

    # The swing

    def hanging(self, actuated: ArrayLike, torque: ArrayLike = 0.0) -> Array:
        """The `q` with these `actuated` joints at which the empty gripper hangs at rest: g_u(q) = 0 in the paper.

        A standing `torque` (N m) on the passive joints makes it lean.
        """
        actuated = as_vector(actuated, len(self.actuated), "actuated", "one for each actuated joint")
        q = self.join(actuated, self.home[self.passive])
        for _ in range(_HANGING_ITERATIONS):
            gravity = pin.computeGeneralizedGravity(self.model, self._data, q)[self.passive]
            excess = gravity - self.cable_torque(q) - np.asarray(torque)
            step = np.linalg.solve(self.stiffness(q) + np.diag(self.cable_spring), excess)
            q[self.passive] -= np.clip(step, -_LARGEST_HANGING_STEP, _LARGEST_HANGING_STEP)
            if np.abs(step).max() < _HANGING_TOLERANCE:
                break
        return q

    def cable_torque(self, q: Array) -> Array:
        """The torque (N m) of the cables or hoses on each passive joint. It is zero unless it was measured."""
        return self._cable_torque - self.cable_spring * (q - self.home)[self.passive]

    def hanging_at_home(self) -> Array:
        """The `q` with the actuated joints at home and the empty gripper hanging at rest."""
        return self.hanging(self.home[self.actuated])

    def stiffness(self, q: ArrayLike) -> Array:
        """Gravity's restoring torque per angle of the passive joints (N m/rad), (2, 2): the derivative of g_u."""
        model = self.coupling.uncoupled_model()
        positions = self.coupling.spread(self.joint_vector(q))
        derivative = pin.computeGeneralizedGravityDerivatives(model, self._uncoupled_data, positions)
        passive = self.coupling.leaders[self.passive]
        return derivative[np.ix_(passive, passive)]

    def swing_frequencies(self, q: ArrayLike) -> Array:
        """The two natural frequencies (rad/s) of small swings about the hanging state `q`, the lower one first."""
        inertia = pin.crba(self.model, self._data, self.joint_vector(q))[np.ix_(self.passive, self.passive)]
        squared = np.linalg.eigvals(np.linalg.solve(inertia, self.stiffness(q))).real
        return np.sqrt(np.sort(squared))

    @property
    def frequency(self) -> float:
        """The frequency (rad/s) of the empty gripper's swing at home, averaged over both axes."""
        return float(self.swing_frequencies(self.hanging_at_home()).mean())

    @property
    def pendulum_length(self) -> float:
        """The distance (m) from the upper passive joint to the grip point, as the gripper hangs at home."""
        base_from_grip = self.base_from_frame(self.hanging_at_home(), self.grip_frame)
        return math.dist(self._data.oMi[self.passive_ids[0]].translation, base_from_grip[XYZ, 3])

    @property
    def can_turn_suspension(self) -> bool:
        """Whether a joint turns the passive ones about the vertical, which shows the IMUs where that is."""
        pin.computeJointJacobians(self.model, self._data, self.home)
        jacobian = pin.getJointJacobian(self.model, self._data, self.passive_ids[0], pin.LOCAL_WORLD_ALIGNED)
        *_, spin_about_z = jacobian
        return bool((np.abs(spin_about_z[self.actuated]) > _UPRIGHT).any())

    def _check_suspension(self) -> None:
        """The gripper must hang upright and stably from two passive joints, below enough actuated ones."""
        joints = self.rig.place["joints"]
        carry_the_gripper = set(self.passive) <= set(self.joints_above(self.grip_frame))
        if len(self.passive) != _PASSIVE_JOINTS or not carry_the_gripper:
            raise joints.error("mark as passive the two joints that the gripper hangs from")
        if any(self.urdf.tree.joints[self.names[joint]].kind == "prismatic" for joint in self.passive):
            raise joints.error("a passive joint slides; accepted: two that turn")
        if len(self.actuated) < POSE_SIZE:
            raise joints.error("x, y, z and yaw need four or more actuated joints")
        if np.linalg.eigvalsh(self.stiffness(self.home)).min() <= 0:
            raise joints.error(
                "the rest pose is unstable: at home, the centre of mass must lie below both passive joints"
            )
        base_from_grip = self.base_from_frame(self.hanging_at_home(), self.grip_frame)
        if base_from_grip[Z, Z] < _UPRIGHT:
            raise self.rig.gripper.place["frame"].error("this frame's z axis must point up when the gripper hangs")

    def _take_measurements(self, measured: MeasuredMachine) -> None:
        """Puts the encoders' zeros, the direction of gravity and the cables into the model."""
        check_measured_joints(self.rig, measured, dict(zip(self.names, self.speed_limit.tolist(), strict=True)))
        joints = [measured.joint(name) for name in self.names]
        self.zeros = np.array([joints[index].zero for index in self.actuated])
        self._cable_torque = np.array([joints[index].torque for index in self.passive])
        self.cable_spring = np.array([joints[index].spring for index in self.passive])
        # A joint at its zero has moved its child by a fixed amount, which goes into the joint's placement.
        pin.forwardKinematics(self.model, self._data, self.join(self.zeros, np.zeros(len(self.passive))))
        for joint_id in set(range(1, self.model.njoints)) - set(self.passive_ids):
            self.model.jointPlacements[joint_id] = self._data.liMi[joint_id].copy()
        downhill_x, downhill_y = measured.downhill
        down = -math.sqrt(1 - downhill_x**2 - downhill_y**2)
        self.model.gravity.linear = GRAVITY * np.array([downhill_x, downhill_y, down])

    def _fit_frequency(self, pendulum: Pendulum) -> None:
        """Moves the swinging masses to or from the pivot until the model swings at the `pendulum`'s frequency."""
        model = self.model
        lower_passive = self.passive_ids[-1]
        swinging = [joint for joint in range(1, model.njoints) if lower_passive in model.supports[joint]]
        pin.forwardKinematics(model, self._data, self.hanging_at_home())
        pivot = self._data.oMi[swinging[0]].translation
        # Each link's centre of mass, and the vector to it from the pivot, both in the link's own frame.
        centers = {joint: model.inertias[joint].lever.copy() for joint in swinging}
        arms = {joint: centers[joint] - self._data.oMi[joint].actInv(pivot) for joint in swinging}

        wanted = math.sqrt(GRAVITY / pendulum.length)
        low, high = _STRETCH_RANGE
        for _ in range(_BISECTIONS):
            stretch = (low + high) / 2
            for joint in swinging:
                model.inertias[joint].lever = centers[joint] + stretch * arms[joint]
            if self.frequency > wanted:
                low = stretch
            else:
                high = stretch
        if abs(self.frequency / wanted - 1) > _FREQUENCY_TOLERANCE:
            raise pendulum.place["length"].error(f"too far from what {self.rig.urdf} gives; correct its masses first")

    def _fit_damping(self, pendulum: Pendulum) -> None:
        """Sets the passive joints' viscous friction, the paper's D_u, so that a swing decays like the `pendulum`."""
        inertia = pin.crba(self.model, self._data, self.hanging_at_home()).diagonal()
        self.model.damping[self.passive] = 2 * pendulum.decay * inertia[self.passive]
