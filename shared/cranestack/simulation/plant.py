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
from cranestack.simulation.servo import ComputedTorque
from cranestack.simulation.weather import Wind, tilted_gravity

IMU_PERIOD = 0.002
_CONTACT_PERIOD = 0.005


def _index(addresses: Array) -> slice | Array:
    """A slice where that will do: it is several times quicker, and each step indexes three times."""
    return slice(int(addresses[0]), int(addresses[-1]) + 1) if (np.diff(addresses) == 1).all() else addresses


class Plant:
    def __init__(self, task: Task, machine: Machine, seed: int) -> None:
        self.task, self._machine = task, machine
        self.model = model = build_model(task, machine, seed)
        model.opt.gravity = tilted_gravity(task.rig.plant, seed)
        self.data = data = mujoco.MjData(model)
        self.period = task.rig.plant.control_period
        positions, rates = joint_addresses(model, machine.names)
        self._positions, self._rates = _index(positions[machine.actuated]), _index(rates[machine.actuated])
        self.passive_rates = rates[machine.passive]
        self._fingers = joint_addresses(model, list(FINGERS))
        self.grip = data.body(task.rig.gripper.frame)
        data.qpos[positions] = machine.hanging(machine.home[machine.actuated])
        data.qpos[self._fingers[0]] = data.ctrl[:] = task.rig.gripper.stroke / 2
        self._blocks = {}
        for id, pose in start_poses(task, machine, seed).items():
            self._blocks[id] = data.joint(block_name(id))
            self._blocks[id].qpos[:] = [*pose[:3], *yaw_quaternion(pose[3])]
        mujoco.mj_forward(model, data)
        self.receiver = Receiver(machine, self.position, self.period)
        self._servo = ComputedTorque(machine, task.rig.plant.servo_bandwidth)
        self._drives = HydraulicDrives(task.rig, self.position, seed) if task.rig.hydraulics else None
        self.judge = ContactJudge(task, model, data)
        self._next_sample = self._next_judgement = 0.0
        self._samples: list[list[float]] = []
        self._contacts = 0
        self._wind = Wind(task, machine, model, data, seed) if task.rig.plant.wind or task.rig.plant.gust else None
        self.limit_excess = 0.0
        """The furthest that a joint has been outside its range (rad or m)."""

    @property
    def time(self) -> float:
        return self.data.time

    @property
    def position(self) -> Array:
        return self.data.qpos[self._positions]

    @property
    def velocity(self) -> Array:
        return self.data.qvel[self._rates]

    def step(self) -> None:
        data, time = self.data, self.data.time
        self.receiver.measure(time, self.position.tolist(), self.velocity.tolist())
        self.receiver.cycle(time)
        if self._drives:
            self._drives.cycle(self.receiver, self.position)
        data.qfrc_applied[self._rates] = self._servo.torque(self._drives or self.receiver, self.position, self.velocity)
        mujoco.mj_step(self.model, data)
        if time >= self._next_sample - self.period / 2:
            self._samples.append([time, *data.sensordata.tolist()])
            self._next_sample += IMU_PERIOD
        # An impact peaks in its first step, so a new contact is judged at once, and a hard one at every step.
        if time >= self._next_judgement or data.ncon != self._contacts or self.judge.colliding:
            self.judge.update()
            self._contacts = data.ncon
        if time >= self._next_judgement:
            self._next_judgement += _CONTACT_PERIOD
            if self._wind:
                self._wind.blow(_CONTACT_PERIOD, self.judge.held)

    def take_samples(self) -> Array:
        """The IMUs' true readings since the last call: rows of the time and twelve values."""
        samples, self._samples = np.array(self._samples).reshape(-1, 13), []
        return samples

    def drive_fingers(self, width: float) -> None:
        self.data.ctrl[:] = width / 2

    def fingers(self) -> tuple[float, float]:
        """Their width (m) and its rate (m/s)."""
        return float(self.data.qpos[self._fingers[0]].sum()), float(self.data.qvel[self._fingers[1]].sum())

    def grip_pose(self) -> Array:
        return np.append(self.grip.xpos, yaw_of(self.grip.xmat.reshape(3, 3)))

    def swing(self) -> Array:
        """The gripper's lean from the vertical along x and y (rad), and its rates."""
        up, (wx, wy, _) = self.grip.xmat[2::3], self.grip.cvel[:3]
        across = math.hypot(up[0], up[1])
        scale = math.atan2(across, up[2]) / across if across else 1.0
        return np.array([scale * up[0], scale * up[1], wy, -wx])

    def survey(self) -> Array:
        """x, y, z, yaw, tilt and speed of each of the task's blocks; NaN for a missing one."""
        rows = np.full((len(self.task.blocks), 6), np.nan)
        for row, id in zip(rows, self.task.blocks, strict=True):
            if (joint := self._blocks.get(id)) is not None:
                *center, w, x, y, z = joint.qpos.tolist()
                yaw = math.atan2(2 * (x * y + w * z), 1 - 2 * (y * y + z * z))
                tilt = 2 * math.asin(min(1.0, math.hypot(x, y)))
                row[:] = *center, yaw, tilt, math.hypot(*joint.qvel[:3])
        machine, position = self._machine, self.position
        excess = np.maximum(machine.lower[machine.actuated] - position, position - machine.upper[machine.actuated])
        self.limit_excess = max(self.limit_excess, float(excess.max()))
        return rows

    def snapshot(self) -> dict[str, Any]:
        data = self.data
        arrays = {name: getattr(data, name).tolist() for name in ("qpos", "qvel", "ctrl")}
        return arrays | {"time": data.time} | self.judge.snapshot()

    def resume(self, snapshot: dict[str, Any]) -> None:
        """Takes up a `snapshot`, and lets the joint controller brake what was moving."""
        data = self.data
        data.qpos, data.qvel, data.ctrl, data.time = (snapshot[name] for name in ("qpos", "qvel", "ctrl", "time"))
        self.judge.resume(snapshot)
        self.receiver.position, self.receiver.velocity = self.position.tolist(), self.velocity.tolist()
        if self._drives:
            self._drives.reset(self.position, self.velocity)
        self._next_sample = self._next_judgement = data.time
        mujoco.mj_forward(self.model, data)
