"""What a seed makes of the plant's imperfections: the true values, which the simulator and the score share."""

import math
from typing import NamedTuple

import numpy as np

from cranestack.description.tree import TURNING
from cranestack.files.plant import PlantSettings
from cranestack.files.rig import Rig
from cranestack.files.task import Block
from cranestack.geometry import Array
from cranestack.model.machine import Machine
from cranestack.simulation.randomness import RandomStream

_SLACK_ANGLE = 0.3
"""rad. The cables across a passive joint are slack so far from its home."""


class SensorQuality(NamedTuple):
    """The camera's `latency` (s), and the factors on all sensors' `noise` and `bias`."""

    latency: float
    noise: float
    bias: float


class TrueBlock(NamedTuple):
    """A block as it really is: its `size` (m), its `mass` (kg), and its `center_of_mass` (m) in its own frame."""

    size: Array
    mass: float
    center_of_mass: Array


class TrueLabel(NamedTuple):
    """A marker as it was printed and stuck on: its `size` (m), and its `offset` (m) and `yaw` (rad) on the face."""

    size: float
    offset: Array
    yaw: float


def machine_generator(stream: RandomStream, plant: PlantSettings, seed: int) -> np.random.Generator:
    """For an error that belongs to the machine, and so stays from one run's `seed` to the next if the plant says so."""
    return stream.generator(seed if plant.machine_seed is None else plant.machine_seed)


def signs(rng: np.random.Generator, count: int) -> Array:
    return rng.choice([-1.0, 1.0], count)


def level_direction(rng: np.random.Generator) -> Array:
    """A unit vector (2,)."""
    heading = rng.uniform(0, math.tau)
    return np.array([math.cos(heading), math.sin(heading)])


def sensor_quality(plant: PlantSettings, seed: int) -> SensorQuality:
    middles = np.array([plant.camera_latency, plant.sensor_noise, plant.sensor_bias])
    spreads = np.array([plant.camera_latency_spread, plant.sensor_noise_spread, plant.sensor_bias_spread])
    rng = RandomStream.SENSOR_QUALITY.generator(seed)
    return SensorQuality(*rng.uniform(np.maximum(middles - spreads, 0.0), middles + spreads).tolist())


def joint_zeros(machine: Machine, seed: int) -> Array:
    """How far (rad) each actuated joint really is above its encoder's reading. A joint that slides has no error."""
    plant = machine.rig.plant
    rng = machine_generator(RandomStream.JOINT_ZEROS, plant, seed)
    turns = [machine.urdf.tree.joints[machine.names[joint]].kind in TURNING for joint in machine.actuated]
    return np.where(turns, plant.joint_zero * signs(rng, len(turns)), 0.0)


def slack_angles(machine: Machine, seed: int) -> Array:
    """The angle (rad) of each passive joint at which its cables pull neither way."""
    rng = machine_generator(RandomStream.CABLES, machine.rig.plant, seed)
    return machine.home[machine.passive] + _SLACK_ANGLE * signs(rng, len(machine.passive))


def true_lens(rig: Rig, seed: int) -> tuple[Array, Array]:
    """The camera's real focal lengths and principal point (px). It reports those of the rig file."""
    rng = machine_generator(RandomStream.LENS, rig.plant, seed)
    focal = np.array(rig.camera.focal) * (1 + rig.plant.focal_error * signs(rng, 1))
    return focal, rig.camera.center + rig.plant.center_error * level_direction(rng)


def depth_scale(plant: PlantSettings, seed: int) -> float:
    """A depth camera's measured depths over the true ones. It drifts with the temperature, so each run has its own."""
    return 1 + plant.depth_scale_error * RandomStream.DEPTH_SCALE.generator(seed).uniform(-1, 1)


def floor_offset(plant: PlantSettings, seed: int) -> float:
    """How far (m) the real floor, with all that stands on it, lies above the rig file's. Negative for below."""
    sign = RandomStream.FLOOR_HEIGHT.generator(seed).choice([-1.0, 1.0])
    return float(sign * plant.floor_error)


def true_block(block: Block, plant: PlantSettings, seed: int) -> TrueBlock:
    rng = RandomStream.BLOCK_SHAPE.generator(seed, block.id)
    size = block.size + plant.block_size_error * signs(rng, 3)
    center_of_mass = np.append(plant.block_com_offset * level_direction(rng), 0.0)
    mass_error = plant.block_mass_error * RandomStream.BLOCK_MASS.generator(seed, block.id).uniform(-1, 1)
    return TrueBlock(size, block.mass * (1 + mass_error), center_of_mass)


def true_label(block: Block, plant: PlantSettings, seed: int) -> TrueLabel:
    """One printer made all the labels of a run, but each was stuck on by hand."""
    (too_large,) = signs(RandomStream.MARKER_SCALE.generator(seed), 1)
    rng = RandomStream.LABEL_OFFSET.generator(seed, block.id)
    offset = plant.label_offset * level_direction(rng)
    (anticlockwise,) = signs(rng, 1)
    size = block.marker_size * (1 + too_large * plant.marker_scale_error)
    return TrueLabel(size, offset, anticlockwise * plant.label_yaw)
