"""The physical world and the joint controller that drives it, one control period at a time."""

import math
from typing import Any

import mujoco
import numpy as np

from cranestack.files.task import Task
from cranestack.geometry import Array, yaw_of
from cranestack.link.receiver import Receiver
from cranestack.model.machine import Machine
from cranestack.model.mujoco_spec import FINGERS, Poser, joint_addresses, yaw_quaternion
from cranestack.simulation.contacts import ContactJudge
from cranestack.simulation.fingers import arc_joint_name, with_arcs
from cranestack.simulation.hydraulics import HydraulicDrives
from cranestack.simulation.joint_sensors import EffortSensors, Encoders
from cranestack.simulation.layout import start_poses
from cranestack.simulation.scene import block_name, build_model
from cranestack.simulation.servo import ComputedTorque, TorqueDrives
from cranestack.simulation.truth import BlockColumn, MotionColumn
from cranestack.simulation.weather import Wind, tilted_gravity

IMU_PERIOD = 0.002
"""s."""
_CONTACT_PERIOD = 0.005
"""s. How often lasting contacts are judged, and the wind is brought up to date."""
_STANDING_PERIODS = 2.0
"""Swings: first to settle, and then again for gusts to set the gripper going."""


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
        machine = machine.described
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

        Poser(self.model, machine).pose(self.data, machine.hanging_at_home())
        self.data.qpos[self._finger_qpos] = task.rig.gripper.stroke / 2
        if any(task.rig.gripper.arc):
            arc_qpos, _ = joint_addresses(self.model, [arc_joint_name(name) for name in FINGERS])
            self.data.qpos[arc_qpos] = task.rig.gripper.rise(task.rig.gripper.stroke)
        self.drive_fingers(task.rig.gripper.stroke)
        self._block_joints = self._lay_out_blocks(seed)
        mujoco.mj_forward(self.model, self.data)

        _, all_dofs = joint_addresses(self.model, machine.coupling.joint_names)
        holding_effort = machine.coupling.gather(self.data.qfrc_bias[all_dofs])[machine.actuated]
        self._encoders = Encoders(machine, seed)
        self._encoders.strain(holding_effort, at_once=True)
        self._efforts = EffortSensors(machine, seed, holding_effort)
        self.receiver = Receiver(machine, self.position, self.period)
        self._servo = ComputedTorque(machine, settings.servo_bandwidth)
        self._drives: HydraulicDrives | TorqueDrives
        if task.rig.hydraulics:
            self._drives = HydraulicDrives(task.rig, self.position, seed)
        else:
            self._drives = TorqueDrives(settings, self.position)
        self.wind = Wind(task, machine, self.model, self.data, seed)
        self.judge = ContactJudge(task, self.model, self.data)
        self.limit_excess = 0.0
        self._imu_samples: list[list[float]] = []
        self._next_imu_sample = 0.0
        self._next_judgement = 0.0
        self._judged_contacts = 0
        if settings.passive_spring or settings.base_tilt or self.wind.is_blowing:
            self._stand_for_a_while()

    @property
    def time(self) -> float:
        """The simulated time (s) since the start, which is also the joint controller's clock."""
        return self.data.time

    @property
    def position(self) -> Array:
        """The actuated joints (rad or m), as their encoders read them."""
        return self.data.qpos[self._actuated_qpos] + self._encoders.error

    @property
    def velocity(self) -> Array:
        """The actuated joints' rates (rad/s or m/s), as their encoders read them."""
        return self.data.qvel[self._actuated_dofs] + self._encoders.error_rate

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
            self.wind.blow(_CONTACT_PERIOD, self.judge.held)

    def take_imu_samples(self) -> Array:
        """The IMUs' true readings since the last call, (n, 13), in the columns of `MotionColumn`."""
        samples = np.array(self._imu_samples).reshape(-1, MotionColumn.COUNT)
        self._imu_samples = []
        return samples

    def read_drives(self) -> Array:
        """Each drive's measured effort since the last call, and then what it was last asked for, (2, joints)."""
        return np.array([self._efforts.read(self.velocity), self._drives.command])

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
        position = self.data.qpos[self._actuated_qpos]
        below = machine.lower[machine.actuated] - position
        above = position - machine.upper[machine.actuated]
        self.limit_excess = max(self.limit_excess, float(np.maximum(below, above).max()))

    def snapshot(self) -> dict[str, Any]:
        """The state of the world, in plain values for `resume`."""
        return {
            "qpos": self.data.qpos.tolist(),
            "qvel": self.data.qvel.tolist(),
            "ctrl": self.data.ctrl.tolist(),
            "time": self.data.time,
            "encoder_error": self._encoders.error.tolist(),
            **self.judge.snapshot(),
        }

    def resume(self, snapshot: dict[str, Any]) -> None:
        """Takes up a `snapshot`, and lets the joint controller brake what was moving."""
        gripper = self.task.rig.gripper
        self.data.qpos, self.data.qvel = with_arcs(self.model, gripper, snapshot["qpos"], snapshot["qvel"])
        self.data.ctrl = snapshot["ctrl"]
        self.data.time = snapshot["time"]
        self._encoders.error[:] = snapshot.get("encoder_error", 0.0)
        self.judge.resume(snapshot)
        self.receiver.position = self.position.tolist()
        self.receiver.velocity = self.velocity.tolist()
        self._drives.reset(self.position, self.velocity)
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
        self.receiver.measure(time, position.tolist(), self.velocity.tolist())
        velocity = self.data.qvel[self._actuated_dofs]
        self.receiver.cycle(time)
        effort = self._servo.torque(self._drives.cycle(self.receiver, position), position, velocity)
        self.data.qfrc_applied[self._actuated_dofs] = effort
        self._efforts.add(effort)
        self._encoders.strain(effort)

    def _stand_for_a_while(self) -> None:
        """Before a run the gripper has long been hanging as its cables and the slope make it, rocked by gusts."""
        frequency = self._machine.frequency
        steps = round(_STANDING_PERIODS * math.tau / frequency / self.period)
        damping = self.model.dof_damping[self.passive_dofs]
        stiffness = self._machine.stiffness(self._machine.hanging_at_home()).diagonal()
        self.model.dof_damping[self.passive_dofs] = 2 * stiffness / frequency
        for _ in range(steps):
            self.step()
        self.model.dof_damping[self.passive_dofs] = damping
        for _ in range(steps if self.wind.is_blowing else 0):
            self.step()
        self.data.time = 0.0
        self._next_imu_sample = 0.0
        self._next_judgement = 0.0
        self._imu_samples = []


def _block_state(free_joint: Any) -> list[float]:
    """A block's row in the columns of `BlockColumn`."""
    *center, w, x, y, z = free_joint.qpos.tolist()  # the position, and then the quaternion
    yaw = math.atan2(2 * (x * y + w * z), 1 - 2 * (y * y + z * z))
    tilt = 2 * math.asin(min(1.0, math.hypot(x, y)))
    speed = math.hypot(*free_joint.qvel[:3])
    return [*center, yaw, tilt, speed]
