"""Simulated plants with chosen errors, for the tests of the simulator."""

import numpy as np

from cranestack.bench.trial import task_file
from cranestack.files.task import load_task
from cranestack.model.machine import Machine
from cranestack.model.mujoco_spec import joint_addresses
from cranestack.simulation.plant import Plant

AS_DRAWN = {"mass_error": 0, "length_error": 0, "lag_error": 0, "block_mass_error": 0}
"""Turns off the errors that even the nominal plant has, so that the URDF's numbers hold."""


def task_with(content, **plant):
    """The task of this `content`, or an empty one for the rig of this name, with these keys in its plant."""
    if isinstance(content, str):
        content = {"version": 1, "rig": content}
    with task_file(content | {"simulation": content.get("simulation", {}) | {"plant": plant}}) as path:
        return load_task(path)


def plant_with(content, seed=0, **plant):
    task = task_with(content, **plant)
    return Plant(task, Machine(task.rig), seed)


def run(plant, seconds):
    for _ in range(round(seconds / plant.period)):
        plant.step()


def true_joints(plant, machine):
    """The machine's `q` as MuJoCo has it."""
    return plant.data.qpos[joint_addresses(plant.model, machine.names).qpos]


def ring_down(plant, joint, angle, seconds):
    """Lets go of a passive joint `angle` (rad) from where it hangs. Returns the times and heights of its peaks."""
    position = plant.data.joint(joint).qpos
    rest = position[0]
    position[0] += angle
    angles = [position[0] - rest]
    for _ in range(round(seconds / plant.period)):
        plant.step()
        angles.append(position[0] - rest)
    rising = np.diff(angles) > 0
    peaks = np.r_[0, 1 + np.flatnonzero(rising[:-1] & ~rising[1:])]
    return peaks * plant.period, np.array(angles)[peaks]
