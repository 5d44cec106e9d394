"""The physical world and the joint controller that drives it, one control period at a time."""

import math
from typing import Any

import mujoco
import numpy as np

from cranestack.files.task import Task
from cranestack.geometry import Array, yaw_of
from cranestack.link.receiver import Receiver
from cranestack.model.machine import Machine
from cranestack.model.mujoco_spec import FINGERS, joint_addresses, yaw_quaternion
from cranestack.simulation.contacts import ContactJudge
from cranestack.simulation.hydraulics import HydraulicDrives
from cranestack.simulation.layout import start_poses
from cranestack.simulation.scene import block_name, build_model
from cranestack.simulation.servo import ComputedTorque, JointReference
from cranestack.simulation.truth import BlockColumn, MotionColumn
from cranestack.simulation.weather import Wind, tilted_gravity

IMU_PERIOD = 0.002
"""s."""
_CONTACT_PERIOD = 0.005
"""s. How often lasting contacts are judged, and the wind is brought up to date."""


def _quick_index(addresses: Array) -> slice | Array:
    """A slice where that will do: it is several times quicker, and each step indexes three times."""
    if (np.diff(addresses) == 1).all():
        return slice(int(addresses[0]), int(addresses[-1]) + 1)
    return addresses


class Plant:
    """The crane, its joint controller and the blocks in MuJoCo. The crane starts at home, with its fingers open.

    Attributes:
        model, data: MuJoCo's. Its world frame is the base frame.
        period: The length (s) of a `step`.
        receiver: The joint controller's end of the link, which turns commands into the servo's reference.
        judge: The count of collisions and drops.
        grip: MuJoCo's view of the grip frame's body.
        passive_dofs: Where the passive joints are in `qvel`.
        limit_excess: The furthest (rad or m) that `check_joint_limits` has found a joint outside its range.
    """

    def __init__(self, task: Task, machine: Machine, seed: int) -> None:
        settings = task.rig.plant
        self.task = task
        self._machine = machine
        self.period = settings.control_period
        self.model = build_model(task, machine, seed)
        self.model.opt.gravity = tilted_gravity(settings, seed)
        self.data = mujoco.MjData(self.model)
        self.grip = self.data.body(task.rig.gripper.frame)

        joint_qpos, joint_dofs = joint_addresses(self.model, machine.names)
        self._actuated_qpos = _quick_index(joint_qpos[machine.actuated])
        self._actuated_dofs = _quick_index(joint_dofs[machine.actuated])
        self.passive_dofs = joint_dofs[machine.passive]
        self._finger_qpos, self._finger_dofs = joint_addresses(self.model, list(FINGERS))

        self.data.qpos[joint_qpos] = machine.hanging_at_home()
        self.data.qpos[self._finger_qpos] = task.rig.gripper.stroke / 2
        self.drive_fingers(task.rig.gripper.stroke)
        self._block_joints = self._lay_out_blocks(seed)
        mujoco.mj_forward(self.model, self.data)

        self.receiver = Receiver(machine, self.position, self.period)
        self._servo = ComputedTorque(machine, settings.servo_bandwidth)
        self._hydraulics = HydraulicDrives(task.rig, self.position, seed) if task.rig.hydraulics else None
        self._wind = Wind(task, machine, self.model, self.data, seed) if settings.wind or settings.gust else None
        self.judge = ContactJudge(task, self.model, self.data)
        self.limit_excess = 0.0
        self._imu_samples: list[list[float]] = []
        self._next_imu_sample = 0.0
        self._next_judgement = 0.0
        self._judged_contacts = 0

    @property
    def time(self) -> float:
        """The simulated time (s) since the start, which is also the joint controller's clock."""
        return self.data.time

    @property
    def position(self) -> Array:
        """The actuated joints (rad or m). It may be a view, which the next step changes."""
        return self.data.qpos[self._actuated_qpos]

    @property
    def velocity(self) -> Array:
        """The actuated joints' rates (rad/s or m/s). It may be a view, which the next step changes."""
        return self.data.qvel[self._actuated_dofs]

    def step(self) -> None:
        """Runs one cycle of the joint controller, and advances the physics by one `period`."""
        time = self.data.time
        self._drive_joints(time)
        mujoco.mj_step(self.model, self.data)
        if time >= self._next_imu_sample - self.period / 2:
            self._imu_samples.append([time, *self.data.sensordata.tolist()])
            self._next_imu_sample += IMU_PERIOD

        # An impact peaks in its first step, so a new contact is judged at once, and a collision at every step.
        judgement_due = time >= self._next_judgement
        if judgement_due or self.data.ncon != self._judged_contacts or self.judge.colliding:
            self.judge.update()
            self._judged_contacts = self.data.ncon
        if judgement_due:
            self._next_judgement += _CONTACT_PERIOD
            if self._wind is not None:
                self._wind.blow(_CONTACT_PERIOD, self.judge.held)

    def take_imu_samples(self) -> Array:
        """The IMUs' true readings since the last call, (n, 13), in the columns of `MotionColumn`."""
        samples = np.array(self._imu_samples).reshape(-1, MotionColumn.COUNT)
        self._imu_samples = []
        return samples

    def drive_fingers(self, width: float) -> None:
        """Sends the fingers towards `width` (m). They stall, at the gripper's force, on what is in the way."""
        self.data.ctrl[:] = width / 2

    def finger_width(self) -> float:
        """The gap (m) between the fingers."""
        return float(self.data.qpos[self._finger_qpos].sum())

    def finger_speed(self) -> float:
        """How fast (m/s) the gap between the fingers widens."""
        return float(self.data.qvel[self._finger_dofs].sum())

    def base_from_grip(self) -> Array:
        """The grip frame's x, y, z (m) and yaw (rad) in the base frame."""
        return np.append(self.grip.xpos, yaw_of(self.grip.xmat.reshape(3, 3)))

    def swing(self) -> Array:
        """The gripper's lean from the vertical and its rate, (4,), in the columns of `SwingColumn`."""
        up_x, up_y, up_z = self.grip.xmat.reshape(3, 3)[:, 2]
        spin_x, spin_y = self.grip.cvel[:2]
        lean_sine = math.hypot(up_x, up_y)
        angle_per_sine = math.atan2(lean_sine, up_z) / lean_sine if lean_sine else 1.0
        return np.array([angle_per_sine * up_x, angle_per_sine * up_y, spin_y, -spin_x])

    def block_states(self) -> Array:
        """A row for each of the task's blocks, (n, 6), in the columns of `BlockColumn`."""
        rows = np.full((len(self.task.blocks), BlockColumn.COUNT), np.nan)
        for row, id in zip(rows, self.task.blocks, strict=True):
            if id in self._block_joints:
                row[:] = _block_state(self._block_joints[id])
        return rows

    def check_joint_limits(self) -> None:
        """Raises `limit_excess` to how far an actuated joint is outside its range now."""
        machine = self._machine
        below = machine.lower[machine.actuated] - self.position
        above = self.position - machine.upper[machine.actuated]
        self.limit_excess = max(self.limit_excess, float(np.maximum(below, above).max()))

    def snapshot(self) -> dict[str, Any]:
        """The state of the world, in plain values for `resume`."""
        return {
            "qpos": self.data.qpos.tolist(),
            "qvel": self.data.qvel.tolist(),
            "ctrl": self.data.ctrl.tolist(),
            "time": self.data.time,
            **self.judge.snapshot(),
        }

    def resume(self, snapshot: dict[str, Any]) -> None:
        """Takes up a `snapshot`, and lets the joint controller brake what was moving."""
        self.data.qpos = snapshot["qpos"]
        self.data.qvel = snapshot["qvel"]
        self.data.ctrl = snapshot["ctrl"]
        self.data.time = snapshot["time"]
        self.judge.resume(snapshot)
        self.receiver.position = self.position.tolist()
        self.receiver.velocity = self.velocity.tolist()
        if self._hydraulics is not None:
            self._hydraulics.reset(self.position, self.velocity)
        self._next_imu_sample = self.time
        self._next_judgement = self.time
        mujoco.mj_forward(self.model, self.data)

    def _lay_out_blocks(self, seed: int) -> dict[int, Any]:
        """Puts the blocks where they start, and returns MuJoCo's views of their free joints by id."""
        joints = {}
        for id, (x, y, z, yaw) in start_poses(self.task, self._machine, seed).items():
            joints[id] = self.data.joint(block_name(id))
            joints[id].qpos[:] = [x, y, z, *yaw_quaternion(yaw)]
        return joints

    def _drive_joints(self, time: float) -> None:
        position = self.position
        velocity = self.velocity
        self.receiver.measure(time, position.tolist(), velocity.tolist())
        self.receiver.cycle(time)
        reference: JointReference = self.receiver
        if self._hydraulics is not None:
            self._hydraulics.cycle(self.receiver, position)
            reference = self._hydraulics
        self.data.qfrc_applied[self._actuated_dofs] = self._servo.torque(reference, position, velocity)


def _block_state(free_joint: Any) -> list[float]:
    """A block's row in the columns of `BlockColumn`."""
    *center, w, x, y, z = free_joint.qpos.tolist()  # the position, and then the quaternion
    yaw = math.atan2(2 * (x * y + w * z), 1 - 2 * (y * y + z * z))
    tilt = 2 * math.asin(min(1.0, math.hypot(x, y)))
    speed = math.hypot(*free_joint.qvel[:3])
    return [*center, yaw, tilt, speed]
